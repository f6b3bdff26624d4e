"""What else was measured when a value was: the weather's part in it, and its covariates."""

from sweepwatch.kinds import DIFFERENTIAL, WEATHER
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.geophysics.change.wetness import WET_SPAN_S, wetness
from sweepwatch.monitor.settings.alerts import Rule
from sweepwatch.monitor.store import curves
from sweepwatch.monitor.store.curves import NewMeasurement
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Series, key_of
from sweepwatch.timebase import SECOND_NS, to_ns

_RAIN = "rain_mm_h"
_OF_THE_SURFACE = (_RAIN, "temperature_c")
_HOUR_NS = to_ns(3600)
_FRESH_NS = 3 * _HOUR_NS  # a gauge that has said nothing for so long has not been read


def point_of(
    rule: Rule, value: float, sigma: float, weather: float | None, reference: float | None
) -> Point:
    """A stated `weather` takes the place of a share of the reference zone's shift.

    That share would hide a leak in heavy rain, so it is then used only if the rule asks for it.
    """
    if reference is None:
        return Point(value, sigma, None, weather or 0.0)
    shared = weather is None or "weather_share" in rule.model_fields_set
    nuisance = rule.weather_share * reference if shared else None
    return Point(value, sigma, nuisance, weather or 0.0, {"reference": reference})


class Surroundings:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._beside: dict[tuple[str, str], Series] = {}
        self._gauges: list[Series] = []

    def note(self, series: Series) -> None:
        if series.kind in ("dt_s", WEATHER):
            self._beside[series.kind, key_of(series.tags)] = series
        elif "gauge" in series.tags:
            self._gauges.append(series)

    def point(self, rule: Rule, series: Series, arrival: NewMeasurement) -> Point:
        assert arrival.value is not None
        weather = reference = None
        if rule.change and series.kind == DIFFERENTIAL:
            weather = self._with(WEATHER, series, arrival.time_ns)
            if (raw := self._with("dt_s", series, arrival.time_ns)) is not None:
                reference = raw - arrival.value
        point = point_of(rule, arrival.value, arrival.sigma or 0.0, weather, reference)
        readings = {
            f"gauge {gauge.tags['gauge']}": reading
            for gauge in self._gauges
            if _explains(gauge, rule, series)
            and (reading := self._reading(gauge, arrival.time_ns)) is not None
        }
        return point._replace(covariates={**point.covariates, **readings})

    def is_matched(self, series: Series, time_ns: int) -> bool:
        return series.kind == DIFFERENTIAL and self._with(WEATHER, series, time_ns) is not None

    def _with(self, kind: str, series: Series, time_ns: int) -> float | None:
        other = self._beside.get((kind, key_of(series.tags)))
        found = other and curves.latest(self._store, other, time_ns + 1)
        return found.value if found and found.time_ns == time_ns else None

    def _reading(self, gauge: Series, time_ns: int) -> float | None:
        """From the hours that had ended, so that a backlog is judged as it would have been live."""
        span_ns = to_ns(WET_SPAN_S) if gauge.kind == _RAIN else _FRESH_NS
        hours = self._store.execute(
            "SELECT last_ns, total / count FROM hourly WHERE series = ? AND hour >= ? AND hour < ? "
            "ORDER BY hour",
            *(gauge.id, (time_ns - span_ns) // _HOUR_NS, time_ns // _HOUR_NS),
        ).fetchall()
        if not hours or time_ns - hours[-1][0] > _FRESH_NS:
            return None
        if gauge.kind != _RAIN:
            return float(hours[-1][1])
        times_ns, rates = zip(*hours, strict=True)
        return float(wetness([each / SECOND_NS for each in times_ns], rates)[-1])


def _explains(gauge: Series, rule: Rule, series: Series) -> bool:
    """Injection is what drives a leak, so its gauges never explain one away."""
    if not rule.change or gauge.id == series.id:
        return False
    leak = rule.latching or rule.role == "above_seal"
    if rule.covariates is None:  # a thermometer may be in the well, and follow the injection
        return "gauge" not in series.tags and gauge.kind in ((_RAIN,) if leak else _OF_THE_SURFACE)
    return gauge.tags["gauge"] in rule.covariates and (not leak or gauge.kind in _OF_THE_SURFACE)
