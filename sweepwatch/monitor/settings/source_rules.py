"""The built-in alert rules on the vibrators. docs/runbook.md explains each."""

from typing import Any

SOURCE_RULES: dict[str, dict[str, Any]] = {
    "drive-fault": {
        "title": "A source has stopped on a fault",
        "advice": "Inspect the machine and read the drive's display before running clear.",
        "severity": "critical",
    },
    "drive-link": {
        "title": "A drive does not answer",
        "advice": "Check its power and network, then run sweepwatch check.",
        "for_s": 300,
        "clear_s": 300,
    },
}
