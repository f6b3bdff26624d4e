"""Noticing new and changed files without opening any. Polling works on network shares too."""

import math
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from sweepwatch.drivers.folder.ledger import FileLedger, Signature

_TEMPORARY = re.compile(r"^[.~]|(?:~|\.(?:tmp|temp|part|partial|filepart|tdms_index))$", re.I)
_UNDECODED = re.compile("[\udc80-\udcff]")  # bytes of a name that is not UTF-8
_ROOT = PurePosixPath()
_THOROUGH_EVERY_S = 600.0
_COARSEST_TIME_S = 3.0  # a folder's time may not move for a change this soon after the last
_WATCHED = 32  # the newest files, which may still grow
_MOST_STALLED = 1000  # half-written files that are looked at on every round
_MOST_PENDING = 100_000
_ABANDONED_S = 10.0  # chosen: a temporary file that rests this long is not being copied


@dataclass(frozen=True)
class Watch:
    path: Path
    pattern: str = "*"
    since_ns: int | None = None  # files last changed before this are left alone
    channels: tuple[str, ...] = ()
    rate_hz: float | None = None
    settle_s: float = 2.0
    patience_s: float = 60.0
    ignored: Path | None = None
    lull_s: float = 0.0  # without an older file, after which a copy counts as finished
    layout: str | None = None  # of files that do not describe themselves

    def wants(self, name: str) -> bool:
        return fnmatchcase(name.lower(), self.pattern.lower()) and not _TEMPORARY.search(name)


@dataclass
class Pending:
    signature: Signature
    still_since: float
    due: float
    noticed: float
    dated: bool = False  # whether its span has been looked for
    span_ns: tuple[int, int] | None = None  # of its data


@dataclass
class _Listing:
    modified_ns: int
    first_seen: float
    trusted: bool
    folders: list[PurePosixPath]
    temporary: dict[str, float]  # when each such file was noticed


class Scanner:
    def __init__(self, watch: Watch, ledger: FileLedger) -> None:
        self._watch, self._ledger = watch, ledger
        self._listings: dict[PurePosixPath, _Listing] = {}
        self._thorough_at = -math.inf
        self.writing_since = math.inf  # when the earliest temporary file in use was noticed
        self.pending: dict[PurePosixPath, Pending] = {}

    def ready(self) -> list[tuple[PurePosixPath, Pending]]:
        """Files that have stopped changing and are due to be tried."""
        self._walk()
        self.writing_since = min(self._being_written(), default=math.inf)
        for file, known in self._ledger.newest(_WATCHED).items():
            self._consider(file, known)
        now = time.monotonic()
        stalled = [f for f, each in self.pending.items() if each.due > now + self._watch.settle_s]
        for file in stalled[-_MOST_STALLED:]:
            self.unchanged(file)
        return [(file, each) for file, each in self.pending.items() if each.due <= now]

    def unchanged(self, file: PurePosixPath) -> bool:
        """If it has changed, its wait begins again."""
        before = self.pending.pop(file)
        self._consider(file, None)
        if file in self.pending and self.pending[file].signature == before.signature:
            self.pending[file] = before
            return True
        if file in self.pending:
            self.pending[file].noticed = before.noticed
        return False

    def _being_written(self) -> Iterator[float]:
        for folder, listing in self._listings.items():
            for name, noticed in list(listing.temporary.items()):
                try:
                    rested_s = time.time() - (self._watch.path / folder / name).stat().st_ctime
                except OSError:  # it has just been given its real name
                    rested_s = 0
                if rested_s < _ABANDONED_S:
                    yield noticed
                else:
                    del listing.temporary[name]

    def _walk(self) -> None:
        thorough = time.monotonic() - self._thorough_at > _THOROUGH_EVERY_S
        listings, folders, whole = {}, [_ROOT], True
        while folders:
            folder = folders.pop()
            try:
                listings[folder] = self._listing(folder, thorough)
            except OSError:
                if folder == _ROOT:
                    raise
                whole = False
                continue
            folders += listings[folder].folders
        self._listings = listings
        if thorough:
            self._thorough_at = time.monotonic()
            # A share that is not mounted looks empty.
            if whole and any(self._watch.path.iterdir()):
                self._ledger.prune(listings, time.time_ns())

    def _listing(self, folder: PurePosixPath, thorough: bool) -> _Listing:
        path, now = self._watch.path / folder, time.monotonic()
        modified_ns, last = path.stat().st_mtime_ns, self._listings.get(folder)
        same = last if last and last.modified_ns == modified_ns else None
        if same and same.trusted and not thorough:
            return same
        known, folders, empty = self._ledger.known(folder), [], True
        before, temporary = last.temporary if last else {}, dict[str, float]()
        with os.scandir(path) as entries:
            for entry in entries:
                name, empty = entry.name, False
                if name in known and not thorough:
                    del known[name]
                elif _TEMPORARY.search(name) and entry.is_file():
                    if len(temporary) < _WATCHED and not name.endswith("tdms_index"):
                        temporary[name] = before.get(name, now)
                elif name.startswith(".") or _UNDECODED.search(name):
                    continue
                elif entry.is_dir(follow_symlinks=False):
                    if Path(entry.path) != self._watch.ignored:
                        folders.append(folder / name)
                elif self._watch.wants(name) and entry.is_file():
                    self._consider(folder / name, known.pop(name, None))
                    if pending := self.pending.get(folder / name):
                        begun = (noticed for other, noticed in before.items() if name in other)
                        pending.noticed = min((pending.noticed, *begun))
        if known and not empty:
            self._ledger.forget(folder, known)
        first_seen = same.first_seen if same else now
        trusted = now - first_seen > _COARSEST_TIME_S and len(self.pending) < _MOST_PENDING
        return _Listing(modified_ns, first_seen, trusted, folders, temporary)

    def _consider(self, file: PurePosixPath, known: Signature | None) -> None:
        if file in self.pending or len(self.pending) >= _MOST_PENDING:
            return
        with suppress(FileNotFoundError, NotADirectoryError):
            about, now = (self._watch.path / file).stat(), time.monotonic()
            signature, since_ns = Signature(about.st_size, about.st_mtime_ns), self._watch.since_ns
            if signature != known and (since_ns is None or signature.modified_ns >= since_ns):
                self.pending[file] = Pending(signature, now, now + self._watch.settle_s, now)
