"""Higher orders: compression, expansion, or a null. The fit takes them out while they are small."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import CHANGE_SIGMAS
from labmeas.procedures import product_slope
from labmeas.procedures.evidence import ADD_PADS
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief, top_move_db
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

_LEFT_BY_FIT = 0.25  # of the move at the main drive
# Moves at the top drive, as multiples of the one that is aimed at.
_BACK_OFF_ABOVE, _BEYOND_THE_FIT, _RAISE_BELOW = 2.0, 4.0, 0.5
_MOST_BACK_OFF_DB = 12.0  # an AGC or a limiter has a threshold, and just under it will do
_MOST_RAISE_DB = 10.0
_ATTENUATOR_DB = 0.3  # by which the gain may differ between two trials without a cause in the DUT
_AT_GENERATORS_LIMIT_DB = 1.0
_LEAST_ADVICE_DB = 3  # the message never advises a smaller reduction of the level


def _move_db(response: Response) -> float:
    """The most that higher orders are seen to move the gain or an intercept, at the top drive."""
    moves_db = [min(response.gain_fall_db) - _ATTENUATOR_DB]
    if fit := response.fit:
        moves_db.append(abs(fit.gain_move_db.value) - CHANGE_SIGMAS * fit.gain_move_db.sigma)
        if product_slope.wrong(response):
            return max(*moves_db, 0.0)
        if abs(fit.oip_move_db.value) > CHANGE_SIGMAS * fit.oip_move_db.sigma:
            moves_db.append(fit.largest_move_db)
    # A null follows no fit. A product that is not seen counts too, as its intercept is a bound.
    for seen, other in permutations(response.steps, 2):
        if seen.seen:
            sigma_db = math.hypot(seen.sigma_db, other.sigma_db if other.seen else 0.0)
            moves_db.append(other.iip_dbm - seen.iip_dbm - CHANGE_SIGMAS * sigma_db)
    return max(*moves_db, 0.0)


def judge(response: Response) -> Iterator[Finding]:
    """Yield the error that higher orders leave in the intercept after the fit."""
    if not (move_db := _move_db(response)):
        return
    part, top, fit = response.part, response.top, response.fit
    fixed = part.limit.cause == "level"
    if move_db > _BEYOND_THE_FIT * top_move_db(response.trial.point):
        error_db = math.inf
    else:
        fitted = fit and move_db <= fit.largest_move_db
        error_db = min(move_db, fit.intercept_move_db(top.level_dbm)) if fit and fitted else move_db
        if not fixed:  # at a fixed level, the user asked for a figure that holds at that level
            error_db *= _LEFT_BY_FIT * (
                to_linear(response.main.level_dbm - top.level_dbm) if fitted else 1
            )
    remedy = "Lower the input level. Check the generators for a level limit, and the DUT for AGC."
    if min(step.level_dbm for step in response.steps) < part.lowest_dbm + _AT_GENERATORS_LIMIT_DB:
        remedy = ADD_PADS
    elif fixed:
        back_db = max(math.ceil(to_db(move_db / response.tolerance_db)), _LEAST_ADVICE_DB)
        key, auto = "level", 'use level = "auto"'
        if response.trial.point.output_level_dbm is not None:
            key, auto = "output_level", "remove that key"
        remedy = f"Lower '{key}' by {back_db} dB or more, or {auto}."
    if math.isinf(error_db) or error_db > response.trial.point.error_limit_db:
        remedy += ' To measure the distortion at this level, use method = "imd".'
    message = (
        f"at {top.level_dbm:.1f} dBm per tone, compression, higher orders or a null move the gain "
        f"or the intercept of {response.line.name} by {move_db:.2f} dB. An intercept holds only "
        f"for small signals. {remedy}"
    )
    yield Finding("higher orders", "compression", error_db, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    """Move the top drive to where higher orders have the size that is aimed at.

    Higher orders grow with the drive's power, so their size says how far to move the drive.
    """
    aim_db, top_dbm, fit = top_move_db(response.trial.point), response.top.level_dbm, response.fit
    if (move_db := _move_db(response)) > _BACK_OFF_ABOVE * aim_db:
        return belief.backed_off_to(top_dbm - min(to_db(move_db / aim_db), _MOST_BACK_OFF_DB))
    if fit and not belief.backed_off and response.trial.thorough:
        most_db = max(
            fit.largest_move_db + 2 * fit.oip_move_db.sigma, aim_db * to_linear(-_MOST_RAISE_DB)
        )
        linear_dbm = top_dbm + to_db(aim_db / most_db)
        if most_db < _RAISE_BELOW * aim_db and linear_dbm > belief.linear_dbm:
            return replace(belief, linear_dbm=linear_dbm, headroom_db=belief.iip_dbm - linear_dbm)
    return belief


CHECK = Check(judge, adjust=adjust)
