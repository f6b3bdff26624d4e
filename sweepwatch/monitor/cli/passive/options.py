"""Arguments that the passive commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class ComponentOrder(StrEnum):
    """Each level's channels, in file order."""

    Z = "z"
    ZNE = "zne"
    ENZ = "enz"


File = Annotated[Path, typer.Argument(metavar="FILE", help="A waveform file.")]
Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Waveform files. Those that overlap or follow each other in time are read as one.",
    ),
]
Spacing = Annotated[float, typer.Option(metavar="M", help="Metres between levels.")]
Channels = Annotated[str | None, typer.Option(metavar="A:B", help="Only these channels.")]
StreamName = Annotated[str | None, typer.Option(metavar="NAME", help="Only this stream.")]
WellName = Annotated[str | None, typer.Option(metavar="NAME", help="Only this well.")]


def tags_given(**tags: str | None) -> dict[str, str]:
    return {key: value for key, value in tags.items() if value is not None}
