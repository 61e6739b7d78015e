"""The report's tables as an Excel workbook, with only the columns that hold something."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from labmeas.errors import InputError
from labmeas.report import comparison, datasheet, lot, setup
from labmeas.report.columns import Cell, Table
from labmeas.report.contents import Contents
from labmeas.report.points import Point, is_simulated
from labmeas.report.quantities import SIGNS
from labmeas.report.verdict import loss_cautions, verdict
from labmeas.results import Result
from labmeas.results.bounds import relation
from labmeas.results.export import RUN_LABEL, combined_rows
from labmeas.results.uncertainty import uncertainty_db
from labmeas.storage import write_whole, writing
from labmeas.units import printable

MOST_ROWS = 1_048_575  # that a sheet has under its headings
_WIDTHS = (9, 60)  # of a column, in characters
_ROWS_MEASURED = 100  # for a column's width
_BOLD = Font(bold=True)
_FONTS = {
    **{"fail": Font(bold=True, color="B3261E"), "heading": _BOLD, "changed": _BOLD},
    **dict.fromkeys(("marginal", "not proven", "invalid"), Font(italic=True, color="8A5300")),
}
_FIRST = (RUN_LABEL, "point", "dut", "serial")
_SETTINGS = ("method", "order", "frequency_hz", "spacing_hz", "output_level_dbm", "lo_hz")
_SETTINGS_OF_LO = ("lo_level_dbm", "output_frequency_hz")

Row = Sequence[Cell]


def write_workbook(contents: Contents, path: Path) -> None:
    """Write the report's tables as an Excel workbook. An older file is replaced."""
    if len(contents.points) > MOST_ROWS:
        raise InputError(f"{path}: a sheet holds {MOST_ROWS:,} rows. Use results.csv instead.")
    book = Workbook(write_only=True)
    _add_sheet(book, "Summary", list(_summary(contents)))
    if contents.lot:
        tests = lot.statistics_table(contents.lot_figures, every_test=True)
        _add_sheet(book, "Statistics", list(_rows(tests)), is_list=True)
    _add_sheet(book, "Results", _results(contents), is_list=True)
    _add_sheet(book, "Set-up", list(_set_up(contents)))
    book.save(data := io.BytesIO())
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, data.getvalue())


def _heading(text: str) -> Cell:
    return Cell(text, state="heading")


def _summary(contents: Contents) -> Iterator[Row]:
    yield [_heading(setup.title(contents))]
    yield [Cell(", ".join(setup.subtitle(contents)))]
    if any(map(is_simulated, contents.runs)):
        yield [
            Cell("Contains simulated data, for which no real device was measured.", state="fail")
        ]
    found = lot.yield_verdict(contents.lot) if contents.lot else verdict(contents.runs)
    yield [_heading(f"{found.word}. {found.reason}")]
    yield from ([Cell(caution)] for caution in loss_cautions(contents.runs))
    tables = {}
    if units := contents.lot:
        yield from ([Cell(caution)] for caution in lot.cautions(units))
        figures = contents.lot_figures
        tables["Statistics"] = lot.statistics_table(figures)
        tables["Units"] = lot.units_table(units, contents.labels, contents.points, figures)
    elif contents.is_one_run:
        tables["Data sheet"] = datasheet.data_sheet(contents.leading)
        tables |= datasheet.grids(contents.leading)
    for each in contents.comparisons:
        tables[f"{each.label} against {each.reference}"] = comparison.summary_table(each)
        tables[f"{each.label}: differences at each point"] = comparison.points_table(each)
    for title, table in tables.items():
        if table.columns:
            yield from ([], [_heading(title)], *_rows(table), [Cell(table.note)])


def _rows(table: Table) -> Iterator[Row]:
    """A table's rows, with its headings first. A cell's small print gets a column of its own."""
    noted = [any(cell.note for cell in column.details) for column in table.columns]

    def spread(cells: Iterable[Cell], style: str = "") -> Row:
        pairs = ((cell, Cell(cell.note, state=style)) for cell in cells)
        return [x for pair, wide in zip(pairs, noted, strict=True) for x in pair[: 1 + wide]]

    if table.columns:
        titles = (column.title for column in table.columns)
        yield spread((Cell(x, None, "at", "heading") for x in titles), "heading")
        for row in range(len(table.columns[0].cells)):
            yield spread(column.cell(row) for column in table.columns)


def _results(contents: Contents) -> list[Row]:
    """The columns of results.csv that are filled; the main figures first, with uncertainties."""
    header, *rows = combined_rows(contents.runs, contents.labels)
    points = contents.points
    columns = {
        str(name): [_cell(str(name), row[n], p.result) for row, p in zip(rows, points, strict=True)]
        for n, name in enumerate(header)
        if any(row[n] not in (None, "") for row in rows)
    }
    names = [*_FIRST, *(name for point in points for name in point.result.axes)]
    names += [*_SETTINGS, *_SETTINGS_OF_LO, "status", "limits"]
    for name in _main_figures(points):
        own = f"{name.rpartition('_')[0]}_uncertainty_db"
        found = [
            0 if p.result.status == "invalid" else uncertainty_db(p.result, name) for p in points
        ]
        if name in columns and any(found):
            columns[own] = [Cell(f"{db:.2f}", round(db, 3)) if db else Cell() for db in found]
        names += [name, own]
    names += [*(name for point in points for name in point.result.monitors), "flags", *columns]
    order = [name for name in dict.fromkeys(names) if name in columns]
    return [list(map(_heading, order)), *zip(*(columns[name] for name in order), strict=True)]


def _main_figures(points: Sequence[Point]) -> dict[str, None]:
    return dict.fromkeys(name for p in points for name in (*p.layout.figures, *p.limits))


def _cell(name: str, value: object, result: Result) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float):
        text = "" if value is None else str(value)
        return Cell(text, state=text if name in ("status", "limits") else "")
    in_db = name.endswith(("_db", "_dbm", "_dbc")) and name not in result.axes
    text = f"{value:.2f}" if in_db else f"{value:.13g}"
    return Cell(SIGNS[relation(result, name)] + text, value if math.isfinite(value) else None)


def _set_up(contents: Contents) -> Iterator[Row]:
    for label, facts in setup.set_ups(contents):
        yield from [[_heading(label)]] * bool(label)
        for name, lines in facts:
            yield from ([_heading(name * (n == 0)), Cell(line)] for n, line in enumerate(lines))
        yield []


def _add_sheet(book: Workbook, name: str, rows: Sequence[Row], *, is_list: bool = False) -> None:
    """Add a sheet. `is_list` says that it is one table, which gets a filter on its headings."""
    sheet: Any = book.create_sheet(name)
    measured = [row for row in rows[:_ROWS_MEASURED] if len(row) > 1]  # a lone text runs on
    for n in range(max(map(len, measured), default=0)):
        longest = max(len(row[n].text) for row in measured if n < len(row))
        width = min(max(longest + 3, _WIDTHS[0]), _WIDTHS[1])
        sheet.column_dimensions[get_column_letter(n + 1)].width = width
    if is_list and rows and rows[0]:
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(rows[0]))}{len(rows)}"
    for row in rows:
        sheet.append([_written(sheet, cell) for cell in row])


def _written(sheet: Any, cell: Cell) -> Any:
    if cell.value is None and not cell.text:
        return None
    if cell.value is None:
        written = WriteOnlyCell(sheet, printable(cell.text.replace("\u00a0", " ")))
        written.data_type = "s"  # or a name that starts with "=" would be run as a formula
    else:
        written = WriteOnlyCell(sheet, cell.value)
        written.number_format = _number_format(cell.text)
    if font := _FONTS.get(cell.state):
        written.font = font
    return written


def _number_format(text: str) -> str:
    """The Excel format for a number with this text. A bound stays a number, with its sign."""
    digits = text.partition(" \u00b1")[0]
    decimals = len(digits.partition(".")[2])
    form = "General" if "e" in digits else f"0.{'0' * decimals}".rstrip(".")
    sign = next((sign.strip() for sign in SIGNS.values() if sign and text.startswith(sign)), "")
    return f'"{sign} "{form};"{sign} -"{form}' if sign else form
