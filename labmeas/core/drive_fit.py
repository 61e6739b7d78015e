"""One weighted fit of a product against the drive: its intercept, its slope, and their doubts.

Each drive gives an apparent intercept. A DUT that has an intercept gives the same one at every
drive, except for higher orders, whose effect grows in proportion to the drive's power P:

    apparent intercept = small-signal intercept + h * P

The same is true of the gain. A second fit adds a term in proportion to the drive in dB. That term
is zero if the product rises n dB per dB, so it measures the slope at small signal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labmeas.core.power import Array, to_linear
from labmeas.core.uncertainty import HINT_SIGMAS

# Where higher orders move a figure by x dB, the orders above them add about this times x^3 dB.
# That counts as an error of the reading, so a drive far into compression has little weight.
_NEXT_ORDERS = 0.3
# Higher orders of this size at the top drive might be hiding a wrong slope, by cancelling it.
_HIDDEN_HIGHER_ORDERS_DB = 0.1
# No DUT is known to have a null in its product further than this under its intercept.
DEEPEST_NULL_DB = 32.0
_DEEPEST_CANCELLING = 0.01  # in amplitude: two orders never cancel better
_NULL_PLACES_DB = np.arange(-15.0, 25.0, 0.25)  # from the top drive; further up it does nothing


class Normal(NamedTuple):
    """A value and its standard deviation."""

    value: float
    sigma: float


class Row(NamedTuple):
    """What one drive gives."""

    drive_dbm: float
    oip_dbm: Normal
    gain_db: Normal


@dataclass(frozen=True)
class DriveFit:
    """Higher orders are given as the dB by which they move a figure at the top drive."""

    top_dbm: float
    oip_dbm: Normal  # at small signal, as is the gain
    gain_db: Normal
    oip_move_db: Normal
    gain_move_db: Normal
    creep: Normal  # by how much the intercept still rises for each dB of drive at small signal
    # A third fit is of a power law, which creeps and has hardly any higher orders.
    power_law_creep: Normal
    power_law_excess: float  # its chi-square, less that of the first fit
    misfit: float  # the scatter about the first fit, over what the rows' deviations explain

    def sigmas_against(self, creep: float) -> float:
        """By how many standard deviations the rows rule out a power law with this creep or more."""
        best = self.power_law_creep
        excess = self.power_law_excess + (max(creep - best.value, 0.0) / best.sigma) ** 2
        return math.sqrt(max(excess, 0.0)) / max(self.misfit, 1.0)

    @property
    def iip_dbm(self) -> float:
        return self.oip_dbm.value - self.gain_db.value

    def intercept_move_db(self, drive_dbm: float) -> float:
        """How far higher orders move the input or the output intercept at a drive."""
        oip_db, gain_db = self.oip_move_db.value, self.gain_move_db.value
        return max(abs(oip_db), abs(oip_db - gain_db)) * to_linear(drive_dbm - self.top_dbm)

    @property
    def largest_move_db(self) -> float:
        """The most that higher orders move any figure at the top drive."""
        return max(self.intercept_move_db(self.top_dbm), abs(self.gain_move_db.value))


def fit_drives(
    rows: Sequence[Row], worst_db: float, known_move_db: Normal | None = None
) -> DriveFit:
    """Fit two or more drives.

    Unless the readings show higher orders, they are taken to move a figure by under `worst_db` at
    the top drive. `known_move_db` is `oip_move_db`, if a like DUT has shown it.

    >>> rows = [Row(d, Normal(25 - 10 ** (d / 10), 0.01), Normal(20, 0.01)) for d in (-13, -10)]
    >>> round(fit_drives(rows, 1.0).iip_dbm, 2)
    5.0
    """
    return _fit_drives(tuple(rows), worst_db, known_move_db)


@lru_cache(maxsize=16)  # the verdict asks again for the fits that the search has just made
def _fit_drives(rows: tuple[Row, ...], worst_db: float, known_move_db: Normal | None) -> DriveFit:
    drive_dbm = np.array([row.drive_dbm for row in rows])
    oip_dbm, oip_sigma_db = np.array([row.oip_dbm for row in rows]).T
    gain_db, gain_sigma_db = np.array([row.gain_db for row in rows]).T
    under_top_db = drive_dbm - drive_dbm.max()
    power = to_linear(under_top_db)
    terms = np.column_stack([np.ones(len(rows)), power])

    oip_move = _solve(terms, oip_dbm, oip_sigma_db).values[1]
    gain_move = _solve(terms, gain_db, gain_sigma_db).values[1]
    move_db = max(abs(oip_move.value), abs(gain_move.value), abs(oip_move.value - gain_move.value))
    next_order_db = _NEXT_ORDERS * (move_db * power) ** 3
    oip_sigma_db = np.hypot(oip_sigma_db, next_order_db)
    gain_sigma_db = np.hypot(gain_sigma_db, next_order_db)
    oip = _solve(terms, oip_dbm, oip_sigma_db, known_move_db or _unless_seen(oip_move, worst_db))
    gain = _solve(terms, gain_db, gain_sigma_db, _unless_seen(gain_move, worst_db))

    # Few or noisy drives cannot tell creep from higher orders. The creep then comes out near zero,
    # but with a deviation as large as it would be if it were the whole cause.
    with_creep, move = np.column_stack([terms, under_top_db]), oip.values[1].value
    either = known_move_db or Normal(move, max(abs(move), _HIDDEN_HIGHER_ORDERS_DB))
    creep = _solve(with_creep, oip_dbm, oip_sigma_db, either).values[2]
    slight = known_move_db or Normal(0.0, min(worst_db, _HIDDEN_HIGHER_ORDERS_DB / 2))
    power_law = _solve(with_creep, oip_dbm, oip_sigma_db, slight, widen=False)
    return DriveFit(
        top_dbm=float(drive_dbm.max()),
        oip_dbm=oip.values[0],
        gain_db=gain.values[0],
        oip_move_db=oip.values[1],
        gain_move_db=gain.values[1],
        creep=creep,
        power_law_creep=power_law.values[2],
        power_law_excess=power_law.chi_square - oip.chi_square,
        misfit=oip.misfit,
    )


def _unless_seen(move_db: Normal, worst_db: float) -> Normal | None:
    """The assumption that higher orders are under `worst_db`, unless the readings show them."""
    return None if abs(move_db.value) > HINT_SIGMAS * move_db.sigma else Normal(0.0, worst_db)


class Slope(NamedTuple):
    """A straight line through levels in dB."""

    db_per_db: Normal
    misfit: float  # the scatter about the line, over what the levels' deviations explain


def fit_slope(drive_dbm: Sequence[float], level_db: Sequence[Normal]) -> Slope:
    """The slope of a level against two or more drives.

    >>> round(fit_slope([-20, -10], [Normal(-80, 0.1), Normal(-55, 0.1)]).db_per_db.value, 2)
    2.5
    """
    values, sigmas = np.array(level_db).T
    terms = np.column_stack([np.ones(len(values)), np.array(drive_dbm) - max(drive_dbm)])
    line = _solve(terms, values, sigmas)
    return Slope(line.values[1], line.misfit)


def straighter_by(order: int, drive_dbm: Sequence[float], level_db: Sequence[Normal]) -> float:
    """The chi-square by which a straight line beats slope n with higher orders."""
    values, sigmas = np.array(level_db).T
    under_top_db, ones = np.array(drive_dbm) - max(drive_dbm), np.ones(len(values))
    line = _solve(np.column_stack([ones, under_top_db]), values, sigmas)
    curve = _solve(
        np.column_stack([ones, to_linear(under_top_db)]), values - order * under_top_db, sigmas
    )
    return curve.chi_square - line.chi_square


class _Solution(NamedTuple):
    values: list[Normal]
    chi_square: float
    misfit: float


def _solve(
    terms: Array, values: Array, sigmas: Array, second: Normal | None = None, widen: bool = True
) -> _Solution:
    """Weighted least squares. `second` is what is known beforehand of the second coefficient.

    The deviations are widened if the values scatter more than their own deviations explain.
    """
    design, target = terms / sigmas[:, None], values / sigmas
    if second:
        row = np.zeros(terms.shape[1])
        row[1] = 1 / second.sigma
        design, target = np.vstack([design, row]), np.append(target, second.value / second.sigma)
    covariance = np.linalg.inv(design.T @ design)
    best = covariance @ design.T @ target
    residuals, spare = design @ best - target, len(target) - len(best)
    chi_square = float(residuals @ residuals)
    misfit = math.sqrt(chi_square / spare) if spare > 0 else 0.0
    deviations = (max(misfit, 1.0) if widen else 1.0) * np.sqrt(np.abs(covariance.diagonal()))
    return _Solution(list(map(Normal, best.tolist(), deviations.tolist())), chi_square, misfit)


def lowest_intercept_dbm(
    order: int, tone_dbm: Sequence[float], least_dbm: Sequence[float]
) -> float:
    """The lowest small-signal intercept that could look at least this good at these tone levels.

    In a null, the next order cancels the product, and a poor DUT looks like a very good one. So
    each place for a null is tried, and the worst that the readings allow is taken.

    >>> round(lowest_intercept_dbm(3, [0.0], [60.0]))  # too far under the intercept for a null
    60
    """
    tones, least = np.array(tone_dbm), np.array(least_dbm)
    null_dbm = tones.max() + _NULL_PLACES_DB
    # What is left of the product's amplitude: the shape of a double null, which is the widest.
    over = to_linear(tones - null_dbm[:, None])
    left = np.square(1 - over) / np.where(over < 1, 1 + over / 2, np.square(1 + over))
    left = np.maximum(left, _DEEPEST_CANCELLING)
    lowest_dbm = (least + 20 * np.log10(left) / (order - 1)).max(axis=1)
    possible = lowest_dbm <= null_dbm + DEEPEST_NULL_DB
    return float(lowest_dbm[possible].min(initial=least.max()))
