"""backtest."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.options import Json, Out, site_from
from sweepwatch.monitor.cli.output import show, write_csv
from sweepwatch.monitor.cli.table_options import LogColumns, LogUnit, Nulls, Sheet, Tags, TimeZone

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.alerts import Rule

_COLUMNS = ("time", "state", "value", "text")


def register(app: typer.Typer) -> None:
    app.command()(backtest)


def backtest(
    series: Annotated[
        Path,
        typer.Argument(
            metavar="SERIES.csv",
            help="Columns time, value and, if known, sigma, weather and covariates.",
        ),
    ],
    rule: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Default: a step or drift of either sign, in any unit."),
    ] = None,
    site: Annotated[
        Path | None, typer.Option("--site", metavar="SITE", help="Take the rule from this site.")
    ] = None,
    stack: Annotated[
        int | None,
        typer.Option(
            min=1, max=256, help="The shots in each rolling stack, if the table does not list them."
        ),
    ] = None,
    unit: LogUnit = None,
    columns: LogColumns = None,
    tags: Tags = None,
    timezone: TimeZone = None,
    nulls: Nulls = None,
    sheet: Sheet = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Replay an alert rule on a series, and list when it fires and resolves."""
    from sweepwatch.drivers.tables.logs import LogOptions
    from sweepwatch.kinds import kind_of
    from sweepwatch.monitor.alerts.replay import read_series, replay
    from sweepwatch.monitor.alerts.watcher import Watcher
    from sweepwatch.monitor.geophysics.change import LEAST_VALUES
    from sweepwatch.timebase import format_time

    chosen = _rule(rule, site)
    options = LogOptions(unit, columns or (), tags or (), timezone, nulls or (), sheet)
    values = read_series(series, chosen.kind if rule else None, options, chosen)
    if stack:
        values = [each._replace(stack=stack) for each in values]
    if chosen.change and len(values) < LEAST_VALUES:
        print(
            f"{series} has {len(values)} values; nothing can fire before {LEAST_VALUES}.",
            file=sys.stderr,
        )
    if repeats := len(values) - len({each.time_ns for each in values}):
        print(f"{series}: {repeats} rows repeat a time; is it one series?", file=sys.stderr)
    watcher = Watcher()
    turns = list(replay(chosen, values, watcher))
    rows = [
        dict(zip(_COLUMNS, (format_time(turn.time_ns), *turn[1:]), strict=True)) for turn in turns
    ]
    if out:
        from sweepwatch.monitor.figures.backtest import draw_backtest

        write_csv(rows, _COLUMNS, out / "backtest.csv")
        draw_backtest(
            out / "backtest.png",
            [(each.time_ns, each.point.value) for each in values],
            [turn.time_ns for turn in turns],
        )
    if rows or as_json:
        show(rows, as_json)
    else:
        print(f"No alert in {len(values)} values.")
    if not as_json and (smallest := watcher.detector.smallest_change()):
        size = kind_of(chosen.kind or "").text(smallest, 2)
        print(f"The smallest step that would fire next is {size}.")


def _rule(name: str | None, site: Path | None) -> "Rule":
    from sweepwatch.monitor.settings.alerts import Alerts, Rule

    if name is None:
        if site:
            raise InputError("--site needs --rule, to say which of its rules to replay")
        return Rule(kind="The value", change="either")
    rules = (site_from(site).alerts if site else Alerts()).rules
    usable = [each for each, rule in rules.items() if rule.kind]
    if name not in usable:
        raise InputError(f"there is no rule {name!r} for a series; there is {', '.join(usable)}")
    return rules[name]
