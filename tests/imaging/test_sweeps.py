import asyncio

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from sweepwatch.errors import InputError, InterlockError
from sweepwatch.monitor.acquisition.interlocks import check_plan
from sweepwatch.monitor.control import ask
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.geophysics.imaging import dwell
from sweepwatch.monitor.geophysics.imaging.inverse_sweep import WienerDesign, inverse_sweeps
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.settings.sources import Limits, Sweep
from sweepwatch.monitor.store import products
from sweepwatch.monitor.workers.imaging import accepted_sweeps, sweeps
from tests.imaging.emulated import (
    SWEEP,
    attenuated_wavelet,
    flatness_db,
    run_jobs,
    scatter_s,
    shifts_with,
    sweep_site,
)
from tests.imaging.tables import is_png
from tests.sites import write_site
from tests.support import ROOT, json_rows, refusal, until, write_segy


@pytest.mark.parametrize(
    ("band_hz", "loss_s"), [((3, 120), 0.008), ((8, 80), 0.012), ((10, 200), 0.002)]
)
def test_an_inverse_sweep_flattens_the_spectrum_and_keeps_its_envelope(band_hz, loss_s):
    wavelet = attenuated_wavelet(loss_s)
    pair = inverse_sweeps(wavelet, 1000, band_hz, 16, 1000)
    assert flatness_db(pair, wavelet) < 3
    middle = pair.emitted[250:-250]
    crests = np.abs(middle[: len(middle) // 500 * 500]).reshape(-1, 500).max(axis=1)
    assert crests == pytest.approx(1, abs=0.02)
    # The phase is corrected too: the correlated pulse is symmetric.
    record = np.correlate(np.convolve(pair.emitted, wavelet), pair.reference, "valid")
    pulse = record[record.argmax() - 40 :][:81]
    assert np.corrcoef(pulse, pulse[::-1])[0, 1] > 0.98


def test_a_sweep_too_short_for_its_band_is_refused():
    with pytest.raises(InputError, match="or more to sweep"):
        inverse_sweeps(attenuated_wavelet(0.002), 1000, (3, 120), 0.001, taper_s=1e-4)


@given(
    top=st.floats(30, 150),
    leg_s=st.floats(4, 60),
    ramp=st.floats(2, 40),
    bands=st.lists(st.tuples(st.floats(5, 160), st.floats(0.5, 12)), max_size=3),
    best_hz=st.floats(20, 150),
    goal=st.sampled_from(["timing", "flat"]),
    coast=st.booleans(),
)
def test_a_design_never_breaks_a_limit_that_the_linear_sweep_keeps(
    top, leg_s, ramp, bands, best_hz, goal, coast
):
    limits = Limits(
        max_speed_hz=top,
        max_force_n=1e6,
        max_ramp_hz_s=ramp,
        coast_s=10,
        no_dwell_hz=[(low, low + width) for low, width in bands],
    )
    source = load_site(ROOT / "config" / "example.site.toml").sources["sov1"]
    source = source.model_copy(update={"limits": limits})
    points = [(0, 0), (leg_s, top), (2 * leg_s, 0)]
    linear = Sweep(points=points[:2], end="coast") if coast else Sweep(points=points)
    try:
        check_plan(source, linear)
    except InterlockError:
        assume(False)
    frequencies = np.linspace(0, 200, 400)
    signal = frequencies**4 * np.exp(-(((frequencies - best_hz) / 40) ** 2))
    found = sweeps.designed(
        dwell.EarthResponse(frequencies, signal, 1 + 0 * signal), source, linear, goal
    )
    check_plan(source, found)
    assert found.top_hz == top
    assert found.duration_s <= linear.duration_s + 1e-3


def test_the_flat_goal_flattens_what_the_limits_let_it():
    frequencies = np.linspace(0, 200, 400)
    response = dwell.EarthResponse(
        frequencies, frequencies**4 * np.exp(-frequencies / 20), np.ones(400)
    )
    points = dwell.design(response, dwell.SweepBounds(120, 60, True, 40, (), 2), "flat")
    edges = np.arange(32, 121, 4.0)
    received = np.interp(edges[1:] - 2, frequencies, response.signal)
    assert np.ptp(10 * np.log10(received)) > 4
    assert np.ptp(10 * np.log10(received * dwell.dwell_s_hz(points, edges))) < 0.5


@pytest.fixture(scope="module")
def proposed(tmp_path_factory):
    offline = sweep_site(tmp_path_factory.mktemp("sweeps"))
    linear = shifts_with(offline, SWEEP, 1, 8)
    [proposal] = run_jobs(offline, "sweep_proposal")
    return offline, linear, proposal


def test_the_proposal_lowers_the_scatter_and_makes_no_step(proposed):
    offline, linear, proposal = proposed
    designed = shifts_with(offline, proposal.facts["sweep"]["points"], 2, 8)
    before, after = scatter_s(linear), scatter_s(designed)
    assert after < 0.75 * before
    assert proposal.facts["scatter_ratio"] == pytest.approx(after / before, abs=0.12)
    assert designed.mean() - linear.mean() == pytest.approx(0, abs=4e-6)
    assert is_png(products.figure_of(offline.store, proposal.id))


def test_an_accepted_sweep_is_audited_and_lapses_with_the_limits(proposed, tmp_path):
    offline, _, proposal = proposed
    site, store = offline.site, offline.store
    [row] = json_rows("accept-sweep", site.data_dir.parent)
    assert row["points"] == proposal.facts["sweep"]["points"]
    assert accepted_sweeps.restore(site, store, "sov1") == Sweep(**proposal.facts["sweep"])
    slower = {"sweep": {"points": SWEEP}, "limits": {"max_ramp_hz_s": 20}}
    slower = write_site(tmp_path, sources={"sov1": slower})
    assert accepted_sweeps.restore(slower, store, "sov1").points == SWEEP
    assert accepted_sweeps.restore(site, store, "sov1").points == SWEEP
    with pytest.raises(InterlockError, match="max_ramp_hz_s"):
        accepted_sweeps.accept(slower, store, "sov1", "someone", False)
    with pytest.raises(InputError, match="has changed since"):
        accepted_sweeps.accept(write_site(tmp_path), store, "sov1", "someone", False)
    actions = [each["action"] for each in store.execute("SELECT action FROM audit")]
    assert actions == ["accept sweep", "accepted sweep lapsed", *["accept sweep (failed)"] * 2]


def test_the_daemon_images_proposes_and_keeps_what_is_accepted(tmp_path):
    offline = sweep_site(tmp_path, baseline_shots=2)
    assert "no sweep is proposed" in refusal("accept-sweep", tmp_path)

    def accept(**options):
        arguments = {"source": "sov1", "actor": "someone", **options}
        return asyncio.to_thread(ask, offline.site.data_dir, "accept-sweep", **arguments)

    async def two_runs():
        async with running(offline.site) as daemon:
            await until(lambda: len(daemon.reporters["imaging"]()["jobs"]) == 2, 150)
            assert products.find(daemon.store, "vsp")[0].has_figure
            await accept()
            accepted = daemon.scheduler.vibrators["sov1"].sweep
            assert len(accepted.points) > 3
        async with running(offline.site) as daemon:
            assert daemon.scheduler.vibrators["sov1"].sweep == accepted
            await daemon.commands["accept-sweep"](source="sov1", actor="someone", revert=True)
            assert daemon.scheduler.vibrators["sov1"].sweep.points == SWEEP

    asyncio.run(two_runs())


def test_a_sweep_is_designed_from_shot_files(proposed, tmp_path):
    offline = proposed[0]
    frames = offline.world.play("sov1", 9e5, SWEEP)
    pilot = frames["surface"].data[:1, ::2]
    shot = write_segy(tmp_path / "shot.sgy", np.vstack([pilot, frames["das"].data]))
    options = "--site", offline.site.data_dir.parent, "--pilot", 0, "--out", tmp_path
    [row] = json_rows("design-sweep", "vfd", shot, *options)
    assert row["scatter_ratio"] < 0.75
    assert "points = [[0.0, 0.0]" in (tmp_path / "sweep.toml").read_text()


def test_the_wiener_sweep_takes_out_a_multiple_knowing_only_the_spectrum():
    hz = np.fft.rfftfreq(2000, 1e-3)
    earth = np.fft.rfft(attenuated_wavelet(0.004), 2000)
    earth /= 1 + 0.5 * np.exp(-2j * np.pi * hz * 0.04)
    # A long window of a record has the earth's amplitudes, and a phase that is of no use.
    window = np.fft.irfft(np.abs(earth) * np.exp(-2j * np.pi * hz * (0.5 + hz / 1000)))
    wavelet, size = np.fft.irfft(earth), 32768

    def echo_and_precursor(design):
        pair = inverse_sweeps(window, 1000, (8, 120), 8, 1000, wiener=design)
        heard = np.fft.rfft(pair.emitted, size) * np.fft.rfft(wavelet, size)
        pulse = np.abs(np.fft.irfft(heard * np.fft.rfft(pair.reference, size).conj()))
        pulse = np.roll(pulse / pulse.max(), -pulse.argmax())
        return max(pulse[30:200].max(), pulse[-200:-30].max())

    assert echo_and_precursor(WienerDesign(0.1)) < 0.12
    assert echo_and_precursor(None) > 0.3
