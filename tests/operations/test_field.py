"""Outlines, arrivals, regions and masses against known answers, and their GeoJSON."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path
from pyproj import Geod

from sweepwatch.monitor.geophysics.field.arrivals import track
from sweepwatch.monitor.geophysics.field.outlines import outline_of, ring_area_m2
from sweepwatch.monitor.geophysics.field.plume import plume_of
from sweepwatch.monitor.geophysics.field.regions import ellipse_m, section_axes
from sweepwatch.monitor.settings.layout import layout_of
from sweepwatch.monitor.store import catalogue, measurements, reflections
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.store.reflections import StoredStrip
from sweepwatch.monitor.web.field.events import MOST_EVENTS, events_in
from sweepwatch.monitor.web.field.injection import injected_masses
from sweepwatch.monitor.web.field.record import FieldRecord
from sweepwatch.timebase import DAY_NS, SECOND_NS, format_time, parse_time
from tests.operations.drawn_field import NOISE, ORIGIN, DrawnField, line_strip
from tests.sites import write_site
from tests.support import json_rows, refusal

START_NS = parse_time("2024-01-01")


def changed(*strips):
    return outline_of([(strip, strip.changed) for strip in strips])


def everywhere(size, noise=NOISE):
    return line_strip((0, 0), (50, 0), lambda *_: size, noise)


@pytest.mark.parametrize("seed", range(6))
def test_crossing_strips_count_their_common_ground_once(seed):
    rng = np.random.default_rng(seed)
    middle_m, turn, half_m = rng.uniform(-6e6, 6e6, 2), rng.uniform(0, 7), rng.uniform(8, 60)
    arms_m = 150 * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    strips = [line_strip(middle_m - a, middle_m + a, lambda *_: 1, NOISE, half_m) for a in arms_m]
    assert changed(*strips).area_m2 == pytest.approx(4 * half_m * (305 - half_m), 0.005)


def test_the_outline_of_a_bent_strip_follows_it():
    straight = line_strip((0, 0), (200, 0), lambda *_: 1, half_width_m=10)
    bent = replace(straight, y_m=40 * np.sin(np.pi * straight.x_m / 200))
    [[ring]] = changed(bent).polygons
    assert Path(ring).contains_points([(100, 40), (100, 25), (2, 0)]).tolist() == [
        True,
        False,
        True,
    ]


def test_ground_between_strips_is_a_hole():
    corners_m = [(0, 0), (200, 0), (200, 200), (0, 200)]
    sides = (line_strip(corners_m[n - 1], corners_m[n], lambda *_: 1) for n in range(4))
    [[outer, hole]] = changed(*sides).polygons
    assert ring_area_m2(outer) > 0
    assert ring_area_m2(hole) == pytest.approx(-(140**2), 0.005)


@pytest.mark.parametrize("length_m", [100, 9000])
def test_a_lone_changed_point_is_never_lost(length_m):
    strip = line_strip((0, 0), (0.6 * length_m, 0.8 * length_m), lambda x, y, share: share % 1 == 0)
    assert len(changed(strip).polygons) == 2
    if length_m == 100:
        assert changed(strip).area_m2 == pytest.approx(2 * 5 * 60, 0.03)


def test_a_change_stays_through_rain_and_blindness_and_goes_when_it_is_shown_gone():
    tracked, since_s = None, []
    for time_s, strip in enumerate(
        [
            everywhere(NOISE),
            everywhere(9 * NOISE),
            everywhere(10 * NOISE),
            everywhere(12 * NOISE, 4 * NOISE),
            everywhere(np.nan),
            everywhere(11 * NOISE),
            everywhere(2 * NOISE),
            everywhere(10 * NOISE),
            everywhere(12 * NOISE, 4 * NOISE),  # after one sighting
            everywhere(10 * NOISE),
            line_strip((0, 9), (50, 9), lambda *_: np.nan),  # another place
        ]
    ):
        tracked = track(tracked, strip, time_s)
        since_s.append(np.unique(tracked.since_s[tracked.changed]).tolist())
    assert since_s == [[], [1], [1], [1], [1], [1], [], [7], [], [9], []]


@pytest.mark.parametrize("seed", range(3))
def test_crossing_strips_outline_a_plume_that_they_feel_from_far_off(seed):
    """Each point hears the Fresnel integral of a pulse over a disc, and each pair has its gain."""
    rng = np.random.default_rng(seed)
    centre, radius_m, half_m = complex(*rng.uniform(-70, 70, 2)), rng.uniform(70, 130), 60
    ground = (np.arange(-300, 300, 6) + 1j * np.arange(-300, 300, 6)[:, None]).ravel()
    disc = ground[np.abs(ground - centre) < radius_m]

    def heard(x, y, _):
        late = np.pi * (np.abs(disc - (x + 1j * y)[:, None]) / half_m) ** 2
        return NOISE + np.abs(np.exp(1j * late - (0.28 * late) ** 2 / 2).sum(axis=1)) * gain

    tracked = []
    for across_m in np.arange(-240, 241, 80):
        for ends_m in np.array([[-280, across_m], [280, across_m]])[:, [[0, 1], [1, 0]]].swapaxes(
            0, 1
        ):
            gain = rng.uniform(1e-3, 2e-3)
            tracked.append(track(None, line_strip(*ends_m, heard, half_width_m=half_m), 0))
    outline, true_m2 = plume_of(tracked), np.pi * radius_m**2
    [[ring]] = outline.polygons
    assert changed(*(each.strip for each in tracked)).area_m2 > 2 * true_m2
    assert np.abs(np.abs(ring @ (1, 1j) - centre) - radius_m).max() < half_m * 2 / 3
    assert 0.8 < outline.area_m2 / true_m2 < 2


def test_a_change_that_another_pair_denies_is_still_outlined():
    lone = line_strip((0, 0), (200, 0), lambda x, *_: NOISE * (1 + 5 * (x == 100)))
    quiet = line_strip((100, -100), (100, 100), lambda *_: NOISE / 9, NOISE / 9)
    assert plume_of([track(None, each, 0) for each in (lone, quiet)]).area_m2 > 0
    assert not plume_of([track(None, quiet, 0)]).polygons


def test_an_events_ellipse_holds_95_percent_on_any_section():
    rng = np.random.default_rng(1)
    root, mean_m = rng.normal(size=(3, 3)) * [30, 5, 10], np.array([500, -80, 300])
    places_m = mean_m + rng.normal(size=(20_000, 3)) @ root.T
    for axes in (np.eye(3)[:2], section_axes(117)[:2]):
        inside = Path(ellipse_m(mean_m, root @ root.T, axes)).contains_points(places_m @ axes.T)
        assert inside.mean() == pytest.approx(0.95, abs=0.006)
    assert section_axes(90) @ (3, 4, 5) == pytest.approx([3, 5, 4])


def test_years_of_strips_date_an_arrival_and_an_old_strip_sees_nothing(tmp_path):
    site = write_site(tmp_path)
    store, tags = Store(site.data_dir), {"source": "sov1", "stream": "das", "zone": "reservoir"}
    with store.transaction():
        for day in range(700):
            strip = line_strip(
                (0, 0), (50, 0), lambda x, *_, d=day: d >= np.where(x < 25, 200, 698)
            )
            reflections.add_strip(
                store, StoredStrip(START_NS + day * DAY_NS, tags, "reservoir", strip)
            )
    record = FieldRecord(site, store)
    now, then = (
        record.at(*when)["reservoir"] for when in ((), (START_NS + 300 * DAY_NS + 10**13,))
    )
    first, last = ((each.time_s * SECOND_NS - START_NS) / DAY_NS for each in now.fronts)
    assert 200 <= first <= 200 + 700 / 32 and last == pytest.approx(699)
    assert (now.seen.area_m2, now.felt.area_m2) == (0, pytest.approx(55 * 60, 0.01))
    assert (then.seen.area_m2, then.felt.area_m2) == pytest.approx((55 * 60, 25 * 60), 0.01)
    assert now.fronts[0].outline.area_m2 < now.fronts[1].outline.area_m2 == now.changed.area_m2
    assert then.smallest() == pytest.approx(5 * NOISE)
    renamed = write_site(tmp_path, zones={"reservoir": None})
    assert FieldRecord(renamed, store).at()["reservoir"].pairs == []


def test_mass_comes_from_the_rate_and_leaves_out_its_gaps(tmp_path):
    store = Store(tmp_path)
    minutes = [*range(20, 1200, 10), *range(3000, 4000, 10)]
    readings = [("injection_kg_s", "a", minute, minute / 1000) for minute in minutes]
    readings += [
        ("injection_kg_s", "b", 0, 9),
        ("injected_kg", "b", 0, 5),
        ("injected_kg", "b", 99, 7),
    ]
    measurements.add(
        store,
        [Measurement(START_NS + m * 60 * SECOND_NS, k, {"gauge": g}, v) for k, g, m, v in readings],
    )
    total, summed = injected_masses(store)
    assert (total.name, total.masses_kg.tolist()) == ("b", [5, 7])
    true_kg = 60 * (1190**2 - 20**2 + 3990**2 - 3000**2) / 2000
    assert summed.masses_kg[-1] == pytest.approx(true_kg, 0.03)
    assert summed.name == "a, from its rate, without 31 h of gaps"
    assert np.isnan(summed.at_kg(START_NS / SECOND_NS + np.array([0, 9e5]))).all()


def test_a_swarm_hides_neither_the_largest_event_nor_one_that_turned_the_light(tmp_path):
    store, count = Store(tmp_path), 2 * MOST_EVENTS
    with store.transaction():
        for n in range(count):
            facts = {
                "magnitude": {3: 2.0, 5: None}.get(n, n / count - 1),
                "light": {5: "red"}.get(n),
            }
            catalogue.add(store, n, facts)
    shown, total = events_in(store, 0, count)
    assert total == count and len(shown) <= MOST_EVENTS
    assert {3, 5, count - 1} <= {each.time_ns for each in shown}


def test_a_sites_one_well_needs_no_name(tmp_path):
    run = {"channels": "0:24", "sensor": "fibre", "from_m": [5, 6, 390], "to_m": [5, 6, 160]}
    layout = layout_of(write_site(tmp_path, streams={"das": {"runs": [run]}}))
    assert layout.head_m("").tolist() == [5, 6, 160] and layout.fibres == []


def test_geojson_has_the_outlines_where_and_as_large_as_they_are(tmp_path):
    field, earth = DrawnField(tmp_path, [("sov1", "obs1")]), Geod(ellps="WGS84")
    json_rows(
        "export",
        tmp_path,
        "--geojson",
        "--out",
        tmp_path,
        "--until",
        format_time(field.time_ns(12.5)),
    )
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    named = {
        (about["kind"], about.get("role") or about.get("name")): each
        for each in features
        if (about := each["properties"])
    }
    assert ("changed", "above_seal") not in named and ("well_track", "obs3") in named
    plume = named["changed", "reservoir"]
    [[ring]] = plume["geometry"]["coordinates"]
    assert ring[0] == ring[-1]
    # Positive, so anticlockwise, as RFC 7946 asks.
    area_m2, _ = earth.polygon_area_perimeter(*zip(*ring, strict=True))
    assert area_m2 == pytest.approx(plume["properties"]["area_m2"], 0.002)
    origin = ORIGIN["longitude_deg"], ORIGIN["latitude_deg"]
    assert Path(ring).contains_point(origin)
    assert max(earth.inv(*origin, *corner)[2] for corner in ring) < 48 + 30
    azimuth, _, distance_m = earth.inv(*origin, *named["well", "obs3"]["geometry"]["coordinates"])
    assert (azimuth, distance_m) == pytest.approx((177.51, 230.22), abs=0.02)
    assert "takes only" in refusal("export", tmp_path, "--geojson", "--channels")
    write_site(tmp_path)
    assert "[origin]" in refusal("export", tmp_path, "--geojson")
