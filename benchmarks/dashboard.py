"""How long each page takes to open, in Chromium, on a store that holds a year."""

import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from sweepwatch.monitor.store import alerts, measurements, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Profile
from sweepwatch.timebase import DAY_NS, SECOND_NS
from tests.operations.browser import PAGES, chromium, open_page
from tests.servers import listening
from tests.sites import write_site
from tests.support import background, wait_for

CHANNELS, SHOT_S, COMB_S = 2000, 1800, 10


def fill(store):
    """Half-hourly shots, f₀ every 10 s, gauges every minute and a spectrum every 10 minutes."""
    rng, stop_ns = np.random.default_rng(1), time.time_ns()
    start_ns, array = stop_ns - 365 * DAY_NS, {"source": "sov1", "stream": "das"}
    string = {"stream": "surface", "well": "w1"}
    series = [
        (kind, array | {"well": "w1", "zone": zone}, SHOT_S)
        for kind in ("dt_s", "dt_differential_s", "nrms", "snr")
        for zone in ("above", "reservoir")
    ]
    series += [(kind, {"source": "sov1"}, SHOT_S) for kind in ("pilot_fit_r2", "pilot_ok")]
    series += [(kind, string, COMB_S) for kind in ("comb_f0_hz", "pressure_proxy")]
    series += [(kind, string, 600) for kind in ("cement_proxy_m_s", "event_rate_per_h")]
    series += [(kind, {"gauge": kind[:4]}, 60) for kind in ("pressure_pa", "rain_mm_h")]
    with store.transaction():
        for kind, tags, every_s in series:
            measurements.add(store, [Measurement(start_ns, kind, tags, 1e-4)])
            [found] = measurements.find_series(store, kind, tags, False)
            store.execute(
                "WITH RECURSIVE t (n) AS (SELECT ?1 + ?2 UNION ALL SELECT n + ?2 FROM t "
                "WHERE n + ?2 < ?3) INSERT INTO measurements "
                "SELECT NULL, ?4, n, 1e-4 + random() / 1e24, 1e-6, 0, 1 FROM t",
                *(start_ns, every_s * SECOND_NS, stop_ns, found.id),
            )
        for time_ns in range(start_ns, stop_ns, SHOT_S * SECOND_NS):
            values, flags = 1e-5 * rng.normal(size=CHANNELS), np.zeros(CHANNELS, np.uint8)
            profile = Profile(time_ns, "dt_differential_s", array, values, None, flags)
            measurements.add(store, [profile])
        for time_ns in range(start_ns, stop_ns, 600 * SECOND_NS):
            arrays = {
                "frequency_hz": np.arange(1000, dtype="f4"),
                "power_db": rng.random(1000, "f4"),
            }
            products.add(store, "comb_spectrum", string, time_ns, {"f0_hz": 190}, arrays)
        count = store.execute("SELECT max(id) FROM measurements").fetchone()[0]
        alerts.remember(store, "last measurement", count)  # as if it had been watched all year
    return count


def cpu_s():
    """Of the daemon and of every process of the browser."""
    spent = {}
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            spent[child.pid] = sum(child.cpu_times()[:2])
    return spent


def main():
    with TemporaryDirectory() as name:
        run = {"channels": f"0:{CHANNELS}", "sensor": "fibre", "well": "w1"}
        streams = {"das": {"runs": [run | {"from_m": [0, 0, 1], "to_m": [0, 0, 400]}]}}
        kept = {"kind_days": {"comb_spectrum": 400}}
        site = write_site(Path(name), streams=streams, retention=kept)
        print(f"{fill(Store(site.data_dir))} values, and profiles of {CHANNELS} channels")
        with background("run", name, log=Path(name) / "log"), chromium() as browser:
            wait_for(lambda: listening(site.web.port))
            for page in PAGES[::-1]:
                tab = browser.new_page(locale="en-GB")
                tab.add_init_script("localStorage.setItem('days', 366)")
                before, started = cpu_s(), time.monotonic()
                open_page(tab, site.web.address, page)
                wall_s = time.monotonic() - started
                used_s = sum(spent - before.get(pid, 0) for pid, spent in cpu_s().items())
                charts = tab.locator(".uplot").count()
                print(f"{page}: {charts} charts in {wall_s:.2f} s, and {used_s:.2f} s of CPU")
                tab.close()


if __name__ == "__main__":
    main()
