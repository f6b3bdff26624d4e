import pytest

from sweepwatch.monitor.publish import alert_queue, publisher
from tests.publish.certificates import Authority


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"))


@pytest.fixture
def hurried(monkeypatch):
    """The pauses between tries are cut short, so that a test sees many."""
    for module in (alert_queue, publisher):
        monkeypatch.setattr(module, "POLL_S", 0.02)
        monkeypatch.setattr(module, "_OUTAGE_PAUSES_S", (0.02, 0.1))
        monkeypatch.setattr(module, "_REFUSAL_PAUSES_S", (0.05, 0.2))
