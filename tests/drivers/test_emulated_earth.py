"""The emulator's waves against closed forms and brute force."""

import numpy as np
import pytest
from scipy import fft

from sweepwatch.drivers.emulator.bodies import discs
from sweepwatch.drivers.emulator.earth import Earth
from sweepwatch.drivers.emulator.rays import Strata, trace
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scattering import fine_beds
from sweepwatch.drivers.emulator.scenario import Scenario

UNIFORM = {"top_m": 0, "vp_m_s": 2000, "vs_m_s": 1000, "q": 40}
LOSSLESS = UNIFORM | {"q": 1e9}
HZ = np.arange(0, 250, 0.5)
TIMES_S = np.arange(8000) / 4000
DOWN, EAST, NORTH = (0, 0, 1), (1, 0, 0), (0, 1, 0)
GROWN = {"day": 0, "days": 1}


def earth(positions, layers=(UNIFORM,), axes=DOWN, fibre=False, source=(0, 0, 0), **scenario):
    positions = np.array(positions, float)
    axes = np.broadcast_to(np.array(axes, float), positions.shape)
    array = Array("a", 0, positions, axes, () if fibre else ("geophone",))
    scenario = Scenario.model_validate(scenario | ({"layers": layers} if layers else {}))
    return Earth(scenario, "s", source, array, 500 if source[2] else None)


def spectra(ground, day=0):
    return ground.response(HZ, ground.state(day))


def pulses(response, peak_hz=50):
    """Displacement or strain, from a force that is a Ricker wavelet."""
    ricker = HZ / 1j * np.exp(-((HZ / peak_hz) ** 2))
    return fft.irfft(response * ricker, len(TIMES_S))


def peak_s(traces):
    return TIMES_S[np.abs(traces).argmax(axis=-1)]


def first_wave(ground, until_s, force=0):
    """The spectrum of the displacement before S comes."""
    return fft.rfft(pulses(spectra(ground)[force], 80) * (until_s > TIMES_S))[:, : len(HZ)]


def test_travel_times_of_p_s_and_a_reflection():
    layers = (UNIFORM, UNIFORM | {"top_m": 100}, UNIFORM | {"top_m": 500, "vp_m_s": 3000})
    ground = earth([(300, 0, 400)], [each | {"q": 1e9} for each in layers])
    assert [ground.travel_s(0, mode)[0] for mode in ("P", "SV")] == pytest.approx([0.25, 0.5])
    between = pulses(spectra(ground)[0, 0]) * (abs(TIMES_S - 0.375) < 0.08)
    assert peak_s(between) == pytest.approx(np.hypot(300, 600) / 2000, abs=3e-4)


def test_rays_obey_fermat_from_a_source_at_any_depth():
    rng = np.random.default_rng(1)
    layers = (LOSSLESS, LOSSLESS | {"top_m": 50, "vp_m_s": 3500})
    strata, crossing_m = Strata.of(Scenario(layers=layers).layers), np.linspace(0, 1, 200_001)
    for upper_m, lower_m, offset_m in rng.uniform((0, 50.01, 0), (49.99, 300, 900), (8, 3)):
        first_m = np.hypot(offset_m * crossing_m, 50 - upper_m)
        least_s = (
            first_m / 2000 + np.hypot(offset_m * (1 - crossing_m), lower_m - 50) / 3500
        ).min()
        ends = np.array([(0, 0, upper_m), (0.6 * offset_m, -0.8 * offset_m, lower_m)])
        for source, sensor in (ends, ends[::-1]):
            rays = trace(strata, strata.vp_m_s, source, sensor[None])
            assert rays.time_s == pytest.approx([least_s], abs=1e-8)
    assert earth([(20, 0, 60)], layers, source=(0, 0, 60)).travel_s(0) == pytest.approx(20 / 3500)


def test_spreading_and_attenuation():
    near, far = np.abs(spectra(earth([(0, 0, 100), (0, 0, 300)]))[0, :, 100])
    assert far / near == pytest.approx(np.exp(-np.pi * 50 * 0.1 / 40) / 3, rel=1e-5)


def test_fibre_has_a_cos_squared_response_and_a_gauge_notch():
    angles = np.radians([0, 60])
    positions = np.column_stack([400 * np.sin(angles), [0, 0], 400 * np.cos(angles)])
    point = earth(positions, fibre=True, gauge_length_m=0.01)
    along, oblique = np.abs(first_wave(point, 0.3)[:, 100])
    assert oblique / along == pytest.approx(0.5**3, rel=1e-3)  # one cosine is the source's own
    notched = np.abs(spectra(earth(positions, fibre=True, gauge_length_m=10))[0, 0])
    assert notched[400] < 1e-5 * notched[200]


def test_soil_rings_as_a_layer_on_a_half_space():
    soil = {"top_m": 0, "vp_m_s": 700, "vs_m_s": 300, "density_kg_m3": 1700, "q": 1e9}
    layers, below = (soil, LOSSLESS | {"top_m": 11}), [(0, 0, 200)]
    rung, plain = (
        spectra(earth(below, layers, soil={"reverberates": each}))[0, 0, 1:]
        for each in (True, False)
    )
    step = (2000 * 2200 - 700 * 1700) / (2000 * 2200 + 700 * 1700)
    echo = step * np.exp(-2j * np.pi * HZ[1:] * 2 * 11 / 700)
    assert rung / plain == pytest.approx(1 / (1 + echo), rel=0.01)


def test_a_soil_like_the_rock_radiates_as_a_force_on_a_free_surface():
    """Miller and Pursey's pattern for a vertical force, and Cherry's for a horizontal one."""
    angles = np.radians([10, 30, 50, 70])
    sine, cosine = np.sin(angles), np.cos(angles)
    ways, layers = np.column_stack([sine, 0 * sine, cosine]), (LOSSLESS, LOSSLESS | {"top_m": 9})
    free, buried = (
        spectra(earth(400 * ways, layers, ways, soil={"reverberates": each}))[..., 100]
        for each in (True, False)
    )
    shear = np.sqrt(4 - sine**2)
    rayleigh = (4 - 2 * sine**2) ** 2 + 4 * sine**2 * cosine * shear
    assert free[0] / buried[0] == pytest.approx(4 * (4 - 2 * sine**2) / rayleigh, rel=0.005)
    assert free[1] / buried[1] == pytest.approx(8 * cosine * shear / rayleigh, rel=0.005)


@pytest.mark.parametrize("reverberates", [False, True])
def test_weather_changes_the_vertical_time_by_what_its_keys_say(reverberates):
    ground = earth(
        [(0, 0, 200)],
        None,
        soil={"reverberates": reverberates},
        rain=[{"day": 1, "days": 1e-4, "mm": 20}],
        frost=[{"day": 30, "days": 10}],
        water_table=[{"day": 50, "rise_m": 1.5}, {"day": 60, "rise_m": -1.5}],
    )
    shifts_s = [(ground.travel_s(day) - ground.travel_s(0))[0] for day in (1.001, 2.5, 35, 55, 65)]
    expected_s = 0.04 * 0.01, 0.04 * 0.01 / np.e, -0.05 * 0.01, 1.5 / 1600 - 1.5 / 800, 0
    assert shifts_s == pytest.approx(expected_s, abs=1e-6)


@pytest.mark.parametrize("offset_m", [60, 260])
def test_heavy_rain_changes_the_wavelet_and_not_quite_alike_at_all_depths(offset_m):
    """Finite differences give an NRMS of 34–67%, and 1–10% once one filter has matched it."""
    ground = earth(
        [(offset_m, 0, 200), (offset_m, 0, 350)],
        None,
        fibre=True,
        soil={"reverberates": True},
        rain=[{"day": 1, "days": 0.3, "mm": 40}],
    )
    gate = np.exp(-(((TIMES_S - ground.travel_s(0)[:, None] - 0.015) / 0.045) ** 6))
    dry, wet = (spectra(ground, day)[0] / np.maximum(HZ, 1) for day in (0, 1.3))
    delay = np.exp(-2j * np.pi * np.outer(np.linspace(0, 2e-3, 41), HZ))[:, None]

    def nrms(first, second):
        first, second = gate * pulses(first), gate * pulses(second)
        return 2 * (first - second).std(axis=-1) / (first.std(axis=-1) + second.std(axis=-1))

    assert 0.34 < nrms(dry, wet).min() <= nrms(dry, wet).max() < 0.67
    assert nrms(dry * delay, wet).min() > 0.1
    gated = [fft.rfft(gate[0] * pulses(each[0], 100))[: len(HZ)] for each in (dry, wet)]
    assert 0.01 < nrms(dry * gated[1] / gated[0], wet)[1] < 0.1


@pytest.mark.parametrize(
    ("centre", "radius_m", "edge_m"),
    [((150, 0), 25, 1), ((120, 60), 70, 20), ((260, -90), 40, 40), ((150, 30), 170, 5)],
)
def test_a_plume_reflects_as_the_kirchhoff_sum_over_it(centre, radius_m, edge_m):
    sensors = np.array([(260.0, 0, 60), (240, 30, 150), (220, 60, 230)])
    axis = np.array([-0.2, 0.3, 0.9]) / np.linalg.norm([-0.2, 0.3, 0.9])
    plume = GROWN | {"depth_m": 300, "thickness_m": 8, "velocity_drop": 0.002, "reflects": True}
    plume |= {"x_m": centre[0], "y_m": centre[1], "radius_m": radius_m, "edge_m": edge_m}
    ground = earth(sensors, (LOSSLESS,), axis, plumes=[plume])
    found = pulses(spectra(ground, 2)[0] - spectra(ground)[0], 70)

    x_m, y_m = np.meshgrid(*[np.arange(-radius_m, radius_m, 1.0) + 0.5] * 2)
    fill = np.clip((radius_m - np.hypot(x_m, y_m)) / edge_m, 0, 1).ravel()
    for sensor, trace_ in zip(sensors, found, strict=True):
        total = np.zeros(40_000)
        for face_m, sign in ((296, -1), (304, 1)):
            out = np.column_stack([x_m.ravel(), y_m.ravel(), 0 * fill]) + np.array(
                [*centre, face_m]
            )
            back = sensor - out
            out_m, back_m = np.linalg.norm(out, axis=1), np.linalg.norm(back, axis=1)
            mirror = (2 * face_m - sensor[2]) / np.hypot(
                np.hypot(*sensor[:2]), 2 * face_m - sensor[2]
            )
            size = fill * sign * 0.001 / mirror**2 * face_m / out_m * (back @ axis) / back_m
            size *= (face_m / out_m - back[:, 2] / back_m) / (2 * 2000 * out_m * back_m)
            total += np.bincount(np.rint((out_m + back_m) * 10).astype(int), size, len(total))
        true = fft.rfft(total)[: len(HZ)] * 1j * HZ * 2j * np.pi * HZ * 3e9
        true = pulses(true / (4 * np.pi * 2200 * 2000**2), 70)
        assert np.linalg.norm(trace_ - true) < 0.2 * np.linalg.norm(true)


def test_a_plume_delays_only_the_rays_that_cross_it_and_grows_with_the_mass():
    plume = {"day": 1, "depth_m": 200, "thickness_m": 10, "velocity_drop": 0.1, "edge_m": 1}
    plume |= {"x_m": 100, "y_m": 200, "radius_m": 60, "mass_kg": 4 * 86400}
    scenario = {"plumes": [plume], "injection": {"rates_kg_s": [[0, 1], [10, 1]]}}
    sensors = [(200, 400, 400), (280, 400, 400), (400, 200, 400), (100, 200, 190)]
    ground = earth(sensors, **scenario)
    crossing_s = np.linalg.norm(sensors, axis=1) / 40 / 2000 * (1 / 0.9 - 1)
    assert [discs(Scenario(**scenario), day)[0].radius_m for day in (2, 9)] == [30, 60]
    for day, crossed in ((0.5, (0, 0, 0, 0)), (2, (1, 0, 0, 0)), (9, (1, 1, 0, 0))):
        assert ground.travel_s(day) - ground.travel_s(0) == pytest.approx(crossing_s * crossed)


def test_a_reflection_is_delayed_where_each_of_its_legs_crosses_the_plume():
    layers = (LOSSLESS, LOSSLESS | {"top_m": 100}, LOSSLESS | {"top_m": 400, "vp_m_s": 3000})
    plume = GROWN | {"depth_m": 200, "thickness_m": 40, "velocity_drop": 0.2, "reflects": False}
    for x_m, legs in ((100, 1), (200, 0), (300, 1)):
        small = plume | {"x_m": x_m, "radius_m": 30, "edge_m": 1}
        ground = earth([(350, 0, 100)], layers, plumes=[small])
        gate = abs(TIMES_S - 0.39) < 0.012
        before_s, after_s = (peak_s(gate * pulses(spectra(ground, day)[0, 0])) for day in (0, 2))
        # The direct ray stays above the plume.
        assert after_s - before_s == pytest.approx(legs * np.hypot(40, 20) / 8000, abs=3e-4)


def test_co2_slows_p_alone_and_pressure_slows_s_more():
    body = GROWN | {"depth_m": 200, "thickness_m": 20, "edge_m": 1}
    gas = earth([(0, 0, 300)], plumes=[body | {"velocity_drop": 0.1, "density_drop": 0.02}])
    pressed = earth(
        [(0, 0, 300)], pressure_fronts=[body], injection={"points": [[0, 3e6], [1, 5e6]]}
    )
    shifts_s = [
        (each.travel_s(2, mode) - each.travel_s(0, mode))[0]
        for each in (gas, pressed)
        for mode in ("P", "SV")
    ]
    slowing = np.array([1 / 0.9, 0.98**0.5, 1 / 0.996, 1 / 0.988]) - 1
    assert shifts_s == pytest.approx(slowing * (0.01, 0.02, 0.01, 0.02))


@pytest.mark.parametrize(("azimuth_deg", "way"), [(90, EAST), (0, NORTH), (210, (-0.5, -0.866, 0))])
def test_a_horizontal_force_shakes_the_ground_along_itself_in_any_direction(azimuth_deg, way):
    """The far field of a point force: S moves along the part of the force across the ray."""
    for place in ((0, 150, 300), (-120, 40, 200), (0, 0, 250)):
        ground = earth([place] * 3, (LOSSLESS,), np.eye(3), azimuths_deg={"s": azimuth_deg})
        ray = np.array(place) / np.linalg.norm(place)
        motion = pulses(spectra(ground)[1])[:, round(4 * np.linalg.norm(place))]
        across = way - ray * (ray @ way)
        assert motion / np.linalg.norm(motion) == pytest.approx(
            across / np.linalg.norm(across), abs=1e-3
        )


@pytest.mark.parametrize("fibre", [False, True])
def test_fine_beds_reflect_as_the_same_beds_would_as_layers(fibre):
    fine = {"contrast": 0.004, "thickness_m": 12, "bottom_m": 500}
    cover = (UNIFORM, UNIFORM | {"top_m": 60})
    depths_m, steps = fine_beds(Scenario(layers=cover, fine_layers=fine))
    densities = 2200 * np.exp(2 * steps.cumsum())
    beds = [
        UNIFORM | {"top_m": z, "density_kg_m3": d} for z, d in zip(depths_m, densities, strict=True)
    ]
    sensors = [(80, 40, 30), (80, 40, 55)]
    smooth = spectra(earth(sensors, cover, fibre=fibre))
    found = pulses(spectra(earth(sensors, cover, fibre=fibre, fine_layers=fine)) - smooth)
    true = pulses(spectra(earth(sensors, (*cover, *beds), fibre=fibre)) - smooth)
    assert len(beds) > 20
    # Neighbouring echoes share one attenuation, which is right to a few percent.
    assert (np.linalg.norm(found - true, axis=2) < 0.1 * np.linalg.norm(true, axis=2)).all()


def test_a_surface_line_has_a_refraction_a_reflection_and_dispersed_ground_roll():
    layers = [
        {"top_m": 0, "vp_m_s": 800, "vs_m_s": 350, "q": 1e9},
        LOSSLESS | {"top_m": 8},
        LOSSLESS | {"top_m": 408, "vp_m_s": 3000},
    ]
    line = [(100, 0, 0), (100, 0, 0), (101, 0, 0)]
    calm, rolling = (
        spectra(
            earth(line, layers, (DOWN, EAST, DOWN), soil={"reverberates": True, "ground_roll": g})
        )
        for g in (0, 1)
    )
    trace_ = pulses(calm[0, 0])
    refracted_s = 100 / 2000 + 15 * np.sqrt(800**-2 - 2000**-2)
    assert peak_s(trace_ * (TIMES_S < 0.09)) == pytest.approx(refracted_s, abs=3e-4)
    reflected_s = np.hypot(100, 800) / 2000 + 15 / 800
    assert peak_s(trace_ * (TIMES_S > 0.38)) == pytest.approx(reflected_s, abs=1e-3)
    down, outward, farther = (rolling - calm)[0][:, [4, 200]]
    speeds_m_s = 2 * np.pi * HZ[[4, 200]] / np.angle(down / farther)
    assert speeds_m_s == pytest.approx([920, 0.92 * 350], rel=0.1)
    # Retrograde: the ground moves outward a quarter of a period after it is lowest.
    assert np.angle(outward / down) == pytest.approx([-np.pi / 2] * 2, abs=1e-3)


def test_a_small_leak_diffracts_from_its_place_in_layers_to_a_deviated_well():
    """So a migration in those layers will put it there."""
    place, source = np.array([70.0, 90, 260]), (-100, 20, 0)
    sensors = np.linspace((200, 0, 40), (160, 80, 220), 5)
    leak = GROWN | {"depth_m": 260, "thickness_m": 1, "radius_m": 3, "edge_m": 1, "reflects": True}
    layers = [each.model_dump() | {"q": 1e9} for each in Scenario().layers]
    plain = {"soil": {"reverberates": False}, "plumes": [leak | {"x_m": 70, "y_m": 90}]}
    ground = earth(sensors, layers, (-0.2, 0.4, 0.89), source=source, **plain)
    legs_s = (
        earth([place], layers, source=source).travel_s(0),
        earth(sensors, layers, source=place).travel_s(0),
    )
    found_s = peak_s(pulses(spectra(ground, 2)[0] - spectra(ground)[0], 70))
    assert found_s == pytest.approx(sum(legs_s), abs=3e-4)
