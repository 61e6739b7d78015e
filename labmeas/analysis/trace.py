"""Saved spectrum traces: analyzers' exports, and plain columns of frequency and level.

They differ only in how they name their settings and pair their columns.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labmeas.analysis.headings import TIME_UNITS, is_frequency, other_quantity, words
from labmeas.analysis.options import AS_SAVED, Options, named_column
from labmeas.analysis.scales import assumed, frequency_scale, other_level_units, spectrum_scale
from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.cells import split_unit, unit_of
from labmeas.files.notes import UnitNote, impedances_ohms
from labmeas.files.table import Column, Grid
from labmeas.results import Flag
from labmeas.results.saved import ColumnReading
from labmeas.units import Unit, parse

MIN_POINTS = 20
_BLANK_DB = 400  # analyzers fill the points that they did not measure with levels beyond this
_RISING_SHARE = 0.9  # of a frequency axis's steps; the rest are faults, which are then named
_FOLLOWS = 0.9  # a level that correlates this well with the first column is swept against it

_SETTINGS = {  # keys in lower case, without spaces and punctuation
    "rbw": r"rbw|res(olution)?b(andwidth|w)",
    "x unit": r"x(axis)?units?",
    "y unit": r"y(axis)?units?|amplitudeunits?",
    "detector": r"(trace)?detector(type)?",
    "average": r"av(era)?ge?(type|mode)",
    "mode": r"trace(mode|type)",
    "points": r"values|num(berof)?points|(sweep)?points",
    "reference": r"ref(erence)?level",
    "ohms": r"(input)?impedance|inputz",
}
Settings = dict[str, list[str]]  # the cells after each key


@dataclass(frozen=True, kw_only=True)
class Trace:
    source: str
    frequency_hz: Array  # rising
    level_dbm: Array
    rbw_hz: float | None = None
    detector: str = ""  # "peak", "rms", "average" (not of power), "sample", "minimum" or unknown
    reference_dbm: float | None = None
    mirror_hz: float | None = None  # of IQ samples: DC is here, and lines have images about it
    flags: tuple[Flag, ...] = ()
    read_as: tuple[ColumnReading, ...] = ()


def read_settings(grids: Sequence[Grid]) -> list[Settings]:
    """The settings in force for each grid: R&S states most of them once, ahead of all traces."""
    found: list[Settings] = []
    for grid in grids:
        settings = dict(found[-1]) if found else {}
        for first, *cells in grid.preamble:
            key, *value = re.split(r"[:=]", first, maxsplit=1)
            key, unit = split_unit(key)
            key = re.sub(r"[^a-z]", "", key.lower())
            values = [text.strip() for text in (*value, *cells, unit) if text.strip(" :=")]
            for name, pattern in _SETTINGS.items():
                if values and re.fullmatch(pattern, key):
                    settings[name] = [text for text in values if text.lower() != first.lower()]
        found.append(settings)
    return found


def is_trace(grid: Grid, options: Options) -> bool:
    """Whether the table is a level against a frequency (or a time) that runs one way."""
    columns = _data_columns(grid, options)
    if len(columns) < 2 or len(grid.lines) < MIN_POINTS:
        return False
    steps = np.diff(columns[0].sample)
    one_way = max(np.sum(steps >= 0), np.sum(steps <= 0)) >= _RISING_SHARE * len(steps)
    labelled = any(not c.numeric and len(set(c.cells)) > 1 for c in grid.columns)
    if not one_way or (labelled and not steps.all()):
        return False
    return _is_axis(columns[0], options) or _may_be_axis(*columns[:2])


def _is_axis(column: Column, options: Options) -> bool:
    return bool(options.frequency.columns) or is_frequency(column) or column.unit in TIME_UNITS


def _may_be_axis(first: Column, second: Column) -> bool:
    """Whether small numbers with no unit are frequencies, and not a drive."""
    x, y = first.sample, second.sample
    if first.unit or len(x) != len(y) or not len(x) or np.median(x) < 0 or not np.ptp(x):
        return False
    return bool(not np.ptp(y) or (x.min() >= 0 and abs(np.corrcoef(x, y)[0, 1]) < _FOLLOWS))


def _data_columns(grid: Grid, options: Options) -> list[Column]:
    """The columns of frequency and level, with a frequency first."""
    ignored = [named_column(grid, name) for name in options.ignored]
    columns = [c for c in grid.columns if c.numeric and c not in ignored and not other_quantity(c)]
    counted = len(columns) > 2 and columns[0].cells[:3] in (("0", "1", "2"), ("1", "2", "3"))
    columns = columns[1:] if counted and not columns[0].unit else columns
    axes = [named_column(grid, name) for name in options.frequency.columns[:1]]
    if columns and not axes and columns[0].unit not in TIME_UNITS:
        axes = [column for column in columns if is_frequency(column)][:1]
    axes = axes or columns[:1]
    levels = [named_column(grid, name) for name in options.tone.columns] or columns
    return [*axes, *(column for column in levels if column not in axes)]


def read_traces(grid: Grid, settings: Settings, options: Options = AS_SAVED) -> list[Trace]:
    """Every trace in the grid that is not blank."""
    columns = _data_columns(grid, options)
    _check_whole(grid, settings, columns)
    pairs: list[tuple[Column, Column]] = []
    axis = columns[0]
    for column in columns[1:]:
        if is_frequency(column):
            axis = column
        else:
            pairs.append((axis, column))
    if len(columns) == 3 == len(pairs) + 1 and _is_auto_peak(grid, settings, *columns[1:]):
        pairs.pop()
    has_maximum = any(_is_called(column, "max") and not _is_blank(column) for _, column in pairs)
    traces = []
    axes: dict[int, tuple[Array, ColumnReading]] = {}  # many traces may share their frequencies
    for index, (axis, column) in enumerate(pairs):
        if _is_blank(column) or (has_maximum and _is_called(column, "min")):
            continue
        if axis.position not in axes:
            reading = frequency_scale(grid, axis, "frequency", options)
            axes[axis.position] = grid.frequencies_hz(replace(axis, unit=reading.unit)), reading
        if trace := _trace(grid, settings, options, column, index, *axes[axis.position]):
            traces.append((column.name or f"trace {index + 1}", trace))
    if len(traces) == 1:
        return [traces[0][1]]
    return [replace(trace, source=f"{grid.source} [{name}]") for name, trace in traces]


def _check_whole(grid: Grid, settings: Settings, columns: list[Column]) -> None:
    """Raise InputError if a trace runs against time, is cut short, or has torn numbers."""
    if (unit_of(_nth(settings, "x unit", 0)) or columns[0].unit) in TIME_UNITS:
        raise InputError(
            f"{grid.source}: this is a zero-span trace or a waveform, because it runs against "
            "time. Save a spectrum that spans both tones and their products."
        )
    declared = _number(settings, "points", "dB")
    if declared and len(grid.lines) < declared:
        raise grid.error(
            -1,
            f"the data end after {len(grid.lines)} of {declared:.0f} points, so the file was cut "
            "short. Save it again.",
        )
    if all(text.lstrip("+-").isdigit() for c in columns[1:] for text in c.cells) and columns[2:]:
        raise grid.error(
            0, "commas seem to mark both decimals and columns. Save with a decimal point."
        )


def _is_blank(column: Column) -> bool:
    """Whether a trace is unused. An analyzer fills such a trace with one value."""
    return len(set(filter(None, column.cells))) < 2


def _is_called(column: Column, extreme: str) -> bool:
    """Whether a heading names the "min" or the "max" of each trace point."""
    return bool(re.search(rf"\b{extreme}(imum)?\b", words(column.name)))


def _is_auto_peak(grid: Grid, settings: Settings, first: Column, second: Column) -> bool:
    """Whether two columns are one trace's maximum and minimum; R&S can leave the header out."""
    if detector := _nth(settings, "detector", 0):
        return "auto" in detector.lower()
    if _is_blank(first) or _is_blank(second) or first.unit != second.unit or second.name:
        return False
    return bool((grid.levels(first) >= grid.levels(second)).all())


def _trace(
    grid: Grid,
    settings: Settings,
    options: Options,
    column: Column,
    index: int,
    frequency_hz: Array,
    axis: ColumnReading,
) -> Trace | None:
    ohms = min(impedances_ohms([["impedance", _nth(settings, "ohms", 0)]]), default=None)
    scale = spectrum_scale(_with_own_unit(grid, settings, index), column, options, ohms)
    level_dbm = scale.values(grid)
    known = np.isfinite(frequency_hz + level_dbm) & (np.abs(level_dbm) < _BLANK_DB)
    if known.sum() < MIN_POINTS or np.ptp(level_dbm[known]) == 0:
        return None
    rows = np.flatnonzero(known)
    if frequency_hz[rows[0]] > frequency_hz[rows[-1]]:
        rows = rows[::-1]
    _check_rising(grid, rows, frequency_hz[rows])
    flags = [assumed("the levels", "dBm", "--level-unit")] * (scale.unit_from == "assumed")
    if axis.unit_from == "assumed":
        flags.append(assumed("the frequencies", "Hz", "--frequency-unit"))
    return Trace(
        source=grid.source,
        frequency_hz=frequency_hz[rows],
        level_dbm=level_dbm[rows],
        rbw_hz=_number(settings, "rbw", "Hz") or None,
        detector=_detector(
            *(_nth(settings, key, index) for key in ("detector", "average", "mode"))
        ),
        reference_dbm=_number(settings, "reference", "dBm") if scale.unit == "dBm" else None,
        flags=tuple(flags),
        read_as=(axis, scale.reading),
    )


def _with_own_unit(grid: Grid, settings: Settings, index: int) -> Grid:
    """The grid with only this trace's unit in its notes, if the settings give one for each.

    A trace with no stated unit has that of the reference level, if the file mentions no other.
    """
    if stated := _nth(settings, "y unit", index):
        note = UnitNote("y unit", unit_of(stated) or stated, f"Y unit {stated}")
        return replace(grid, unit_notes=(note,))
    reference = " ".join(settings.get("reference", []))
    unit = unit_of(re.sub(r"^[\d\s.,eE+-]*", "", reference))
    if unit in ("", "dB") or any(c.unit for c in grid.columns if not is_frequency(c)):
        return grid
    stated_too = any(not note.of_frequency for note in grid.unit_notes)
    note = UnitNote("level", unit, f"Reference level {reference}")
    return (
        grid if stated_too or other_level_units(grid, unit) else replace(grid, unit_notes=(note,))
    )


def _check_rising(grid: Grid, rows: NDArray[np.intp], frequency_hz: Array) -> None:
    steps_hz = np.diff(frequency_hz)
    for row in rows[1:][steps_hz < 0][:1].tolist():
        raise grid.error(
            row,
            "the frequency goes back, as if another trace began. Save each trace in its own table.",
        )
    for row in rows[1:][steps_hz == 0][:1].tolist():
        raise grid.error(
            row,
            "the frequency does not rise. Save one swept trace, with enough digits to tell its "
            "points apart.",
        )


def _detector(detector: str, average: str, mode: str) -> str:
    """The kind of detector that these settings amount to, as `Trace.detector` names it."""
    detector, average, mode = detector.lower(), average.lower(), mode.lower()
    if re.search(r"neg|min", detector):
        return "minimum"
    if re.search(r"peak|pos|max|norm", detector):
        return "peak"
    if "samp" in detector:
        return "sample"
    if not re.search(r"rms|av", detector):
        return ""
    of_power = bool(re.search(r"rms|pow", average)) and "log" not in average
    # Holding, or averaging traces in dB, undoes a power-true detector.
    undone = "hold" in mode or ("av" in mode and not of_power)
    return "rms" if ("rms" in detector or of_power) and not undone else "average"


def _nth(settings: Settings, name: str, index: int) -> str:
    """A setting for one trace: some files give it for each, others once."""
    values = settings.get(name) or [""]
    return values[index if index < len(values) else 0]


def _number(settings: Settings, name: str, unit: Unit) -> float | None:
    """A numeric setting. Words such as "Auto" leave it unknown: no result rests on it alone."""
    value, *rest = settings.get(name) or [""]
    try:
        return parse(f"{value} {unit_of(rest[0]) if rest else ''}", unit)
    except InputError:
        return None
