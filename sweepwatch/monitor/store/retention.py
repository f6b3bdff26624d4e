"""Deleting what has grown old, and then what does not fit.

Baselines, the outbox, the shots' rows and the audit log are never touched.
"""

import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, changes
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.files import DISCARDED, discard, size_of
from sweepwatch.monitor.store.measurements import LAST_NS
from sweepwatch.monitor.store.row_expiry import RowExpiry
from sweepwatch.timebase import DAY_NS

_FULLEST = 0.95  # of the budget: the database grows between passes
_CLEARED = 3  # times min_free_gb, so that a disk kept full by design is never near the limit
_SPARED_DAYS = 7  # of profiles and products, however small the budget
_REPROCESSING_NS = DAY_NS  # another run may be reading gathers this fresh


@dataclass(frozen=True)
class Usage:
    free_bytes: int
    used_bytes: int
    budget_bytes: int | None


@dataclass(frozen=True)
class _Folder:
    time_ns: int
    path: Path
    run: int = LIVE_RUN


class Keeper:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store, self._policy = site, store, site.retention
        self._sizes: dict[Path, int] = {}  # of raw shots, which never change
        self._rows = RowExpiry(site.retention, store)

    def usage(self) -> Usage:
        folder, done = self._store.folder, self._store.spool / "done"
        self._sizes = {path: self._sizes.get(path) or size_of(path) for path in _within(done)}
        used_bytes = sum(self._sizes.values()) + size_of(folder, but=done)
        return Usage(shutil.disk_usage(folder).free, used_bytes, self._policy.budget_bytes)

    def tidy(self, now_ns: int, room_bytes: int = 0) -> Usage:
        """Apply the ages, then delete until `room_bytes` more would fit."""
        policy, present_ns = self._policy, min(now_ns, self._newest_ns())
        for parent in (self._store.spool / "done", *_within(self._store.folder / "gathers")):
            for leftover in parent.glob(f"*{DISCARDED}"):
                shutil.rmtree(leftover, ignore_errors=True)
        raw, baseline_raw = self._raw_shots()
        gathers = self._spare_gathers(now_ns)
        raw = self._expire(raw, present_ns, policy.raw_days)
        gathers = self._expire(gathers, present_ns, policy.gather_days)
        if policy.raw_days == 0:
            baseline_raw = self._expire(baseline_raw, present_ns, 0)
        usage = self.usage()
        excess = max(self._over_budget(usage), _CLEARED * policy.min_free_bytes - usage.free_bytes)
        excess += room_bytes
        # Somebody else's files can fill the disk, and the baselines' raw shots outlast that.
        over = self._over_budget(usage) + room_bytes
        for folder in (*raw, *gathers, *baseline_raw):
            if (over if folder in baseline_raw else excess) <= 0:
                break
            size = size_of(folder.path)
            self._delete(folder)
            excess, over = excess - size, over - size
        self._rows.apply(present_ns)
        return self._thin_rows(present_ns, room_bytes)

    def _over_budget(self, usage: Usage) -> float:
        return usage.used_bytes - _FULLEST * (usage.budget_bytes or float("inf"))

    def _newest_ns(self) -> int:
        """Ages count back from the newest data, so nothing ages while the site is halted."""
        newest = self._store.execute(
            "SELECT max(time_ns) FROM (SELECT max(time_ns) AS time_ns FROM shots WHERE run = 0 "
            "UNION ALL SELECT (SELECT max(time_ns) FROM measurements WHERE series = series.id) "
            "FROM series WHERE run = 0)"
        ).fetchone()[0]
        return int(newest or 0)

    def _finished(self, parent: Path, run: int) -> Iterator[_Folder]:
        """The folders named after shots that the store has finished with."""
        for path in _within(parent):
            query = "SELECT time_ns FROM shots WHERE run = ? AND id = ?"
            if row := self._store.execute(query, run, path.name).fetchone():
                yield _Folder(row[0], path, run)

    def _raw_shots(self) -> tuple[list[_Folder], list[_Folder]]:
        """Ordinary ones, and those that a baseline was or will be stacked from."""
        rows = self._store.execute("SELECT shots FROM baselines WHERE run = 0").fetchall()
        stacked = {shot for (text,) in rows for shot in json.loads(text)}
        stacked.update(
            shot
            for (shot,) in self._store.execute(
                "SELECT shot FROM gathers JOIN baselines ON id = baseline "
                "WHERE run = 0 AND state = 'collecting'"
            )
        )
        shots = sorted(self._finished(self._store.spool / "done", LIVE_RUN), key=_age_order)
        return (
            [shot for shot in shots if shot.path.name not in stacked],
            [shot for shot in shots if shot.path.name in stacked],
        )

    def _spare_gathers(self, now_ns: int) -> list[_Folder]:
        """All but those that a baseline or the rolling stack still needs."""
        found = []
        for parent in _within(self._store.folder / "gathers"):
            if parent.name.isdigit():
                found += [
                    folder
                    for folder in self._finished(parent, int(parent.name))
                    if folder.run == LIVE_RUN or now_ns - _changed_ns(parent) > _REPROCESSING_NS
                ]
        # Asked second, so that a shot committed meanwhile is needed or not yet found.
        needed: set[str] = set()
        for each in baselines.every(self._store):
            if each.state == "retired":
                continue
            orders = changes.orders(self._store, each.source, each.stream, each.settled_ns, LAST_NS)
            if orders:  # the channels that were worked on are to have a new baseline
                members = baselines.gathers(self._store, each.id, orders[0].time_ns, LAST_NS, -1)
                needed.update(member.shot for member in members)
            most = -1 if each.state == "collecting" else self._site.processing.stack_shots + 1
            query = "SELECT shot FROM gathers WHERE baseline = ? ORDER BY time_ns DESC LIMIT ?"
            needed.update(shot for (shot,) in self._store.execute(query, each.id, most))
        spare = (each for each in found if each.run != LIVE_RUN or each.path.name not in needed)
        return sorted(spare, key=_age_order)

    def _expire(self, folders: list[_Folder], present_ns: int, days: float) -> list[_Folder]:
        """Gives those that are left."""
        kept = []
        for folder in folders:
            if days and folder.time_ns >= present_ns - days * DAY_NS:
                kept.append(folder)
            else:
                self._delete(folder)
        return kept

    def _delete(self, folder: _Folder) -> None:
        discard(folder.path)  # first, as a full disk takes no write
        if folder.path.parent.parent.name == "gathers":
            self._store.execute(
                "DELETE FROM gathers WHERE time_ns = ? AND shot = ? "
                "AND baseline IN (SELECT id FROM baselines WHERE run = ?)",
                *(folder.time_ns, folder.path.name, folder.run),
            )

    def _thin_rows(self, present_ns: int, room_bytes: int) -> Usage:
        """The budget's last resort: the oldest profiles and products, a twentieth at a time."""
        usage = self.usage()
        # If even an empty database would not make room, its history is not given up in vain.
        if not 0 < self._over_budget(usage) + room_bytes < self._store.size_bytes():
            return usage
        oldest_ns = self._store.execute(
            "SELECT min(time_ns) FROM (SELECT min(time_ns) AS time_ns FROM profiles "
            "UNION ALL SELECT min(time_ns) FROM products)"
        ).fetchone()[0]
        days = 0 if oldest_ns is None else (present_ns - oldest_ns) / DAY_NS
        while self._over_budget(usage) + room_bytes > 0 and days > _SPARED_DAYS:
            days = max(0.95 * days, _SPARED_DAYS)
            self._rows.apply(present_ns, days)
            usage = self.usage()
        return usage


def _within(parent: Path) -> list[Path]:
    return list(parent.glob("*"))


def _changed_ns(path: Path) -> int:
    return path.stat().st_mtime_ns


def _age_order(folder: _Folder) -> int:
    return folder.time_ns
