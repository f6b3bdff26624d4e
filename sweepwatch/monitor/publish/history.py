"""Stored measurements, sent to an InfluxDB that was added later or has lost them.

They go straight there, a page at a time. The store is only read, and InfluxDB overwrites a point
that it has, so this may run beside the daemon and be repeated.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.sink import RefusedError, UnavailableError
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Profile, Series, finite
from sweepwatch.monitor.store.outbox import Message
from sweepwatch.quality import Quality

_PAGE_POINTS = 5000  # InfluxData's advice for a batch
_PAUSES_S = 1.0, 4.0, 15.0  # enough to ride out a restart of the server
_LONGEST_RETRY_AFTER_S = 300.0


@dataclass
class Tally:
    series: int = 0
    points: int = 0  # that were offered
    refusals: int = 0  # pages of which some points were not taken; the others were
    last_refusal: str | None = None


def send_history(
    store: Store,
    sink: InfluxSink,
    found: Sequence[Series],
    span: tuple[int, int],
    advance: Callable[[], None],
) -> Tally:
    """Send the series from `span[0]` up to `span[1]`, calling `advance` after each."""
    tally = Tally()
    sink.probe()
    with sink.client() as client:
        for series in found:
            points_before = tally.points
            for page in _pages(store, series, *span):
                tally.points += sink.points_in(page)
                try:
                    _with_retries(partial(sink.write, client, page))
                except RefusedError as error:
                    tally.refusals, tally.last_refusal = tally.refusals + 1, str(error)
            tally.series += tally.points > points_before
            advance()
    return tally


def _with_retries(write: Callable[[], None]) -> None:
    for pause_s in _PAUSES_S:
        try:
            return write()
        except UnavailableError as error:
            time.sleep(min(error.retry_after_s or pause_s, _LONGEST_RETRY_AFTER_S))
    return write()


def _pages(store: Store, series: Series, start_ns: int, stop_ns: int) -> Iterator[list[Message]]:
    """Each is a read of its own: one held open for hours would let the daemon's log grow."""
    while page := _page(store, series, start_ns, stop_ns):
        yield page
        start_ns = page[-1]["time_ns"] + 1


def _page(store: Store, series: Series, start_ns: int, stop_ns: int) -> list[Message]:
    if not series.per_channel:
        values = measurements.read(store, series, start_ns, stop_ns)
        return [_message_of(each) for each in islice(values, _PAGE_POINTS)]
    page, points = [], 0
    for profile in measurements.read_profiles(store, series, start_ns, stop_ns):
        page.append(_message_of(profile))
        points += len(profile.values)
        if points >= _PAGE_POINTS:
            break
    return page


def _message_of(result: Measurement | Profile) -> Message:
    """As the outbox held it when it was new."""
    message: Message = {key: getattr(result, key) for key in ("time_ns", "kind", "tags", "origin")}
    if isinstance(result, Measurement):
        fields = {"value": result.value, "sigma": result.sigma, "quality": result.quality.label}
        return message | fields | {"type": "measurement"}
    return message | {
        "type": "profile",
        "values": list(map(finite, result.values.tolist())),
        "sigmas": None if result.sigmas is None else list(map(finite, result.sigmas.tolist())),
        "qualities": [Quality(each).label for each in result.qualities.tolist()],
    }
