"""`labmeas report`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labmeas.cli.output import JsonFlag, print_json, print_path, print_table, verdict

if TYPE_CHECKING:
    from labmeas.report.columns import Table
    from labmeas.report.contents import Contents
    from labmeas.results.lot import Lot

_MOST_UNITS = 20  # named in the terminal; the page has the rest
# The page's signs, which a cp1252 console lacks or an e-mail may spoil.
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u00b1": "+/-", "\u2265": ">=", "\u2264": "<="}
)


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR",
            help="One run folder, several to compare, or one folder that holds the runs of a lot.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write only this HTML file. The default for several runs is comparison.html.",
        ),
    ] = None,
    workbook: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write this Excel workbook.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each plot in this folder.")
    ] = None,
    figure_format: Annotated[
        str, typer.Option("--format", help="The format of the plots: png, svg or pdf.")
    ] = "png",
    as_json: JsonFlag = False,
) -> None:
    """Rebuild a run's report, compare runs, or summarize a lot."""
    from labmeas.api import reports
    from labmeas.report import save_figures

    done = reports.report(folders, out, workbook)
    saved = save_figures(done.subject, figures, figure_format) if figures else []
    if as_json:
        print_json({**reports.as_json(done), "figures": list(map(str, saved))})
        return
    if done.contents.lot:
        print_lot(done.contents, done.contents.lot)
    else:
        _print_runs(done.contents)
    files = [("Report", done.page), ("Results", done.table), ("Workbook", done.workbook)]
    for label, path in (*files, *(("Figure", path) for path in saved)):
        if path:
            print_path(label, path)


def _say(text: str) -> None:
    from labmeas.results.text import wrapped

    print(wrapped(text.translate(_PLAIN)))


def _print_columns(table: "Table", titles: tuple[str, ...]) -> None:
    """Print the columns with these titles. A terminal has no room for all of the page's."""
    if columns := [column for column in table.columns if column.title in titles]:
        header, *rows = (
            [text.translate(_PLAIN) for text in row]
            for row in zip(*([each.title, *each.cells] for each in columns), strict=True)
        )
        print_table(header, rows)


def _print_runs(contents: "Contents") -> None:
    from labmeas.report import comparison
    from labmeas.report.columns import UNCERTAINTY

    for run in contents.runs:
        name = run.folder.name if run.folder else ""
        _say(f"{name}{' (SIMULATED)' * run.simulated}: {verdict(run)}")
    for each in contents.comparisons:
        found = comparison.conclusion(each)
        print()
        _say(f"{each.label} against {each.reference}")
        titles = ("Figure", "Difference", UNCERTAINTY, "Significant")
        _print_columns(comparison.summary_table(each), titles)
        _say(f"{found.word}. {found.reason}")
        _say(comparison.bench_note(each.shared))
    if contents.comparisons:
        print()


def print_lot(contents: "Contents", units: "Lot") -> None:
    """Print a lot's statistics, the remarks on its units, and its yield."""
    from labmeas.report import lot, setup

    _say(setup.title(contents) + ", SIMULATED" * any(run.simulated for run in units.units))
    print()
    table = lot.statistics_table(contents.lot_figures)
    _print_columns(table, ("Figure", "Units", "Mean", "Sigma", "Minimum", "Maximum", "Cpk"))
    if any(len(figure.tests) > 1 for figure in contents.lot_figures):
        _say(
            "Each figure is shown at the test point with the lowest Cpk. A figure without a Cpk "
            "is shown where its mean is poorest. The report has every test point."
        )
    print()
    found = lot.yield_verdict(units)
    for line in (*_unit_lines(contents, units), *lot.cautions(units)):
        _say(line)
    _say(f"{found.word}: {found.reason}")


def _unit_lines(contents: "Contents", units: "Lot") -> Iterator[str]:
    """A line for each unit that has a remark, with the worst unit first."""
    from labmeas.report.lot import remarks
    from labmeas.results.lot import outcome

    found = remarks(units, contents.labels, contents.points, contents.lot_figures)
    rows = zip(contents.labels, units.units, found, strict=True)
    lines = [f"{label}: {outcome(unit)}. {remark}" for label, unit, remark in rows if remark]
    yield from lines[:_MOST_UNITS]
    if len(lines) > _MOST_UNITS:
        yield f"The report has remarks on {len(lines) - _MOST_UNITS:,} more units."
