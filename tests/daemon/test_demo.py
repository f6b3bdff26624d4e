import numpy as np

from sweepwatch.monitor.settings.load import load_site
from sweepwatch.timebase import DAY_NS, from_datetime, parse_time
from tests.support import json_rows, refusal


def test_the_demo_shows_the_plume_and_not_the_rain_and_goes_live(tmp_path, influxdb):
    outputs = f'[influxdb]\nurl = "{influxdb.url}"\ndatabase = "{influxdb.database}"\n'
    (tmp_path / "outputs.toml").write_text(outputs)
    address, live, *_ = json_rows("demo", "--data", tmp_path, "--duration", 30)
    assert address["address"].startswith("http://127.0.0.1:")
    assert live["status"] == "processed"
    assert 1.5e-4 < live["dt_differential_s"] < 2.5e-4
    start_ns, rows = (
        from_datetime(load_site(tmp_path).emulator.start),
        json_rows("export", tmp_path),
    )

    def series(kind, zone):
        wanted = [
            r for r in rows if (r["kind"], r.get("stream"), r.get("zone")) == (kind, "das", zone)
        ]
        return np.array(
            [((parse_time(r["time"]) - start_ns) / DAY_NS, r["value"]) for r in wanted]
        ).T

    day, raw = series("dt_s", "reservoir")
    _, differential = series("dt_differential_s", "reservoir")
    wet = (day > 3) & (day < 5)
    assert raw[wet].max() > 3e-4
    assert np.abs(differential[wet]).max() < 4e-5
    assert np.abs(series("dt_differential_s", "above-seal")[1]).mean() < 2e-5

    def passive(kind):
        wanted = [r for r in rows if r["kind"] == kind and r["value"] is not None]
        return np.array([(parse_time(r["time"]) - start_ns, r["value"]) for r in wanted]).T

    comb_ns, f0_hz = passive("comb_f0_hz")
    assert comb_ns.max() > 14 * DAY_NS
    assert np.corrcoef(f0_hz, np.interp(comb_ns, *passive("pressure_pa")))[0, 1] > 0.99
    live_ns, pascals = passive("comb_pressure_pa")
    assert np.abs(pascals - np.interp(live_ns, *passive("pressure_pa"))).max() < 5e4
    assert np.abs(passive("cement_proxy_m_s")[1]).max() < 30
    [published] = influxdb.query("SHOW MEASUREMENTS")
    assert {"dt_s", "comb_f0_hz", "pressure_pa", "cement_proxy_m_s", "event_rate_per_h"} <= {
        name for [name] in published["values"]
    }
    found = {row["kind"] for row in json_rows("catalogue", tmp_path)}
    assert found == {"microseismic", "lpld", "regional"}


def test_the_demo_leaves_a_real_site_alone(tmp_path):
    (tmp_path / "site.toml").write_text("name = 'Real'")
    assert "not the demonstration's" in refusal("demo", "--data", tmp_path)
    assert (tmp_path / "site.toml").read_text() == "name = 'Real'"
