"""`labmeas analyze`: intercepts from saved level sweeps and traces."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labmeas.cli.output import JsonFlag, exit_status, print_run, print_table, printable, tell

if TYPE_CHECKING:
    from labmeas.results import Result
    from labmeas.results.saved import ColumnReading

_READING = "How to read the file"
_MOST_LEVEL_TABLES, _MOST_LEVELS = 3, 30  # levels.csv and --json have them all


def _column(what: str) -> Any:
    text = f"The heading or the number of the column that holds {what}."
    return typer.Option(metavar="NAME", help=text, rich_help_panel=_READING)


def _unit(what: str) -> Any:
    return typer.Option(metavar="UNIT", help=f"The unit of {what}.", rich_help_panel=_READING)


def _basis(what: str) -> Any:
    text = f"Whether {what} per-tone, total (both tones together) or pep (peak envelope power)."
    return typer.Option(metavar="BASIS", help=text, rich_help_panel=_READING)


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="Tables of a level sweep, analyzer traces, or WAV, FLAC or SigMF recordings.",
        ),
    ],
    order: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The order of the product. The default is 3, or the only order in a table.",
        ),
    ] = None,
    gain: Annotated[
        str | None,
        typer.Option(
            metavar="DB",
            help="The DUT's gain, for a file that lacks the input levels or the output tones.",
        ),
    ] = None,
    drive_column: Annotated[list[str] | None, _column("the input levels")] = None,
    tone_column: Annotated[
        list[str] | None, _column("the output tones. For a recording, the channel")
    ] = None,
    product_column: Annotated[
        list[str] | None, _column("the products. Repeat it for the lower and the upper product")
    ] = None,
    frequency_column: Annotated[list[str] | None, _column("the frequencies")] = None,
    condition_column: Annotated[
        list[str] | None, _column("a setting, such as a bias. Each of its values gets a result")
    ] = None,
    ignore_column: Annotated[list[str] | None, _column("something to leave out")] = None,
    level_unit: Annotated[str | None, _unit("a trace, or of all levels in a table")] = None,
    drive_unit: Annotated[str | None, _unit("the input levels")] = None,
    tone_unit: Annotated[str | None, _unit("the output tones")] = None,
    product_unit: Annotated[str | None, _unit("the products, such as dBm or dBc")] = None,
    frequency_unit: Annotated[str | None, _unit("the frequencies")] = None,
    drive_basis: Annotated[str | None, _basis("the input levels are")] = None,
    tone_basis: Annotated[str | None, _basis("the output tones are")] = None,
    product_basis: Annotated[
        str | None, _basis("the products, or the tones that their dBc refer to, are")
    ] = None,
    separate: Annotated[
        bool,
        typer.Option(
            "--separate", help="The traces are of different DUTs, so do not fit them as one sweep."
        ),
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write results.csv and report.html to this new or empty folder."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the intercept in saved level sweeps, traces or recordings."""
    from labmeas.api.analysis import analyze

    run = analyze(
        files,
        order=order,
        gain=gain,
        drive_column=drive_column,
        tone_column=tone_column,
        product_column=product_column,
        frequency_column=frequency_column,
        condition_column=condition_column,
        ignore_column=ignore_column,
        level_unit=level_unit,
        drive_unit=drive_unit,
        tone_unit=tone_unit,
        product_unit=product_unit,
        frequency_unit=frequency_unit,
        drive_basis=drive_basis,
        tone_basis=tone_basis,
        product_basis=product_basis,
        separate=separate,
        out=out,
    )
    if not as_json:
        _print_readings(run.results)
        _print_levels(run.results)
    print_run(run, as_json)
    if out:
        tell(f"Report: {out / 'report.html'}")
    raise typer.Exit(exit_status(run))


def _print_readings(results: Sequence["Result"]) -> None:
    """Print how the files were read. Files that were read alike are listed once."""
    sources: dict[tuple[ColumnReading, ...], dict[str, None]] = {}
    for result in results:
        sources.setdefault(result.read_as, {})[result.source or ""] = None
    for columns, files in sources.items():
        first, *others = files
        print(printable(f"Read {first}{f' and {len(others)} more' * bool(others)} as:"))
        used = [column for column in columns if column.role != "unused"]
        width = max((len(column.label) for column in used), default=0)
        for column in used:
            print(printable(f"  {column.label:{width}}  {column.meaning}"))
        if unused := [column.label for column in columns if column.role == "unused"]:
            text = printable(f"Not used: {', '.join(unused)}")
            print(textwrap.fill(text, 80, initial_indent="  ", subsequent_indent="    "))
        print()


def _print_levels(results: Sequence["Result"]) -> None:
    """Print the figures at each input level, for the sweeps that give no intercept."""
    sweeps = [
        (number, result, clear)
        for number, result in enumerate(results, 1)
        if result.status != "ok"
        and len(clear := [level for level in result.at_levels if not level.near_floor]) > 1
    ]
    for number, result, clear in sweeps[:_MOST_LEVEL_TABLES]:
        shown = clear[::-1][:: 1 + (len(clear) - 1) // _MOST_LEVELS][::-1]
        headings = {
            "level_dbm": "Input dBm",
            "tone_dbm": "Output dBm",
            "imd_dbc": f"IM{result.order} dBc",
            "iip_at_level_dbm": f"IIP{result.order} at level",
            "oip_at_level_dbm": f"OIP{result.order} at level",
        }
        names = [name for name in headings if getattr(shown[0], name) is not None]
        which = f"Point {number}" if len(results) > 1 else "The sweep"
        some = f" ({len(shown)} of {len(clear)})" * (len(shown) < len(clear))
        print(f"{which} gives no intercept. Each row below holds only at that row's level{some}:")
        print_table(
            [headings[name] for name in names],
            ([f"{getattr(level, name):z.2f}" for name in names] for level in shown),
        )
        print()
    if sweeps[_MOST_LEVEL_TABLES:]:
        print("To see the levels of the other sweeps, give --out or --json.\n")


def register(app: typer.Typer) -> None:
    app.command()(analyze)
