"""Whether an arrival is a later phase of the event before it, or a new event."""

from dataclasses import dataclass, field

from sweepwatch.monitor.geophysics.passive.arrivals import Arrival

# From Aki and Richards (2002): S waves from a fault are about (Vp/Vs)³, or 5 times, as large
# as P waves. Three times that allows for the radiation pattern, and six times for a node of P.
_USUAL_S_GAIN, _LARGE_S_GAIN, _LARGEST_S_GAIN = 5.0, 15.0, 30.0
_LEAST_S_GAIN = 0.3
_CLEAR_GAIN = 1.2  # more than two measurements of one size differ by

# S loses its high frequencies sooner than P. Arrivals that overlap are measured worse.
_LOWER, _NO_HIGHER, _NO_HIGHER_IN_CODA, _NO_HIGHER_IF_CLOSE = 0.85, 1.15, 1.4, 1.7

# A design choice: the S − P time at 3 km, within which P may leave no coda at all.
CLOSE_S, _CLOSE_PERIODS = 0.7, 8
_SAME_ONSET_PERIODS = 2
_STILL_GROWING = 0.75  # derived: steady waves have 90% of their energy by 0.9 of the time
# A design choice: S − P at about 16 km in the crust. An event beyond that is regional.
LONGEST_LOCAL_S = 2.0
# A small earthquake's P has its corner above 10 Hz. One that is lower has lost that on a long path.
FAR_HZ = 8.0
# Over tens of kilometres the crust absorbs what is higher than this.
REGIONAL_HZ = 30.0
# Tremor (LPLD) has been seen up to 60 and 100 Hz (St-Onge 2013, chapter 5). The low end is a design
# choice: below it, a string of usual length shows no moveout.
TREMOR_HZ = (6.0, 110.0)
# Scattering lengthens P in step with the distance, so a brief P has no S long after it.
_GAP_OVER_WIDTH, _LONGEST_GAP_S = 10, 60.0
# A peak over the RMS just before. In a coda that is about 3, so this is five times a coda's peaks.
SUDDEN_SNR = 15.0
# A far P wave's coda is still a tenth of its peak when S comes, so S rises no more than this.
FAR_S_RISE = 10 * _USUAL_S_GAIN
_CODA_LEVEL = 1.5  # over the noise before the event
_CODA_RISE = 5.0  # a coda's own peaks reach this


@dataclass
class PhaseGroup:
    """The arrivals of one event, P first."""

    arrivals: list[Arrival] = field(default_factory=list)
    s_picked: bool = False  # whether the picker found an S, which needs no trigger of its own

    @property
    def first(self) -> Arrival:
        return self.arrivals[0]

    @property
    def strongest(self) -> Arrival:
        widely = (each for each in self.arrivals if 2 * each.levels >= self.first.levels)
        return max(widely, key=lambda each: each.gain_over(self.first))

    @property
    def has_s(self) -> bool:
        later = (each for each in self.arrivals if not _is_same_onset(self.first, each))
        return self.s_picked or any(each.gain_over(self.first) > 1 for each in later)

    @property
    def may_be_a_far_p(self) -> bool:
        """It is low, rings for longer than a near event's S would take, and has shown no S."""
        rings = self.arrivals[-1].start_s + self.arrivals[-1].length_s > self.close_until_s
        return rings and self.first.mean_hz < REGIONAL_HZ / 2 and not self.s_picked

    @property
    def close_until_s(self) -> float:
        return self.first.crossed_s + max(CLOSE_S, _CLOSE_PERIODS / self.first.mean_hz)

    @property
    def open_until_s(self) -> float:
        """When its last phase may come."""
        # Noise hides the later half of a faint one.
        factor = _GAP_OVER_WIDTH * (2 if self.may_be_a_far_p and self.first.snr < SUDDEN_SNR else 1)
        reach_s = max(
            each.crossed_s + min(factor * self._width_s(each), _LONGEST_GAP_S)
            for each in self.arrivals
        )
        return max(self.close_until_s, reach_s)

    def _width_s(self, last: Arrival) -> float:
        """For how long this arrival and those just before it rang, without the lulls."""
        return sum(
            each.most_s
            for each in self.arrivals
            if 0 <= last.start_s - each.start_s < LONGEST_LOCAL_S
            and each.gain_over(self.first) > _LEAST_S_GAIN
        )

    def has_onset(self, time_s: float, arrival: Arrival) -> bool:
        """Whether the onset picked for a later trigger is that of its own last arrival."""
        last = self.arrivals[-1]
        same = time_s < last.crossed_s + _SAME_ONSET_PERIODS / last.mean_hz
        return same and arrival.gain_over(self.strongest) < _USUAL_S_GAIN

    def takes(self, arrival: Arrival, has_own_s: bool) -> bool:
        """Whether the arrival is this event's S or coda.

        What is much larger than all before it is always a new event, and so is what is higher in
        frequency, or rises suddenly and has an S wave of its own.

        References
        ----------
        Aki and Richards (2002), Quantitative Seismology, 2nd edition.
        """
        gain = arrival.gain_over(self.strongest)
        frequency = arrival.mean_hz / self.first.mean_hz
        if _is_same_onset(self.arrivals[-1], arrival):
            return True
        if arrival.start_s > self.open_until_s or gain > _LARGEST_S_GAIN:
            return False
        if arrival.rise < _CODA_RISE and (arrival.is_in_a_coda or frequency < _NO_HIGHER_IF_CLOSE):
            return True
        if arrival.start_s < self.close_until_s:
            last, wider = self.arrivals[-1], arrival.levels > 2 * self.first.levels
            if wider and frequency > _NO_HIGHER_IF_CLOSE and arrival.rise > SUDDEN_SNR:
                return False
            if last.most_s > _STILL_GROWING * (arrival.start_s - last.start_s):
                return True
            in_tremor = self.first.mean_hz < TREMOR_HZ[1]
            if in_tremor and frequency > _NO_HIGHER_IF_CLOSE and gain > _LEAST_S_GAIN:
                return False
            if not self.has_s or (frequency < _LOWER and not (has_own_s or self.s_picked)):
                return gain < _USUAL_S_GAIN or not has_own_s
            second = has_own_s and arrival.gain_over(self.first) > 2 * _LEAST_S_GAIN
            return gain < _USUAL_S_GAIN and not (second and arrival.rise > SUDDEN_SNR / 2)
        return self._takes_late(arrival, has_own_s, gain, frequency)

    def _takes_late(self, arrival: Arrival, has_own_s: bool, gain: float, frequency: float) -> bool:
        first, over_p = self.first, arrival.gain_over(self.first)
        last = self.arrivals[-1]
        rings = last.length_s > _STILL_GROWING * (arrival.start_s - last.start_s)
        # Beyond what was measured of it, a coda shows as more noise before the later arrival.
        in_coda = rings or arrival.is_in_a_coda or over_p * first.snr > _CODA_LEVEL * arrival.snr
        if frequency > (_NO_HIGHER_IN_CODA if in_coda else _NO_HIGHER) or gain > _LARGE_S_GAIN:
            return False
        lower, local = frequency < _LOWER, arrival.start_s < first.crossed_s + LONGEST_LOCAL_S
        lacks_s = not self.s_picked and (not self.has_s or rings or self._width_s(last) > CLOSE_S)
        if local and lacks_s and (in_coda or gain > _CLEAR_GAIN) and gain < _USUAL_S_GAIN:
            return True
        if not local and arrival.rise > FAR_S_RISE and (gain > _USUAL_S_GAIN or not lower):
            return False
        # What is far above the noise is not put down to an event that barely was.
        if arrival.snr > SUDDEN_SNR > first.snr and over_p > _USUAL_S_GAIN:
            return local and lacks_s and not has_own_s
        if in_coda and arrival.rise < SUDDEN_SNR:
            return lower or not has_own_s
        # No P wave comes without its S, and beats in a low S pass for a P and S of its own.
        if has_own_s:
            return lacks_s and lower and not first.is_brief and arrival.mean_hz < FAR_HZ
        if lacks_s:
            return lower or (gain > _CLEAR_GAIN and (local or in_coda or first.mean_hz < FAR_HZ))
        return in_coda and lower and gain < _CLEAR_GAIN


def could_be_s(p: Arrival, s: Arrival) -> bool:
    """Whether the second of two successive arrivals is plainly the S wave of the first."""
    group = PhaseGroup([p])
    plain = s.gain_over(p) > _CLEAR_GAIN and s.mean_hz < _NO_HIGHER * p.mean_hz
    return plain and not _is_same_onset(p, s) and group.takes(s, has_own_s=False)


def _is_same_onset(one: Arrival, other: Arrival) -> bool:
    return other.start_s - one.start_s < _SAME_ONSET_PERIODS / min(one.mean_hz, other.mean_hz)
