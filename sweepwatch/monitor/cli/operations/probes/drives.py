"""Probes of the drives."""

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.vibrator import connect
from sweepwatch.monitor.cli.operations.probes.outcome import Probes
from sweepwatch.monitor.settings.site import Site


def probes(site: Site) -> Probes:
    return {f"sources.{name}.drive": _drive(site, name) for name in site.sources}


async def _drive(site: Site, name: str) -> str:
    drive = connect(site.sources[name].drive)
    try:
        feedback = await drive.feedback()
    finally:
        drive.close()
    if feedback.fault:
        raise InputError(f"it shows {feedback.fault}; find the cause, then run clear")
    if feedback.running or feedback.speed_hz:
        raise InputError(f"it reads as running at {feedback.speed_hz:g} Hz; is family right?")
    return "it answers, at rest and with no fault"
