"""Finding the daemon of a site file, whatever has been edited in the file since it started."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.control import NotRunningError, ask, claimant, claims_of

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.site import Site

_ASIDE_TIMEOUT_S = 5.0
_HARMLESS = "stop", "lock-out", "disarm", "rotors", "status", "site-file"


class DaemonLink:
    def __init__(self, site_file: Path) -> None:
        from sweepwatch.monitor.settings.load import data_dir_of, load_site, site_file_of

        self.path = site_file_of(site_file).absolute()
        self.site: Site | None = None
        self.problem: InputError | None = None  # why there is no `site`
        self.folder: Path | None = None
        self.redirected = False  # the daemon is not where the file says
        self.reached = False  # a daemon is there, whatever it answered
        try:
            self.site = load_site(site_file)
            self.folder = self.site.data_dir
        except InputError as error:
            self.problem = error
            with suppress(InputError):
                self.folder = data_dir_of(site_file)

    @property
    def daemon(self) -> str:
        return "running" if self.reached else "not running"

    def valid_site(self) -> "Site":
        if self.site is None:
            raise self.problem or InputError(f"{self.path} cannot be read")
        return self.site

    def ask(self, action: str, **arguments: Any) -> Any:
        self.reached = True
        try:
            return self._ask(action, **arguments)
        except NotRunningError:
            self.reached = False
            raise

    def _ask(self, action: str, **arguments: Any) -> Any:
        if self.folder:
            with suppress(NotRunningError):
                return ask(self.folder, action, **arguments)
        sources = self.site.sources.values() if self.site else ()
        found = claimant(claims_of(self.path))
        if found is None:
            found = claimant(claims_of(None, (each.drive.address for each in sources)))
            if found and action not in _HARMLESS:  # this may be a copy, made for a rehearsal
                raise InputError(
                    f"a daemon with another site file has this site's drive, and runs on {found}: "
                    "give that site file, or change the drives' addresses in this one"
                )
        if found is None:
            raise NotRunningError(f"no daemon is running on {self.folder or self.path}")
        if found != self.folder:
            warn(f"the daemon of this site runs on {found}, not on {self.folder}")
        self.folder, self.redirected = found, True
        try:
            return ask(found, action, **arguments)
        except NotRunningError:
            raise SweepwatchError(f"a daemon has this site, but {found} is out of reach") from None

    def difference(self) -> str | None:
        """How this file differs from what a running daemon has in force."""
        from sweepwatch.monitor.settings.edits import changed_keys, difference_of, fingerprint

        try:
            in_force = self.ask("site-file", timeout_s=_ASIDE_TIMEOUT_S)["fingerprint"]
        except SweepwatchError:  # none is running, or one that cannot say
            return None
        if self.site is None:
            return f"the daemon runs on the file as it was before this error: {self.problem}"
        found = difference_of(self.path, changed_keys(in_force, fingerprint(self.site)))
        return found and f"{found}; run sweepwatch reload"


def warn(text: object) -> None:
    print(f"sweepwatch: {text}", file=sys.stderr, flush=True)
