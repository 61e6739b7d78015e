"""Loss against frequency from a table: a user's own, or a network analyzer's export."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from labmeas.core.power import Array, to_db
from labmeas.errors import InputError
from labmeas.files.cells import HZ_PER_UNIT, LOWEST_HZ
from labmeas.files.sizes import MAX_LOSS_POINTS, check_count
from labmeas.files.table import Column, Grid, read_grids

RIPPLE_DB = 0.2  # a measured short cable may show this much gain
_FREQUENCY = re.compile(r"fre[qk]|fr.{1,2}q|^f$|stimulus", re.IGNORECASE)
_LOSS = re.compile(r"loss|att|d.{1,2}mpf|^il$", re.IGNORECASE)
_GAIN = re.compile(r"s_?21|s\(2,1\)|gain|transmission", re.IGNORECASE)
_REVERSE = re.compile(r"s_?12|s\(1,2\)", re.IGNORECASE)
_NOT_LOSS = re.compile(
    r"return|\brl\b|mismatch|isolat|setting|phase|deg|ang|uncert|s[_(]?(\d),?\1|swr|delay",
    re.IGNORECASE,
)
_S_PARAMETER = re.compile(r"(?<![a-z])s[1-4][1-4](?!\d)", re.IGNORECASE)
_REAL = re.compile(r"(?<![a-z])re(al)?(?![a-z])", re.IGNORECASE)
_IMAGINARY = re.compile(r"(?<![a-z])im(ag\w*)?(?![a-z])", re.IGNORECASE)
_LINEAR = re.compile(r"(?<![a-z])lin|\(mag\)|\(u\)", re.IGNORECASE)
_MAGNITUDE = re.compile(r"(?<![a-z])(mag|abs)|\|", re.IGNORECASE)
_IN_DB = re.compile(r"db|log|gain", re.IGNORECASE)


def read_loss_table(path: Path) -> tuple[Array, Array]:
    """The frequencies in Hz, and the loss at each in positive dB."""
    grid = _table_of_losses(read_grids(path))
    check_count(len(grid.lines), MAX_LOSS_POINTS, "rows", path, "Save fewer points.")
    grid.check_headings()
    frequency, columns = _columns(grid)
    unit = frequency.unit or _noted_unit(grid, of_frequency=True)
    frequency_hz, loss_db = grid.frequencies_hz(frequency, unit), _loss_db(grid, columns)
    for row in np.flatnonzero(np.isnan(frequency_hz) & ~np.isnan(loss_db))[:1].tolist():
        raise grid.error(
            row, "this row has a loss without a frequency. Fill in the cell, or delete the row."
        )
    known = ~np.isnan(loss_db)
    if not known.any():
        raise InputError(f"{path}: {columns[0]} is empty. Fill in the losses.")
    if not unit and frequency_hz[known].max() < LOWEST_HZ:
        raise InputError(
            f"{path}: the frequencies have no unit, and are too low to be in Hz. Put the unit in "
            "the heading, as in 'Frequency (MHz)'."
        )
    return frequency_hz[known], loss_db[known]


def _table_of_losses(grids: list[Grid]) -> Grid:
    """The only table, or among an analyzer's blocks the only one that holds the transmission."""
    grids = list(map(_under_its_title, grids)) if grids[1:] else grids
    for heading in (_LOSS, _GAIN, _REVERSE):
        found = [grid for grid in grids if _headed(heading, list(grid.columns))]
        in_db = [grid for grid in found if _noted_unit(grid, of_frequency=False) in ("", "dB")]
        if found:
            grids = in_db or found  # a block of S21 may be its phase
            break
    if grids[1:]:
        raise grids[1].error(
            0, "a second table starts here. Keep one table of losses, or one of S21, in a file."
        )
    return grids[0]


def _under_its_title(grid: Grid) -> Grid:
    """The block with its S-parameter in the headings, if only a line above them names it."""
    named = {name.upper() for cells in grid.notes for name in _S_PARAMETER.findall(" ".join(cells))}
    if len(named) != 1 or any(
        _S_PARAMETER.search(c.name) or _LOSS.search(c.name) for c in grid.columns
    ):
        return grid
    (name,) = named
    frequency, *rest = grid.columns
    return replace(grid, columns=(frequency, *(replace(c, name=f"{name} {c.name}") for c in rest)))


def _headed(heading: re.Pattern[str], columns: list[Column]) -> list[Column]:
    return [c for c in columns if heading.search(c.name) and not _NOT_LOSS.search(c.name)]


def _noted_unit(grid: Grid, of_frequency: bool) -> str:
    """The unit that the text around the table states, if it does."""
    units = sorted({note.unit for note in grid.unit_notes if note.of_frequency == of_frequency})
    return "dB" if "dB" in units else " or ".join(units)


def _columns(grid: Grid) -> tuple[Column, list[Column]]:
    """The frequency; and the loss, or the real and the imaginary part of the transmission."""
    numeric = [column for column in grid.columns if column.numeric]
    frequencies = [c for c in numeric if c.unit in HZ_PER_UNIT or _FREQUENCY.search(c.name)]
    frequencies = frequencies or [c for c in numeric if not _LOSS.search(c.name)][:1]
    rest = [c for c in numeric if c not in frequencies and not _NOT_LOSS.search(c.name)]
    losses = _headed(_LOSS, rest) or _headed(_GAIN, rest) or _headed(_REVERSE, rest) or rest
    frequencies = list({c.cells: c for c in frequencies}.values())  # each trace may repeat them
    parts = _headed(_REAL, losses) + _headed(_IMAGINARY, losses)
    if len(frequencies) != 1 or (len(losses), len(parts)) not in ((1, 0), (2, 2)):
        raise InputError(
            f"{grid.source}: cannot tell the frequency and the loss among "
            f"{', '.join(map(str, numeric[:10]))}. Use the headings 'Frequency (MHz)' and 'Loss "
            "(dB)'. If the numbers have decimal commas, separate the columns with semicolons."
        )
    return frequencies[0], losses


def _loss_db(grid: Grid, columns: list[Column]) -> Array:
    column = columns[0]
    is_gain = _GAIN.search(column.name) or _REVERSE.search(column.name)
    if is_gain and (columns[1:] or _is_linear(grid, column)):
        power = np.square([grid.numbers(part) for part in columns]).sum(axis=0)
        for row in np.flatnonzero(power == 0)[:1].tolist():
            raise grid.error(row, f"{column} is zero, so it was not measured. Save it again.")
        return -to_db(np.array(power))
    unit = column.unit or _noted_unit(grid, of_frequency=False)
    if columns[1:] or unit not in ("", "dB"):
        raise InputError(
            f"{grid.source}: {column} is in {unit or 'real and imaginary parts'}. Give the loss "
            "in dB."
        )
    loss_db = grid.levels(column)
    if is_gain and not _LOSS.search(column.name):
        return -loss_db
    for row in np.flatnonzero(loss_db < -RIPPLE_DB)[:1].tolist():
        raise grid.error(
            row,
            f"a loss of {loss_db[row]:g} dB is negative. Write losses as positive dB. If the "
            "column holds a gain, give it the heading 'S21' or 'gain'.",
        )
    return loss_db


def _is_linear(grid: Grid, column: Column) -> bool:
    """Whether a transmission is a ratio of voltages. Raises InputError if it may also be dB."""
    if column.unit:
        return False
    if _LINEAR.search(column.name):
        return True
    in_db = _IN_DB.search(column.name) or _noted_unit(grid, of_frequency=False)
    if in_db or not ((column.sample > 0) & (column.sample <= 1)).all():
        return False
    if _MAGNITUDE.search(column.name):
        return True
    raise InputError(
        f"{grid.source}: {column} has no unit and lies between 0 and 1, so it may be linear or in "
        "dB. Use the heading 'S21 (linear)' or 'S21 (dB)'."
    )
