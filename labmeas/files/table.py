"""The one reader for tables: losses, level sweeps and traces, as text or in a workbook."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files import cells as cell
from labmeas.files import sizes
from labmeas.files.notes import UnitNote, unit_notes
from labmeas.files.rows import Row, read_sheets

_STARTS_AS_NUMBER = re.compile(r"[+-]? ?[.,]?\d")
_COMMENT = ("#", "!", "%", "//")
_DATA_MARKS = ("data", "trace data", "values")
_SCPI_NOT_A_NUMBER = 9e37
_SAMPLE_ROWS = 300
_MOST_REMARKS = 20  # among one table's rows; more are rows that were commented out
_NEEDS = "It needs rows of at least two numbers, separated by commas, semicolons, tabs or spaces."


class _Block(NamedTuple):
    above: list[list[str]]  # rows of text
    rows: list[Row]  # the data below them
    remarks: list[list[str]]  # comments among the data, and what follows the last table


@dataclass(frozen=True)
class Column:
    name: str  # the heading without its unit; empty when there is none
    unit: str  # from the heading, a row or column of units, or the cells; may be empty
    cells: tuple[str, ...]
    position: int  # from 1
    heading: str = ""  # as it is written, with the cell under it in a row of units

    def __str__(self) -> str:
        return f"'{self.name}'" if self.name else f"column {self.position}"

    @cached_property
    def numeric(self) -> bool:
        return any(map(cell.is_number, self.cells[:50] + self.cells[-50:]))

    @cached_property
    def sample(self) -> Array:
        """The numbers in its first rows, to tell what it is. A doubtful cell is left out."""
        found = filter(None, map(cell.NUMBER.fullmatch, self.cells[:_SAMPLE_ROWS]))
        values = (cell.to_float(m, "," if "," in m[2] and "." not in m[2] else ".") for m in found)
        return np.array([v for v in values if v is not None and abs(v) < _SCPI_NOT_A_NUMBER])


@dataclass(frozen=True)
class Grid:
    """One run of data rows, with the text above it."""

    source: str  # the file, and the sheet in a workbook of several
    preamble: tuple[tuple[str, ...], ...]  # titles, settings and headings
    columns: tuple[Column, ...]
    lines: tuple[int, ...]
    notes: tuple[tuple[str, ...], ...] = ()  # the text above, among and under it, but no headings
    unit_notes: tuple[UnitNote, ...] = ()  # from that text, or else from above an earlier table

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {problem}")

    def levels(self, column: Column) -> Array:
        """A column in dB of any kind; an empty cell is NaN."""
        # No level reaches 1000 dB, so either mark is a decimal mark.
        values, units = self._numbers(
            column, [text.replace(",", ".") for text in column.cells], "."
        )
        self._check_one_unit(column, units)
        for row in np.flatnonzero(np.abs(values) > cell.HIGHEST_DB)[:1].tolist():
            raise self.error(
                row, f"'{column.cells[row]}' in {column} is not a level in dB. Correct the cell."
            )
        return values

    def numbers(self, column: Column) -> Array:
        """A column of plain numbers, in the unit of its heading; an empty cell is NaN."""
        values, units = self._numbers(column, list(column.cells), self._decimal_mark(column))
        self._check_one_unit(column, units)
        return values

    def frequencies_hz(self, column: Column, unit: str = "") -> Array:
        """A column of frequencies; `unit` stands in when it states none, and then Hz."""
        unit = column.unit or unit or "Hz"
        values, units = self._numbers(column, list(column.cells), self._decimal_mark(column))
        for wrong in {unit, *units.values()} - cell.HZ_PER_UNIT.keys():
            raise InputError(
                f"{self.source}: {column} is in {wrong}, but frequencies are needed. "
                "Give them in Hz, kHz, MHz or GHz."
            )
        scale = np.full(len(values), cell.HZ_PER_UNIT[unit])
        scale[list(units)] = [cell.HZ_PER_UNIT[own] for own in units.values()]
        values *= scale
        return values.round(6)

    def check_headings(self) -> None:
        """Refuse rows with more numbers than headings: their columns cannot be told apart."""
        last = self.columns[-1]
        if any(c.name for c in self.columns) and last.numeric and not (last.name or last.unit):
            raise self.error(
                next(row for row, text in enumerate(last.cells) if text),
                "this row has more values than headings. Give every column a heading. If the "
                "numbers have decimal commas, separate the columns with semicolons.",
            )

    def _check_one_unit(self, column: Column, units: dict[int, str]) -> None:
        for row, unit in units.items():
            if unit != column.unit:
                raise self.error(
                    row, f"{column} mixes {column.unit} and {unit}. Use one unit in a column."
                )

    def _decimal_mark(self, column: Column) -> str:
        """The column's decimal mark. Raises InputError if the file does not show which it is."""
        marks = cell.decimal_marks(column.cells[:500] + column.cells[-500:])
        marked = [row for row, text in enumerate(column.cells) if "," in text or "." in text]
        if not marked:
            return "."
        first = column.cells[marked[0]]
        own = "," if "," in first else "."
        if not marks and column.unit == "GHz":
            return own  # never thousands of gigahertz
        marks = marks or cell.decimal_marks(text for c in self.columns for text in c.cells[:500])
        if len(marks) == 1:
            return marks.pop()
        if marks or own == ",":
            raise self.error(
                marked[0],
                f"'{first}' in {column} is ambiguous: the file does not show whether '{own}' marks "
                "decimals or thousands. Use one decimal mark, and no thousands separator.",
            )
        return "."

    def _numbers(self, column: Column, texts: list[str], mark: str) -> tuple[Array, dict[int, str]]:
        """The values, and the units of those cells that have their own."""
        units = {}
        first = cell.NUMBER.fullmatch(texts[0])
        if first and first[4] and cell.unit_of(first[4]) == column.unit:
            texts = [text.removesuffix(first[4]).rstrip() for text in texts]
        try:  # the plain case, at numpy's speed
            plain = texts if mark == "." else [t.replace(".", "?").replace(",", ".") for t in texts]
            values = np.array([text or "nan" for text in plain], dtype=float)
        except ValueError:
            values = np.full(len(texts), np.nan)
            for row, text in enumerate(texts):
                if cell.is_missing(text):
                    continue
                match = cell.NUMBER.fullmatch(text)
                value = cell.to_float(match, mark) if match else None
                if match and match[4]:
                    units[row] = cell.unit_of(match[4])
                if value is None or units.get(row) == "":
                    raise self.error(
                        row,
                        f"'{column.cells[row][:40]}' in {column} is not a number. "
                        "Correct the cell, or empty it.",
                    ) from None
                values[row] = value
        values[~(np.abs(values) < _SCPI_NOT_A_NUMBER)] = np.nan
        return values, units


def read_grids(path: Path) -> list[Grid]:
    """Every run of data rows in the file; there is at least one."""
    sheets = {name: _blocks(rows, path) for name, rows in read_sheets(path).items()}
    sheets = {name: blocks for name, blocks in sheets.items() if blocks}
    if not sheets:
        raise InputError(f"{path}: no table found. {_NEEDS}")
    _check_size([block for blocks in sheets.values() for block in blocks], path)
    grids = []
    for name, blocks in sheets.items():
        source = f"{path} [{name}]" if len(sheets) > 1 else str(path)
        headings: tuple[list[str], list[str]] = [], []
        stated: tuple[UnitNote, ...] = ()
        for above, rows, remarks in blocks:
            if any(own := _headings(above)):  # else a section under the same headings
                headings = own
            notes = tuple(tuple(cells) for cells in (*above, *remarks) if cells not in headings)
            stated = _in_force(unit_notes(notes), stated)
            lines = tuple(line for line, _ in rows)
            columns = _columns(rows, *headings)
            grids.append(Grid(source, tuple(map(tuple, above)), columns, lines, notes, stated))
    return grids


def _in_force(own: tuple[UnitNote, ...], earlier: tuple[UnitNote, ...]) -> tuple[UnitNote, ...]:
    """A table's own unit of frequency, or of level, replaces that of the table before it."""
    replaced = {note.of_frequency for note in own}
    return (*own, *(note for note in earlier if note.of_frequency not in replaced))


def _check_size(blocks: list[_Block], path: Path) -> None:
    widths = [max(len(cells) for _, cells in block.rows) for block in blocks]
    cells = sum(width * len(block.rows) for width, block in zip(widths, blocks, strict=True))
    remedy = "Save one point to a row, and delete any stray cell to the right of the table."
    sizes.check_count(max(widths), sizes.MAX_COLUMNS, "columns", path, remedy)
    sizes.check_count(cells, sizes.MAX_CELLS, "cells", path, remedy)
    sizes.check_count(len(blocks), sizes.MAX_TABLES, "tables", path, "Split the file.")


def _blocks(rows: list[Row], path: Path) -> list[_Block]:
    """Each run of data rows, after the text rows above it."""
    sample = [cells for _, cells in rows[-_SAMPLE_ROWS:] if _numbers_in(cells) >= 2]
    # In a table whose rows start with a name or a date; elsewhere such a row is a setting.
    labelled = sum(not cell.is_number(_first(cells)) for cells in sample) > len(sample) / 2
    blocks: list[_Block] = []
    above: list[Row] = []
    text_lines = 0  # before those in `above`
    for row in rows:
        if text_lines + len(above) > sizes.MAX_TEXT_LINES:
            raise InputError(
                f"{path}: more than {sizes.MAX_TEXT_LINES:,} lines are no part of a table. {_NEEDS}"
            )
        cells = row[1]
        first = _first(cells)
        running = bool(blocks) and not above
        if running and _STARTS_AS_NUMBER.match(first) and (cells[1:] or cell.is_number(first)):
            blocks[-1].rows.append(row)  # even with a damaged cell, which is reported when read
        elif first.startswith(_COMMENT) and not cell.is_missing(first):
            comment = [cells[0].lstrip("#!%/ "), *cells[1:]]
            if not running:
                above.append((row[0], comment))
            elif len(blocks[-1].remarks) < _MOST_REMARKS:
                blocks[-1].remarks.append(comment)
        elif running and cell.is_summary(first):
            continue
        elif _numbers_in(cells) >= 2 and (labelled or cell.is_number(first)):
            damaged = _take_damaged(above, bool(blocks))
            texts = [cells for _, cells in above]
            if not blocks or any(text not in blocks[-1].above[-2:] for text in texts):
                blocks.append(_Block(texts, [], []))  # else only the headings came again
            blocks[-1].rows.extend([*damaged, row])
            text_lines, above = text_lines + len(above), []
        else:
            above.append(row)
    if blocks:
        damaged = list(takewhile(_is_damaged, above))
        blocks[-1].rows.extend(damaged)
        blocks[-1].remarks.extend(cells for _, cells in above[len(damaged) :])
    return blocks


def _take_damaged(above: list[Row], after_data: bool) -> list[Row]:
    """Remove the rows that end `above` and are data with a bad cell: they are no headings."""
    damaged = list(takewhile(_is_damaged, reversed(above)))[::-1]
    rest = [cells for _, cells in above[: len(above) - len(damaged)]]
    if not (any(_headings(rest)) if rest else after_data):
        return []
    del above[len(rest) :]
    return damaged


def _is_damaged(row: Row) -> bool:
    first, *rest = row[1]
    if not rest:
        return bool(re.fullmatch(r"[+-]?[\d.,]+", first))
    numeric = cell.is_missing(first) or bool(re.search(r"\d", first))
    return _numbers_in(row[1]) >= (1 if numeric else 2) and first.lower() not in _DATA_MARKS


def _numbers_in(cells: list[str]) -> int:
    return sum(map(cell.is_number, cells))


def _first(cells: list[str]) -> str:
    return cells[0] or next(filter(None, cells))


def _columns(rows: list[Row], names: list[str], units: list[str]) -> tuple[Column, ...]:
    data = list(zip_longest(*(cells for _, cells in rows), fillvalue=""))
    columns: list[Column] = []
    for index, texts in enumerate(data):
        title, under = ("".join(row[index : index + 1]) for row in (names, units))
        name, unit = cell.split_unit(title)
        unit = unit or cell.split_unit(under)[1]
        first = next(filter(None, texts), "")
        if columns and cell.unit_of(first):  # a column of units, as Rigol writes
            last = columns.pop()
            if len(set(texts)) > 1:
                joined = tuple(f"{a} {b}".strip() for a, b in zip(last.cells, texts, strict=True))
                last = replace(last, cells=joined)
            columns.append(replace(last, unit=cell.unit_of(first)))
        elif first or name:
            own = next(filter(None, map(cell.NUMBER.fullmatch, texts)), None)
            unit = unit or cell.unit_of(own[4] if own else "")
            columns.append(Column(name, unit, texts, index + 1, f"{title} {under}".strip()))
    return tuple(columns)


def _headings(above: list[list[str]]) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, where they stand just above the data."""
    if above and above[-1][0].lower() in _DATA_MARKS and not any(map(str.isalpha, above[-1][1:2])):
        return [], []  # an analyzer's settings end here, and none of them is a heading
    rows = [
        cells
        for cells in above[-4:]
        if sum(map(bool, cells)) > 1 and not all(set(text) <= set("-=:+") for text in cells)
    ]
    units: list[str] = []
    if rows and _is_row_of_units(rows[-1]):
        units = rows.pop()
    names = rows[-1] if rows and not any(map(cell.is_number, rows[-1])) else []
    return names, units


def _is_row_of_units(cells: list[str]) -> bool:
    """Most cells start with a unit. Short ones, such as "mA" or "#", may be units unknown to us."""
    units = [bool(cell.unit_of(text) or cell.unit_of(text.split(" ")[0])) for text in cells]
    words = sum(len(text) > 2 and not is_unit for text, is_unit in zip(cells, units, strict=True))
    return sum(units) > 2 * words
