import numpy as np
import pytest

from sweepwatch.drivers.well_log import read_log
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.imaging.shots import stacked
from sweepwatch.monitor.geophysics.imaging import synthetic
from sweepwatch.monitor.store import measurements, products
from sweepwatch.monitor.workers.imaging.stacks import ReceiverLine, SourceStacks
from sweepwatch.monitor.workers.imaging.vsp import process_line
from tests.imaging.emulated import PLUME, correlation, run_jobs, true_reflectors, vsp_site
from tests.imaging.tables import column, is_png
from tests.support import json_rows, refusal, write_segy

TOPS_M, SPEEDS_M_S = np.array([0, 400, 700.0]), np.array([2000, 2600, 2200.0])
DEPTHS_M = np.arange(150, 801, 10.0)


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    dead = {"stream": "das", "channel": 50, "day": 2}
    rain = {"day": 2.5, "days": 0.3, "mm": 30}
    scenario = {"plumes": [PLUME], "channel_faults": [dead], "rain": [rain]}
    offline = vsp_site(tmp_path_factory.mktemp("vsp"), scenario, baseline_shots=6)
    for number in range(8):
        offline.shoot(0.01 * number + 3 * (number >= 6), (-1) ** number)
    return offline, run_jobs(offline, "vsp")


def test_reflectors_are_where_the_emulated_earth_has_them(emulated):
    offline, made = emulated
    # The top of the 7 m bed is too close to its base to be seen apart.
    wanted = np.delete(true_reflectors(offline)[0], 2)
    for product in made:
        assert product.facts["reflectors_s"] == pytest.approx(wanted, abs=0.002)
        assert is_png(products.figure_of(offline.store, product.id))
    assert correlation(*(products.arrays_of(offline.store, each.id) for each in made)) > 0.9


def test_the_change_is_in_the_reservoir_and_the_rain_is_not_in_it(emulated):
    offline, made = emulated

    def by_depth(kind):
        found = measurements.find_series(offline.store, kind, {"sensor": "fibre"})
        return {
            int(s.tags["top_m"]): next(measurements.read(offline.store, s)).value for s in found
        }

    speeds, change = by_depth("interval_velocity_m_s"), by_depth("interval_dvv")
    assert [speeds[160], speeds[260], speeds[340]] == pytest.approx([2500, 2800, 3000], rel=0.02)
    assert change[280] + change[300] == pytest.approx(-0.032, abs=0.012)
    assert max(abs(value) for top, value in change.items() if top < 240) < 0.005
    arrays = products.arrays_of(offline.store, made[0].id)
    assert arrays["two_way_s"][np.abs(arrays["difference"]).argmax()] == pytest.approx(
        0.267, abs=0.01
    )


def test_a_job_is_not_due_again_without_new_shots(emulated):
    assert run_jobs(emulated[0], "vsp") == []


def blow(speeds, seed):
    """Vertical geophones under a weight drop, from the bottom up; one dead and one reversed."""
    times_s, rng = np.arange(800) / 1000, np.random.default_rng(seed)

    def pulse(at_s):
        since = np.maximum(times_s - at_s[:, None], 0)
        return np.sin(2 * np.pi * 60 * since) * since * np.exp(-since / 0.005)

    def one_way_s(depths_m):
        return np.diff(np.minimum(np.append(TOPS_M, 1e9), np.c_[depths_m])) @ (1 / speeds)

    traces = pulse(one_way_s(DEPTHS_M))
    for top_m, above, below in zip(TOPS_M[1:], speeds, speeds[1:], strict=False):
        reflection = (
            pulse(2 * one_way_s([top_m]) - one_way_s(DEPTHS_M)) * (top_m > DEPTHS_M)[:, None]
        )
        traces -= (below - above) / (below + above) * reflection
    traces += rng.normal(0, 3e-6, traces.shape)
    traces[20], traces[30] = 0, -traces[30]
    return traces[::-1]


def test_the_command_images_blows_and_ties_a_log_in_feet(tmp_path):
    depths_m = np.arange(100, 900, 0.5)
    sonic = 0.97 * 304800 / SPEEDS_M_S[np.searchsorted(TOPS_M, depths_m) - 1]  # with drift
    (tmp_path / "well.las").write_text(
        "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\n~C\nDEPT.FT :\nDT.US/F :\n~A\n"
        + "".join(f"{z / 0.3048} {dt}\n" for z, dt in zip(depths_m, sonic, strict=True))
    )
    shots = [
        write_segy(tmp_path / f"{number}.sgy", blow(speeds, number), second=number)
        for number, speeds in enumerate((SPEEDS_M_S, SPEEDS_M_S * (1, 0.98, 1)))
    ]
    options = "--depths", 800, 150, "--sensor", "geophone", "--baseline", 1, "--interval", 100
    rows = json_rows("vsp", *shots, *options, "--las", tmp_path / "well.las", "--out", tmp_path)
    intervals, reflectors, [stack] = (
        [row for row in rows if row["kind"] == kind] for kind in ("interval", "reflector", "stack")
    )
    layer = np.searchsorted(TOPS_M, column(intervals, "top_m"), "right") - 1
    assert column(intervals, "velocity_m_s") == pytest.approx(SPEEDS_M_S[layer], rel=0.01)
    assert column(intervals, "dvv") == pytest.approx(-0.02 * (layer == 1), abs=0.002)
    assert column(reflectors, "two_way_s") == pytest.approx([0.4, 0.6308], abs=0.002)
    assert column(reflectors, "amplitude") == pytest.approx([0.130, -0.083], rel=0.25)
    assert stack["tie_correlation"] > 0.9
    assert abs(stack["tie_shift_s"]) < 0.001
    assert is_png((tmp_path / "vsp.png").read_bytes())
    [designed] = json_rows("design-sweep", "hydraulic", tmp_path / "wavelet.csv", "--band", 10, 120)
    assert designed["designed_range_db"] < 6 < 12 < designed["linear_range_db"]
    assert "a VSP needs 8" in refusal("vsp", *shots, *options, "--offset", 2000)
    assert "no shot to compare" in refusal("vsp", shots[0], *options)


def test_depths_upside_down_and_a_sliver_of_a_band_are_refused(tmp_path):
    with stacked([write_segy(tmp_path / "0.sgy", blow(SPEEDS_M_S, 0))], 1, None, None) as found:
        line = ReceiverLine("", "geophone", np.arange(len(DEPTHS_M)), np.outer(DEPTHS_M, (0, 0, 1)))
        for band_hz, problem in ((None, "upside down"), ((0, 1), "5 Hz or more")):
            with pytest.raises(InputError, match=problem):
                process_line(SourceStacks((0, 0, 0), *found[:2]), line, band_hz, 20)


def test_a_real_log_upside_down_with_undeclared_nulls_gives_a_seismogram(data):
    log = read_log(data / "well_logs" / "F03-02.las")
    assert (np.diff(log.depths_m) > 0).all()
    assert 1400 < log.velocity_m_s.min() < log.velocity_m_s.max() < 6500
    assert 1800 < np.nanmedian(log.density_kg_m3) < 2600
    log_s = synthetic.sonic_times_s(log.depths_m, log.velocity_m_s)
    impedance = synthetic.acoustic_impedance(log.velocity_m_s, log.density_kg_m3)
    trace = synthetic.seismogram(log_s, impedance, np.arange(0, log_s[-1], 0.001), (10, 80))
    assert 0.05 < np.abs(trace).max() < 0.6
