"""What one drive gives alone: the products in dBc, and the intercept at that level."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from labmeas.analysis.groups import Codes
from labmeas.analysis.levels import LEVEL_ACCURACY, flagged, total_db
from labmeas.analysis.table_levels import Levels
from labmeas.core.intercept import power_mean_dbm
from labmeas.core.power import Array, to_db, to_linear
from labmeas.results import Flag, Result, Rung, Term
from labmeas.results.saved import AtLevel

LEVEL_FIELDS = (  # of a result, which `with_level` fills
    *("level_dbm", "tone_dbm", "product_dbm", "product_lower_dbm", "product_upper_dbm"),
    *("imd_dbc", "imd_lower_dbc", "imd_upper_dbc", "iip_at_level_dbm", "oip_at_level_dbm"),
)
_OVERDRIVEN_DBC = 28.0  # third-order products this close mean about 1 dB of compression
_ANY_ORDER_DBC = 15.0  # and no product of any order is this close at small signal
_ADVISED_DBC = 50.0  # the advised input level puts the products this far below the tones
_REPEATS_DB = 1.5  # intercepts at one drive that spread further are of different things
_SINGLE_DRIVE = Flag(
    "single-trace",
    "The table has only one input level, so it cannot prove the product's slope, or that the "
    "product is above the noise floor. Add readings at other input levels.",
)


def overdriven(third_down_db: float, own_down_db: float) -> Flag | None:
    """The flag for products that are too near the tones for a small-signal intercept."""
    if third_down_db >= _OVERDRIVEN_DBC and own_down_db >= _ANY_ORDER_DBC:
        return None
    down_db = min(third_down_db, own_down_db)
    return Flag(
        "overdriven",
        f"The products are only {down_db:.0f} dB below the tones. The DUT or the analyzer is "
        "compressing, so there is no small-signal intercept. Lower the input level by "
        f"{(_ADVISED_DBC - down_db) / 2:.0f} dB.",
    )


def compression_term(third_down_db: float) -> Term:
    """The error that compression adds to an intercept, from the level of IM3 below the tones.

    A cubic compresses each tone by three times the product's relative amplitude.
    """
    return Term("compression", 1.5 * 2 * to_db(1 + 3 * to_linear(-third_down_db / 2)), "run")


def each_level(levels: Levels, rows: Codes) -> list[AtLevel | None]:
    """The figures of each row; None for a row that holds no complete reading."""
    lines = {
        side: np.array([v[rows] for v in line]).T.tolist() for side, line in levels.lines.items()
    }
    ports = zip(levels.drive_dbm[rows].tolist(), levels.tone_dbm[rows].tolist(), strict=True)
    return [
        _at_level(drive_dbm, tone_dbm, {side: line[k] for side, line in lines.items()})
        for k, (drive_dbm, tone_dbm) in enumerate(ports)
    ]


def mean_level(levels: Levels, rows: Codes) -> AtLevel | None:
    """The figures of rows that share a drive."""
    lines = {side: [_mean(values[rows]) for values in line] for side, line in levels.lines.items()}
    return _at_level(_mean(levels.drive_dbm[rows]), _mean(levels.tone_dbm[rows]), lines)


def _at_level(drive_dbm: float, tone_dbm: float, lines: dict[str, list[float]]) -> AtLevel | None:
    """The figures at one input level. `lines` has the values of a `Line` for each product."""
    known = {side: line[2:] for side, line in lines.items() if math.isfinite(sum(line))}
    if not known:
        return None
    products_dbm, iips_dbm, oips_dbm = zip(*known.values(), strict=True)
    dbc = {side: dbm - tone_dbm for side, dbm in zip(known, products_dbm, strict=True)}
    return AtLevel(
        level_dbm=drive_dbm,
        tone_dbm=tone_dbm,
        imd_dbc=max(dbc.values()),
        imd_lower_dbc=dbc.get("lower"),
        imd_upper_dbc=dbc.get("upper"),
        iip_at_level_dbm=min(iips_dbm),
        oip_at_level_dbm=min(oips_dbm),
    )


def with_level(result: Result, level: AtLevel) -> Result:
    """The result with the figures of one drive in the fields that `imd` uses."""

    def product_dbm(dbc: float | None) -> float | None:
        return None if dbc is None or level.tone_dbm is None else level.tone_dbm + dbc

    drive_dbm, tone_dbm = level.level_dbm, level.tone_dbm
    return replace(
        result,
        gain_db=None if drive_dbm is None or tone_dbm is None else tone_dbm - drive_dbm,
        product_dbm=product_dbm(level.imd_dbc),
        product_lower_dbm=product_dbm(level.imd_lower_dbc),
        product_upper_dbm=product_dbm(level.imd_upper_dbc),
        **{name: getattr(level, name) for name in LEVEL_FIELDS if hasattr(level, name)},
    )


def judge_one_drive(result: Result, levels: Levels, rows: Codes, level: AtLevel) -> Result:
    """The intercept from rows that all have one drive. Like a single trace, it proves no slope."""
    order = levels.order
    lines = {s: line for s, line in levels.lines.items() if np.isfinite(line.iip_dbm[rows]).any()}
    result = replace(with_level(result, level), at_levels=(level,))
    third_down_db = -level.imd_dbc if order == 3 else math.inf
    spread_db = max(float(np.ptp(_known(line.oip_dbm[rows]))) for line in lines.values())
    refusal = _unlike(spread_db) or overdriven(third_down_db, -level.imd_dbc)
    rungs = tuple(
        Rung(drive, tone, product, None, order, side, not refusal, "invalid" if refusal else "")
        for side, line in lines.items()
        for drive, tone, product in [[_mean(values[rows]) for values in line[:3]]]
    )
    if refusal:
        return flagged(replace(result, rungs=rungs), refusal)

    terms = (Term("repeats", spread_db / 2, "run"), compression_term(third_down_db))
    uncertainty_db = total_db(*terms, LEVEL_ACCURACY)
    figures: dict[str, Any] = {}
    for port in ("iip", "oip"):
        sides = {side: _mean(getattr(line, f"{port}_dbm")[rows]) for side, line in lines.items()}
        figures |= {f"{port}_{side}_dbm": value for side, value in sides.items() if side}
        figures |= {f"{port}_dbm": min(sides.values()), f"{port}_uncertainty_db": uncertainty_db}
        if sides.keys() == {"lower", "upper"}:
            figures[f"{port}_mean_dbm"] = power_mean_dbm(order, *sides.values())
    return replace(
        result,
        status="ok",
        uncertainty_db=uncertainty_db,
        run_uncertainty_db=total_db(*terms),
        uncertainty_terms=(*terms, LEVEL_ACCURACY),
        rungs=rungs,
        flags=(_SINGLE_DRIVE,),
        **figures,
    )


def _unlike(spread_db: float) -> Flag | None:
    """The flag for rows at one input level whose intercepts disagree; None if they agree."""
    message = (
        f"Rows at the same input level give intercepts {spread_db:.1f} dB apart, so they are not "
        "repeats of one measurement. Name the column that tells them apart with "
        "--condition-column."
    )
    return Flag("repeats-differ", message) if spread_db > _REPEATS_DB else None


def _known(values: Array) -> list[float]:
    return [value for value in values.tolist() if math.isfinite(value)]


def _mean(values: Array) -> float:
    known = _known(values)
    return sum(known) / len(known) if known else math.nan
