"""An intercept exists only if the product rises n dB per dB. This check reads the lower drives."""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.core.drive_fit import lowest_intercept_dbm
from labmeas.core.power import to_db
from labmeas.procedures import product_slope
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.search.setting import STEP_DB
from labmeas.procedures.status import Finding, weigh
from labmeas.procedures.timing import longest_dwell_s, spare_time_s

_SAME_DRIVE_DB = 1.0  # a drive this near one that was read is not read again
_UNDER_A_NULL_DB = (4.0, 9.0)  # under the top drive
_NULL_MATTERS_DB = 0.5  # to a bound
_NOISE_SHARES = (0.8, 1.6)  # of the error limit: worth reading again, and no longer
_DWELLS_A_PRODUCT, _MOST_DWELL_S = 2.5, 3.0  # two drives and their floors
_READABLE_DB_HZ = 31.0  # over the noise, for a still lower drive to be worth reading


def read(scene: Scene) -> None:
    """Read the lower drives that the setting names.

    A product that does not show may lie in a null, and is then sought further down.
    """
    in_doubt = any(not x.top.seen and _may_lie_in_a_null(x) for x in scene.responses)
    drives_dbm = list(scene.setting.further_dbm)
    if not (in_doubt or drives_dbm):  # a drive right on a null hides any product at all
        under_dbm = max(scene.setting.top_dbm - _UNDER_A_NULL_DB[0], scene.trial.part.lowest_dbm)
        drives_dbm = [under_dbm] * any(not response.top.seen for response in scene.responses)
    _read_drives(scene, drives_dbm, under_a_null=in_doubt)


def _read_drives(scene: Scene, drives_dbm: list[float], under_a_null: bool) -> None:
    """Read those of the drives that are new, and on request those under a null as well."""
    setting = scene.setting
    if under_a_null:
        lowest_dbm = scene.trial.part.lowest_dbm
        drives_dbm += [max(setting.top_dbm - db, lowest_dbm) for db in _UNDER_A_NULL_DB]
        longest_s = min(2 * setting.conditions.longest_s, longest_dwell_s(scene.station.point))
        setting = replace(setting, conditions=replace(setting.conditions, longest_s=longest_s))
    done_dbm = [step.level_dbm for step in scene.responses[0].steps]
    for level_dbm in drives_dbm:
        if all(abs(level_dbm - each) > _SAME_DRIVE_DB for each in done_dbm):
            scene.read_drive(setting, level_dbm)
            done_dbm.append(level_dbm)


def _may_lie_in_a_null(response: Response) -> bool:
    top = response.top
    lowest_dbm = lowest_intercept_dbm(top.order, [top.tone_dbm], [top.oip_dbm])
    return lowest_dbm < top.oip_dbm - _NULL_MATTERS_DB


def _shows_at_the_top_alone(response: Response) -> bool:
    return {step.level_dbm for step in response.seen} == {response.top.level_dbm}


def read_again(scene: Scene) -> None:
    """If the result is nearly `ok`, read two lower drives for longer, or go lower still.

    A product that shows at the top drive alone may be climbing out of a null, so look under that.
    """
    if any(_shows_at_the_top_alone(x) and _may_lie_in_a_null(x) for x in scene.responses):
        _read_drives(scene, [], under_a_null=True)
        return
    hopeful = next(filter(_is_nearly_ok, scene.responses), None)
    longest_s = spare_time_s(scene.station) / (_DWELLS_A_PRODUCT * len(scene.responses))
    has_time = longest_s > scene.setting.conditions.longest_s / 2
    if not (hopeful and scene.trial.thorough and has_time) or _is_beyond_help(scene):
        return
    lowest, second, *_ = sorted(hopeful.seen, key=lambda step: step.level_dbm)
    level_dbm = lowest.level_dbm
    if to_db(lowest.over_noise_hz) - STEP_DB * lowest.order > _READABLE_DB_HZ:
        level_dbm = max(level_dbm - STEP_DB, scene.trial.part.lowest_dbm)
    for each_dbm in (level_dbm, second.level_dbm):
        scene.read_drive(scene.setting.patient(each_dbm, min(longest_s, _MOST_DWELL_S)), each_dbm)


def _is_beyond_help(scene: Scene) -> bool:
    """Whether longer readings cannot make the result `ok`.

    That is so if the worst product is far too noisy, or the analyzer's own product spoils it.
    """
    response = min(scene.responses, key=lambda each: each.top.iip_dbm)
    point, fit = response.trial.point, response.fit
    lasting = [finding for finding in scene.examine(response) if finding.hides]
    too_noisy = not fit or 2 * fit.oip_dbm.sigma > _NOISE_SHARES[1] * point.error_limit_db
    return too_noisy or weigh(lasting, point)[0] != "ok"


def _is_nearly_ok(response: Response) -> bool:
    """Whether only some noise, or a doubt about the slope, keeps the result from `ok`.

    With far more noise than the error limit, the result is a bound however long it takes.
    """
    if not response.fit or product_slope.wrong(response):
        return False
    share = 2 * response.fit.oip_dbm.sigma / response.trial.point.error_limit_db
    noisy, hopeless = (share > limit for limit in _NOISE_SHARES)
    return not hopeless and (
        noisy or bool(product_slope.suspect(response)) or not product_slope.is_proven(response)
    )


def judge(response: Response) -> Iterator[Finding]:
    """Yield a finding if a product shows, but its slope is not proven."""
    if not response.seen or product_slope.is_proven(response):
        return
    if len({step.level_dbm for step in response.steps}) < 2:
        message = (
            "only one input level could be used, so the product's slope could not be checked. "
            f"{response.more_drive}"
        )
        yield Finding("slope", "slope-unverified", math.inf, message, fatal=True)
        return
    slope = product_slope.stated(response)
    found = f" (measured: {slope.value:.2f} +/- {2 * slope.sigma:.2f})" if slope else ""
    message = (
        f"{response.line.name} is too near the noise floor to prove that it rises "
        f"{response.order} dB per dB{found}. An intercept holds only with that slope. "
        f"{response.more_drive}"
    )
    yield Finding("slope", "slope-unverified", math.inf, message)


CHECK = Check(judge, read)
AGAIN = Check(read=read_again)
