"""Saved spectrum traces: R&S, Keysight, Rigol and Siglent exports, and plain columns.

They differ only in how they name their settings and pair their columns.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labmeas.analysis.levels import assumed, in_dbm
from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.cells import HZ_PER_UNIT, split_unit, unit_of
from labmeas.files.table import Column, Grid
from labmeas.results import Flag
from labmeas.units import Unit, parse

MIN_POINTS = 20
_TIME_UNITS = ("s", "ms", "us")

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
    flags: tuple[Flag, ...] = ()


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


def is_trace(grid: Grid) -> bool:
    columns = _data_columns(grid)
    return len(columns) > 1 and len(grid.lines) >= MIN_POINTS and _is_frequency(columns[0], True)


def _data_columns(grid: Grid) -> list[Column]:
    columns = [column for column in grid.columns if column.numeric]
    counted = len(columns) > 2 and columns[0].cells[:3] in (("0", "1", "2"), ("1", "2", "3"))
    columns = columns[1:] if counted and not columns[0].unit else columns
    if columns and not _is_frequency(columns[0], True):  # levels first
        columns.sort(key=lambda column: not _is_frequency(column))
    return columns


def read_traces(grid: Grid, settings: Settings) -> list[Trace]:
    """Every trace in the grid that is not blank."""
    x_unit = unit_of(_nth(settings, "x unit", 0))
    columns = _data_columns(grid)
    if (x_unit or columns[0].unit) in _TIME_UNITS:
        raise InputError(f"{grid.source}: a zero-span trace. Save one that spans both tones.")
    declared = _number(settings, "points", "dB")
    if declared and len(grid.lines) < declared:
        raise grid.error(
            -1, f"the data end after {len(grid.lines)} of {declared:.0f} points. Save it again."
        )
    if all(text.lstrip("+-").isdigit() for c in columns[1:] for text in c.cells) and columns[2:]:
        raise grid.error(
            0, "commas seem to mark both decimals and columns. Save with a decimal point."
        )

    pairs: list[tuple[Column, Column]] = []
    axis = columns[0]
    for column in columns[1:]:
        if _is_frequency(column):
            axis = column
        else:
            pairs.append((axis, column))
    if len(columns) == 3 == len(pairs) + 1 and _is_auto_peak(grid, settings, *columns[1:]):
        pairs.pop()
    traces = []
    axes_hz: dict[int, Array] = {}  # many traces may share one column of frequencies
    for index, (axis, column) in enumerate(pairs):
        if axis.position not in axes_hz:
            axes_hz[axis.position] = grid.frequencies_hz(axis, x_unit)
        axis_hz, axis_has_unit = axes_hz[axis.position], bool(axis.unit or x_unit)
        if trace := _trace(grid, settings, column, index, axis_hz, axis_has_unit):
            traces.append((column.name or f"trace {index + 1}", trace))
    if len(traces) == 1:
        return [traces[0][1]]
    return [replace(trace, source=f"{grid.source} [{name}]") for name, trace in traces]


def _is_auto_peak(grid: Grid, settings: Settings, first: Column, second: Column) -> bool:
    """Whether two columns are one trace's maximum and minimum; R&S can leave the header out."""
    if detector := _nth(settings, "detector", 0):
        return "auto" in detector.lower()
    return bool((grid.levels(first) >= grid.levels(second)).all())


def _is_frequency(column: Column, first: bool = False) -> bool:
    if column.unit:
        return column.unit in HZ_PER_UNIT or (first and column.unit in _TIME_UNITS)
    if any(
        text.startswith("-") for text in (column.cells[len(column.cells) // 2], column.cells[-1])
    ):
        return False
    return first or bool(re.match(r"\+?\d{4}|.*e\+?0*([3-9]|1\d)$", column.cells[-1], re.I))


def _trace(
    grid: Grid, settings: Settings, column: Column, index: int, frequency_hz: Array, has_unit: bool
) -> Trace | None:
    unit = unit_of(stated := _nth(settings, "y unit", index)) or stated or column.unit
    ohms = 75.0 if _nth(settings, "ohms", 0).startswith("75") else 50.0
    level_dbm = in_dbm(grid, column, unit, ohms)
    known = np.isfinite(frequency_hz + level_dbm) & (np.abs(level_dbm) < 400)
    if known.sum() < MIN_POINTS or np.ptp(level_dbm[known]) == 0:
        return None
    rows = np.flatnonzero(known)
    if frequency_hz[rows[0]] > frequency_hz[rows[-1]]:
        rows = rows[::-1]
    steps_hz = np.diff(frequency_hz[rows])
    for row in rows[1:][steps_hz <= 0][:1].tolist():
        raise grid.error(
            row,
            "the frequency does not rise. Save one swept trace, with enough digits to tell its "
            "points apart.",
        )
    flags = [] if unit else [assumed("the levels", "dBm")]
    if not has_unit and frequency_hz[rows[-1]] < 1e5:
        flags.append(assumed("the frequencies", "Hz"))
    return Trace(
        source=grid.source,
        frequency_hz=frequency_hz[rows],
        level_dbm=level_dbm[rows],
        rbw_hz=_number(settings, "rbw", "Hz") or None,
        detector=_detector(
            *(_nth(settings, key, index) for key in ("detector", "average", "mode"))
        ),
        reference_dbm=_number(settings, "reference", "dBm") if unit == "dBm" else None,
        flags=tuple(flags),
    )


def _detector(detector: str, average: str, mode: str) -> str:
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
