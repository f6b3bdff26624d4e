"""The `reprocess` command: a period again, as a new run."""

from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    Json,
    Since,
    SiteFile,
    SourceName,
    Until,
    period,
    site_from,
)
from sweepwatch.monitor.cli.output import Row, progress, show

if TYPE_CHECKING:
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.runs import ReprocessingRun


def register(app: typer.Typer) -> None:
    app.command()(reprocess)


def reprocess(
    site_file: SiteFile = DEFAULT_SITE,
    since: Since = None,
    until: Until = None,
    source: SourceName = None,
    baseline_since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Form the baseline from the shots from this time on."),
    ] = None,
    list_runs: Annotated[bool, typer.Option("--list", help="Only list the earlier runs.")] = False,
    as_json: Json = False,
) -> None:
    """Process a period again with this site file's settings, as a new run beside the old ones."""
    from sweepwatch.monitor.store import runs
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.files import sole_use
    from sweepwatch.monitor.workers.executor import make_executor
    from sweepwatch.monitor.workers.reprocess import Reprocessing, Request
    from sweepwatch.timebase import parse_time

    site = site_from(site_file)
    store, number = Store(site.data_dir, create=False), None
    if not list_runs:
        request = Request(
            *period(since, until), source, parse_time(baseline_since) if baseline_since else None
        )
        work = Reprocessing(site, store, request)
        with (
            sole_use(site.data_dir / "reprocessing"),
            make_executor(site.workers) as executor,
            progress("Reprocessing", len(work.shots)) as advance,
        ):
            number = work.run(executor, advance)
    show((_row(store, run) for run in runs.every(store) if number in (None, run.id)), as_json)


def _row(store: "Store", run: "ReprocessingRun") -> Row:
    from sweepwatch.monitor.store import baselines, runs
    from sweepwatch.timebase import format_time

    counts = runs.shot_counts(store, run.id)
    begun = [baseline.time_ns for baseline in baselines.every(store, run.id)]
    return {
        "run": run.id,
        "created": format_time(run.created_ns),
        "finished": run.finished,
        "shots_processed": counts.get("processed", 0),
        "shots_rejected": counts.get("rejected", 0),
        "baseline_since": format_time(min(begun)) if begun else None,
        "settings": run.request["settings"],
    }
