"""A sweep that was saved in parts: the tones in one file or block, and the products in another."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from labmeas.analysis import headings
from labmeas.analysis.roles import role_by_slope
from labmeas.files.table import Column, Grid

_MOST_PARTS = 12
_NAMES = {"tone": "output", "product": "product", "": ""}  # by the role that a slope shows


def is_part(grid: Grid) -> bool:
    """Whether the table holds tones or products against its first column, but not both."""
    roles = {role for _, role in _lines(grid)}
    return bool(roles & {"drive", "tone", "product"}) and not roles >= {"tone", "product"}


def join_parts(grids: Sequence[Grid]) -> Grid | None:
    """One table, if the parts have the same first column and make one sweep between them."""
    if not 1 < len(grids) <= _MOST_PARTS or not all(map(is_part, grids)):
        return None
    first = grids[0].columns[0]
    for other in (grid.columns[0] for grid in grids):
        same = len(other.cells) == len(first.cells) and np.array_equal(other.sample, first.sample)
        if not same or other.unit != first.unit:
            return None
    lines = [(grid, column, role) for grid in grids for column, role in _lines(grid)]
    if not {role for *_, role in lines} >= {"tone", "product"}:
        return None
    if headings.kind(first) == "other":
        first = replace(first, name="drive", heading=first.heading or "first column of each file")
    columns = [first, *(_named(*line) for line in lines)]
    return Grid(
        source=" + ".join(dict.fromkeys(grid.source for grid in grids)),
        preamble=(),
        columns=tuple(replace(c, position=position) for position, c in enumerate(columns, 1)),
        lines=grids[0].lines,
        notes=tuple(note for grid in grids for note in grid.notes),
        unit_notes=tuple(note for note in grids[0].unit_notes if note.of_frequency),
    )


def _lines(grid: Grid) -> list[tuple[Column, str]]:
    """Each column after the first, with its role by its heading or else by its slope."""
    first, *rest = grid.columns
    is_drive = headings.kind(first) in ("drive", "level", "other") and not headings.is_frequency(
        first
    )
    found: list[tuple[Column, str]] = []
    for column in rest:
        kind = headings.kind(column)
        unnamed = is_drive and len(rest) == 1 and kind in ("other", "level")
        found.append((column, role_by_slope(first, column) if unnamed else kind))
    return found


def _named(grid: Grid, column: Column, role: str) -> Column:
    """The column under a name that tells its role, and with the unit that its own file states."""
    noted = {note.unit for note in grid.unit_notes if not note.of_frequency}
    column = replace(column, unit=column.unit or " or ".join(sorted(noted)))
    if headings.kind(column) == role:
        return column
    file = PurePath(grid.source)
    by_file = replace(column, name=file.stem, heading=f"{column.heading} {file.name}".strip())
    # A file's name, such as "im5_low", may tell the order and the side.
    return by_file if headings.kind(by_file) == role else replace(by_file, name=_NAMES[role])
