"""Deleting the measurements, profiles and products that have grown old.

An outbox entry is a whole copy of its point, so it is still delivered afterwards.
"""

from sweepwatch.monitor.settings.retention import Retention
from sweepwatch.monitor.store.database import Store
from sweepwatch.timebase import DAY_NS

_BATCH = 500  # rows in one write, so that no other writer waits long


class RowExpiry:
    def __init__(self, policy: Retention, store: Store) -> None:
        self._policy, self._store = policy, store
        self._origins_swept_ns = 0
        self._rows_deleted = False

    def apply(self, present_ns: int, most_days: float | None = None) -> None:
        """`most_days` cuts the ages of profiles and products short."""
        policy = self._policy

        def before_ns(kind: str, usual: float | None, bulky: bool) -> int | None:
            ages = (policy.days_of(kind, usual), most_days if bulky else None)
            days = min((each for each in ages if each is not None), default=None)
            return None if days is None else present_ns - round(days * DAY_NS)

        every_series = self._store.execute("SELECT id, kind, per_channel FROM series").fetchall()
        for series, kind, per_channel in every_series:
            table = "profiles" if per_channel else "measurements"
            usual = policy.profile_days if per_channel else policy.series_days
            self._delete_rows(table, "series = ?", [series], before_ns(kind, usual, per_channel))
        for kind, tags, first_ns in self._store.execute(
            "SELECT kind, tags, min(time_ns) FROM products GROUP BY kind, tags"
        ).fetchall():
            # The first of a kind is what later ones are compared with.
            which = "kind = ? AND tags = ? AND time_ns > ?"
            cut_ns = before_ns(kind, policy.product_days, True)
            self._delete_rows("products", which, [kind, tags, first_ns], cut_ns)
        if self._rows_deleted and abs(present_ns - self._origins_swept_ns) >= DAY_NS:
            self._store.execute(
                "DELETE FROM origins WHERE id NOT IN "
                "(SELECT origin FROM measurements UNION SELECT origin FROM profiles)"
            )
            self._origins_swept_ns, self._rows_deleted = present_ns, False
        self._store.shrink()

    def _delete_rows(
        self, table: str, which: str, values: list[int | str], before_ns: int | None
    ) -> None:
        """The newest row always stays, so that the last known value can be shown."""
        while before_ns is not None:
            rows = self._store.execute(
                f"SELECT rowid FROM {table} WHERE {which} AND time_ns < "
                f"min(?, (SELECT max(time_ns) FROM {table} WHERE {which})) LIMIT {_BATCH}",
                *(*values, before_ns, *values),
            ).fetchall()
            if not rows:
                return
            numbers = ", ".join(str(row[0]) for row in rows)
            self._store.execute(f"DELETE FROM {table} WHERE rowid IN ({numbers})")
            self._rows_deleted = True
