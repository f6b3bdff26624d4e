"""Rules on the vibrators and their drives."""

from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.alerts.findings import Part
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.store.sources import BY_A_PERSON


def _uncommanded_motion(_: Rule, status: Status) -> Trouble:
    for name, source in status["sources"].items():
        if hazard := source.get("hazard"):
            speed_hz = source.get("speed_hz")
            shown = "not known" if speed_hz is None else f"{abs(speed_hz):.0f} Hz by its drive"
            yield {"source": name}, f"{name}: {hazard}. Its speed is {shown}"


def _drive_fault(_: Rule, status: Status) -> Trouble:
    for name, source in status["sources"].items():
        # A person's own stop is no news to them.
        causes = {
            c: text for c, text in source.get("latch_causes", {}).items() if c not in BY_A_PERSON
        }
        if causes:
            text = f"It will not sweep until it is cleared: {'; '.join(causes.values())}"
            yield {"source": name}, text, dict.fromkeys(causes, Part())


def _drive_link(_: Rule, status: Status) -> Trouble:
    for name, source in status["sources"].items():
        # One that is locked out may well have been switched off.
        if source.get("connected") is False and not source.get("lock_outs"):
            yield {"source": name}, "The drive does not answer on Modbus"


def _site_file(_: Rule, status: Status) -> Trouble:
    if difference := status.get("site_file", {}).get("difference"):
        yield {}, difference


CHECKS: Checks = {
    "uncommanded-motion": (_uncommanded_motion, "schedule"),
    "drive-fault": (_drive_fault, "schedule"),
    "drive-link": (_drive_link, "schedule"),
    "site-file": (_site_file, "schedule"),
}
