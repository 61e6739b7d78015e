"""A table of levels against drive: one fitted result for each frequency or setting in it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labmeas.analysis.headings import Layout, words
from labmeas.analysis.levels import (
    LEVEL_ACCURACY,
    assumed,
    flagged,
    in_dbm,
    without_input,
    without_output,
)
from labmeas.core.power import Array, to_db
from labmeas.core.products import main_products
from labmeas.errors import InputError
from labmeas.files.table import Column, Grid
from labmeas.results import Flag, Result, Rung
from labmeas.results.fit import fit_result

_UNCALIBRATED = ("dBFS", "dB")  # true in their steps, but not in dBm


def judge_table(grid: Grid, layout: Layout, gain_db: float | None) -> list[Result]:
    drives = [_per_tone(grid, column) for column in layout.drives]
    tones = [_per_tone(grid, column) for column in layout.tones]
    relative = _relative_products(grid, layout)
    gain = grid.levels(layout.gains[0]) if layout.gains else gain_db
    if not tones and gain is None and not all(relative.values()):
        raise InputError(
            f"{grid.source}: no column of output tones, such as 'Pout (dBm)'. Name it with "
            "--tone-column, or give the DUT's gain with --gain."
        )
    input_known = _calibrated(layout.drives) if drives else gain is not None
    outputs = [*layout.tones, *(c for side, c in layout.products.items() if not relative[side])]
    output_known = _calibrated(outputs) and bool(tones or (gain is not None and input_known))
    input_known &= bool(drives) or output_known
    if not (input_known or output_known):
        raise InputError(
            f"{grid.source}: neither the input nor the output is in dBm, so there is no "
            "intercept in dBm. Add the drive in dBm, in a column headed 'Pin (dBm)'."
        )
    flags = _flags(layout, gain_db, output_known)
    drives = drives or [tone - (0.0 if gain is None else gain) for tone in tones]
    tones = tones or [drive + (0.0 if gain is None else gain) for drive in drives]

    levels = {}
    for side, column in layout.products.items():
        product_dbm = grid.levels(column) if relative[side] else _per_tone(grid, column)
        if relative[side]:  # written as -60 or as 60 dBc
            sign = -1 if np.sum(product_dbm > 0) > np.sum(product_dbm < 0) else 1
            product_dbm = _beside(tones, side) + sign * product_dbm
        equal = [_equal_tones(pair, layout.order, side) for pair in (drives, tones)]
        levels[side] = np.column_stack([*equal, product_dbm])

    results = []
    for (frequency_hz, spacing_hz, axes), rows in _groups(grid, layout, drives[0]).items():
        rungs = [
            Rung(drive, _known(tone), _known(product), side=side)
            for side, table in levels.items()
            for drive, tone, product in table[rows].tolist()
            if math.isfinite(drive)
        ]
        result = fit_result(
            rungs,
            method="in-band",
            order=layout.order,
            frequency_hz=frequency_hz,
            spacing_hz=spacing_hz,
            terms=[LEVEL_ACCURACY],
        )
        result = flagged(result, *_left_out(result))
        result = result if input_known else without_input(result)
        result = result if output_known else without_output(result)
        results.append(replace(flagged(result, *flags), source=grid.source, axes=dict(axes)))
    return results


def _left_out(result: Result) -> list[Flag]:
    reasons: dict[str, list[float]] = {}
    for rung in result.rungs:
        if rung.note and result.status == "ok":
            reasons.setdefault(rung.note, []).append(rung.level_dbm)
    parts = [
        f"{note} at {min(levels):.1f}" + f" to {max(levels):.1f}" * (max(levels) > min(levels))
        for note, levels in reasons.items()
    ]
    return [Flag("rows-left-out", f"Levels left out of the fit: {'; '.join(parts)}.")] * bool(parts)


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _calibrated(columns: Sequence[Column]) -> bool:
    return not any(column.unit in _UNCALIBRATED for column in columns)


def _per_tone(grid: Grid, column: Column) -> Array:
    level = (
        grid.levels(column) if column.unit in _UNCALIBRATED else in_dbm(grid, column, column.unit)
    )
    return level - to_db(2.0) if "total" in words(column).split() else level


def _relative_products(grid: Grid, layout: Layout) -> dict[str, bool]:
    """For each side, whether its product is given against the tone."""
    scale = {column.unit for column in layout.tones} - {""}
    relative = {}
    for side, column in layout.products.items():
        relative[side] = column.unit == "dBc" or (column.unit == "dB" and "dB" not in scale)
        units = scale | ({column.unit} - {""} if not relative[side] else set())
        if len(units) > 1 and units & set(_UNCALIBRATED):
            raise InputError(
                f"{grid.source}: tones and products are in {' and '.join(sorted(units))}. "
                "Give them in the same unit, or the products in dBc."
            )
    return relative


def _beside(tones: list[Array], side: str) -> Array:
    return {"lower": tones[0], "upper": tones[-1]}.get(side, (tones[0] + tones[-1]) / 2)


def _equal_tones(tones: list[Array], order: int, side: str) -> Array:
    """The level of two equal tones that would make the same product."""
    if not side:
        return _beside(tones, side)
    a, b = main_products(order)[side == "upper"]
    return (abs(a) * tones[0] + abs(b) * tones[-1]) / order


_Group = tuple[float | None, float | None, tuple[tuple[str, str], ...]]


def _groups(grid: Grid, layout: Layout, drive_dbm: Array) -> dict[_Group, list[int]]:
    """The rows of each sweep: by frequency, and by whatever else tells repeated drives apart."""
    frequencies = [_filled(_hertz(grid, column)) for column in layout.frequencies]
    centre = spacing = np.full(len(drive_dbm), np.nan)
    if frequencies:
        centre = (frequencies[0] + frequencies[-1]) / 2
    if len(frequencies) == 2:
        spacing = np.abs(frequencies[1] - frequencies[0])
    elif layout.spacings:
        spacing = _filled(grid.frequencies_hz(layout.spacings[0]))
    keys: list[_Group] = [
        (_known(f), _known(d), ()) for f, d in zip(centre.tolist(), spacing.tolist(), strict=True)
    ]
    for column in layout.others:
        value, split = "", []
        for (f, d, axes), text in zip(keys, column.cells, strict=True):
            value = text or value
            split.append((f, d, (*axes, (column.name or str(column), value))))
        # A setting holds for a run of drives; a reading, such as a supply current, does not.
        if len(set(keys)) < len(set(split)) <= len(keys) / 3 and _restarts(
            split, drive_dbm
        ) < _restarts(keys, drive_dbm):
            keys = split
    groups: dict[_Group, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    return groups


def _restarts(keys: list[_Group], drive_dbm: Array) -> int:
    """How often a drive comes again within a group."""
    return len(keys) - len(set(zip(keys, drive_dbm.round(1).tolist(), strict=True)))


def _hertz(grid: Grid, column: Column) -> Array:
    frequency_hz = grid.frequencies_hz(column)
    if not column.unit and not (frequency_hz >= 1e5).any():
        raise InputError(
            f"{grid.source}: {column} has no unit, and is too low to be in Hz. "
            "Head the column like 'Frequency (MHz)'."
        )
    return frequency_hz


def _filled(values: Array) -> Array:
    """Each empty cell with the value above it, as a merged cell means."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _flags(layout: Layout, gain_db: float | None, output_known: bool) -> list[Flag]:
    flags = [
        Flag(
            "bench-unverified",
            "Saved data cannot exclude products from the analyzer or the generators. Levels are "
            "taken as per tone at the DUT's ports.",
        )
    ]
    columns = [*layout.drives, *layout.tones, *layout.products.values()]
    if bare := [str(column) for column in columns if not column.unit]:
        flags.append(assumed(", ".join(bare), "dBm" if output_known else "the other levels' unit"))
    if not output_known:
        message = "The output is not in dBm, so there is no output intercept and no gain."
        flags.append(Flag("output-uncalibrated", message))
    measured_gain = bool(layout.gains or (layout.drives and layout.tones))
    if not measured_gain:
        message = "Without both drive and output tones, compression cannot be seen. Record both."
        flags.append(Flag("compression-unchecked", message))
    elif gain_db is not None:
        flags.append(Flag("gain-ignored", "The table shows the gain, so the given one is unused."))
    return flags
