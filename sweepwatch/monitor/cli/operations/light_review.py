"""Whether the traffic light is set, and whether the site can judge its limits."""

import time
from collections.abc import Iterator
from typing import Literal

import numpy as np

from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.sensors import site_sensors
from sweepwatch.monitor.settings.site import Site

Remark = tuple[str, Literal["ok", "warning", "failed"], str]  # under a key of the site file


def light_remarks(site: Site) -> Iterator[Remark]:
    try:
        site.read_layers()
    except InputError as error:
        yield "layers", "failed", str(error)
    try:
        sets = site_sensors(site, time.time_ns()) if site.passive.enabled else []
    except InputError as error:
        yield "streams", "failed", str(error)
        return
    if not (limits := site.traffic_light.limits):
        if sets:
            detail = "none is set, so no single event raises an alert, however large"
            yield "traffic_light", "warning", detail
        return
    calibrated = any(np.isfinite(each.counts_per_m_s).any() for each in sets)
    for colour, own in limits.items():
        key, sized = f"traffic_light.{colour}", own.magnitude is not None or own.pgv_m_s
        if not sets:
            yield key, "failed", "nothing listens for events: see passive.enabled and the runs"
        elif sized and not calibrated:
            yield key, "failed", "no stream of geophones has a sensitivity or stationxml"
        elif not site.alerts.rules[f"seismicity-{colour}"].enabled:
            yield key, "warning", f"the rule seismicity-{colour} is disabled, so nobody is told"
        else:
            yield key, "ok", f"a single event turns the light {colour}"
    placed = any(e.magnitude is not None or e.above_seal or e.within_m for e in limits.values())
    if placed and not site.layers:
        yield "layers", "warning", "without them, events are located and sized in uniform rock"
