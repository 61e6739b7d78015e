"""Which rows of a level sweep the intercept rests on.

Each row has an intercept of its own, drive + (tone - product)/(n - 1). Noise and other lines move
it in the low rows; compression and higher orders move it in the high ones. The true intercept is
the plateau between them. The lowest plateau is the first choice, because the crest beyond a null
is flat too. No crest is wide, though, so a wide plateau stands whatever lies under it.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labmeas.core.drive_fit import Normal, fit_slope, straighter_by
from labmeas.core.power import Array, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO

Mask = NDArray[np.bool_]

_PLATEAU_DB = 0.25  # a row's distance from the plateau, beyond its noise
_ROW_SIGMAS = 2.5  # and what its noise may add, in standard deviations
_BEST_ROW_DB = 0.05  # no row counts as better than this standard deviation
_WORST_DB = 1.2  # a fit less certain than this is no measurement
# How far the slope may lie from n. Too low a slope is the way into a null, which flatters the DUT.
_SLOPE_UNDER, _SLOPE_OVER = 0.2, 0.5
_SLOPE_CLOSE = 0.12  # where the slope itself must prove a plateau
# Spans of drive. Each is a little under a round number, for levels that were measured.
_LEAST_SPAN_DB = 1.8  # of three rows
PAIR_SPAN_DB = 2.8  # of two rows, if there are no others
LONG_DB = 5.8  # longer than most crests, and enough to tell a line from a curve
_WIDE_DB = 8.8  # longer than any crest
_POWER_LAW_ROWS_DB = 15.0  # the lowest rows, in which another slope is looked for
_MOST_STARTS = 60  # of windows in one sweep; a longer sweep's are thinned
_POWER_LAW_SPAN_DB = 5.0  # rows that span less cannot show another slope
_OUTLIER_TOLERANCES = 1.5  # a row this many tolerances from its neighbours stands alone
# A bend is traced back from the rows this far above a window, unless they are too far off it.
_BEND_FROM_DB, _BEND_TO_DB, _BEND_OFF_DB = 3.0, 10.0, 5.0
# An intercept that moves faster than this, in dB per dB plus a margin in dB, shows clipping.
_SUDDEN_SLOPE, _SUDDEN_MARGIN_DB = 1.5, 0.5
_MOST_BEND_DB = 2.0


@dataclass(frozen=True)
class Rows:
    """The rows that are linear and clear of the noise, by rising drive."""

    index: NDArray[np.intp]
    drive_dbm: Array
    iip_dbm: Array
    sigma_db: Array  # random
    doubt_db: Array  # systematic: what the floor correction and compression may leave

    @cached_property
    def weight(self) -> Array:
        return 1 / (self.sigma_db**2 + self.doubt_db**2 + _BEST_ROW_DB**2)

    @cached_property
    def tolerance_db(self) -> Array:
        return _PLATEAU_DB + _ROW_SIGMAS * self.sigma_db + self.doubt_db

    @cached_property
    def span_db(self) -> float:
        return float(np.ptp(self.drive_dbm)) if len(self) else 0.0

    @cached_property
    def mean_dbm(self) -> float:
        return float(np.average(self.iip_dbm, weights=self.weight))

    def normals(self, values_db: Array, scale: float = 1.0) -> list[Normal]:
        """A value for each row, with `scale` times the deviation of the row's intercept."""
        return list(map(Normal, values_db.tolist(), (scale / np.sqrt(self.weight)).tolist()))

    def slope(self, values_db: Array) -> float | None:
        """The slope of a value for each row against the input level; None without a span."""
        if self.span_db < _BEST_ROW_DB:
            return None
        return fit_slope(self.drive_dbm.tolist(), self.normals(values_db)).db_per_db.value

    def __getitem__(self, which: slice | Mask) -> "Rows":
        return Rows(*(getattr(self, item.name)[which] for item in fields(self)))

    def __len__(self) -> int:
        return len(self.index)


class Plateau(NamedTuple):
    rows: Rows
    bend_db: float  # what higher orders may cost there
    cost_db: float  # the same with the noise; the best-supported plateau has the least


def scatter(values_db: Array) -> float:
    """The standard deviation from row to row, unmoved by a smooth bend or a few wild rows."""
    if len(values_db) < 5:
        return 0.03  # too few to tell: that of a good analyzer
    # Second differences have 6 times the variance, and 40 % of them lie within 0.524 deviations.
    return max(0.01, float(np.quantile(np.abs(np.diff(values_db, 2)), 0.4)) / 0.524 / np.sqrt(6))


def outliers(rows: Rows) -> Mask:
    """Rows that stand alone off a plateau formed by the two rows on either side."""
    wild = np.zeros(len(rows), dtype=bool)
    if len(rows) >= 5:
        near = np.lib.stride_tricks.sliding_window_view(rows.iip_dbm, 5)[:, [0, 1, 3, 4]]
        tolerance_db = rows.tolerance_db[2:-2]
        apart = np.abs(rows.iip_dbm[2:-2] - near.mean(axis=1)) > _OUTLIER_TOLERANCES * tolerance_db
        wild[2:-2] = apart & (np.ptp(near, axis=1) < tolerance_db)
    return wild


def best_plateau(rows: Rows, order: int) -> Plateau | None:
    """The lowest plateau, unless a wide one is better supported."""
    starts = range(0, len(rows) - 1, 1 + len(rows) // _MOST_STARTS)
    lowest = None if _is_power_law(rows, order) else _lowest(rows, starts, order)
    wide = _best_wide(rows, starts, order)
    if not (lowest and wide):
        return lowest or wide
    # A long plateau under another is the DUT at small signal, however flat the other is.
    apart = abs(wide.rows.mean_dbm - lowest.rows.mean_dbm) > lowest.cost_db + wide.cost_db
    if apart and lowest.rows.span_db >= LONG_DB and lowest.cost_db < _PLATEAU_DB:
        return lowest
    return min(lowest, wide, key=lambda plateau: plateau.cost_db)


def agreeing(rows: Rows, within_db: Array) -> Plateau | None:
    """All the rows, if each lies within its own uncertainty of their mean."""
    if rows.span_db < PAIR_SPAN_DB or (np.abs(rows.iip_dbm - rows.mean_dbm) > within_db).any():
        return None
    bend_db = DB_PER_RATIO * abs(rows.slope(rows.iip_dbm) or 0.0)
    return Plateau(rows, bend_db, bend_db)


class _Windows:
    """Every window that starts at one row. Element k describes that of k + 1 rows."""

    def __init__(self, rows: Rows, start: int, order: int) -> None:
        run = rows[start:]
        self.run, self.below = run, rows[:start]
        x, y, w = run.drive_dbm - run.drive_dbm[0], run.iip_dbm, run.weight
        self.span_db, self.count, total = x, np.arange(1, len(run) + 1), np.cumsum(w)
        mean_x, self.mean_dbm = np.cumsum(w * x) / total, np.cumsum(w * y) / total
        moment = np.maximum(np.cumsum(w * x * x) - total * mean_x**2, 1e-9)
        drift = (np.cumsum(w * x * y) - total * mean_x * self.mean_dbm) / moment
        sigma_db = np.sqrt(np.cumsum(w * run.sigma_db**2) / total)
        drift_sigma = sigma_db * np.sqrt(total / self.count / moment)
        # An error that grows with power is 4.34 times its own slope in dB per dB.
        self.bend_db = DB_PER_RATIO * np.hypot(drift, 2 * drift_sigma)
        self.cost_db = np.hypot(self.bend_db, 2 * sigma_db / np.sqrt(self.count))
        self.excess = -drift * (order - 1)  # of the product's slope over n
        self.flat = (
            (np.maximum.accumulate(y - run.tolerance_db) <= self.mean_dbm)
            & (self.mean_dbm <= np.minimum.accumulate(y + run.tolerance_db))
            & (self.excess > -_SLOPE_UNDER)
            & (self.excess < _SLOPE_OVER)
            & (self.cost_db < _WORST_DB)
        )
        self.close = np.abs(self.excess) < _SLOPE_CLOSE

    def could_be_lowest(self) -> Mask:
        below, mean_dbm = self.below, self.mean_dbm
        pair = (self.span_db >= PAIR_SPAN_DB) & self.close & (len(self.run) + len(below) == 2)
        good: Mask = self.flat & np.where(self.count > 2, self.span_db >= _LEAST_SPAN_DB, pair)
        if len(below):
            # Products further down may be too strong (noise that grows with the tones), but a
            # product that is too weak may be in a null.
            good &= mean_dbm >= (below.iip_dbm - below.tolerance_db)[1:].max(initial=-np.inf)
            long = (self.span_db >= LONG_DB) & self.close & (self.count > 3)
            good &= long | (np.abs(below.iip_dbm[0] - mean_dbm) <= below.tolerance_db[0])
        good &= self.count >= min(4, self.count[good].max(initial=0))
        return good

    def best(self, among: Mask) -> Plateau:
        end = int(np.argmin(np.where(among, self.cost_db, np.inf)))
        window = self.run[: end + 1]
        bend_db = max(float(self.bend_db[end]), _traced_back_db(window, self.run[end + 1 :]))
        return Plateau(window, bend_db, max(float(self.cost_db[end]), bend_db))


def _lowest(rows: Rows, starts: range, order: int) -> Plateau | None:
    for each in (_Windows(rows, start, order) for start in starts):
        if (good := each.could_be_lowest()).any():
            found = each.best(good)
            is_shelf = found.bend_db > _WORST_DB and found.rows.span_db < LONG_DB  # on a bend
            return None if is_shelf else found
    return None


def _best_wide(rows: Rows, starts: range, order: int) -> Plateau | None:
    found = []
    for start in starts:
        if rows.drive_dbm[-1] - rows.drive_dbm[start] >= _WIDE_DB:
            each = _Windows(rows, start, order)
            good = each.flat & each.close & (each.span_db >= _WIDE_DB) & (each.count > 2)
            found += [(each, good)] * bool(good.any())
    if not found:
        return None
    each, good = min(found, key=lambda pair: pair[0].cost_db[pair[1]].min())
    return each.best(good)


def _is_power_law(rows: Rows, order: int) -> bool:
    """Whether the product keeps to another slope; a higher order's effect would fade with drive."""
    rows = rows[rows.drive_dbm <= rows.drive_dbm.min(initial=np.inf) + _POWER_LAW_ROWS_DB]
    if len(rows) < 4 or rows.span_db < _POWER_LAW_SPAN_DB:
        return False
    drives_dbm = rows.drive_dbm.tolist()
    levels = rows.normals(order * rows.drive_dbm - (order - 1) * rows.iip_dbm, order - 1)
    slope, misfit = fit_slope(drives_dbm, levels)
    off = abs(slope.value - order)
    matters = off > _SLOPE_CLOSE and off * rows.span_db / (order - 1) > 3 * _PLATEAU_DB
    return matters and misfit < _ROW_SIGMAS and straighter_by(order, drives_dbm, levels) > 0


def _traced_back_db(window: Rows, above: Rows) -> float:
    """What the bend above a window leaves in it, if the bend grows with the power."""
    rise_db = above.drive_dbm - np.average(window.drive_dbm, weights=window.weight)
    off_db = np.abs(above.iip_dbm - window.mean_dbm)
    within = rise_db < _BEND_TO_DB
    near = within & (rise_db > _BEND_FROM_DB) & (off_db < _BEND_OFF_DB)
    sudden = np.diff(off_db[within]) > _SUDDEN_SLOPE * np.diff(rise_db[within]) + _SUDDEN_MARGIN_DB
    if near.sum() < 2 or sudden.any():
        return 0.0  # no bend, or one too sudden for anything but clipping
    share = (to_linear(off_db[near]) - 1) / (to_linear(rise_db[near]) - 1)
    # A low quantile, because the top rows also hold orders that fade faster than the power.
    return min(DB_PER_RATIO * float(np.quantile(share, 0.3)), _MOST_BEND_DB)
