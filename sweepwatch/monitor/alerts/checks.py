"""The shape of a rule that reads the daemon's status."""

from collections.abc import Callable, Iterator
from typing import Any

from sweepwatch.monitor.settings.alerts import Rule

Status = dict[str, Any]
Trouble = Iterator[tuple[dict[str, str], str]]  # where, and what
Checks = dict[str, tuple[Callable[[Rule, Status], Trouble], str]]  # by rule, with its page
