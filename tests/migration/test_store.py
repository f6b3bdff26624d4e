"""Strips and sections come back as they were stored, and years of them stay small."""

import numpy as np
import pytest

from sweepwatch.monitor.geophysics.migration.images import MigratedSection, Strip
from sweepwatch.monitor.store import products, reflections
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.reflections import StoredStrip
from sweepwatch.timebase import DAY_NS

HOUR_NS = DAY_NS // 24
PAIR = {"source": "sov1", "stream": "das", "well": "obs1", "sensor": "fibre"}


@pytest.fixture
def store(tmp_path):
    opened = Store(tmp_path)
    yield opened
    opened.close()


def strip_at(time_ns, change=0.0, source="sov1"):
    along_m, same = np.arange(4) * 5.0, np.ones(4)
    changes = np.array([np.nan, 0.001, change, 0.002])
    plan_m = 657_000.25 + along_m, 5_733_000.25 - along_m
    strip = Strip(280, 380, 5, *plan_m, 40 * same, -same, 300 * same, changes, 0.001 * same, same)
    return StoredStrip(time_ns, PAIR | {"source": source, "zone": "deep"}, "reservoir", strip)


def test_the_field_at_a_time_has_each_pairs_newest_strip(store):
    for each in (strip_at(10), strip_at(15, source="sov2"), strip_at(20, 0.02), strip_at(30)):
        reflections.add_strip(store, each)
    first, second = reflections.strips_at(store, 25)
    assert (first.time_ns, second.time_ns, second.tags["source"]) == (20, 15, "sov2")
    assert first.strip.seen.tolist() == [False, True, True, True]
    assert first.strip.changed.tolist() == [False, False, True, False]
    assert first.strip.significance[2] == pytest.approx(20)
    assert first.strip.y_m == pytest.approx(strip_at(0).strip.y_m, abs=1e-3)
    assert [each.time_ns for each in reflections.strips_at(store, 25, since_ns=16)] == [20]
    assert [each.time_ns for each in reflections.strips_between(store, 15, 30)] == [15, 20]
    assert [each.time_ns for each in reflections.strips_between(store, every_ns=25)] == [15, 20, 30]


def test_older_strips_are_thinned_to_the_first_and_each_days_last(store):
    with store.transaction():
        for hour in range(24 * 5):
            reflections.add_strip(store, strip_at(hour * HOUR_NS))
    hours = [each.time_ns // HOUR_NS for each in reflections.strips_between(store)]
    assert hours == [0, 23, 47, 71, *range(72, 120)]


def test_a_strip_leads_to_its_section(store):
    image = np.array([[0.0123, np.nan]])
    section = MigratedSection((5, 6, 0), 90, np.array([0.0, 10]), np.array([300.0]), *4 * [image])
    for time_ns in (10, 20):
        products.add(store, reflections.SECTION, PAIR, time_ns, *reflections.packed(section))
    products.add(store, reflections.SECTION, PAIR, 30, {"problem": "no first breaks"})
    tags = strip_at(0).tags
    times_ns = [reflections.section_at(store, tags, each).time_ns for each in (5, 19, 20, 35)]
    assert times_ns == [10, 10, 20, 20]
    found = reflections.section_at(store, tags).section
    np.testing.assert_allclose(found.change, image, rtol=1e-3)
    np.testing.assert_allclose(found.plan_m(), [[5, 15], [6, 6]])
    assert reflections.section_at(store, tags | {"well": "other"}) is None
