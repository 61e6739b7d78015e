"""Path loss: a number, a list of pairs, a table or a Touchstone file."""

import re
from pathlib import Path

import numpy as np

from labmeas.core.curve import Curve
from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.cells import HZ_PER_UNIT
from labmeas.files.sizes import MAX_LOSS_POINTS, check_count
from labmeas.files.table import Column, Grid, read_grids
from labmeas.files.touchstone import is_touchstone, read_s21
from labmeas.units import format_hz, parse

_RIPPLE_DB = 0.2  # a measured short cable may show this much gain
_FREQUENCY = re.compile(r"fre[qk]|fr.{1,2}q|^f$|stimulus", re.IGNORECASE)
_LOSS = re.compile(r"loss|att|d.{1,2}mpf|^il$", re.IGNORECASE)
_GAIN = re.compile(r"s_?21|s\(2,1\)|gain|transmission", re.IGNORECASE)
_NOT_LOSS = re.compile(r"return|phase|deg|ang|uncert|s_?(11|22)", re.IGNORECASE)


def read_loss(value: object, base: Path) -> Curve:
    """The loss in positive dB. A file name is relative to the folder `base`.

    >>> read_loss([["1 GHz", 6], ["2 GHz", "8 dB"]], Path()).at(1.5e9)
    7.0
    >>> read_loss("20 dB gain", Path()).at(1e9)
    -20.0
    """
    if isinstance(value, list | tuple):
        return _from_pairs(value)
    if isinstance(value, Path) or (isinstance(value, str) and _names_file(value, base)):
        path = base / (value if isinstance(value, Path) else value.strip().replace("\\", "/"))
        if not is_touchstone(path):
            return _from_table(path)
        frequency_hz, s21 = read_s21(path)
        return _curve(frequency_hz, -20 * np.log10(np.abs(s21)), str(path))
    if isinstance(value, str) and value.strip().lower().endswith("gain"):
        return Curve((-parse(value.strip()[:-4], "dB"),))
    loss_db = parse(value, "dB")
    if loss_db < 0:
        raise InputError(
            f"a loss of {loss_db:g} dB is negative. Write '{-loss_db:g} dB' for a cable or pad, "
            f"or '{-loss_db:g} dB gain' for a path that amplifies."
        )
    return Curve((loss_db,))


def _names_file(text: str, base: Path) -> bool:
    if re.search(r"\.[a-z]\w*\s*$|[/\\]", text, re.IGNORECASE) and not re.search(
        r"\.\s*db$", text, re.I
    ):
        return True
    return text.isidentifier() and len(text) < 200 and (base / text).is_file()


def _from_pairs(pairs: list[object] | tuple[object, ...]) -> Curve:
    check_count(len(pairs), MAX_LOSS_POINTS, "pairs", "the list of losses", "Give fewer.")
    rows = [pair for pair in pairs if isinstance(pair, list | tuple) and len(pair) == 2]
    if not rows or len(rows) != len(pairs):
        raise InputError(
            'a list of losses holds [frequency, loss] pairs: [["1 GHz", 6.5], ["2 GHz", 7.1]].'
        )
    loss_db = np.array([parse(loss, "dB") for _, loss in rows])
    if loss_db.min() < -_RIPPLE_DB:
        raise InputError(
            f"a loss of {loss_db.min():g} dB is negative. Write losses as positive dB."
        )
    return _curve(np.array([parse(f, "Hz") for f, _ in rows]), loss_db, "the list of losses")


def _from_table(path: Path) -> Curve:
    grid, *others = read_grids(path)
    if others:
        raise others[0].error(0, "a second table starts here. Keep one table of losses in a file.")
    check_count(len(grid.lines), MAX_LOSS_POINTS, "rows", path, "Save fewer points.")
    grid.check_headings()
    frequency, loss = _columns(grid)
    if loss.unit not in ("", "dB"):
        raise InputError(f"{path}: {loss} is in {loss.unit}. Give the loss in dB.")
    frequency_hz, loss_db = grid.frequencies_hz(frequency), grid.levels(loss)
    for row in np.flatnonzero(np.isnan(frequency_hz) & ~np.isnan(loss_db))[:1].tolist():
        raise grid.error(row, "a loss without a frequency. Fill in the cell, or delete the row.")
    if _GAIN.search(loss.name) and not _LOSS.search(loss.name):
        loss_db = -loss_db
    else:
        for row in np.flatnonzero(loss_db < -_RIPPLE_DB)[:1].tolist():
            raise grid.error(
                row,
                f"a loss of {loss_db[row]:g} dB is negative. Write losses as positive dB, or head "
                "the column 'S21' or 'gain' if that is what it holds.",
            )
    known = ~np.isnan(loss_db)
    if not known.any():
        raise InputError(f"{path}: {loss} is empty. Fill in the losses.")
    if not frequency.unit and frequency_hz[known].max() < 1e5:
        raise InputError(
            f"{path}: the frequencies have no unit, and are too low to be in Hz. "
            "Head the column like 'Frequency (MHz)'."
        )
    return _curve(frequency_hz[known], loss_db[known], str(path))


def _columns(grid: Grid) -> tuple[Column, Column]:
    numeric = [column for column in grid.columns if column.numeric]
    frequencies = [c for c in numeric if c.unit in HZ_PER_UNIT or _FREQUENCY.search(c.name)]
    frequencies = frequencies or [c for c in numeric if not _LOSS.search(c.name)][:1]
    rest = [c for c in numeric if c not in frequencies and not _NOT_LOSS.search(c.name)]
    losses = [c for c in rest if _LOSS.search(c.name)] or [c for c in rest if _GAIN.search(c.name)]
    losses = losses or rest
    if len(frequencies) != 1 or len(losses) != 1:
        raise InputError(
            f"{grid.source}: cannot tell the frequency and the loss among "
            f"{', '.join(map(str, numeric[:10]))}. Head one column 'Frequency (MHz)' and one "
            "'Loss (dB)'; with decimal commas, separate them with a semicolon."
        )
    return frequencies[0], losses[0]


def _curve(frequency_hz: Array, loss_db: Array, source: str) -> Curve:
    if frequency_hz.min() < 0:
        raise InputError(f"{source}: a frequency is negative. Put frequency first, then loss.")
    known_hz, first, group = np.unique(frequency_hz, return_index=True, return_inverse=True)
    for row in np.flatnonzero(np.abs(loss_db - loss_db[first][group]) > 0.05)[:1]:
        raise InputError(
            f"{source}: two different losses at {format_hz(frequency_hz[row])}. Keep one of them."
        )
    return Curve(tuple(loss_db[first].tolist()), tuple(known_hz.tolist()), source)
