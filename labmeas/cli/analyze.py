"""`labmeas analyze`: intercepts from saved level sweeps and traces."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labmeas.cli.output import JsonFlag, exit_status, print_run, tell


def _column(what: str) -> Any:
    return typer.Option(metavar="NAME", help=f"Heading or number of the column of {what}.")


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Level-sweep tables, or traces of two tones."),
    ],
    order: Annotated[
        int | None,
        typer.Option(metavar="N", help="Order of the product: 3, or the only one in a table."),
    ] = None,
    gain: Annotated[
        str | None, typer.Option(metavar="DB", help="The DUT's gain, where the file has no drive.")
    ] = None,
    drive_column: Annotated[list[str] | None, _column("input levels")] = None,
    tone_column: Annotated[list[str] | None, _column("output tones")] = None,
    product_column: Annotated[list[str] | None, _column("products; twice for two sides")] = None,
    frequency_column: Annotated[list[str] | None, _column("frequencies")] = None,
    separate: Annotated[
        bool, typer.Option("--separate", help="The traces are of different DUTs, not one sweep.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="New or empty folder for results.csv and report.html."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the intercept in level sweeps or traces saved earlier."""
    from labmeas.api.analysis import analyze

    run = analyze(
        files,
        order=order,
        gain=gain,
        drive_column=drive_column,
        tone_column=tone_column,
        product_column=product_column,
        frequency_column=frequency_column,
        separate=separate,
        out=out,
    )
    print_run(run, as_json)
    if out:
        tell(f"Report: {out / 'report.html'}")
    raise typer.Exit(exit_status(run))


def register(app: typer.Typer) -> None:
    app.command()(analyze)
