"""Whether a table's numbers behave as its columns were read."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from labmeas.analysis import headings
from labmeas.analysis.basis import OVER_ONE_TONE_DB
from labmeas.analysis.groups import ONE_DRIVE_DB, Group
from labmeas.analysis.roles import Roles, options_by_slope
from labmeas.analysis.scales import Scale
from labmeas.analysis.table_levels import Levels
from labmeas.core.fit import fit_sweep
from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.table import Column, Grid
from labmeas.results import Flag

_AGREE_DB = 0.5  # between our figure for a row and the file's own
_LEAST_AGREEING = 1 / 5  # of the rows: a fitted figure agrees only with the rows in its window
_EXACT_DB = 0.1  # between a difference and the one that a wrong basis would make
_UNEQUAL_DB = 20.0  # two columns that are further apart are not the two tones
_MOST_TRIED = 20  # sweeps of one table, in search of one that shows a slope


def products_are(
    grid: Grid, roles: Roles, as_levels: Levels, as_ratios: Levels, groups: Sequence[Group]
) -> Literal["levels", "ratios"] | None:
    """Whether products with no unit are levels or ratios; None if the numbers do not prove it.

    The file's own intercepts or dBc can settle it. A slope of n proves levels. A slope of n - 1
    proves nothing, because a spur may have it. Positive numbers that fall are ratios, which say
    how far the product is below the tones.
    """
    twins = [(c, "dBc") for c in roles.rest if headings.kind(c) == "product" and c.unit == "dBc"]
    for column, port in (*_stated_intercepts(roles), *twins):
        levels, ratios = (
            _share_agreeing(_offsets_db(grid, column, port, each)) > 1 / 2
            for each in (as_levels, as_ratios)
        )
        if levels != ratios:
            return "levels" if levels else "ratios"
    swept = [group for group in groups if len(group.rows) > 1]
    for group in swept[:_MOST_TRIED]:
        from_dbm = _slope_n_from_dbm(as_levels, group)
        # A ratio too can rise n dB per dB, but only above the drives at which it rises n - 1.
        if from_dbm < _slope_n_from_dbm(as_ratios, group):
            return "levels"
    positive = all((column.sample > 0).all() for column in roles.products.values())
    return "ratios" if positive and _trend(as_levels, groups, "product") < 0 else None


def _slope_n_from_dbm(levels: Levels, group: Group) -> float:
    """The lowest drive of a region of slope n; infinite if there is none."""
    lowest_dbm = np.inf
    for line in levels.lines.values():
        rows = group.rows[np.isfinite(line.drive_dbm[group.rows])]
        rows = rows[np.argsort(line.drive_dbm[rows])]
        drive_dbm, tone_dbm, product_dbm = (values[rows] for values in line[:3])
        fit = fit_sweep(levels.order, drive_dbm, tone_dbm, product_dbm, drive_dbm * np.nan)
        if not fit.problem:
            lowest_dbm = min(lowest_dbm, drive_dbm[fit.notes.index("")])
    return lowest_dbm


def check_behaviour(grid: Grid, levels: Levels, groups: Sequence[Group]) -> None:
    """Raise InputError if the numbers contradict the roles that their columns were given."""
    problem = ""
    products_dbc = [line.product_dbm - line.tone_dbm for line in levels.lines.values()]
    if _median(np.abs(levels.tones_dbm[0] - levels.tones_dbm[-1])) > _UNEQUAL_DB:
        problem = (
            f"the two columns of tones are over {_UNEQUAL_DB:.0f} dB apart, so one may not be a "
            "tone"
        )
    elif _trend(levels, groups, "tone") < 0:
        problem = "the tones fall as the input level rises, so that column may hold an attenuation"
    elif any(_median(dbc) > 0 for dbc in products_dbc):
        problem = "the products are stronger than the tones"
    if problem:
        raise InputError(
            f"{grid.source}: according to the headings, {problem}. Name the right columns with "
            "--drive-column, --tone-column and --product-column. If the products are in dBc, give "
            "--product-unit dBc." + options_by_slope(grid)
        )


def _trend(levels: Levels, groups: Sequence[Group], line: Literal["tone", "product"]) -> int:
    """1 if the line mostly rises with the drive, -1 if it falls, and 0 if the rows do not show."""
    values = levels.tone_dbm if line == "tone" else next(iter(levels.products_dbm.values()))
    slopes = []
    for group in groups[:_MOST_TRIED]:
        rows = group.rows[np.isfinite((levels.drive_dbm + values)[group.rows])]
        if len(rows) > 1 and np.ptp(levels.drive_dbm[rows]) > ONE_DRIVE_DB:
            slopes.append(np.polyfit(levels.drive_dbm[rows], values[rows], 1)[0])
    slope = _median(np.array(slopes))
    return int(np.sign(slope)) if abs(slope) > 1 / 2 else 0


def compare_own_figures(
    grid: Grid, roles: Roles, levels: Levels, scales: Sequence[Scale], ports: Sequence[str]
) -> Iterator[Flag]:
    """Compare the gain and the intercepts that the file gives with those that its levels give.

    A difference that a total or a peak level would make exactly is a question. Any other is a flag.
    `ports` are those whose levels are known in dBm.
    """
    stated = [(column, port) for column, port in _stated_intercepts(roles) if port in ports]
    if roles.drives and roles.tones and len(ports) == 2:
        stated += [(column, "gain") for column in roles.gains if column.unit in ("", "dB")]
    is_open = all(scale.basis_from != "option" for scale in scales)
    for column, port in stated:
        offsets_db = _offsets_db(grid, column, port, levels)
        if not len(offsets_db) or _share_agreeing(offsets_db) > _LEAST_AGREEING:
            continue
        offset_db = _median(offsets_db)
        found = (
            f"{column} is {abs(offset_db):.2f} dB {'above' if offset_db > 0 else 'below'} the "
            "value that the table's levels give"
        )
        if is_open and _is_a_basis(offsets_db, port, levels.order):
            raise InputError(
                f"{grid.source}: {found}. That is the error which a total or peak envelope level "
                "would cause. Give --drive-basis and --tone-basis, each as per-tone, total or pep."
            )
        yield Flag(
            "file-disagrees",
            f"{found}, so one of the two is wrong. Check how the file was read, and whether its "
            "levels allow for the path losses.",
        )


def _is_a_basis(offsets_db: Array, port: str, order: int) -> bool:
    """Whether the offsets are exactly those that a total or peak envelope level would cause."""
    overs_db = np.array([OVER_ONE_TONE_DB["total"], OVER_ONE_TONE_DB["pep"]])
    # Tones that read x dB high add x to an intercept from dBc, and x * n/(n - 1) to one from dBm.
    shifts_db = np.outer((1, -1) if port == "gain" else (-1, -order / (order - 1)), overs_db)
    return any(_median(np.abs(offsets_db - shift_db)) < _EXACT_DB for shift_db in shifts_db.flat)


def _stated_intercepts(roles: Roles) -> list[tuple[Column, str]]:
    """The first column of input and of output intercepts, of this order and in dBm."""
    found: dict[str, Column] = {}
    for column in roles.rest:
        match = re.search(rf"\b([io])ip {roles.order}\b", headings.words(column.name))
        if match and column.numeric and column.unit in ("", "dBm"):
            found.setdefault("input" if match[1] == "i" else "output", column)
    return [(column, port) for port, column in found.items()]


def _offsets_db(grid: Grid, column: Column, port: str, levels: Levels) -> Array:
    """The file's figure less ours, in each row that has both. Either side's figure is as good."""
    try:
        theirs = grid.levels(column)
    except InputError:  # no result rests on this column, so it may hold anything
        return np.array([])
    lines = levels.lines.values()
    ours = np.array([line.iip_dbm if port == "input" else line.oip_dbm for line in lines])
    if port == "gain":
        ours = np.array([tone_dbm - levels.drive_dbm for tone_dbm in levels.tones_dbm])
    if port == "dBc":
        theirs, ours = -np.abs(theirs), np.array([x.product_dbm - x.tone_dbm for x in lines])
    offsets_db: Array = theirs - np.clip(theirs, ours.min(axis=0), ours.max(axis=0))
    return offsets_db[np.isfinite(offsets_db)]


def _share_agreeing(offsets_db: Array) -> float:
    return float(np.mean(np.abs(offsets_db) < _AGREE_DB)) if len(offsets_db) else 0.0


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 0.0
