"""Shot files as stacks, and the arguments that say how."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import channel_range
from sweepwatch.monitor.cli.output import print_notes
from sweepwatch.quality import Quality

if TYPE_CHECKING:
    from sweepwatch.monitor.workers.comparing import Stack

Shots = Annotated[list[Path], typer.Argument(metavar="SHOT...", help="Files of a shot or more.")]
Pilot = Annotated[
    str | None,
    typer.Option(metavar="CHANNEL|FILE", help="The sweep. Without it, shots are impulsive."),
]
Channels = Annotated[str | None, typer.Option(metavar="A:B", help="Default: all but the pilot.")]


@contextmanager
def stacked(
    paths: Sequence[Path],
    baseline: int | Sequence[Path],
    pilot: str | None,
    rate_hz: float | None,
    layout: str | None = None,
    *,
    band_hz: tuple[float, float] | None = None,
    alternating: bool = False,
    advance: Callable[[], None] = lambda: None,
) -> Iterator[tuple["Stack", "Stack", int]]:
    """The baseline, the other shots, and the number of channels. A count takes the earliest."""
    from tempfile import TemporaryDirectory

    from sweepwatch.monitor.store.gathers import GatherFile
    from sweepwatch.monitor.workers.executor import InlineExecutor
    from sweepwatch.monitor.workers.survey import Options, Survey

    sweep = None if pilot is None else int(pilot) if pilot.lstrip("-").isdecimal() else Path(pilot)
    with TemporaryDirectory(prefix="sweepwatch-") as scratch:
        options = Options(
            sweep,
            band_hz=band_hz,
            baseline=baseline,
            rate_hz=rate_hz,
            alternating=alternating,
            layout=layout,
        )
        survey = Survey(paths, options, Path(scratch), InlineExecutor())
        print_notes(survey.notes())
        count = survey.baseline
        first: dict[int, list[GatherFile]] = {}
        later: dict[int, list[GatherFile]] = {}
        for number, result in enumerate(survey.run(advance)[1]):
            early = (
                number < count if isinstance(baseline, int) else result.shots[0].path in baseline
            )
            if not result.gathers:
                flag = Quality(result.comparison.flags[0]).label
                print_notes([f"{result.shots[0]} is left out: it is flagged {flag}"])
            for sense, files in result.gathers.items():
                (first if early else later).setdefault(sense, []).extend(files)
        if not first or (count < len(survey.shots) and not later):
            raise InputError(
                f"no shot of the {'repeat' if first else 'baseline'} is usable: {paths[-1]}"
            )
        yield first, later, survey.layout.channels


def chosen_channels(text: str | None, count: int, pilot: str | None) -> list[int]:
    if not (channels := [each for each in channel_range(text, count) if str(each) != pilot]):
        raise InputError("there is no channel but the pilot")
    return channels
