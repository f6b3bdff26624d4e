import os

# Before NumPy is imported: two test processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests import servers
from tests.support import DATA, need

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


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
