"""Which detections, from several wells and streams, are one event."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sweepwatch.quality import Quality

# Design choices.
NEARBY_S = 60.0  # events further apart than this have no waves in common
LONGEST_S_MINUS_P_S = 2.0  # that is searched for: some 10 km
_LARGER = 3  # in amplitude or in frequency


@dataclass(frozen=True)
class WellDetection:
    """An event as the detector of one stream in one well gave it."""

    well: str
    time_s: float
    duration_s: float
    snr: float
    peak_hz: float
    stream: str = ""
    kind: str = "unknown"
    s_minus_p_s: float | None = None

    @classmethod
    def of(cls, well: str, stream: str, time_s: float, row: Mapping[str, Any]) -> "WellDetection":
        measured = row["duration_s"], row["snr"], row["peak_hz"]
        return cls(well, time_s, *measured, stream, row["kind"], row.get("s_minus_p_s"))

    @property
    def locatable(self) -> bool:
        """A tremor has no P or S to pick, and a far earthquake's coda would pass for its S."""
        far = self.kind == "regional" and (self.s_minus_p_s or 0) > LONGEST_S_MINUS_P_S
        return not (far or self.kind == "lpld")


def leading(detections: Sequence[WellDetection]) -> WellDetection:
    """The one to measure an event from: the strongest, unless another found it to be regional."""
    strongest = max(detections, key=lambda each: each.snr)
    far = [
        each
        for each in detections
        if each.kind == "regional" and strongest.peak_hz < _LARGER * each.peak_hz
    ]
    return max(far, key=lambda each: (not each.locatable, each.snr), default=strongest)


@dataclass(eq=False)
class NetworkEvent:
    """One event, however many wells heard it."""

    measured_from: WellDetection
    detections: list[WellDetection]
    facts: dict[str, Any]  # by SOURCE_KEYS, with times as the seismograms count them
    passing_s: dict[str, tuple[float, float]]  # when its waves were passing each well

    @property
    def located(self) -> bool:
        return self.facts["x_m"] is not None

    def is_near(self, other: WellDetection) -> bool:
        return abs(self.measured_from.time_s - other.time_s) < NEARBY_S

    def explains(self, other: WellDetection) -> bool:
        """Whether another detection is of this event's waves."""
        if other.well not in self.passing_s:
            return False
        own = self.measured_from
        if abs(other.time_s - own.time_s) > LONGEST_S_MINUS_P_S:
            # One of the two lasts. It must not hide a local event that happens meanwhile.
            stands_out = other.snr > _LARGER * own.snr or other.peak_hz > _LARGER * own.peak_hz
            if not other.locatable if self.located else stands_out:
                return False
        from_s, to_s = self.passing_s[other.well]
        if self.located and _LARGER * other.snr < own.snr and other.stream == own.stream:
            # Its echo from the surface would be located as a small event up there.
            to_s = max(to_s, own.time_s + min(own.duration_s, LONGEST_S_MINUS_P_S))
        # A detector that has listed the event lists an earlier one apart, however long that is.
        listed = any((e.well, e.stream) == (other.well, other.stream) for e in self.detections)
        return other.time_s <= to_s and other.time_s + other.duration_s * (not listed) >= from_s

    def outdated_by(self) -> WellDetection | None:
        """A detection, new or revised, that the event should be measured from again."""
        own, best = self.measured_from, leading(self.detections)
        if (best.kind == "regional", best.locatable) != (own.kind == "regional", own.locatable):
            return best
        more = _LARGER if self.located else 1
        stronger, longer = best.snr > more * own.snr, best.duration_s > _LARGER * own.duration_s
        return best if stronger or longer else None

    def updated(self, again: "NetworkEvent") -> "NetworkEvent":
        """With a new measurement, unless that only lost a place or a ground velocity."""
        local = again.measured_from.locatable and again.measured_from.kind != "regional"
        rise_m_s = (again.facts["pgv_m_s"] or 0) - (self.facts["pgv_m_s"] or 0)
        lost = rise_m_s <= 0 if self.located else rise_m_s < 0
        gone = again.facts["location_quality"] == Quality.GAP.label
        kept = self if gone or (local and lost and not again.located) else again
        return replace(kept, measured_from=again.measured_from, detections=self.detections)

    def summary(self, zero_s: float) -> dict[str, Any]:
        """The facts and the wells that detected it, with times after `zero_s`."""
        facts = dict(self.facts)
        facts["wells"] = sorted({each.well for each in self.detections} - {""})
        if self.located:
            facts["origin_s"] = round(facts["origin_s"] - zero_s, 5)
            facts["picks"] = [
                p | {"after_s": round(p["after_s"] - zero_s, 5)} for p in facts["picks"]
            ]
        return facts
