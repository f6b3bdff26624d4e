"""From channels to the zone values that the alerts read, against known answers."""

from dataclasses import replace

import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.kinds import DIFFERENTIAL
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.zones import Differential, zone_mean
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.store.measurements import Profile
from sweepwatch.monitor.workers.results import measurements_of, wells_of
from sweepwatch.quality import Quality
from tests.operations.bench import ZONES, fibre
from tests.sites import write_site


@pytest.mark.parametrize("shared", [1, 4])
def test_a_zones_sigma_is_the_scatter_of_its_mean(shared):
    rng, errors = np.random.default_rng(11), []
    for _ in range(400):
        sigmas = np.repeat(rng.uniform(5e-6, 2e-5, 15), shared)
        found = zone_mean(sigmas * np.repeat(rng.normal(size=15), shared), sigmas, shared)
        errors.append(found.value / found.sigma)
    assert np.std(errors) == pytest.approx(1, abs=0.15)


def test_a_few_channels_a_cycle_out_do_not_move_their_zone():
    values = 1e-4 + 5e-6 * np.random.default_rng(12).normal(size=20)
    values[[3, 11]] += 8e-3
    assert zone_mean(values, np.full(20, 5e-6)).value == pytest.approx(1e-4, abs=5e-6)
    assert zone_mean(values, None).value == pytest.approx(1e-4, abs=5e-6)


def differentials(folder, wells):
    """The beds lie 40 m deeper at B. Each well has its own weather, and 100 µs in the seal zone."""
    zones = {name: zone | {"wells": wells.get(name, {})} for name, zone in ZONES.items()}
    runs = [fibre("A", 0), fibre("B", 24)]
    site = write_site(folder, streams={"das": {"runs": runs}}, zones=zones)
    geometry = geometry_of(site.streams["das"])
    in_b = geometry.wells == "B"
    truth_s = 1e-4 * (geometry.depths_m - 40 * in_b > 240)
    result = replace(
        Comparison.flagged(48, Quality.OK),
        dt_s=truth_s + np.where(in_b, 7e-4, 3e-4),
        dt_sigma_s=np.full(48, 2e-6),
    )
    unmatched = Differential.unmatched(result, 1)
    wells = wells_of(geometry, site.zones, 1)
    by_well = {name: unmatched.less_reference(well.reference) for name, well in wells.items()}
    found = list(measurements_of(result, by_well, geometry, site.zones, 1, 0, {}, {}))
    *by_zone, by_channel = (each for each in found if each.kind == DIFFERENTIAL)
    assert isinstance(by_channel, Profile)
    assert by_channel.values == pytest.approx(truth_s, abs=1e-9)
    return {(each.tags["well"], each.tags["zone"]): round(1e6 * each.value) for each in by_zone}


def test_each_well_has_its_own_reference_and_may_have_its_own_depths(tmp_path):
    assert differentials(tmp_path, {})["B", "seal"] < 50
    wells = {"seal": {"B": {"top_m": 285, "bottom_m": 335}}, "reservoir": {"B": False}}
    assert differentials(tmp_path, wells) == {
        ("A", "seal"): 100,
        ("A", "reservoir"): 100,
        ("B", "seal"): 100,
    }


def test_only_a_site_with_depths_by_well_has_another_settings_hash(tmp_path):
    assert write_site(tmp_path).settings_hash() == "e48cc13c0779"  # as released
    hashes = {
        write_site(tmp_path, zones={"above": {"wells": wells}}).settings_hash()
        for wells in (None, {"w1": False}, {"w1": {"top_m": 170, "bottom_m": 280}})
    }
    assert len(hashes) == 3
    with pytest.raises(InputError, match="top_m must be less"):
        write_site(tmp_path, zones={"above": {"wells": {"w1": {"top_m": 9, "bottom_m": 1}}}})
