"""One well's place in the store."""

import hashlib
from collections.abc import Mapping
from typing import Any

from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.store import measurements, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Origin, Tags
from sweepwatch.monitor.workers.passive.wells import MonitoredWell
from sweepwatch.quality import Quality
from sweepwatch.timebase import to_ns


class WellStore:
    """Writes with the well's tags. It takes times as seconds after `origin_ns`."""

    def __init__(
        self, store: Store, well: MonitoredWell, settings: Passive, origin_ns: int
    ) -> None:
        self.store, self.well, self.tags, self._origin_ns = store, well, well.tags, origin_ns
        inputs = settings.model_dump_json().encode() + well.positions_m.tobytes()
        self._settings = hashlib.sha256(inputs).hexdigest()[:12]

    def time_ns(self, time_s: float) -> int:
        return self._origin_ns + 1000 * round(to_ns(time_s) / 1000)

    def value(
        self,
        time_s: float,
        kind: str,
        value: float | None,
        sigma: float | None = None,
        quality: Quality = Quality.OK,
        tags: Tags | None = None,
        origin: Origin | None = None,
    ) -> Measurement:
        tags, origin = {**self.tags, **(tags or {})}, {"settings": self._settings, **(origin or {})}
        return Measurement(self.time_ns(time_s), kind, tags, value, sigma, quality, origin)

    def write(self, *results: Measurement) -> None:
        measurements.add(self.store, results)

    def keep(
        self, kind: str, time_s: float, facts: Mapping[str, Any], arrays: Mapping[str, Any] | None
    ) -> None:
        products.add(self.store, kind, self.tags, self.time_ns(time_s), facts, arrays)
