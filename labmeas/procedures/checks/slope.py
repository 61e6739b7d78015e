"""An intercept exists only if the product rises n dB per dB at small signal.

This check reads the lower drives. The fit tells a wrong slope from higher orders.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.core.drive_fit import Normal, Slope, fit_slope, lowest_intercept_dbm
from labmeas.core.power import to_db
from labmeas.core.uncertainty import CHANGE_SIGMAS, DB_PER_RATIO
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.search.setting import (
    MAIN_UNDER_TOP_DB,
    STEP_DB,
    has_time_to_spare,
    longest_dwell_s,
)
from labmeas.procedures.status import Finding

# A passive junction's product rises up to 2.8 dB per dB, so a slope must be known to within 0.2.
# A wider tolerance widens that in proportion, up to the whole order that higher products get.
_SLOPE_PER_TOLERANCE, _NEAREST_WRONG_SLOPE, _WHOLE_ORDER = 2.0, 0.2, 1.0
_PROOF_SIGMAS = 2.5
_STEEPEST_EXCESS = 0.3  # a product that is steeper than n by more is a higher order's
_MISFIT = 3.0  # the most scatter about a straight line that still makes a power law
_HOPEFUL = 1.0  # with more noise than this share of the error limit, the result is a bound anyway
_BETWEEN_TRIALS_DB = 0.1  # another attenuation and another filter read a product that differently
_MOST_TRIALS = 2
_READABLE_DB_HZ = 31.0  # over the noise, for a still lower drive to be worth reading
_SAME_DRIVE_DB = 1.0
_UNDER_A_NULL_DB = (4.0, 9.0)
_NULL_MATTERS_DB = 0.5


def read(scene: Scene) -> None:
    if not scene.trial.thorough:
        return
    setting, drives_dbm = scene.setting, list(scene.setting.further_dbm)
    if any(map(_may_lie_in_a_null, scene.responses)):  # the product then shows at a lower drive
        drives_dbm += [
            max(setting.top_dbm - db, scene.trial.part.lowest_dbm) for db in _UNDER_A_NULL_DB
        ]
        longest_s = min(2 * setting.conditions.longest_s, longest_dwell_s(scene.station))
        setting = replace(setting, conditions=replace(setting.conditions, longest_s=longest_s))
    done_dbm = [step.level_dbm for step in scene.responses[0].steps]
    for level_dbm in drives_dbm:
        if all(abs(level_dbm - each) > _SAME_DRIVE_DB for each in done_dbm):
            scene.read_drive(setting, level_dbm)
            done_dbm.append(level_dbm)


def read_again(scene: Scene) -> None:
    """If the slope is nearly proven, read the lower drives for longer, or go lower still."""
    unproven = [each for each in scene.responses if each.fit and not is_proven(each)]
    limit_db = scene.trial.point.error_limit_db
    hopeful = [
        x
        for x in unproven
        if x.fit and 2 * x.fit.oip_dbm.sigma < _HOPEFUL * limit_db and not has_wrong_slope(x)
    ]
    if hopeful and scene.trial.thorough and has_time_to_spare(scene.station):
        steps = sorted(hopeful[0].seen, key=lambda step: step.level_dbm)
        lowest, line_hz = (
            steps[0],
            steps[0].product.mw / steps[0].floor.mw * steps[0].reading.noise_bandwidth_hz,
        )
        lower = to_db(line_hz) - STEP_DB * lowest.order > _READABLE_DB_HZ
        level_dbm = max(lowest.level_dbm - STEP_DB * lower, scene.trial.part.lowest_dbm)
        for each_dbm in (level_dbm, steps[1].level_dbm):
            scene.read_drive(scene.setting.patient(scene.station, each_dbm), each_dbm)


def _may_lie_in_a_null(response: Response) -> bool:
    top = response.top
    return not top.seen and (
        lowest_intercept_dbm(top.order, [top.tone_dbm], [top.oip_dbm])
        < top.oip_dbm - _NULL_MATTERS_DB
    )


def measured_slope(response: Response) -> Normal | None:
    """The product's slope at small signal, in dB per dB, with higher orders taken out."""
    if not response.fit:
        return None
    order, creep = response.order, response.fit.creep
    return Normal(order - (order - 1) * creep.value, (order - 1) * creep.sigma)


def is_proven(response: Response) -> bool:
    """Whether the readings rule out the nearest wrong slope."""
    if not (fit := response.fit):
        return False
    wrong_by = max(_SLOPE_PER_TOLERANCE * response.tolerance_db, _NEAREST_WRONG_SLOPE)
    if wrong_by < _WHOLE_ORDER and response.order <= 3:
        if fit.sigmas_against(wrong_by / (response.order - 1)) > _PROOF_SIGMAS:
            return True
        # A junction's product has one slope at every drive. One that has shown a null is no such.
        if _straight_line(response).misfit < 2 * _MISFIT:
            return False
    return fit.sigmas_against(_WHOLE_ORDER / (response.order - 1)) > _PROOF_SIGMAS


def _straight_line(response: Response) -> Slope:
    """The product against the drive, in dB, at every drive of every trial that showed it."""
    steps = [(step, _BETWEEN_TRIALS_DB) for step in response.earlier if step.seen]
    steps += [(step, 0.0) for step in response.seen]
    levels = [
        Normal(s.product_dbm, math.hypot((s.order - 1) * s.sigma_db, more_db))
        for s, more_db in steps
    ]
    return fit_slope([step.level_dbm for step, _ in steps], levels)


def doubt_db(response: Response) -> float:
    """What a slope that is not quite proven may cost. Infinite if it is too unsure to say."""
    if is_proven(response):
        return 0.0
    if not (slope := measured_slope(response)) or len(response.seen) < len(response.steps):
        return math.inf
    off = abs(slope.value - response.order) + 2 * slope.sigma
    return _cost_db(response, off) if off < _WHOLE_ORDER / 2 else math.inf


def _cost_db(response: Response, off: float) -> float:
    """A line of slope n - 1 that moves the slope by x is x times the product, in amplitude."""
    return 2 * DB_PER_RATIO * abs(off) / (response.order - 1)


def has_wrong_slope(response: Response) -> bool:
    """Whether the slope differs from n by more than chance, and higher orders are not the cause."""
    if not (slope := measured_slope(response)):
        return False
    off = slope.value - response.order
    return abs(off) > CHANGE_SIGMAS * slope.sigma and off < _STEEPEST_EXCESS


def judge(response: Response) -> Iterator[Finding]:
    name, order, slope = response.line.name, response.order, measured_slope(response)
    if not response.seen:
        return
    if slope and has_wrong_slope(response):
        yield _wrong_slope(response, slope)
    if is_proven(response):
        return
    if len({step.level_dbm for step in response.steps}) < 2:
        message = f"there is no room for a second drive level; {response.more_drive}"
        yield Finding("slope", "slope-unverified", math.inf, message, fatal=True)
        return
    found = f", and measures {slope.value:.2f} +/- {2 * slope.sigma:.2f}" if slope else ""
    message = (
        f"{name} is too near the noise to prove that it rises {order} dB per dB{found}; "
        f"{response.more_drive}"
    )
    yield Finding("slope", "slope-unverified", math.inf, message)


def _wrong_slope(response: Response, slope: Normal) -> Finding:
    name, order = response.line.name, response.order
    error_db = _cost_db(response, slope.value - order)
    rises = f"{name} rises {slope.value:.2f} +/- {2 * slope.sigma:.2f} dB per dB"
    if _is_power_law(response):
        message = (
            f"{rises} at every drive, as a passive junction's or a ferrite's product does, so it "
            f"has no intercept; quote the product at a stated level instead: "
            f"{response.main.product_dbm - response.main.tone_dbm:.1f} dBc at "
            f"{response.main.level_dbm:.1f} dBm per tone"
        )
        return Finding("slope", "no-intercept", error_db, message, fatal=True)
    message = (
        f"{rises} instead of {order}, so a line of lower order lies on it; if that comes from a "
        "generator's harmonic, put a low-pass filter after each generator"
    )
    return Finding("slope", "low-order", error_db, message, fatal=True)


def _is_power_law(response: Response) -> bool:
    """Whether one straight line, between slopes n - 1 and n, fits every drive that was tried."""
    slope, misfit = _straight_line(response)
    lowest = response.order - 1 + CHANGE_SIGMAS * slope.sigma
    return misfit < _MISFIT and lowest < slope.value < response.order


def adjust(belief: Belief, response: Response) -> Belief:
    """Try a lower drive: on the way into a null, higher orders mimic a wrong slope."""
    causes = [
        f.code
        for f in judge(response)
        if f.code != "slope-unverified" and f.error_db > response.tolerance_db
    ]
    level_dbm = response.top.level_dbm - (
        STEP_DB if causes == ["no-intercept"] else MAIN_UNDER_TOP_DB
    )
    most = 1 if causes == ["no-intercept"] else _MOST_TRIALS
    if not causes or belief.mended.count("slope") >= most or belief.linear_dbm <= level_dbm:
        return belief
    return replace(belief.backed_off_to(level_dbm), mended=(*belief.mended, "slope"))


CHECK = Check(judge, read, adjust)
AGAIN = Check(lambda response: (), read_again)
