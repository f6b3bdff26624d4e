"""A series that 0.1.0 made by subtracting raw shifts goes on in matched ones."""

from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.measurements import Measurement, Profile
from tests.operations.bench import HOUR_NS
from tests.operations.changing_site import ChangingSite

TAGS = {"source": "timer", "stream": "das"}
DEPTHS_M = 150 + 8 * np.arange(32)


def feed(site, count, matched, reflection_s, leak_s=0.0, rain_s=0.0):
    """Only raw shifts have the bias of a plume's reflection, and that of the rain."""
    for _ in range(count):
        site.now_ns += HOUR_NS
        true_s = leak_s + 3e-6 * site.rng.normal()
        raw_s = true_s + reflection_s + rain_s
        origin = {"baseline": 1, "settings": site.site.settings_hash()}
        zone = Measurement(site.now_ns, "dt_s", TAGS | {"well": "w", "zone": "seal"}, raw_s, 3e-6)
        zone = replace(zone, origin=origin)
        values = raw_s * (DEPTHS_M > 250), np.full(32, 6e-6), np.zeros(32, np.uint8)
        found = [Profile(site.now_ns, "dt_s", TAGS, *values, origin), zone]
        found.append(replace(zone, kind="dt_differential_s", value=true_s if matched else raw_s))
        found += [replace(zone, kind="dt_weather_s", value=0.0)] * matched
        measurements.add(site.store, found)
    return [rule for rule in site.judge() if rule == "above-seal"]


@pytest.mark.parametrize(
    ("after", "fired"), [({}, []), ({"rain_s": 1e-4}, []), ({"leak_s": 6e-5}, ["above-seal"])]
)
def test_the_change_of_method_fires_nothing_and_hides_no_leak(tmp_path, after, fired):
    site = ChangingSite(tmp_path)
    site.shoot(1)  # which begins the baseline
    assert feed(site, 40, False, -5e-5) == []
    assert feed(site, 16, True, -5e-5, **after) == fired
