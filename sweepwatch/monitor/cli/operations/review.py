"""What can be said of a valid site file without touching a device."""

import time
from collections.abc import Iterator
from contextlib import closing
from difflib import get_close_matches
from typing import Literal, NamedTuple

from sweepwatch.errors import InputError, InterlockError
from sweepwatch.kinds import KINDS
from sweepwatch.monitor.acquisition.interlocks import check_plan, force_n
from sweepwatch.monitor.alerts.coverage import Coverage, Lapse
from sweepwatch.monitor.cli.operations.light_review import light_remarks
from sweepwatch.monitor.cli.operations.reference_review import reference_doubts
from sweepwatch.monitor.settings.geometry import placement_doubts
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.zoning import Place, places_on, referenced_wells, well_names
from sweepwatch.monitor.store.database import Store


class Result(NamedTuple):
    key: str  # of the site file
    result: Literal["ok", "warning", "failed"]
    detail: str


def review(site: Site) -> Iterator[Result]:
    yield Result("name", "ok", f"the file of {site.name} is valid")
    for name, source in site.sources.items():
        key, sweep = f"sources.{name}.sweep", source.sweep
        try:
            check_plan(source, sweep)
        except InterlockError as error:
            yield Result(key, "failed", f"{error}; change the sweep's points")
        else:
            force = f"{force_n(source, sweep.top_hz) / 1e3:.3g} kN"
            yield Result(key, "ok", f"{sweep.duration_s:g} s, to {sweep.top_hz:g} Hz and {force}")
        if source.fallback_pilot is None:
            detail = "without one, a failed accelerometer ends the time shifts"
            yield Result(f"sources.{name}.fallback_pilot", "warning", detail)
    if site.sources or site.listen:
        yield from _zones(site)
        yield from _blind_zones(site)
        yield from (Result(key, "warning", doubt) for key, doubt in reference_doubts(site))
    if not site.alerts.notify and not site.mqtt:
        yield Result("alerts.notify", "warning", "alerts will reach nobody; add a target")
    if site.web.host in ("0.0.0.0", "::") and not site.web.public_url:
        yield Result("web.public_url", "warning", f"the links in alerts will be to {site.web.link}")
    yield from (Result(key, "warning", doubt) for key, doubt in placement_doubts(site.streams))
    yield from _rules(site)
    yield from (Result(*remark) for remark in light_remarks(site))


def _rules(site: Site) -> Iterator[Result]:
    """A misspelt name makes a rule that never fires."""
    names = {
        "gauge": [*site.gauges],
        "source": [*site.sources, *site.listen],
        "stream": [*site.streams],
        "zone": [*site.zones],
    }
    for name, rule in site.alerts.rules.items():
        if rule.role == "above_seal" and not (rule.enabled and rule.latching):
            loss = "may resolve with no person closing it" if rule.enabled else "raises no alert"
            yield Result(f"alerts.rules.{name}", "warning", f"a possible leak {loss}")
        wanted = [("kind", rule.kind, [*KINDS])] if rule.kind else []
        wanted += [(f"tags.{tag}", rule.tags[tag], names[tag]) for tag in names if tag in rule.tags]
        for key, given, known in wanted:
            if given not in known:
                detail = f"this site has no {given!r}, so the rule will not fire"
                detail += _hint(given, known)
                yield Result(f"alerts.rules.{name}.{key}", "warning", detail)
        for given in sorted({*(rule.covariates or ())} - site.gauges.keys()):
            detail = f"this site has no gauge {given!r}{_hint(given, names['gauge'])}"
            yield Result(f"alerts.rules.{name}.covariates", "warning", detail)


def _hint(given: str, known: list[str]) -> str:
    return "".join(f"; did you mean {each}?" for each in get_close_matches(given, known, 1))


def _zones(site: Site) -> Iterator[Result]:
    places = {stream: places_on(site, stream) for stream in site.streams}
    placed, wells = set().union(*places.values()), well_names(site)
    for name, zone in site.zones.items():
        for well in (well for well, depths in zone.wells.items() if depths and well not in wells):
            detail = f"this site has no well {well!r}, so these depths are not used"
            yield Result(f"zones.{name}.wells.{well}", "warning", detail + _hint(well, wells))
        empty = [well for well in wells if zone.in_well(well) and (well, name) not in placed]
        if not any(name == each for _, each in placed):
            detail = "no fibre or vertical channel is at these depths; check them and the runs"
            yield Result(f"zones.{name}", "warning", detail)
        elif zone.role != "reference":
            for well in filter(None, empty):
                detail = (
                    f"well {well} has no channel at these depths, so the zone is not watched "
                    "there; give the well its own depths, or false"
                )
                yield Result(f"zones.{name}.wells.{well}", "warning", detail)
    if any(zone.role == "reference" for zone in site.zones.values()):
        for stream, own in places.items():
            yield from _references(site, stream, own)
    roles = {zone.role for zone in site.zones.values()}
    for role, loss in (
        ("reference", "there are no differential shifts and no subsurface alerts"),
        ("above_seal", "nothing watches for a leak"),
    ):
        if role not in roles:
            yield Result("zones", "warning", f'no zone has role = "{role}", so {loss}')


def _blind_zones(site: Site) -> Iterator[Result]:
    """Those that have channels, and by the record no usable values."""
    try:
        store = Store(site.data_dir, create=False)
    except InputError:  # nothing is recorded yet, or the daemon has still to upgrade it
        return
    with closing(store):
        for cover in Coverage(site, store).survey(time.time_ns()):
            if cover.best.cause == Lapse.FLAGGED:
                key = f"zones.{cover.zone}" + f".wells.{cover.well}" * bool(cover.well)
                yield Result(key, "warning", f"it is not being watched: {cover.reason}")


def _references(site: Site, stream: str, places: set[Place]) -> Iterator[Result]:
    referenced = referenced_wells(site, places)
    for well in sorted({well for well, _ in places} - referenced):
        lenders = ", ".join(each or "unnamed" for each in sorted(referenced))
        outcome = (
            f"it borrows that of {lenders}, where the weather is not quite the same"
            if referenced
            else "this stream gives it no differential shift"
        )
        who = f"well {well}" if well else "the well without a name"
        detail = f"{who} has no channel of {stream} in a reference zone, so {outcome}"
        yield Result(f"streams.{stream}.wells.{well or 'unnamed'}", "warning", detail)
