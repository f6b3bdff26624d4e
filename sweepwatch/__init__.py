"""Seismic monitoring of CO₂ storage and injection sites: the library.

`__all__` is the whole public interface, and it is kept from release to release. Everything in
the subpackages is internal. Nothing here can move a motor.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sweepwatch.errors import InputError, SweepwatchError

if TYPE_CHECKING:
    from sweepwatch.api.changes import detect_changes
    from sweepwatch.api.gathers import deconvolve, stack
    from sweepwatch.api.migration import migrate
    from sweepwatch.api.passive import casing_waves, comb, events
    from sweepwatch.api.records import read, record
    from sweepwatch.api.shifts import shear_shifts, time_shifts, zone_shifts
    from sweepwatch.api.site import SiteData, open_site

__version__ = "0.2.0"

__all__ = [
    "InputError",
    "SiteData",
    "SweepwatchError",
    "casing_waves",
    "comb",
    "deconvolve",
    "detect_changes",
    "events",
    "migrate",
    "open_site",
    "read",
    "record",
    "shear_shifts",
    "stack",
    "time_shifts",
    "zone_shifts",
]

# Imported when first used, so that `import sweepwatch` and the command line start quickly.
_MODULES = {
    "changes": ("detect_changes",),
    "gathers": ("deconvolve", "stack"),
    "migration": ("migrate",),
    "passive": ("casing_waves", "comb", "events"),
    "records": ("read", "record"),
    "shifts": ("shear_shifts", "time_shifts", "zone_shifts"),
    "site": ("SiteData", "open_site"),
}

if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.api.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
