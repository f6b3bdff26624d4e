"""What can be said of a valid site file without touching a device."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Literal, NamedTuple

from sweepwatch.errors import InterlockError
from sweepwatch.kinds import KINDS
from sweepwatch.monitor.acquisition.interlocks import check_plan, force_n
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site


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
    if not site.alerts.notify and not site.mqtt:
        yield Result("alerts.notify", "warning", "alerts will reach nobody; add a target")
    if site.web.host in ("0.0.0.0", "::") and not site.web.public_url:
        yield Result("web.public_url", "warning", f"the links in alerts will be to {site.web.link}")
    yield from _rules(site)


def _rules(site: Site) -> Iterator[Result]:
    """A misspelt name makes a rule that never fires."""
    names = {
        "gauge": [*site.gauges],
        "source": [*site.sources, *site.listen],
        "stream": [*site.streams],
        "zone": [*site.zones],
    }
    for name, rule in site.alerts.rules.items():
        wanted = [("kind", rule.kind, [*KINDS])] if rule.kind else []
        wanted += [(f"tags.{tag}", rule.tags[tag], names[tag]) for tag in names if tag in rule.tags]
        for key, given, known in wanted:
            if given not in known:
                hint = "".join(
                    f"; did you mean {each}?" for each in get_close_matches(given, known, 1)
                )
                detail = f"this site has no {given!r}, so the rule will not fire{hint}"
                yield Result(f"alerts.rules.{name}.{key}", "warning", detail)


def _zones(site: Site) -> Iterator[Result]:
    geometries = [geometry_of(stream) for stream in site.streams.values()]
    for name, zone in site.zones.items():
        if not any((g.axial & g.between(zone.top_m, zone.bottom_m)).any() for g in geometries):
            detail = "no fibre or vertical channel is at these depths; check them and the runs"
            yield Result(f"zones.{name}", "warning", detail)
    roles = {zone.role for zone in site.zones.values()}
    for role, loss in (
        ("reference", "there are no differential shifts and no subsurface alerts"),
        ("above_seal", "nothing watches for a leak"),
    ):
        if role not in roles:
            yield Result("zones", "warning", f'no zone has role = "{role}", so {loss}')
