"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.site import Site

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per line.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write files and figures here.")]
SiteFile = Annotated[
    Path,
    typer.Argument(
        metavar="SITE",
        envvar="SWEEPWATCH_SITE",
        help="The site file, or a folder that holds site.toml.",
    ),
]
SourceName = Annotated[str | None, typer.Option(metavar="NAME", help="Only this source.")]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="Sample rate of files that state none.")
]
FileLayout = Annotated[
    str | None,
    typer.Option(
        metavar="KEY=VALUE,...",
        help="For files that do not describe themselves: dataset, times, axes (time-channel or "
        "channel-time), type, endian, channels, header, spacing, shot.",
    ),
]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="From this ISO 8601 time.")]
Until = Annotated[
    str | None, typer.Option(metavar="TIME", help="Up to, but not including, this time.")
]
DEFAULT_SITE = Path("site.toml")


def site_from(path: Path) -> "Site":
    from sweepwatch.monitor.settings.load import load_site

    return load_site(path)


def period(since: str | None, until: str | None) -> tuple[int, int]:
    from sweepwatch.errors import InputError
    from sweepwatch.timebase import parse_time

    start_ns = max(parse_time(since), -(2**63)) if since else -(2**63)
    stop_ns = min(parse_time(until), 2**63 - 1) if until else 2**63 - 1
    if start_ns >= stop_ns:
        raise InputError("--since must be before --until")
    return start_ns, stop_ns


def actor() -> str:
    """Who is typing, for the audit log."""
    import getpass
    import os

    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"
