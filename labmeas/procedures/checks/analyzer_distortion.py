"""The analyzer's own product has the right slope, so only its attenuator can show it.

When the attenuator moves, the DUT's product stays and the analyzer's changes by a known factor k.
Whatever their phases, their sum has the power c0 + c1*k + c2*k^2. Three attenuations give c0,
which is the DUT's product alone.

Roles: `stepped` and `stepped tone`, a product and a tone at another attenuation.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from labmeas.bench.reading import Reading
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import (
    CHANGE_SIGMAS,
    DB_PER_RATIO,
    HINT_SIGMAS,
    Estimate,
    interference_db,
)
from labmeas.procedures.estimates import drive_dbm
from labmeas.procedures.own_product import attenuator_slope, own_product_db
from labmeas.procedures.plan import TWO_TONES_DB, Line
from labmeas.procedures.response import Response, Step
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding

_WORST_SHORTFALL_DB = 20.0  # analyzers are met that miss their data-sheet intercept by this much
_LIKELY_SHORTFALL_DB = 15.0  # and by this much, without compressing the tones noticeably
_NEGLIGIBLE, _VOUCHED = 0.2, 0.7  # errors, in tolerances, that need no test
# Changes of the analyzer's product to aim at, best first. Magnifying it reads quickly.
_CHANGES_DB, _LEAST_CHANGE_DB = (20.0, 10.0, -10.0, -20.0), 6.0
_STEPS, _LONGEST_S = 2, 0.1  # other attenuations to read at, and the longest dwell at each
_ROOM_DB = 10.0  # for those steps. More would put the product into the noise
_LONGER = 4.0  # such a dwell halves the noise, which lifts a true hint over chance
_AS_TESTED_DB = 3.0  # a product that is this much larger than a tested one is still harmless
_AS_BELIEVED_DB = 4.0  # under its intercept
_COMPRESSED_DB = 0.5  # a tone that reads this much lower is compressed by the analyzer
_COARSER, _COARSEST_DB = 2.0, 0.15  # than the trial's precision; and at most
# An attenuator step is true to this fraction in power; or to this, if a tone shows its error.
_STEP_ERROR, _CORRECTED_STEP_ERROR = 0.03, 0.007
_LEAST_RATIO = 1e-6  # in amplitude; keeps the dB in a message finite
_CORRECTABLE = 0.06  # in amplitude. A correction up to this is made, and leaves half its size
# A step shows only the least that the analyzer's product can be. Uncorrected, it counts this much.
_OVER_SHOWN = 1.5
_DOMINANT = 0.3  # above this, what was taken for the DUT's product may all have been the analyzer's


class _Stepped(NamedTuple):
    """A product as read at another attenuation.

    Its power is a fraction of the reading at the trial's own attenuation. So are all powers and
    amplitudes that are worked out from it.
    """

    factor: float  # k
    power: Estimate
    linear: bool  # the analyzer did not compress, so the formula holds


def _expected(response: Response, step: Step) -> float:
    """The analyzer's product over the reading, in amplitude, if its intercept is as believed."""
    ratio_db = own_product_db(
        response.part, step.order, step.reading.attenuation_db, step.iip_dbm, step.gain_db
    )
    return to_linear(ratio_db / 2)


def _needs_test(response: Response) -> bool:
    """Whether the analyzer's own product could matter, and no earlier point has ruled that out."""
    ratio, allowed = _expected(response, response.top), _VOUCHED
    tested_db = response.part.own[response.order].tested_db
    as_tested = tested_db is not None and 2 * to_db(ratio) <= tested_db + _AS_TESTED_DB
    if response.trial.thorough and not as_tested:
        ratio *= to_linear(attenuator_slope(response.order) * _WORST_SHORTFALL_DB / 2)
        allowed = _NEGLIGIBLE
    return interference_db(ratio) * response.weight > allowed * response.tolerance_db


def read(scene: Scene) -> None:
    """If any product needs the test, read them all again at other attenuations."""
    if any(map(_needs_test, scene.responses)):
        _test(scene, scene.responses)


def read_at_level(scene: Scene) -> None:
    """For `imd`: test only the products that need it, each around its own attenuation.

    The analyzer may cancel a product. The lowest orders would show so poor an analyzer, so a higher
    order is tested only if it shows.
    """
    lowest = max(scene.station.plan.order, 3)
    needy = [x for x in scene.responses if (x.seen or x.order <= lowest) and _needs_test(x)]
    for start_db in sorted({response.top.reading.attenuation_db for response in needy}):
        _test(scene, [each for each in needy if each.top.reading.attenuation_db == start_db])


def _test(scene: Scene, responses: list[Response]) -> None:
    """Read these products at other attenuations, until two of them have been linear."""
    station, setting, top = scene.station, scene.setting, responses[0].top
    station.two_tones(setting.top_dbm)
    present_db, lines, linear_db = station.bench.attenuation_db, [x.line for x in responses], []
    for attenuation_db in _attenuations_db(station, top.reading.attenuation_db):
        if _is_linear(_read_at(scene, lines, attenuation_db), top):
            linear_db.append(attenuation_db)
        if len(linear_db) == _STEPS:
            break
    trial = replace(scene.trial, history=tuple(station.log))
    if any(_is_in_doubt(replace(response, trial=trial)) for response in responses):
        for attenuation_db in reversed(linear_db):
            _read_at(scene, lines, attenuation_db, _LONGER)
    station.bench.protection.set_range(present_db, setting.loudest_dbm)


def _is_in_doubt(response: Response) -> bool:
    """Whether the steps hint at a harmful product of the analyzer, but are too noisy to show it."""
    hinted = _shown(response, HINT_SIGMAS)
    harmful = interference_db(hinted) * response.weight > response.tolerance_db
    return response.top.seen and harmful and not _shown(response)


def _attenuations_db(station: Station, start_db: float) -> list[float]:
    """The safe attenuations that are nearest to the aims."""
    rate = min(map(attenuator_slope, station.plan.orders))
    least_db = station.bench.protection.least_attenuation_db()
    usable_db = [
        db
        for db in station.bench.abilities.attenuations_db
        if db >= least_db and rate * abs(db - start_db) >= _LEAST_CHANGE_DB
    ]
    aims_db = [start_db - change_db / rate for change_db in _CHANGES_DB] if usable_db else []
    nearest_db = [min(usable_db, key=lambda db: abs(db - aim)) for aim in aims_db]
    return list(dict.fromkeys(nearest_db))


def _read_at(
    scene: Scene, products: list[Line], attenuation_db: float, longer: float = 1.0
) -> list[Reading]:
    """Read the products and a tone at this attenuation, for `longer` times the usual dwell."""
    station, setting, lines = scene.station, scene.setting, {}
    station.bench.protection.set_range(attenuation_db)
    for line in products:
        wanted = setting.product(line, station.line_hz(line), setting.top_dbm)
        precision_db = min(_COARSER * wanted.precision_db, _COARSEST_DB) / math.sqrt(longer)
        lines["stepped", line.name] = wanted._replace(precision_db=precision_db)
    if scene.trial.of("tone"):
        tone_hz = station.tone_hz(0, station.plan.tones_hz[0])
        lines["stepped tone", "f1"] = setting.tone(tone_hz, setting.top_dbm)
    noise_mw_hz = setting.belief.noise_mw_hz(attenuation_db)
    longest_s = longer * min(setting.conditions.longest_s, _LONGEST_S)
    return station.read(
        lines, replace(setting.conditions, noise_mw_hz=noise_mw_hz, longest_s=longest_s)
    )


def _tone_error_db(readings: list[Reading], step: Step) -> float:
    """By how much the tone reads higher at another attenuation."""
    return next(
        (r.level_dbm - step.tones_dbm[0] for r in readings if r.role == "stepped tone"), 0.0
    )


def _is_linear(readings: list[Reading], step: Step) -> bool:
    compressed = _tone_error_db(readings, step) < -_COMPRESSED_DB
    return not (compressed or any(reading.overload for reading in readings))


def _tested_step(response: Response) -> Step:
    """The step at whose drive the attenuator was moved; the top one if it was not."""
    drives_dbm = [drive_dbm(reading) for reading in response.trial.of("stepped")]
    return (
        min(response.steps, key=lambda s: abs(s.level_dbm - drives_dbm[0]))
        if drives_dbm
        else response.top
    )


def _stepped(response: Response, step: Step) -> list[_Stepped]:
    """The product as it was last read at each other attenuation."""
    trial, found = response.trial, []
    tones, products = (
        {reading.attenuation_db: reading for reading in readings}.values()
        for readings in (trial.of("stepped tone"), trial.of("stepped", response.line.name))
    )
    for reading in products:
        together = [reading, *(r for r in tones if r.attenuation_db == reading.attenuation_db)]
        error_db = _tone_error_db(together, step)
        mw, sigma_mw = trial.line(reading).times(to_linear(-error_db - step.product_dbm))
        sigma_mw = math.hypot(sigma_mw, mw * (_CORRECTED_STEP_ERROR if tones else _STEP_ERROR))
        if step_db := reading.attenuation_db - step.reading.attenuation_db:
            factor = to_linear(-attenuator_slope(response.order) * step_db / 2)
            found.append(_Stepped(factor, Estimate(mw, sigma_mw), _is_linear(together, step)))
    return found


def _own_amplitude(here: Estimate, stepped: _Stepped, sigmas: float) -> float:
    """The least that the analyzer's product must be, to make the change that this step shows."""
    change = stepped.power.less(here)
    if abs(change.mw) <= sigmas * change.sigma_mw:
        return 0.0
    now_mw = stepped.power.mw - math.copysign(change.sigma_mw, change.mw)
    return abs(math.sqrt(max(now_mw, 0.0)) - math.sqrt(max(here.mw, 0.0))) / abs(stepped.factor - 1)


def _shown(response: Response, sigmas: float = CHANGE_SIGMAS) -> float:
    """The amplitude of the analyzer's product that a step shows by this margin, or else 0."""
    step = _tested_step(response)
    here = step.product.times(1 / to_linear(step.product_dbm))
    return max((_own_amplitude(here, x, sigmas) for x in _stepped(response, step)), default=0.0)


def _dut_change(here: Estimate, stepped: list[_Stepped]) -> Estimate:
    """The DUT's product alone (c0), less the reading.

    Lagrange's formula gives the polynomial's value at k = 0.
    """
    factors = [1.0, *(each.factor for each in stepped)]
    weights = [math.prod(j / (j - k) for j in factors if j != k) for k in factors]
    change = here.times(weights[0] - 1)
    for weight, each in zip(weights[1:], stepped, strict=True):
        change = change.less(each.power, -weight)
    return change


def judge(response: Response) -> Iterator[Finding]:
    """Yield the error from the analyzer's own product, and a correction if it is small."""
    step, slope, shown = _tested_step(response), 1 / response.weight, _shown(response)
    linear = [each for each in _stepped(response, step) if each.linear]
    expected, shift_db = _expected(response, step), 0.0
    ratio = max(shown, expected)
    # Whatever the phases, the two readings together limit the change between them.
    limits = [(1 + math.sqrt(each.power.upper_mw)) / abs(each.factor - 1) for each in linear]
    hides = min(limits, default=1 + shown) if shown else min([expected, *limits])
    # One step alone can be fooled by a product that cancels and comes back.
    if step.seen and len(linear) >= _STEPS:
        change = _dut_change(step.product.times(1 / step.product.mw), linear)
        if not shown:
            ratio = min(expected, abs(change.mw) / 2 + change.sigma_mw)
        elif max(shown, abs(change.mw) / 2) < _CORRECTABLE:
            shift_db, ratio = -to_db(1 + change.mw) / slope, math.hypot(shown / 2, change.sigma_mw)
        else:
            ratio = max(shown, abs(change.mw) / 2)
        if shown < _CORRECTABLE:
            hides = min(hides, change.upper_mw / 2 + shown)
    elif shown and hides < expected * to_linear(
        attenuator_slope(step.order) * _LIKELY_SHORTFALL_DB / 2
    ):
        ratio = max(ratio, hides)
    under_db = max(-to_db(max(ratio, _LEAST_RATIO) ** 2), 0.0)
    needed_db = -to_db((1 - to_linear(-response.tolerance_db * slope / 2)) ** 2)
    pad_db = math.ceil((needed_db - under_db) / attenuator_slope(response.order))
    message = (
        f"the analyzer's own IM{response.order} is only {under_db:.0f} dB below the reading of "
        f"{response.line.name}, and can add to it or cancel it. It should be {needed_db:.0f} dB "
        f"below. Add a {pad_db} dB pad ahead of the analyzer if the noise allows, or a filter "
        "that removes the tones."
    )
    error_db = interference_db(ratio if shift_db else max(ratio, _OVER_SHOWN * shown)) / slope
    yield Finding(
        "analyzer's own product",
        "analyzer-distortion",
        error_db,
        message,
        hides=hides,
        shift_db=shift_db,
    )


def adjust(belief: Belief, response: Response) -> Belief:
    """Leave room for the test, and believe what it has shown."""
    return _as_shown(_with_room(belief, response), response)


def _with_room(belief: Belief, response: Response) -> Belief:
    """Keep the tones low enough for the attenuator to come down from its highest setting."""
    part = belief.part
    if part.tone_gain_db is None or part.limit.cause == "level" or not _needs_test(response):
        return belief
    if _STEPS * belief.attenuation_step_db > _ROOM_DB:  # one step alone would settle nothing
        return belief
    linear_dbm = belief.strongest_line_dbm - part.output_loss_db - TWO_TONES_DB
    return belief.limited(math.floor(linear_dbm - _ROOM_DB - part.tone_gain_db), "analyzer")


def _as_shown(belief: Belief, response: Response) -> Belief:
    """Believe the intercept that the test has shown, if it is worse than the data sheet's."""
    if not (shown := _shown(response)):
        return belief
    worse_db = 2 * to_db(shown / _expected(response, _tested_step(response)))
    worse_db /= attenuator_slope(response.order)
    # An analyzer that is as believed cannot have caused what made an earlier trial back off.
    misled = shown > _DOMINANT and (worse_db > _AS_BELIEVED_DB or not belief.backed_off)
    if misled and "analyzer" not in belief.retries:
        belief = belief.without_product(response.trial.number)
        belief = replace(belief, retries=(*belief.retries, "analyzer"))
    shown_dbm, part = response.part.own[response.order].analyzer_dbm - worse_db, belief.part
    for order, own in part.own.items():
        if order >= response.order and (order - response.order) % 2 == 0:  # made by the same mixing
            part = part.with_own(order, analyzer_dbm=min(own.analyzer_dbm, shown_dbm))
    return replace(belief, part=part)


def tested_db(response: Response) -> float | None:
    """The predicted ratio of the analyzer's product up to which no later point needs the test.

    A test in the noise could have missed a harmful product, and vouches only for a smaller ratio.
    """
    step, known_db = _tested_step(response), response.part.own[response.order].tested_db
    linear = [each for each in _stepped(response, step) if each.linear]
    if len(linear) < _STEPS or not step.seen:
        return known_db
    here = step.product.times(1 / step.product.mw)
    missed = min(each.power.less(here).sigma_mw / abs(each.factor - 1) for each in linear)
    harmless = _VOUCHED * response.tolerance_db / (2 * DB_PER_RATIO)  # in amplitude, as is `missed`
    ratio_db = 2 * to_db(_expected(response, step) * min(harmless / missed, 1.0))
    return ratio_db if known_db is None else max(ratio_db, known_db)


CHECK = Check(judge, read, adjust, confirms_product=True)
AT_LEVEL = Check(judge, read_at_level, adjust)
