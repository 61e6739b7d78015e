"""Channel plans: a list of carrier frequencies, alone or as one column of a table."""

import re
from pathlib import Path

import numpy as np

from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.cells import (
    HZ_PER_UNIT,
    LOWEST_HZ,
    is_missing,
    is_number,
    is_summary,
    split_unit,
)
from labmeas.files.rows import Row, read_sheets
from labmeas.files.table import Column, Grid

_FREQUENCY = re.compile(r"fre[qk]|^f$", re.IGNORECASE)
_RULE = re.compile(r"[-=_*,;|+ ]{2,}|[,;]|```\w*")  # also an empty row, and a Markdown fence
_MOST_HEADING_ROWS = 20  # that are searched, upwards from the first number

_Heading = tuple[str, str]  # name and unit


def read_plan(path: Path) -> Array:
    """The frequencies in Hz. Unlike other tables, a plan may hold a single number in each row."""
    headings, rows = _headings_and_data(_rows(path), path)
    named = _frequency_columns(headings)
    width = max(len(cells) for _, cells in rows)
    if width > max(len(headings), 1) or (len(named) != 1 and width > 1):
        raise InputError(
            f"{path}: cannot tell which column holds the carriers. Give exactly one column a "
            "heading such as 'Frequency (MHz)'. If the numbers have decimal commas, separate the "
            "columns with semicolons."
        )
    index = named[0] if named else 0
    name, unit = headings[index] if headings else ("", "")
    texts = tuple("".join(cells[index : index + 1]) for _, cells in rows)
    column = Column(name, unit, texts, index + 1)
    grid = Grid(str(path), (), (column,), tuple(line for line, _ in rows))
    frequencies_hz = grid.frequencies_hz(column)
    for row in np.flatnonzero(np.isnan(frequencies_hz))[:1].tolist():
        raise grid.error(row, "this row has no frequency. Fill in the cell, or delete the row.")
    if not unit:
        bare = [not text[-1].isalpha() for text in texts]
        for row in np.flatnonzero(np.array(bare) & (frequencies_hz < LOWEST_HZ))[:1].tolist():
            raise grid.error(
                row,
                f"'{texts[row]}' has no unit, and is too low to be in Hz. Put the unit in the "
                "heading, as in 'Frequency (MHz)'.",
            )
    return frequencies_hz


def _rows(path: Path) -> list[Row]:
    """The first sheet's rows, without comments, ruled lines and totals."""
    sheet = next(filter(None, read_sheets(path).values()), [])
    rows = [
        (line, cells)
        for line, cells in sheet
        if not (cells[0].startswith("#") and not is_missing(cells[0]))
        and not _RULE.fullmatch("".join(cells))
    ]
    if rows and all(len(cells) == 1 and not is_number(cells[0]) for _, cells in rows):
        # Named channels: with one number in a row, no separator has shown itself.
        mark = ";" if ";" in rows[-1][1][0] else ","
        rows = [(line, [text.strip(' "') for text in cells[0].split(mark)]) for line, cells in rows]
    return [(line, cells) for line, cells in rows if any(cells) and not is_summary(cells[0])]


def _headings_and_data(rows: list[Row], path: Path) -> tuple[list[_Heading], list[Row]]:
    start = next((k for k, (_, cells) in enumerate(rows) if any(map(is_number, cells))), None)
    if start is None:
        raise InputError(f"{path}: no frequencies found. List one carrier in each row.")
    above = [cells for _, cells in rows[max(start - _MOST_HEADING_ROWS, 0) : start]]
    # A first carrier with a bad cell is no heading. It stays in the data, to be reported there.
    for place in reversed(range(len(above))):
        headings, between = list(map(split_unit, above[place])), above[place + 1 :]
        named = _frequency_columns(headings)
        if named and all(_is_damaged(cells, named[0]) for cells in between):
            return headings, rows[start - len(between) :]
    return list(map(split_unit, above[-1])) if above else [], rows[start:]


def _is_damaged(cells: list[str], index: int) -> bool:
    text = "".join(cells[index : index + 1])
    return is_missing(text) or text[0].isdigit()


def _frequency_columns(headings: list[_Heading]) -> list[int]:
    return [
        index
        for index, (name, unit) in enumerate(headings)
        if unit in HZ_PER_UNIT or _FREQUENCY.search(name)
    ]
