import os

# Before NumPy is imported: several test processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# At their usual low priority, a daemon's workers would starve beside the other tests.
os.environ.setdefault("SWEEPWATCH_WORKER_NICE", "0")

import pytest
from hypothesis import settings

from tests import servers
from tests.support import DATA, need

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# The longest files start first, so that no process is left alone with one at the end. Those that
# compute alternate with those that mostly wait.
LONGEST = (
    "operations/test_dashboard.py",
    "acquisition/test_vibrator.py",
    "daemon/test_stop.py",
    "daemon/test_demo.py",
    "faults/test_kills.py",
    "daemon/test_processes.py",
    "operations/test_engine.py",
    "faults/test_listening.py",
    "scale/test_reprocess.py",
)


def pytest_collection_modifyitems(items):
    ranks = {f"tests/{name}": rank for rank, name in enumerate(LONGEST)}
    items.sort(key=lambda item: ranks.get(item.nodeid.partition("::")[0], len(ranks)))


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    need(DATA.is_dir(), f"the real recordings are not in {DATA}; set SWEEPWATCH_TEST_DATA")
    return DATA


@pytest.fixture
def mosquitto(tmp_path):
    with servers.Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influxdb(tmp_path):
    with servers.InfluxDb(tmp_path / "influxdb") as server:
        yield server


@pytest.fixture
def victoria(tmp_path):
    with servers.VictoriaMetrics(tmp_path / "victoria") as server:
        yield server
