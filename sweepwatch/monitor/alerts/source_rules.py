"""Rules on the vibrators and their drives."""

from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.settings.alerts import Rule


def _drive_fault(_: Rule, status: Status) -> Trouble:
    for name, source in status["sources"].items():
        latch = source.get("latch") or ""
        # A person's own stop is no news to them.
        if cause := source.get("fault") or ("" if latch.startswith("stopped by") else latch):
            yield {"source": name}, f"It will not sweep until it is cleared: {cause}"


def _drive_link(_: Rule, status: Status) -> Trouble:
    for name, source in status["sources"].items():
        if source.get("connected") is False:
            yield {"source": name}, "The drive does not answer on Modbus"


CHECKS: Checks = {
    "drive-fault": (_drive_fault, "schedule"),
    "drive-link": (_drive_link, "schedule"),
}
