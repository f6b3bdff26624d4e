"""The built-in alert rules on the vibrators. docs/how-to/runbook.md explains each."""

from typing import Any

SOURCE_RULES: dict[str, dict[str, Any]] = {
    "uncommanded-motion": {
        "title": "A rotor may be turning out of control",
        "advice": "Keep people away, and use the emergency stop. No source starts meanwhile.",
        "severity": "critical",
        "silenceable": False,
        "clear_s": 30,
    },
    "drive-fault": {
        "title": "A source is latched on a fault",
        "advice": "Inspect the machine and read the drive's display before running clear.",
        "severity": "critical",
    },
    "drive-link": {
        "title": "A drive does not answer",
        "advice": "Check its power and network, then run sweepwatch check.",
        "for_s": 300,
        "clear_s": 300,
    },
    "site-file": {
        "title": "The site file is not the one in force",
        "advice": "Run sweepwatch reload, or undo the edit before a restart applies it unawares.",
        "for_s": 900,
    },
}
