"""The unit of each column, and the scale that turns its numbers into dBm per tone.

An option comes first, then the heading, then the text around the table, then the other columns.
A unit in that text which no column can have is a conflict, and the user is asked.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from labmeas.analysis import headings
from labmeas.analysis.basis import OVER_ONE_TONE_DB, find_basis
from labmeas.analysis.options import Options
from labmeas.core.power import Array, to_db
from labmeas.errors import InputError
from labmeas.files.cells import LOWEST_HZ, split_unit
from labmeas.files.notes import UnitNote, impedances_ohms, units_mentioned
from labmeas.files.table import Column, Grid
from labmeas.results import Flag
from labmeas.results.saved import Basis, ColumnReading, Evidence

UNCALIBRATED = ("dBFS", "dB")  # true in their steps, but not in dBm

_DBM_OF_POWER = {"dBm": 0, "dBW": 30, "kW": 60, "W": 30, "mW": 0, "uW": -30, "nW": -60}
_PREFIXES_DB = {"": 0.0, "m": -60.0, "u": -120.0}
_DBV_OF_VOLTAGE = {f"dB{prefix}V": db for prefix, db in _PREFIXES_DB.items()} | {
    f"{log}{prefix}V{kind}": db - to_db(square)  # of the value, for 1 V rms across the load
    for log in ("", "dB")
    for prefix, db in _PREFIXES_DB.items()
    for kind, square in (("rms", 1.0), ("pk", 2.0), ("pp", 8.0), ("emf", 4.0))
}
LEVEL_UNITS = (*_DBM_OF_POWER, *_DBV_OF_VOLTAGE, *UNCALIBRATED)
_PLAIN_VOLTS = ("V", "mV", "uV")
_HIGHEST_DBM = 70.0  # 10 kW: a higher number with no unit is in something else
_SMALL = 0.1  # numbers that are all positive and mostly under this are volts or watts
_USUAL_OHMS = 50.0


@dataclass(frozen=True, kw_only=True)
class Scale:
    """A column of levels, and how to read it."""

    column: Column
    role: str  # "drive", "tone", "product", or "level" in a spectrum
    role_from: Evidence = "heading"
    side: str = ""
    unit: str
    unit_from: Evidence
    basis: Basis = "per-tone"
    basis_from: Evidence | None = None
    ohms: float = _USUAL_OHMS

    @property
    def is_relative(self) -> bool:
        return self.unit == "dBc"

    def values(self, grid: Grid) -> Array:
        """The column's levels per tone, in dBm or its own dB. A ratio is relative to one tone."""
        over_db = OVER_ONE_TONE_DB[self.basis]
        if self.is_relative:  # written as -60 or as 60 dBc
            dbc = grid.levels(self.column)
            return (-dbc if np.sum(dbc > 0) > np.sum(dbc < 0) else dbc) + over_db
        if self.unit in _DBV_OF_VOLTAGE:
            offset_db = _DBV_OF_VOLTAGE[self.unit] + 30 - to_db(self.ohms)
        else:
            offset_db = _DBM_OF_POWER.get(self.unit, 0.0)
        return self._decibels(grid) + offset_db - over_db

    def _decibels(self, grid: Grid) -> Array:
        if self.unit.startswith("dB"):
            return grid.levels(self.column)
        numbers = grid.numbers(self.column)
        for row in np.flatnonzero(numbers < 0)[:1].tolist():
            raise grid.error(
                row,
                f"{self.column} is in {self.unit}, but holds a negative number. "
                f"Give its real unit with {_option(self.role, 'unit')}.",
            )
        numbers[numbers == 0] = np.nan
        return to_db(numbers) * (2 if self.unit in _DBV_OF_VOLTAGE else 1)

    @property
    def reading(self) -> ColumnReading:
        return ColumnReading(
            column=self.column.position,
            heading=self.column.heading,
            role=self.role,
            role_from=self.role_from,
            side=self.side,
            unit=self.unit,
            unit_from=self.unit_from,
            basis=self.basis if self.basis_from else None,
            basis_from=self.basis_from,
            ohms=self.ohms if self.unit in _DBV_OF_VOLTAGE else None,
        )


def is_linear(column: Column) -> bool:
    """Whether a column is in volts or watts, by its unit, its heading or its numbers."""
    if column.unit:
        return not column.unit.startswith("dB")
    values = column.sample
    small = len(values) > 1 and (values > 0).all() and np.median(values) < _SMALL
    return bool(small or headings.is_voltage(column))


def table_scales(
    grid: Grid, columns: list[tuple[str, str, Column]], options: Options
) -> list[Scale]:
    """A scale for each level column of a sweep, given with its role and side.

    A product with no unit gets that of the tones. Its numbers must then show that it is no ratio.
    """
    stated = [_stated_unit(grid, column, role, options) for role, _, column in columns]
    outputs = {
        found[0]
        for (role, _, _), found in zip(columns, stated, strict=True)
        if found and (role == "tone" or (role == "product" and found[0] not in ("dBc", "dB")))
    }
    scales = []
    for (role, side, column), found in zip(columns, stated, strict=True):
        unit, unit_from = found or _unstated_unit(grid, column, role, outputs)
        if role == "product" and unit == "dB":  # a ratio, unless the tones are in plain dB too
            unit, unit_from = ("dB", "other columns") if "dB" in outputs else ("dBc", unit_from)
        scale = Scale(
            column=column,
            role=role,
            role_from=_role_from(column, role, options),
            side=side,
            unit=unit,
            unit_from=unit_from,
            ohms=_ohms(grid, column, unit),
        )
        _check_unit(grid, scale)
        basis, basis_from = find_basis(grid, column, role, scale.is_relative, options)
        scales.append(replace(scale, basis=basis, basis_from=basis_from))
    _check_notes(grid, scales, [column.unit for column in grid.columns])
    return scales


def spectrum_scale(
    grid: Grid, column: Column, options: Options, ohms: float | None = None
) -> Scale:
    """The scale of the levels in a trace or in a list of lines. `ohms` is an analyzer's setting."""
    found = _stated_unit(grid, column, "level", options)
    unit, unit_from = found or _unstated_unit(grid, column, "level", set())
    unit += "rms" * (unit in _PLAIN_VOLTS)  # as every analyzer shows them
    scale = Scale(
        column=column,
        role="level",
        role_from="option" if options.tone.columns else "heading" if column.heading else "numbers",
        unit=unit,
        unit_from=unit_from,
        ohms=ohms or _ohms(grid, column, unit),
    )
    if unit in UNCALIBRATED or unit == "dBc":
        raise InputError(
            f"{grid.source}: {column} is in {unit}, which is not an absolute level and gives no "
            "intercept. Save the spectrum in dBm, or give its real unit with --level-unit."
        )
    _check_unit(grid, scale)
    _check_notes(grid, [scale], [column.unit, unit.removesuffix("rms")])
    return scale


def frequency_scale(grid: Grid, column: Column, role: str, options: Options) -> ColumnReading:
    """How to read a column of frequencies or spacings. Hz is assumed if no unit is stated."""
    notes = [note for note in grid.unit_notes if note.of_frequency]
    own = [n for n in notes if (role == "spacing") == ("spacing" in n.subject.lower())] or notes
    noted = sorted({note.unit for note in own})
    large = len(column.sample) and np.abs(column.sample).max() >= LOWEST_HZ
    unit_from: Evidence = "numbers" if large else "assumed"
    unit = "Hz"
    if options.frequency.unit and (role == "frequency" or not column.unit):
        unit, unit_from = options.frequency.unit, "option"
    elif column.unit:
        unit, unit_from = column.unit, "heading"
    elif noted[1:]:
        raise InputError(
            f"{grid.source}: the file names both {' and '.join(noted)}. Give the unit of {column} "
            "with --frequency-unit."
        )
    elif noted:
        unit, unit_from = noted[0], "note"
    named = role == "frequency" and options.frequency.columns
    return ColumnReading(
        column=column.position,
        heading=column.heading,
        role=role,
        role_from="option" if named else "heading" if column.heading else "numbers",
        unit=unit,
        unit_from=unit_from,
    )


def assumed(what: str, unit: str, option: str) -> Flag:
    """The flag that says a unit was assumed, and which option sets it."""
    return Flag(
        "unit-assumed",
        f"The file states no unit for {what}, so {unit} is assumed. If that is wrong, put the "
        f"unit in the column heading, or give {option}.",
    )


def other_level_units(grid: Grid, unit: str) -> dict[str, str]:
    """The other absolute dB units that the text around a table mentions, each with its line."""
    return {
        other: line
        for other, line in units_mentioned(grid.notes).items()
        if other in LEVEL_UNITS and _is_absolute(other) and other != unit
    }


def _role_from(column: Column, role: str, options: Options) -> Evidence:
    if options.of(role).columns:
        return "option"
    if headings.kind(column) != role:
        return "other columns"
    written = replace(column, name=split_unit(column.heading)[0])  # a joined part is renamed
    return "heading" if headings.kind(written) == role else "numbers"


def _option(role: str, part: str) -> str:
    return f"--{role}-{part}"


def _notes_on(grid: Grid, role: str) -> list[UnitNote]:
    """The notes that name this role, or else those that speak of all levels."""
    notes = [note for note in grid.unit_notes if not note.of_frequency]
    own = [note for note in notes if role in headings.roles_in(note.subject)]
    general = [
        note
        for note in notes
        if (role == "level" or not headings.roles_in(note.subject))
        and (note.unit != "dBc" or role in ("product", "level"))
        and (_is_absolute(note.unit) or re.search(headings.OF_LEVELS, headings.words(note.subject)))
    ]
    return own or [note for note in general if note.unit == "dBc"] or general


def _is_absolute(unit: str) -> bool:
    """Whether a unit can only be that of a level. Volts and plain dB may be anything's."""
    return unit.startswith("dB") and unit != "dB"


def _stated_unit(
    grid: Grid, column: Column, role: str, options: Options
) -> tuple[str, Evidence] | None:
    is_ratio = role == "product" and column.unit in ("dBc", "dB")
    if unit := options.of(role).unit or ("" if is_ratio else options.level_unit):
        return unit, "option"
    if column.unit:
        return column.unit, "heading"
    notes = _notes_on(grid, role)
    if len({note.unit for note in notes}) > 1:
        raise _conflict(grid, column, role, " and ".join(sorted({n.unit for n in notes})), notes[0])
    return (notes[0].unit, "note") if notes else None


def _unstated_unit(
    grid: Grid, column: Column, role: str, outputs: set[str]
) -> tuple[str, Evidence]:
    """The unit of the other outputs; or dBm, if the numbers allow it."""
    if len(outputs) == 1 and role != "drive":
        (unit,) = outputs
        if is_linear(column) != unit.startswith("dB"):
            return unit, "other columns"
    others = sorted(outputs & {"dBW", "dBV", "dBmV", "dBuV"})
    if role == "drive" and others == ["dBuV"] and np.median(column.sample) < 0:
        others = []  # nobody drives with less than a microvolt
    why = ""
    if is_linear(column):
        why = "its numbers look like volts or watts"
    elif others:
        why = f"other levels are in {others[0]}"
    elif role != "product" and column.sample.max(initial=0) > _HIGHEST_DBM:
        why = f"{column.sample.max():g} is too high for dBm"
    elif mentioned := other_level_units(grid, "dBm"):
        why = "the line '{1}' speaks of {0}".format(*mentioned.popitem())
    if why:
        raise InputError(
            f"{grid.source}: {column} has no unit, and {why}. Put the unit in its heading, or "
            f"give {_option(role, 'unit')}."
        )
    return "dBm", "assumed"


def _check_unit(grid: Grid, scale: Scale) -> None:
    option = _option(scale.role, "unit")
    if scale.unit in _PLAIN_VOLTS:
        raise InputError(
            f"{grid.source}: {scale.column} is in {scale.unit}, which may be rms, peak or peak to "
            f"peak. If it is across 50 ohm, give {option} {scale.unit}rms, {scale.unit}pk or "
            f"{scale.unit}pp."
        )
    if scale.unit not in LEVEL_UNITS and not (scale.is_relative and scale.role == "product"):
        raise InputError(
            f"{grid.source}: {scale.column} is in {scale.unit}, which gives no intercept. "
            f"Save the levels in dBm, or give their real unit with {option}."
        )


def _check_notes(grid: Grid, scales: list[Scale], headed: list[str]) -> None:
    """Raise InputError if the text around the table states a level unit that no column has."""
    known = {*headed, *(scale.unit for scale in scales)}
    for scale in scales:
        for note in _notes_on(grid, scale.role):
            matters = _is_absolute(note.unit) or "unit" in note.subject.lower()
            if matters and note.unit not in known and scale.unit_from != "option":
                raise _conflict(
                    grid, scale.column, scale.role, f"{scale.unit} and {note.unit}", note
                )


def _conflict(grid: Grid, column: Column, role: str, units: str, note: UnitNote) -> InputError:
    return InputError(
        f"{grid.source}: the file gives both {units} for {column}; see the line '{note.text}'. "
        f"Give the right unit with {_option(role, 'unit')}."
    )


def _ohms(grid: Grid, column: Column, unit: str) -> float:
    """The impedance of a column's volts: from its heading, or else from the text around it."""
    if unit not in _DBV_OF_VOLTAGE:
        return _USUAL_OHMS
    stated = sorted(impedances_ohms([[column.heading]]) or impedances_ohms(grid.notes))
    if stated[1:]:
        raise InputError(
            f"{grid.source}: the file names both {stated[0]:g} and {stated[1]:g} ohm, so the power "
            f"of {column} is unclear. Put the impedance in the heading, as in 'Pout (dBmV, 75 "
            "ohm)'."
        )
    return stated[0] if stated else _USUAL_OHMS
