import httpx
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.web.access import TOKEN_FILE
from tests.servers import listening
from tests.sites import write_site
from tests.support import background, refusal, sweepwatch, wait_for

ACTIONS = (
    "sources/sov1/arm",
    "sources/sov1/sweep",
    "alerts/1/acknowledge",
    "alerts/test",
    "silences",
)
READS = ("/api/v1/status", "/api/v1/alerts", "/metrics", "/view/now")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    site = write_site(folder)
    with (
        background("run", folder, log=folder / "log"),
        httpx.Client(base_url=site.web.address, timeout=60) as client,
    ):
        wait_for(lambda: listening(site.web.port))
        token = sweepwatch("token", folder).stdout.strip()
        yield client, {"Authorization": f"Bearer {token}"}, site
    assert token not in (folder / "log").read_text()
    assert (site.data_dir / TOKEN_FILE).stat().st_mode & 0o077 == 0


def test_reading_is_open_only_on_loopback_under_a_loopback_name(served):
    client, key, _ = served
    for path in READS:
        reply = client.get(path)
        assert reply.status_code == 200 and key["Authorization"][7:] not in reply.text
        for foreign in ({"Host": "rebound.example"}, {"X-Forwarded-For": "192.0.2.1"}):
            assert client.get(path, headers=foreign).status_code == 401
            assert client.get(path, headers=foreign | key).status_code == 200
    assert client.get("/healthz", headers={"Host": "probe.example"}).json()["ok"]
    assert "frame-ancestors 'none'" in client.get("/").headers["Content-Security-Policy"]


def test_no_action_works_without_the_token_or_from_another_site(served):
    client, key, site = served
    for path in (f"/api/v1/{action}" for action in ACTIONS):
        assert client.post(path).status_code == 401
        assert client.post(path, headers={"Authorization": "Bearer wrong"}).status_code == 401
        assert (
            client.post(path, headers=key | {"Origin": "http://other.example"}).status_code == 403
        )
    assert not client.get("/api/v1/status").json()["sources"]["sov1"]["armed"]
    assert client.post("/api/v1/sources/sov1/arm", headers=key).status_code == 200
    assert client.get("/api/v1/status").json()["sources"]["sov1"]["armed"]
    [entry] = alerts.audit_log(Store(site.data_dir), 0, 2**62)
    assert (entry["actor"], entry["action"], entry["target"]) == ("web 127.0.0.1", "arm", "sov1")


def test_a_bad_request_is_explained(served):
    client, key, _ = served
    for path, body, status, cause in (
        ("sources/other/arm", None, 400, "no source"),
        ("sources/sov1/sweep", None, 409, "cannot sweep"),
        (f"alerts/{2**70}/acknowledge", None, 400, "no alert"),
        ("silences", {"duration_s": 1e12}, 400, "30 days"),
    ):
        reply = client.post(f"/api/v1/{path}", headers=key, json=body)
        assert (reply.status_code, cause in reply.json()["error"]) == (status, True)


def test_a_drive_that_does_not_answer_is_not_said_to_be_at_rest(served):
    assert 'sweepwatch_source_speed_hz{source="sov1"} NaN' in served[0].get("/metrics").text


def test_another_address_needs_a_good_token(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="needs a token"):
        write_site(tmp_path, web={"host": "0.0.0.0"})
    monkeypatch.setenv("TOKEN", "short")
    write_site(tmp_path, web={"token": {"env": "TOKEN"}})
    assert "at least 16" in refusal("run", tmp_path)
