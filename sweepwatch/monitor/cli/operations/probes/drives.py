"""Probes of the drives."""

from collections.abc import Iterator
from typing import Any

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.drive_parameters import review_parameters
from sweepwatch.monitor.acquisition.drive_watch import connect
from sweepwatch.monitor.cli.operations.probes.outcome import DoubtError, Probes
from sweepwatch.monitor.cli.operations.review import Result
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.sources import check_one_source_a_drive


def probes(site: Site) -> Probes:
    return {f"sources.{name}.drive": _drive(site, name) for name in site.sources}


def shared_drives(site: Site) -> Iterator[Result]:
    try:
        check_one_source_a_drive(site.sources, look_up=True)
    except InputError as error:
        yield Result("sources", "failed", str(error))


def from_daemon(status: dict[str, Any]) -> Iterator[Result]:
    for name, source in status["sources"].items():
        key = f"sources.{name}"
        problem = source.get("hazard") or source.get("fault")
        if problem or source.get("connected") is False:
            yield Result(key, "failed", f"the running daemon says: {problem or 'no answer'}")
            continue
        yield Result(key, "ok", "the running daemon reports no problem")
        for each in source.get("parameters", ()):
            yield Result(f"{key}.drive", each["result"], each["detail"])


async def _drive(site: Site, name: str) -> str:
    source = site.sources[name]
    drive = connect(source.drive)
    try:
        feedback, findings = await drive.feedback(), await review_parameters(source, drive)
    finally:
        drive.close()
    if feedback.fault:
        raise InputError(f"it shows {feedback.fault}; find the cause, then run clear")
    if feedback.running or feedback.speed_hz:
        raise InputError(f"it reads as running at {feedback.speed_hz:g} Hz; is family right?")
    said = ". ".join(["it answers, at rest and with no fault", *(f.detail for f in findings)])
    results = {each.result for each in findings}
    if "failed" in results:
        raise InputError(said)
    if "warning" in results:
        raise DoubtError(said)
    return said
