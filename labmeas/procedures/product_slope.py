"""What the drives show of a product's slope: whether it is n, surely not n, or still in doubt."""

import math
from collections.abc import Sequence

from labmeas.core.drive_fit import Normal, Slope, fit_slope, straighter_by
from labmeas.core.uncertainty import CHANGE_SIGMAS, DB_PER_RATIO, HINT_SIGMAS
from labmeas.procedures.response import Response, Step

# A passive junction's product rises up to 2.8 dB per dB, so that slope must be ruled out. A wider
# tolerance widens the margin in proportion, up to the whole order that higher products get.
_SLOPE_PER_TOLERANCE, _NEAREST_WRONG_SLOPE, _WHOLE_ORDER = 2.0, 0.2, 1.0
_PROOF_SIGMAS = 2.5
_STEEPEST_EXCESS = 0.3  # a product that is steeper than n by more is a higher order's
# Scatter about a straight line, over what noise explains: surely straight, and surely curved.
_STRAIGHT, _CURVED = 2.0, 6.0
_LEAST_DRIVES, _LEAST_SPAN_DB = 3, 5.5  # to tell a straight line from a curve
_BETWEEN_TRIALS_DB = 0.1  # another attenuation and another filter read a product that differently


def stated(response: Response) -> Normal | None:
    """The slope for the result. Once it is known to be n, higher orders are taken out of it."""
    if not response.fit:
        return None
    if is_proven(response) and not is_power_law(response):
        return _at_small_signal(response)
    return _line((), response.seen).db_per_db


def is_proven(response: Response) -> bool:
    """Whether the readings rule out the nearest wrong slope."""
    if not (fit := response.fit):
        return False
    wrong_by = max(_SLOPE_PER_TOLERANCE * response.tolerance_db, _NEAREST_WRONG_SLOPE)
    # In a sweep the neighbour has shown the slope, and a point must then be like it.
    if wrong_by < _WHOLE_ORDER and response.order <= 3 and response.trial.thorough:
        if fit.sigmas_against(wrong_by / (response.order - 1)) > _PROOF_SIGMAS:
            return True
        # A junction's product has one slope at every drive. One that has shown a null is no such.
        if _line(response.earlier, response.seen).misfit < _CURVED:
            return False
    return fit.sigmas_against(_WHOLE_ORDER / (response.order - 1)) > _PROOF_SIGMAS


def wrong(response: Response) -> Normal | None:
    """The slope, if it differs from n by more than chance and higher orders are not the cause."""
    if is_power_law(response):
        return _line(response.earlier, response.seen).db_per_db
    if not (slope := _at_small_signal(response)):
        return None
    off = slope.value - response.order
    return slope if abs(off) > CHANGE_SIGMAS * slope.sigma and off < _STEEPEST_EXCESS else None


def suspect(response: Response) -> Normal | None:
    """The slope, if the readings hint at a wrong one that would cost more than the tolerance."""
    if not (slope := _at_small_signal(response)):
        return None
    off = abs(slope.value - response.order)
    costly = cost_db(response.order, off) > response.tolerance_db
    return slope if costly and HINT_SIGMAS * slope.sigma < off < _STEEPEST_EXCESS else None


def is_power_law(response: Response) -> bool:
    """Whether one straight line, between slopes n - 1 and n, fits every drive that was tried."""
    drives_dbm = {step.level_dbm for step in (*response.earlier, *response.steps) if step.seen}
    if not response.fit or len(drives_dbm) < _LEAST_DRIVES:
        return False
    slope, misfit = _line(response.earlier, response.seen)
    margin = CHANGE_SIGMAS * slope.sigma + _NEAREST_WRONG_SLOPE / 2
    between = response.order - 1 + margin < slope.value < response.order - margin
    if not between or misfit > _STRAIGHT or max(drives_dbm) - min(drives_dbm) < _LEAST_SPAN_DB:
        return False
    return (
        straighter_by(response.order, *_levels(response.earlier, response.seen)) > CHANGE_SIGMAS**2
    )


def doubt_db(response: Response) -> float:
    """What a slope that is not quite proven may cost. Infinite if it is too unsure to say."""
    if is_proven(response):
        return 0.0
    if not (slope := _at_small_signal(response)) or len(response.seen) < len(response.steps):
        return math.inf
    off = abs(slope.value - response.order) + 2 * slope.sigma
    return cost_db(response.order, off) if off < _WHOLE_ORDER / 2 else math.inf


def cost_db(order: int, off: float) -> float:
    """The error in the intercept from a slope that is `off` from n.

    A line of slope n - 1 that moves the slope by x is x times the product, in amplitude.
    """
    return 2 * DB_PER_RATIO * abs(off) / (order - 1)


def _at_small_signal(response: Response) -> Normal | None:
    if not (fit := response.wide_fit):
        return None
    order = response.order
    return Normal(order - (order - 1) * fit.creep.value, (order - 1) * fit.creep.sigma)


def _line(earlier: Sequence[Step], seen: Sequence[Step]) -> Slope:
    return fit_slope(*_levels(earlier, seen))


def _levels(earlier: Sequence[Step], seen: Sequence[Step]) -> tuple[list[float], list[Normal]]:
    """Every drive that showed the product, and the product in dBm."""
    steps = [(step, _BETWEEN_TRIALS_DB) for step in earlier if step.seen]
    steps += [(step, 0.0) for step in seen]
    levels = [Normal(s.product_dbm, math.hypot((s.order - 1) * s.sigma_db, db)) for s, db in steps]
    return [step.level_dbm for step, _ in steps], levels
