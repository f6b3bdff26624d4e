"""S-wave shifts from the two senses of rotation."""

import numpy as np
import pytest

import sweepwatch as sw
from tests.sites import SHORT, OfflineSite
from tests.support import json_rows, refusal, write_segy

TIMES_S, DEPTHS_M = np.arange(2500) / 500, np.arange(100.0, 340, 20)
DEEP = DEPTHS_M > 250


def shot(rng, sense, p_late_s=0.0, s_late_s=0.0, deaf=()):
    """Each force makes both waves. Channels that are `deaf` hear no S."""
    top_hz, turn = rng.normal(100, 2), rng.random()

    def force(late_s):
        share = np.clip((TIMES_S - 0.2 - np.reshape(late_s, (-1, 1))) / 3.5, 0, 1)
        return np.sin(np.pi * share) ** 0.5 * np.exp(2j * np.pi * (top_hz * 1.75 * share**2 + turn))

    p_wave = force(DEPTHS_M / 2100 + p_late_s * DEEP)
    s_wave = force(DEPTHS_M / 950 + s_late_s * DEEP) * ~np.isin(np.arange(12), deaf)[:, None]
    ground = (p_wave + 0.8 * s_wave).real + sense * (0.4 * p_wave + s_wave).imag
    return np.vstack([force(0).real, ground + rng.normal(0, 0.03, ground.shape)])


def test_process_and_the_library_tell_the_shift_of_s_from_that_of_p(tmp_path):
    rng = np.random.default_rng(1)
    shots = [
        shot(rng, sense, *late, deaf=[4]) for late in ((0, 0), (2e-4, 9e-4)) for sense in (1, -1)
    ]
    paths = [write_segy(tmp_path / f"{n}.sgy", x, 500, second=n) for n, x in enumerate(shots)]
    flags = "--pilot", 0, "--baseline", 2, "--stack", 2, "--reference", "1:8", "--shear"
    assert "--alternating" in refusal("process", *paths, *flags)
    rows = json_rows("process", *paths, *flags, "--alternating")[13:]
    assert [row["channel"] for row in rows if row["shear_quality"] != "ok"] == [0, 5]
    for row in rows[-4:]:
        assert row["dt_s"] == pytest.approx(2e-4, rel=0.05)
        assert [row["dt_shear_s"], row["dt_shear_differential_s"]] == pytest.approx(
            [9e-4] * 2, rel=0.02
        )

    gathers = []
    for path, sense in zip(paths, (1, -1) * 2, strict=True):
        gathers.append(sw.deconvolve(sw.read(path), 0, sense=sense, like=next(iter(gathers), None)))
    shifts = sw.shear_shifts(gathers[:2], gathers[2:], reference=range(1, 8))
    assert shifts.dt_differential_s[-1] == pytest.approx(
        rows[-1]["dt_shear_differential_s"], abs=1e-7
    )
    with pytest.raises(sw.InputError, match="both senses"):
        sw.shear_shifts(gathers[:2], gathers[2:3])
    with pytest.raises(sw.InputError, match="not two stacks"):
        sw.shear_shifts(sw.stack(gathers[:2]), sw.stack(gathers[2:]))


def test_the_daemon_publishes_s_once_for_each_new_stack_and_co2_barely_moves_it(tmp_path):
    plume = {"depth_m": 298, "day": 3.5, "days": 0.1, "velocity_drop": 0.1}
    site = OfflineSite(
        tmp_path, {"plumes": [plume], "noise": {"fibre": 0.1}}, processing={"stack_shots": 2}
    )
    for day in range(6):
        site.shoot(day, (1, -1)[day % 2], SHORT)
    p_wave = site.values("dt_differential_s", zone="reservoir")
    s_wave = site.values("dt_shear_differential_s", zone="reservoir")
    assert [each.time_ns for each in s_wave] == [each.time_ns for each in p_wave[::2]]
    assert p_wave[-1].value > 2e-4
    assert abs(s_wave[-1].value) < 0.4 * p_wave[-1].value
