"""Rules on the outputs."""

from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.settings.alerts import Rule


def _outbox(rule: Rule, status: Status) -> Trouble:
    """An error counts even with nothing waiting: what was refused waits in no queue."""
    for name, output in status["outputs"].items():
        waiting, error = output["waiting"], output.get("error")
        if error or waiting > (rule.above or 0):
            refused = f", and {count} were refused" if (count := output.get("refused")) else ""
            cause = error or "it is too slow"
            yield {"output": name}, f"{waiting} messages are waiting{refused}: {cause}"


CHECKS: Checks = {"outbox": (_outbox, "overview")}
