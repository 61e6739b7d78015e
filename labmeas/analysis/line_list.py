"""A spectrum as a list of its lines: a harmonic-balance result, or an analyzer's peak table.

It has no noise and no filter shape. Its tones and products are picked out, and are then a table of
levels like any other. A first column, such as the drive, may hold one spectrum after another.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from labmeas.analysis import headings
from labmeas.analysis.groups import Codes
from labmeas.analysis.options import Options, named_column
from labmeas.analysis.reading import Reading, read_table
from labmeas.analysis.scales import assumed, frequency_scale, spectrum_scale
from labmeas.analysis.trace import MIN_POINTS
from labmeas.core.power import Array
from labmeas.core.products import main_products
from labmeas.errors import InputError
from labmeas.files.table import Column, Grid

_UNEQUAL_DB = 10.0  # between two tones
_OVER_THE_REST_DB = 6.0  # from the weaker tone down to every other line
_ON_FREQUENCY = 0.05  # of the spacing; a peak table gives its frequencies only to a trace point
_UNEVEN = 3.0  # one step in frequency over the next, where a list goes on to other lines


def read_line_list(grid: Grid, options: Options) -> Reading | None:
    """Read a list of lines as a table of levels. None unless it has two tones and a product."""
    if not (columns := _columns(grid, options)):
        return None
    label, frequency, level = columns
    axis = frequency_scale(grid, frequency, "frequency", options)
    try:
        frequency_hz = grid.frequencies_hz(replace(frequency, unit=axis.unit))
        scale = spectrum_scale(grid, level, options)
        level_dbm = scale.values(grid)
    except InputError:
        if len(grid.lines) < MIN_POINTS:
            raise
        return None  # it may be a trace, whose reader knows more units and explains the rest
    spectra = _spectra(label, len(grid.lines))
    order = options.order or 3
    # In compression the products rival the tones, so the weakest spectrum tells where they are.
    weakest = min(spectra, key=lambda rows: np.nan_to_num(level_dbm[rows], nan=-np.inf).max())
    if not (tones_hz := _tones_hz(frequency_hz[weakest], level_dbm[weakest])):
        return None
    lines_hz = [*tones_hz, *(product.frequency_hz(*tones_hz) for product in main_products(order))]
    within_hz = _ON_FREQUENCY * (tones_hz[1] - tones_hz[0])
    found_dbm = np.array(
        [
            [_level_at(frequency_hz[rows], level_dbm[rows], hz, within_hz) for rows in spectra]
            for hz in lines_hz
        ]
    )
    if np.isnan(found_dbm[2:]).all():
        return None

    names = ("tone lower", "tone upper", f"IM{order} lower", f"IM{order} upper")
    table = [(f"f{k}", "Hz", [hz] * len(spectra)) for k, hz in enumerate(tones_hz, 1)]
    table += [(name, "dBm", row.tolist()) for name, row in zip(names, found_dbm, strict=True)]
    made = [
        Column(name, unit, tuple(f"{value:.12e}" for value in values), position)
        for position, (name, unit, values) in enumerate(table, len(grid.columns) + 1)
        if not np.isnan(values).all()
    ]
    if label:
        made.insert(0, replace(label, cells=tuple(label.cells[rows[0]] for rows in spectra)))
    lines = tuple(grid.lines[rows[0]] for rows in spectra)
    own = Options(order=order, gain_db=options.gain_db, drive=options.drive)
    reading = read_table(Grid(grid.source, (), tuple(made), lines), own)
    flags = [assumed("the levels", "dBm", "--level-unit")] * (scale.unit_from == "assumed")
    flags += [assumed("the frequencies", "Hz", "--frequency-unit")] * (axis.unit_from == "assumed")
    return replace(
        reading,
        columns=(*reading.columns[: bool(label)], axis, scale.reading),
        flags=(*reading.flags, *flags),
    )


def _columns(grid: Grid, options: Options) -> tuple[Column | None, Column, Column] | None:
    """What tells one spectrum from the next, the frequency, and the level."""
    ignored = [named_column(grid, name) for name in options.ignored]
    columns = [c for c in grid.columns if c.numeric and c not in ignored]
    columns = [column for column in columns if not headings.other_quantity(column)]
    axes = [named_column(grid, name) for name in options.frequency.columns]
    axes = axes or [column for column in columns if headings.is_frequency(column)]
    if len(axes) != 1 or axes[0] not in columns or len(columns) < 2:
        return None
    place = columns.index(axes[0])
    levels = [named_column(grid, name) for name in options.tone.columns]
    levels = levels or columns[place + 1 :] or columns[place - 1 : place]
    if len(levels) != 1 or _is_swept(axes[0]):
        return None
    # A column that differs in every row only numbers the lines.
    labels = [c for c in columns[:place] if c not in levels and len(set(c.cells)) < len(c.cells)]
    return next(iter(labels), None), axes[0], levels[0]


def _is_swept(frequency: Column) -> bool:
    """Whether the frequencies are a trace's: many, in steps that change only slowly."""
    steps = np.abs(np.diff(frequency.sample))
    steps = steps[steps > 0]
    changes = np.maximum(steps[1:] / steps[:-1], steps[:-1] / steps[1:])
    return len(frequency.cells) >= MIN_POINTS and int(np.sum(changes > _UNEVEN)) < 2


def _spectra(label: Column | None, count: int) -> list[Codes]:
    runs = groupby(range(count), lambda row: label.cells[row] if label else "")
    return [np.array(list(rows)) for _, rows in runs]


def _tones_hz(frequency_hz: Array, level_dbm: Array) -> tuple[float, float] | None:
    """The two strongest lines, if they stand alone and neither is the other's harmonic."""
    lines = np.flatnonzero((frequency_hz > 0) & np.isfinite(level_dbm))
    lines = lines[np.argsort(-level_dbm[lines])][:3]
    if len(lines) < 3:
        return None
    first_dbm, second_dbm, third_dbm = level_dbm[lines]
    low_hz, high_hz = sorted(frequency_hz[lines[:2]].tolist())
    alone = first_dbm - second_dbm <= _UNEQUAL_DB and second_dbm - third_dbm >= _OVER_THE_REST_DB
    harmonic = round(high_hz / low_hz)
    related = abs(high_hz - harmonic * low_hz) <= _ON_FREQUENCY * min(high_hz - low_hz, low_hz)
    return (low_hz, high_hz) if alone and not related else None


def _level_at(frequency_hz: Array, level_dbm: Array, line_hz: float, within_hz: float) -> float:
    """The level of the nearest line; NaN if none is listed there."""
    offsets_hz = np.nan_to_num(np.abs(frequency_hz - line_hz), nan=np.inf)
    nearest = int(np.argmin(offsets_hz))
    return float(level_dbm[nearest]) if offsets_hz[nearest] <= within_hz else np.nan
