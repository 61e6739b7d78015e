"""Choosing the drives, the attenuation and the precision of a trial from what is believed.

The top drive is as high as the limits and the DUT's higher orders allow. Too little attenuation
then costs the analyzer's own product, and too much costs noise or time. Every attenuation is tried
on the belief, and the cheapest is taken.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from labmeas.core.metering import Conditions, Wanted, clear_bandwidth_hz, reading_variance_db2_s
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO, LIMIT_SIGMAS
from labmeas.procedures.own_product import own_product_db
from labmeas.procedures.plan import TWO_TONES_DB
from labmeas.procedures.point import Point
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.station import Station
from labmeas.procedures.tuning import FILTER_SIGMAS

STEP_DB = 3.0  # between drives
MAIN_UNDER_TOP_DB = 2 * STEP_DB  # higher orders are a quarter as large there
_THIRD_UNDER_KEY_DB = 4.0

_DEFAULT_TIME_S = 30.0  # what a point may take, without `max_time`
_PATIENCE = 0.4  # of that time
_READINGS_IN_A_POINT = 30.0  # no reading takes more than this share of that time
SHORT_DWELL_S = 0.2  # when the result can only be a bound
_LEAST_LONGEST_S = 0.03  # any reading may take this long
_LOWER_DRIVES_LONGER = 1.5


class _Effort(NamedTuple):
    sigmas: tuple[float, ...]  # standard deviations of the intercept to choose from, in tolerances
    unit_s: float  # a dwell that costs as much as an error of one tolerance


_THOROUGH = _Effort((0.12, 0.2, 0.3, 0.45, 0.7), 0.1)
# A point of a sweep has few readings, so a part of one reading's overhead counts. Its neighbour
# lends it some precision.
_SWEEP_SIGMA, _SWEEP_UNIT, _SWEEP_TOP_SIGMA = 0.5, 0.1, 0.7
_ROUNDING_DB = 0.02
_FINEST_DB = 0.02  # for one line. An analyzer repeats no better
_STRONGER_DB = 4.0  # a product is read 1 dB more finely for each this many dB above the key one
_WIDE_ENOUGH = 10.0  # times the best filter, which costs little time
_PATIENT_SIGMA_DB = 0.03  # in the intercept; the instruments repeat little better
_PATIENT_LONGER = 3.0
_AMPLE_DB_HZ = 70.0  # over the noise
_WEAK_DB = 7.0  # of drive short of that
_TONE_DB = 0.015  # a tone counts up to n times in an intercept
_HOPELESS_NOISE, _HOPELESS_OWN_PRODUCT = 2.5, 5.0  # errors, in tolerances, that end as a bound
_USEFUL_SIGMA_DB = 0.12  # a noisier intercept adds nothing to the fit

# Costs. An error of one tolerance costs 1, and a dwell costs its square root.
_MOVE_COST = 0.1  # attenuators wear
# Some attenuation improves the analyzer's match, and spares looks for its safety.
_MISMATCH_COST, _MATCHED_DB = 0.25, 14.0
_LINEAR_MARGIN_DB = 2.0
_BEACON_DB_HZ = 80.0  # over the noise
# Time, how much narrower than the widest its filter may be, and precision in dB.
_GLANCE, _CLOSE_GLANCE = (0.002, 1.0, 5.0), (0.01, 10.0, 0.5)
_ON_CHANNEL_OVER_PRODUCT_DB = 10.0  # a receiver's gain is checked up to here


@dataclass(frozen=True)
class Setting:
    belief: Belief  # that it was chosen on
    top_dbm: float
    main_dbm: float  # the drive for which the result is stated
    first_dbm: tuple[float, ...]  # the drives to read at once
    further_dbm: tuple[float, ...]  # and those that prove the slope
    attenuation_db: float
    key_dbm: float  # the drive whose product limits the precision
    precision_db: float  # of that product
    conditions: Conditions
    error_db: float = 0.0  # that is expected in the intercept
    top_precision_db: float = 0.0  # of the top drive's product, if it need not be the finest
    product_filter_hz: float = math.inf  # the widest for a product
    band_hz: float = 0.0  # for a method that reads the product together with the noise

    @property
    def loudest_dbm(self) -> float:
        """At the meter's connector."""
        return loudest_dbm(self.belief, self.top_dbm)

    @property
    def beacon_dbm(self) -> float:
        """A drive at which one generator is easily found at the output."""
        clear_dbm = to_db(self.conditions.noise_mw_hz) + _BEACON_DB_HZ - self.belief.gain_db
        product_dbm = self.belief.product_dbm(self.main_dbm) - self.belief.gain_db
        return min(max(clear_dbm, product_dbm), self.main_dbm)

    @property
    def finest_filter_hz(self) -> float:
        """The widest filter that would serve the key drive: the tuning must suit it."""
        line_hz = (
            _WIDE_ENOUGH
            * to_linear(self.belief.product_dbm(self.key_dbm))
            / self.conditions.noise_mw_hz
        )
        return clear_bandwidth_hz(line_hz, self.conditions.narrowest_hz, self.conditions.widest_hz)

    def patient(self, station: Station, level_dbm: float) -> "Setting":
        """For the best reading of this drive's product that time allows."""
        conditions = replace(self.conditions, longest_s=_PATIENT_LONGER * longest_dwell_s(station))
        precision_db = _PATIENT_SIGMA_DB * (self.belief.part.plan.order - 1)
        return replace(self, key_dbm=level_dbm, precision_db=precision_db, conditions=conditions)

    def tone(self, frequency_hz: float, level_dbm: float) -> Wanted:
        """A tone, or any signal in the passband, with this drive."""
        return Wanted(frequency_hz, level_dbm + self.belief.gain_db, _TONE_DB)

    def product(self, frequency_hz: float, level_dbm: float) -> Wanted:
        """The product of this drive. A weaker one is read less precisely, as it takes longer."""
        expected_dbm = self.belief.product_dbm(level_dbm)
        under_db = self.belief.product_dbm(self.key_dbm) - expected_dbm
        # Under the key drive, this keeps the time the same. Above it, the time falls.
        precision_db = self.precision_db * to_linear(
            under_db / (2 if under_db > 0 else _STRONGER_DB)
        )
        if level_dbm >= self.top_dbm:
            precision_db = self.top_precision_db or precision_db
        return Wanted(
            frequency_hz, expected_dbm, max(precision_db, _FINEST_DB), self.product_filter_hz
        )

    def filter_hz(self, level_dbm: float) -> float:
        """A filter in which the product of this drive is clear of the noise, if one is allowed."""
        limits = self.conditions
        line_hz = to_linear(self.belief.product_dbm(level_dbm)) / limits.noise_mw_hz
        return float(clear_bandwidth_hz(line_hz, limits.narrowest_hz, limits.widest_hz))


def choose(station: Station, belief: Belief, keep: Setting | None = None) -> Setting:
    """The best setting. With one to `keep`: the best with its top drive and its attenuation."""
    top_dbm = keep.top_dbm if keep else top_drive_dbm(belief)
    options_db = [keep.attenuation_db] if keep else attenuations_db(station, belief, top_dbm)
    if not belief.seen:
        return _deepest_look(station, belief, top_dbm, np.array(options_db))
    options, lowest_dbm = np.array(options_db), belief.part.lowest_dbm
    key_dbm = round(max(top_dbm - MAIN_UNDER_TOP_DB, lowest_dbm), 2)
    setting = _cheapest(station, belief, (top_dbm, key_dbm), options, _THOROUGH)
    spare_db = _spare_drive_db(setting)
    if spare_db > 1 and not keep and station.point.level_dbm is None:
        # Higher orders are smaller further down, and the product is strong enough there.
        lower = replace(
            belief, linear_dbm=max(top_dbm - spare_db, lowest_dbm + 2 * MAIN_UNDER_TOP_DB)
        )
        if top_drive_dbm(lower) < top_dbm - 1:
            return replace(choose(station, lower), belief=belief)
    if spare_db < -_WEAK_DB:
        # Far under compression, the top drive gives the result and one step down proves the slope.
        key_dbm = round(
            max(min(belief.linear_dbm - MAIN_UNDER_TOP_DB, top_dbm - STEP_DB), key_dbm), 2
        )
        setting = _cheapest(station, belief, (top_dbm, key_dbm), options, _THOROUGH)
    if belief.part.neighbour:
        return _for_a_sweep(station, belief, top_dbm, key_dbm, options)
    return replace(setting, further_dbm=(key_dbm, _third_drive_dbm(station, setting)))


def _spare_drive_db(setting: Setting) -> float:
    """By how much the drives could fall, with the lowest one's product still read in no time."""
    product_dbm = setting.belief.product_dbm(setting.key_dbm - _THIRD_UNDER_KEY_DB)
    spare_db = product_dbm - to_db(setting.conditions.noise_mw_hz) - _AMPLE_DB_HZ
    return spare_db / setting.belief.part.plan.order


def _for_a_sweep(
    station: Station, belief: Belief, top_dbm: float, key_dbm: float, options_db: Array
) -> Setting:
    """Two drives. The lower gives the result, and the top one shows that the neighbour is alike."""
    # The lower drive comes first. If it is low enough, it saves a look for the meter's safety.
    blind_dbm = station.bench.protection.blind_level_dbm(tones=2)
    if max(key_dbm - _THIRD_UNDER_KEY_DB, belief.part.lowest_dbm) <= blind_dbm < key_dbm:
        key_dbm = blind_dbm
    lever = min((top_dbm - key_dbm + _ROUNDING_DB) / MAIN_UNDER_TOP_DB, 1.0)
    effort = _Effort(
        (_SWEEP_SIGMA * max(lever, 1 / 2),), _SWEEP_UNIT * station.bench.abilities.overhead_s
    )
    setting = _cheapest(station, belief, (top_dbm, key_dbm), options_db, effort)
    precision_db = _SWEEP_TOP_SIGMA * station.point.tolerance_db * (belief.part.plan.order - 1)
    return replace(
        setting, first_dbm=(key_dbm, top_dbm), top_precision_db=precision_db if lever == 1 else 0.0
    )


def _cheapest(
    station: Station,
    belief: Belief,
    drives_dbm: tuple[float, float],
    options_db: Array,
    effort: _Effort,
) -> Setting:
    """Try each attenuation with each precision, for these top and key drives."""
    (top_dbm, key_dbm), slope = drives_dbm, belief.part.plan.order - 1
    tolerance_db, most_s = station.point.tolerance_db, longest_dwell_s(station)
    variance_s = _variance_db2_s(station, belief, key_dbm, options_db) / slope**2
    aim_db = tolerance_db * np.array(effort.sigmas)[:, None]
    time_s = np.minimum(variance_s / aim_db**2, most_s)
    noise_db = 2 * np.sqrt(variance_s / time_s)
    own_db = 2 * DB_PER_RATIO * _own_ratio(belief, options_db) / slope
    # Over a short step of drive, the slope needs more precision than the intercept does.
    slope_db = noise_db * max(MAIN_UNDER_TOP_DB / max(top_dbm - key_dbm, 1.0) - 1, 0.0)
    cost = (noise_db**2 + own_db**2 + slope_db**2) / tolerance_db**2
    cost += np.sqrt(time_s / effort.unit_s) + _attenuator_cost(station, options_db)
    best = np.unravel_index(np.argmin(cost), cost.shape)

    attenuation_db, noise, own = (
        float(options_db[best[1]]),
        float(noise_db[best]),
        float(own_db[best[1]]),
    )
    longest_s = min(max(_LOWER_DRIVES_LONGER * float(time_s[best]), _LEAST_LONGEST_S), most_s)
    if max(noise / _HOPELESS_NOISE, own / _HOPELESS_OWN_PRODUCT) > tolerance_db:
        longest_s = min(longest_s, SHORT_DWELL_S)
    return Setting(
        belief=belief,
        top_dbm=top_dbm,
        main_dbm=key_dbm if station.point.level_dbm is None else top_dbm,
        first_dbm=(top_dbm,),
        further_dbm=(),
        attenuation_db=attenuation_db,
        key_dbm=key_dbm,
        precision_db=slope * noise / 2,
        conditions=conditions(station, belief, attenuation_db, longest_s),
        error_db=math.hypot(noise, own),
    )


def _third_drive_dbm(station: Station, setting: Setting) -> float:
    """Two drives can agree by straddling a null, so a thorough trial has a third.

    It lies under the key drive if the product can be read there to some purpose.
    """
    belief = setting.belief
    under_dbm = max(setting.key_dbm - _THIRD_UNDER_KEY_DB, belief.part.lowest_dbm)
    variance_s = _variance_db2_s(station, belief, under_dbm, np.array([setting.attenuation_db]))[0]
    sigma_db = math.sqrt(variance_s / min(setting.conditions.longest_s, SHORT_DWELL_S))
    useful = sigma_db <= (belief.part.plan.order - 1) * _USEFUL_SIGMA_DB
    return round(under_dbm if useful else (setting.key_dbm + setting.top_dbm) / 2, 2)


def glance(station: Station, belief: Belief, level_dbm: float) -> Setting:
    """A setting that only tells, quickly, whether a product shows at this drive.

    At the highest drive it looks more closely, since that may save a slow trial.
    """
    attenuation_db, closely = station.bench.attenuation_db, level_dbm >= top_drive_dbm(belief)
    time_s, narrower, precision_db = _CLOSE_GLANCE if closely else _GLANCE
    limits = conditions(station, belief, attenuation_db, time_s)
    limits = replace(
        limits,
        narrowest_hz=min(
            max(limits.widest_hz / narrower, FILTER_SIGMAS * station.tuning_sigma_hz()),
            limits.widest_hz,
        ),
    )
    # Expect a product that is just as strong as the noise.
    excess_db = belief.product_dbm(level_dbm) - to_db(limits.noise_mw_hz * limits.narrowest_hz)
    hoped = replace(belief, iip_dbm=belief.iip_dbm + excess_db / (belief.part.plan.order - 1))
    return Setting(
        hoped,
        level_dbm,
        level_dbm,
        (level_dbm,),
        (),
        attenuation_db,
        level_dbm,
        precision_db,
        limits,
    )


def _deepest_look(station: Station, belief: Belief, top_dbm: float, options_db: Array) -> Setting:
    """The setting under which the least product can hide in the noise and the analyzer's own."""
    dwell_s = min(SHORT_DWELL_S, longest_dwell_s(station))
    filter_hz = min(belief.narrowest_hz, station.widest_hz)
    hidden_mw = LIMIT_SIGMAS * belief.noise_mw_hz(options_db) * math.sqrt(2 * filter_hz / dwell_s)
    product_mw = to_linear(belief.product_dbm(top_dbm))
    amplitude = np.sqrt(hidden_mw / product_mw) + _own_ratio(belief, options_db)
    error_db = 2 * DB_PER_RATIO * np.log(amplitude) / (belief.part.plan.order - 1)
    best = int(np.argmin(error_db + _attenuator_cost(station, options_db)))
    attenuation_db = float(options_db[best])
    looked = replace(belief, iip_dbm=belief.iip_dbm - min(float(error_db[best]), 0.0))
    limits = conditions(station, belief, attenuation_db, dwell_s)
    return Setting(
        belief=looked,
        top_dbm=top_dbm,
        main_dbm=top_dbm,
        first_dbm=(top_dbm,),
        further_dbm=(),
        attenuation_db=attenuation_db,
        key_dbm=top_dbm,
        precision_db=_FINEST_DB,
        conditions=limits,
        error_db=float(amplitude[best]),
    )


def top_drive_dbm(belief: Belief) -> float:
    """As high as is allowed, but not so low that the generators have no room for a lower drive."""
    part = belief.part
    return round(min(max(belief.highest_dbm, part.lowest_dbm + STEP_DB), part.limit.level_dbm), 2)


def time_allowed_s(point: Point) -> float:
    return point.max_time_s or _DEFAULT_TIME_S


def has_time_to_spare(station: Station) -> bool:
    """Whether a better result is worth more readings. A wrong one always is."""
    return station.elapsed_s < _PATIENCE * time_allowed_s(station.point)


def longest_dwell_s(station: Station) -> float:
    return time_allowed_s(station.point) / _READINGS_IN_A_POINT


def conditions(
    station: Station, belief: Belief, attenuation_db: float, longest_s: float
) -> Conditions:
    widest_hz = min(station.widest_hz, belief.widest_hz)
    narrowest_hz = min(max(belief.narrowest_hz, station.narrowest_hz), widest_hz)
    return Conditions(belief.noise_mw_hz(attenuation_db), narrowest_hz, widest_hz, longest_s)


def loudest_dbm(belief: Belief, level_dbm: float) -> float:
    """The most power at the meter's connector in a trial with this top drive."""
    part = belief.part
    product_dbm = belief.product_dbm(level_dbm) + _ON_CHANNEL_OVER_PRODUCT_DB
    loudest = min(product_dbm, level_dbm + belief.gain_db) - part.output_loss_db
    if part.tone_gain_db is None:
        return loudest
    return max(loudest, level_dbm + TWO_TONES_DB + part.tone_gain_db)


def attenuations_db(station: Station, belief: Belief, top_dbm: float) -> list[float]:
    """The attenuations that keep the meter linear, or else its highest."""
    meter = station.bench.abilities
    least_db = max(
        belief.least_attenuation_db,
        loudest_dbm(belief, top_dbm) - meter.linear_dbm + _LINEAR_MARGIN_DB,
    )
    return [db for db in meter.attenuations_db if db >= least_db] or [meter.attenuations_db[-1]]


def _variance_db2_s(
    station: Station, belief: Belief, level_dbm: float, attenuation_db: Array
) -> Array:
    limits = conditions(station, belief, 0.0, 0.0)
    line_hz = to_linear(belief.product_dbm(level_dbm)) / belief.noise_mw_hz(attenuation_db)
    return reading_variance_db2_s(
        line_hz, clear_bandwidth_hz(line_hz, limits.narrowest_hz, limits.widest_hz)
    )


def _own_ratio(belief: Belief, attenuation_db: Array) -> Array:
    """The analyzer's own product over the DUT's, in amplitude."""
    return to_linear(
        own_product_db(belief.part, attenuation_db, belief.iip_dbm, belief.gain_db) / 2
    )


def _attenuator_cost(station: Station, options_db: Array) -> Array:
    moves = options_db != station.bench.attenuation_db
    cost: Array = _MOVE_COST * moves + _MISMATCH_COST * (options_db < _MATCHED_DB)
    return cost
