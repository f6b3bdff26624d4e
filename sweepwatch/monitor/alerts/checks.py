"""The shape of a rule that reads the daemon's status."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sweepwatch.monitor.alerts.findings import Part
from sweepwatch.monitor.settings.alerts import Rule

Status = dict[str, Any]
# Where, and what. With its parts named, a new or larger part is told even after acknowledgement.
Trouble = Iterator[tuple[dict[str, str], str] | tuple[dict[str, str], str, Mapping[str, Part]]]
Checks = dict[str, tuple[Callable[[Rule, Status], Trouble], str]]  # by rule, with its page
