"""Rules on the outputs."""

from sweepwatch.monitor.alerts.checks import Checks, Status, Trouble
from sweepwatch.monitor.settings.alerts import Rule


def _outbox(rule: Rule, status: Status) -> Trouble:
    for name, output in status["outputs"].items():
        waiting, error = output["waiting"], output.get("error")
        if waiting > (rule.above or 0) or (waiting and error):
            yield {"output": name}, f"{waiting} messages are waiting: {error or 'it is too slow'}"


CHECKS: Checks = {"outbox": (_outbox, "overview")}
