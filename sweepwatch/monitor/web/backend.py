"""What the routes are given by the daemon."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store


@dataclass(frozen=True)
class Backend:
    site: Site
    store: Store
    status: Callable[[], dict[str, Any]]
    commands: Mapping[str, Callable[..., Awaitable[Any]]]
