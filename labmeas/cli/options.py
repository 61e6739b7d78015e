"""The arguments and options that several commands share."""

from typing import Annotated

import typer

_BENCH = "A bench file, or the name of a bundled bench (see `labmeas list`)."
_PROCEDURE = "A procedure file, or the name of a bundled procedure (see `labmeas list`)."

BenchArgument = Annotated[str, typer.Argument(metavar="BENCH", help=_BENCH)]
BenchOption = Annotated[str, typer.Option(metavar="FILE", help=_BENCH)]
ProcedureArgument = Annotated[str, typer.Argument(metavar="PROCEDURE", help=_PROCEDURE)]
ReportFlag = Annotated[
    bool, typer.Option("--report/--no-report", help="Write report.html, or leave it out.")
]
NameOption = Annotated[str | None, typer.Option(metavar="TEXT", help="The DUT's name.")]
MetaOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help="Add a column of your own to the results, such as lot=2417. You can repeat this.",
    ),
]
