"""reset-proxy."""

from contextlib import closing
from enum import StrEnum
from typing import Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.options import Json, SiteFile, actor, site_from
from sweepwatch.monitor.cli.output import show
from sweepwatch.monitor.cli.passive.options import StreamName, WellName, tags_given


class Proxy(StrEnum):
    CEMENT = "cement"
    PRESSURE = "pressure"


def reset_proxy(
    site_file: SiteFile,
    proxy: Annotated[Proxy, typer.Argument(help="pressure also drops the calibration.")],
    stream: StreamName = None,
    well: WellName = None,
    as_json: Json = False,
) -> None:
    """Learn a well's baseline afresh, after work on it or moving its geophones."""
    from sweepwatch.monitor.store import wells
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.sources import audit

    tags = tags_given(stream=stream, well=well)
    names: tuple[wells.Name, ...] = (
        ("cement",) if proxy == "cement" else ("pressure", "calibration")
    )
    with closing(Store(site_from(site_file).data_dir, create=False)) as store, store.transaction():
        if not (count := sum(wells.forget(store, name, tags) for name in names)):
            raise InputError(f"no such well has a {proxy} baseline")
        audit(store, actor(), f"reset {proxy} proxy", "/".join(tags.values()) or "all wells")
    show([{"proxy": str(proxy), "forgotten": count}], as_json)
