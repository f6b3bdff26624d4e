"""InfluxDB behind TLS, with many channels, and added late."""

import asyncio
import re
import ssl
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from sweepwatch.monitor.publish import history
from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.thinning import profile_lengths
from sweepwatch.monitor.settings.outputs import CHANNEL_KINDS
from sweepwatch.monitor.store import measurements, outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.files import sole_use
from sweepwatch.quality import Quality
from sweepwatch.timebase import DAY_NS
from tests import servers
from tests.publish.delivery import delivering, fibre_of, left_in, pressure, probed, profile
from tests.publish.relay import relay
from tests.publish.test_outputs import AWKWARD
from tests.sites import stored_points, write_site
from tests.support import json_rows, refusal, until

pytestmark = pytest.mark.usefixtures("hurried")


def site_at(folder, url, channels=24, **keys):
    settings = {"url": url, "database": "sweepwatch", **keys}
    return write_site(folder, influxdb=settings, streams=fibre_of(channels))


def check(*arguments, **keys):
    return asyncio.run(probed(site_at(*arguments, **keys), "influxdb"))


def deliver(site, results, done):
    """Gives what is left in the outbox, and the error that stands, once `done` says so."""
    store = Store(site.data_dir, site.sinks)
    measurements.add(store, results)

    async def scenario():
        async with delivering(store, InfluxSink(site.influxdb, "s")) as publisher:
            await until(lambda: done(publisher))
            return left_in(store, "influxdb"), publisher.error

    return asyncio.run(scenario())


def test_https_with_a_private_ca(tmp_path, authority):
    settings = (
        f'https-enabled = true\nhttps-certificate = "{authority.server}"\n'
        f'https-private-key = "{authority.server_key}"'
    )
    server = servers.InfluxDb(tmp_path / "influxdb", settings)
    plain, server.url = server.url, server.url.replace("http", "https")
    server.verify = ssl.create_default_context(cafile=authority.ca)
    with server:
        assert re.match("failed: .*with https://", check(tmp_path, plain))
        assert "not trusted" in check(tmp_path, server.url) and "ca_file" in check(
            tmp_path, server.url
        )
        assert "create the bucket" in check(tmp_path, server.url, database="no", **authority.trust)
        assert check(tmp_path, server.url, **authority.trust).startswith("ok")

        left, _ = deliver(
            site_at(tmp_path, plain), [pressure(1)], lambda publisher: publisher.error
        )
        assert left == (1, 0)  # the point is not to blame
        deliver(
            site_at(tmp_path, server.url, **authority.trust), [], lambda publisher: publisher.sent
        )
        assert len(server.points()) == 1


def test_a_proxy_that_wants_a_client_certificate(tmp_path, influxdb, authority):
    assert "does not speak TLS" in check(tmp_path, influxdb.url.replace("http", "https"))
    with relay(influxdb.port, authority.server_context(wants_client=True)) as port:
        url = f"https://127.0.0.1:{port}"
        assert check(tmp_path, url, **authority.trust).startswith("failed")
        site = site_at(tmp_path, url, **authority.trust, **authority.identity)
        deliver(site, [pressure(1)], lambda publisher: publisher.sent)
    assert len(influxdb.points()) == 1


@pytest.mark.parametrize("status", [200, 400])
def test_a_web_page_is_not_taken_for_influxdb(tmp_path, status):
    class Page(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(b"<html>Please sign in</html>")

    with ThreadingHTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        found = check(tmp_path, url)
        left, _ = deliver(site_at(tmp_path, url), [pressure(1)], lambda publisher: publisher.error)
        server.shutdown()
    assert found.startswith("failed") and left == (1, 0)


def test_an_old_point_is_an_error_only_until_its_series_goes_on_and_is_kept(tmp_path, influxdb):
    influxdb.query("ALTER RETENTION POLICY autogen ON sweepwatch DURATION 7d SHARD DURATION 1d")
    site, now_ns = site_at(tmp_path, influxdb.url), time.time_ns()
    store = Store(site.data_dir, site.sinks)

    async def scenario():
        async with delivering(store, InfluxSink(site.influxdb, "s")) as publisher:
            measurements.add(store, [pressure(now_ns - 30 * DAY_NS)])
            await until(lambda: "retention" in (publisher.error or ""))
            measurements.add(store, [pressure(now_ns)])
            await until(lambda: publisher.error is None and left_in(store, "influxdb") == (0, 1))
            influxdb.query("ALTER RETENTION POLICY autogen ON sweepwatch DURATION 90d")
            await until(lambda: publisher.sent == 2)

    asyncio.run(scenario())
    assert len(influxdb.points()) == 2


def test_check_counts_the_series_that_ten_thousand_channels_make(tmp_path, influxdb):
    keys = {"channel_step": 30, "channel_kinds": ["dt_s", "snr"]}
    results = [profile(10_000, kind) for kind in CHANNEL_KINDS]
    site = site_at(tmp_path, influxdb.url, 10_000, **keys)
    deliver(site, results, lambda publisher: publisher.sent == len(results))
    points = influxdb.points()
    assert len(points) == 2 * 334
    tags = frozenset({**results[0].tags, "channel": "9990"}.items())
    assert points["dt_s", tags, 1][0] == pytest.approx(results[0].values[9990])

    def series(**keys):
        return sum(profile_lengths(site := site_at(tmp_path, influxdb.url, **keys), site.influxdb))

    # The small site's other streams add a few channels, which the profiles above lack.
    assert series(channels=10_000, **keys) - series(channels=30, **keys) == 2 * 333
    assert check(tmp_path, influxdb.url, 10_000).startswith(
        "ok: it accepts writes; channels make 70,"
    )
    assert check(tmp_path, influxdb.url, 80_000).startswith("warning")
    assert check(tmp_path, influxdb.url, 80_000, channel_step=10).startswith("ok")


def test_history_reaches_an_influxdb_that_was_added_later(tmp_path, influxdb):
    store = Store(write_site(tmp_path).data_dir)
    odd = replace(profile(4, time_ns=2), sigmas=None, qualities=np.array([0, Quality.DEAD, 0, 0]))
    measurements.add(store, [pressure(1), AWKWARD, profile(30), odd])
    assert "no [influxdb]" in refusal("export", tmp_path, "--to-influxdb")

    site_at(tmp_path, influxdb.url)
    with sole_use(store.folder):  # as a running daemon holds it
        [row] = json_rows("export", tmp_path, "--to-influxdb")
    assert influxdb.points() == stored_points(store)
    assert (row["points"], row["refusals"]) == (len(stored_points(store)), 0)
    assert not outbox.backlog(store)


def test_history_goes_in_pages_equals_what_was_sent_live_and_can_be_repeated(
    tmp_path, influxdb, monkeypatch
):
    monkeypatch.setattr(history, "_PAGE_POINTS", 7)
    site = site_at(tmp_path, influxdb.url, channel_step=2)
    results = [each for t in range(1, 21) for each in (pressure(t), profile(5, time_ns=t))]
    deliver(site, results, lambda publisher: publisher.sent == len(results))
    live = influxdb.query("SELECT * FROM /.*/ WHERE time >= 2 AND time < 20")
    influxdb.query("CREATE DATABASE late")
    influxdb.database = "late"
    late = site_at(tmp_path, influxdb.url, channel_step=2, database="late")
    store, sink = Store(site.data_dir), InfluxSink(late.influxdb, "s")
    for _ in range(2):
        tally = history.send_history(store, sink, measurements.find_series(store), (2, 20), list)
        assert influxdb.query("SELECT * FROM /.*/") == live
        assert (tally.series, tally.points) == (2, 18 + 18 * 3)


def test_history_that_is_too_old_for_the_database_is_reported(tmp_path, influxdb):
    influxdb.query("ALTER RETENTION POLICY autogen ON sweepwatch DURATION 7d SHARD DURATION 1d")
    site = site_at(tmp_path, influxdb.url)
    measurements.add(Store(site.data_dir), [pressure(1), pressure(time.time_ns())])
    assert "beyond retention policy" in refusal("export", tmp_path, "--to-influxdb")
    assert len(influxdb.points()) == 1
