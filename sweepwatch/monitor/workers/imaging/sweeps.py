"""A better sweep for a source, from what its own shots show."""

from dataclasses import dataclass
from functools import partial

from sweepwatch.arrays import Integers
from sweepwatch.errors import InterlockError
from sweepwatch.monitor.acquisition.interlocks import check_plan
from sweepwatch.monitor.geophysics.active.pipeline import stack_senses
from sweepwatch.monitor.geophysics.imaging import dwell
from sweepwatch.monitor.geophysics.imaging.dwell import EarthResponse, Goal, SweepBounds
from sweepwatch.monitor.settings.sources import Source, Sweep
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.imaging.results import JobMeasurement, JobResult, as_png

_MAX_CHANNELS = 100  # chosen to bound time and memory
# Times are rounded to a microsecond. The two margins are chosen to leave room for that.
_TIME_DECIMALS = 6
_RAMP_MARGIN, _DURATION_MARGIN_S = 0.995, 1e-3


@dataclass(frozen=True)
class SweepProposal:
    response: EarthResponse
    current: Sweep
    sweep: Sweep

    @property
    def scatter_ratio(self) -> float:
        return dwell.scatter_ratio(self.response, self.current.points, self.sweep.points)


def propose(
    stack: Stack, channels: Integers, source: Source, current: Sweep, goal: Goal
) -> SweepProposal:
    step = -(-len(channels) // _MAX_CHANNELS)
    response = dwell.measure_response(stack_senses(stack, channels[::step]))
    return SweepProposal(response, current, designed(response, source, current, goal))


def designed(response: EarthResponse, source: Source, current: Sweep, goal: Goal) -> Sweep:
    """Of the same length and top speed, so that it stays within the baseline's band."""
    limits = source.limits
    bounds = SweepBounds(
        *(current.top_hz, current.duration_s, current.end == "ramp"),
        *(_RAMP_MARGIN * limits.max_ramp_hz_s, limits.no_dwell_hz, limits.max_dwell_s),
    )
    points = tuple(
        (round(time_s, _TIME_DECIMALS), speed)
        for time_s, speed in dwell.design(response, bounds, goal)
    )
    # A sweep that is already at its limits leaves no time to share out.
    if points[-1][0] > current.duration_s + _DURATION_MARGIN_S:
        return current
    sweep = Sweep(points=points, end=current.end, rotation=current.rotation)
    try:
        check_plan(source, sweep)
    except InterlockError:  # the coast adds its own stay in a no-dwell band at the top
        check_plan(source, current)
        return current
    return sweep


def job(stack: Stack, channels: Integers, source: Source, current: Sweep, goal: Goal) -> JobResult:
    from sweepwatch.monitor.figures.sweeps import draw_dwell

    proposal = propose(stack, channels, source, current, goal)
    return JobResult(
        {
            "goal": goal,
            "scatter_ratio": proposal.scatter_ratio,
            "sweep": proposal.sweep.model_dump(),
        }
        | {"replaces": current.model_dump()},
        [JobMeasurement("proposed_scatter_ratio", proposal.scatter_ratio)],
        vars(proposal.response),
        as_png(partial(draw_dwell, proposal.response, current.points, proposal.sweep.points)),
    )
