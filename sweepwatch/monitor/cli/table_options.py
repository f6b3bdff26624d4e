"""Options of the commands that read tables."""

from typing import Annotated

import typer

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADING",
        help="Where a column has another heading. z_ft=Level also says that it is in feet.",
    ),
]
LogColumns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="HEADING",
        help="That holds the values. Any other column is named as in time=HEADING.",
    ),
]
LogUnit = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="Of the values, if the table does not state it."),
]
Tags = Annotated[
    list[str] | None,
    typer.Option("--tag", metavar="NAME", help="The series to take, from a table of several."),
]
TimeZone = Annotated[
    str | None,
    typer.Option(
        metavar="ZONE", help="Of times that state none, as America/Edmonton or UTC-7. Default: UTC."
    ),
]
Nulls = Annotated[
    list[float] | None,
    typer.Option("--null", metavar="NUMBER", help="A further number that stands for no value."),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook with several.")]
