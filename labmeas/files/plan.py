"""Channel plans: a list of carrier frequencies, alone or as one column of a table."""

import re
from pathlib import Path

import numpy as np

from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.cells import HZ_PER_UNIT, is_number, split_unit
from labmeas.files.rows import read_sheets
from labmeas.files.table import Column, Grid

_FREQUENCY = re.compile(r"fre[qk]|^f$", re.IGNORECASE)


def read_plan(path: Path) -> Array:
    """The frequencies in Hz. Unlike other tables, a plan may hold a single number in each row."""
    sheet = next(filter(None, read_sheets(path).values()), [])
    rows = [(line, cells) for line, cells in sheet if not cells[0].startswith("#")]
    if rows and all(len(cells) == 1 and not is_number(cells[0]) for _, cells in rows):
        # Named channels: with one number in a row, no separator has shown itself.
        mark = ";" if ";" in rows[-1][1][0] else ","
        rows = [(line, [text.strip(' "') for text in cells[0].split(mark)]) for line, cells in rows]
    start = next((k for k, (_, cells) in enumerate(rows) if any(map(is_number, cells))), None)
    if start is None:
        raise InputError(f"{path}: no frequencies found. List one carrier in each row.")
    headings = [split_unit(text) for text in rows[start - 1][1]] if start else []
    rows = rows[start:]
    named = [
        k for k, (n, unit) in enumerate(headings) if unit in HZ_PER_UNIT or _FREQUENCY.search(n)
    ]
    width = max(len(cells) for _, cells in rows)
    if width > max(len(headings), 1) or (len(named) != 1 and width > 1):
        raise InputError(
            f"{path}: cannot tell which column holds the carriers. Head one, and only one, like "
            "'Frequency (MHz)', and write decimal points or part the columns with semicolons."
        )
    index = named[0] if named else 0
    name, unit = headings[index] if headings else ("", "")
    texts = tuple("".join(cells[index : index + 1]) for _, cells in rows)
    column = Column(name, unit, texts, index + 1)
    grid = Grid(str(path), (), (column,), tuple(line for line, _ in rows))
    frequencies_hz = grid.frequencies_hz(column)
    for row in np.flatnonzero(np.isnan(frequencies_hz))[:1].tolist():
        raise grid.error(row, "no frequency. Fill in the cell, or delete the row.")
    if not unit:
        bare = [not text[-1].isalpha() for text in texts]
        for row in np.flatnonzero(np.array(bare) & (frequencies_hz < 1e5))[:1].tolist():
            raise grid.error(
                row,
                f"'{texts[row]}' has no unit, and is too low to be in Hz. "
                "Head the column like 'Frequency (MHz)'.",
            )
    return frequencies_hz
