"""Choosing a trial's setting from what is believed.

The top drive is as high as the limits and the DUT's higher orders allow, unless less will do. Too
little attenuation then costs the analyzer's own product, and too much costs noise or time. Every
attenuation is tried on the belief, and the cheapest is taken.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labmeas.core.metering import clear_bandwidth_hz, reading_variance_db2_s
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO, LIMIT_SIGMAS
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.setting import (
    FINEST_DB,
    MAIN_UNDER_TOP_DB,
    STEP_DB,
    Setting,
    at_one_drive,
    conditions,
)
from labmeas.procedures.station import Station
from labmeas.procedures.timing import SHORT_DWELL_S, longest_dwell_s


class _Effort(NamedTuple):
    sigmas: tuple[float, ...]  # standard deviations of the intercept to choose from, in tolerances
    unit_s: float  # a dwell that costs as much as an error of one tolerance


_THOROUGH = _Effort((0.12, 0.2, 0.3, 0.45, 0.7), 0.1)
# A point of a sweep borrows precision from its neighbour. It has so few readings that a small part
# of one reading's overhead counts.
_SWEEP_SIGMA, _SWEEP_TOP_SIGMA, _SWEEP_OVERHEADS = 0.5, 0.7, 0.1

# Drives
_THIRD_UNDER_KEY_DB = 4.0
_AMPLE_DB_HZ = 70.0  # a product this far over the noise is read in no time
_WEAK_DB = 7.0  # with this much less drive than that takes, time matters
_USEFUL_SIGMA_DB = 0.12  # a noisier intercept adds nothing to the fit
_ROUNDING_DB = 0.02

# Dwells
_LONGER, _LEAST_LONGEST_S = 1.5, 0.03  # than was planned for the key drive; and in any case
_HOPELESS_NOISE, _HOPELESS_OWN_PRODUCT = 2.5, 5.0  # errors, in tolerances, that end as a bound

# Costs. An error of one tolerance costs 1, and a dwell costs its square root.
_MOVE_COST = 0.1  # attenuators wear
# Some attenuation improves the analyzer's match, and spares looks for its safety.
_MISMATCH_COST, _MATCHED_DB = 0.25, 14.0
_LINEAR_MARGIN_DB = 2.0


def choose(station: Station, belief: Belief, keep: Setting | None = None) -> Setting:
    """The best setting. With one to `keep`: the best with its top drive and its attenuation."""
    top_dbm = keep.top_dbm if keep else top_drive_dbm(belief)
    options_db = np.array(
        [keep.attenuation_db] if keep else attenuations_db(station, belief, top_dbm)
    )
    if not belief.seen:
        return _deepest_look(station, belief, top_dbm, options_db)
    lowest_dbm = belief.part.lowest_dbm
    key_dbm = round(max(top_dbm - MAIN_UNDER_TOP_DB, lowest_dbm), 2)
    setting = _cheapest(station, belief, (top_dbm, key_dbm), options_db, _THOROUGH)
    spare_db = _spare_drive_db(setting)
    # Higher orders are smaller further down, so go there if the product is strong enough.
    lower = replace(belief, linear_dbm=max(top_dbm - spare_db, lowest_dbm + 2 * MAIN_UNDER_TOP_DB))
    if not keep and top_drive_dbm(lower) < top_dbm - 1:
        return replace(choose(station, lower), belief=belief)
    if spare_db < -_WEAK_DB:
        # Far under compression, the top drive gives the result and one step down proves the slope.
        nearer_dbm = min(belief.linear_dbm - MAIN_UNDER_TOP_DB, top_dbm - STEP_DB)
        key_dbm = round(max(nearer_dbm, key_dbm), 2)
        setting = _cheapest(station, belief, (top_dbm, key_dbm), options_db, _THOROUGH)
    if belief.part.neighbour:
        return _for_a_sweep(station, belief, (top_dbm, key_dbm), options_db)
    return replace(setting, further_dbm=(key_dbm, _third_drive_dbm(station, setting)))


def top_drive_dbm(belief: Belief) -> float:
    """As high as is allowed, but not so low that the generators have no room for a lower drive."""
    part = belief.part
    return round(min(max(belief.highest_dbm, part.lowest_dbm + STEP_DB), part.limit.level_dbm), 2)


def attenuations_db(station: Station, belief: Belief, top_dbm: float) -> list[float]:
    """The attenuations that keep the meter linear, or else its highest."""
    meter = station.bench.abilities
    linear_db = belief.loudest_dbm(top_dbm) - meter.linear_dbm + _LINEAR_MARGIN_DB
    least_db = max(belief.least_attenuation_db, linear_db)
    return [db for db in meter.attenuations_db if db >= least_db] or [meter.attenuations_db[-1]]


def _cheapest(
    station: Station,
    belief: Belief,
    drives_dbm: tuple[float, float],
    options_db: Array,
    effort: _Effort,
) -> Setting:
    """Try each attenuation with each precision, for these top and key drives."""
    (top_dbm, key_dbm), slope = drives_dbm, belief.part.plan.order - 1
    tolerance_db, most_s = station.point.tolerance_db, longest_dwell_s(station.point)
    variance_s = _variance_db2_s(station, belief, key_dbm, options_db) / slope**2
    aim_db = tolerance_db * np.array(effort.sigmas)[:, None]
    time_s = np.minimum(variance_s / aim_db**2, most_s)
    noise_db = 2 * np.sqrt(variance_s / time_s)
    own_db = 2 * DB_PER_RATIO * _own_ratio(belief, options_db) / slope
    # Over a short step of drive, the slope needs more precision than the intercept does.
    slope_db = noise_db * max(MAIN_UNDER_TOP_DB / max(top_dbm - key_dbm, 1.0) - 1, 0.0)
    cost = (noise_db**2 + own_db**2 + slope_db**2) / tolerance_db**2
    cost += np.sqrt(time_s / effort.unit_s) + attenuator_cost(station, options_db)
    best = np.unravel_index(np.argmin(cost), cost.shape)

    attenuation_db, own = float(options_db[best[1]]), float(own_db[best[1]])
    noise, longest_s = float(noise_db[best]), max(_LONGER * float(time_s[best]), _LEAST_LONGEST_S)
    if max(noise / _HOPELESS_NOISE, own / _HOPELESS_OWN_PRODUCT) > tolerance_db:
        longest_s = min(longest_s, SHORT_DWELL_S)
    return Setting(
        belief=belief,
        attenuation_db=attenuation_db,
        conditions=conditions(station, belief, attenuation_db, min(longest_s, most_s)),
        top_dbm=top_dbm,
        key_dbm=key_dbm,
        main_dbm=top_dbm if station.point.has_level else key_dbm,
        precision_db=slope * noise / 2,
        first_dbm=(top_dbm,),
        error_db=math.hypot(noise, own),
    )


def _spare_drive_db(setting: Setting) -> float:
    """By how much the drives could fall, with the lowest one's product still ample."""
    product_dbm = setting.belief.product_dbm(setting.key_dbm - _THIRD_UNDER_KEY_DB)
    spare_db = product_dbm - to_db(setting.conditions.noise_mw_hz) - _AMPLE_DB_HZ
    return spare_db / setting.belief.part.plan.order


def _third_drive_dbm(station: Station, setting: Setting) -> float:
    """The third drive of a thorough trial, as two drives can agree by straddling a null.

    It lies under the key drive if the product can be read there to some purpose.
    """
    belief = setting.belief
    under_dbm = max(setting.key_dbm - _THIRD_UNDER_KEY_DB, belief.part.lowest_dbm)
    variance_s = _variance_db2_s(station, belief, under_dbm, np.array([setting.attenuation_db]))[0]
    sigma_db = math.sqrt(variance_s / min(setting.conditions.longest_s, SHORT_DWELL_S))
    useful = sigma_db <= (belief.part.plan.order - 1) * _USEFUL_SIGMA_DB
    return round(under_dbm if useful else (setting.key_dbm + setting.top_dbm) / 2, 2)


def _for_a_sweep(
    station: Station, belief: Belief, drives_dbm: tuple[float, float], options_db: Array
) -> Setting:
    """Two drives. The lower gives the result, and the top one shows that the neighbour is alike."""
    # The lower drive comes first. If it is low enough, it saves a look for the meter's safety.
    (top_dbm, key_dbm), blind_dbm = drives_dbm, station.bench.protection.blind_level_dbm(tones=2)
    if max(key_dbm - _THIRD_UNDER_KEY_DB, belief.part.lowest_dbm) <= blind_dbm < key_dbm:
        key_dbm = blind_dbm
    # Drives that lie nearer together must be read more precisely.
    apart = min(max(top_dbm - key_dbm + _ROUNDING_DB, STEP_DB) / MAIN_UNDER_TOP_DB, 1.0)
    effort = _Effort((apart * _SWEEP_SIGMA,), _SWEEP_OVERHEADS * station.bench.abilities.overhead_s)
    setting = _cheapest(station, belief, (top_dbm, key_dbm), options_db, effort)
    top_db = _SWEEP_TOP_SIGMA * station.point.tolerance_db * (belief.part.plan.order - 1)
    return replace(
        setting, first_dbm=(key_dbm, top_dbm), top_precision_db=top_db if apart == 1 else 0.0
    )


def _deepest_look(station: Station, belief: Belief, top_dbm: float, options_db: Array) -> Setting:
    """The setting under which the least product can hide in the noise and the analyzer's own.

    Its `error_db` is that product's amplitude, over the one that might have hidden so far.
    """
    dwell_s = min(SHORT_DWELL_S, longest_dwell_s(station.point))
    filter_hz = min(belief.narrowest_hz, station.widest_hz)
    hidden_mw = LIMIT_SIGMAS * belief.noise_mw_hz(options_db) * math.sqrt(2 * filter_hz / dwell_s)
    amplitude = np.sqrt(hidden_mw / to_linear(belief.product_dbm(top_dbm)))
    amplitude += _own_ratio(belief, options_db)
    lower_db = 2 * to_db(amplitude) / (belief.part.plan.order - 1)
    best = int(np.argmin(lower_db + attenuator_cost(station, options_db)))
    attenuation_db = float(options_db[best])
    hoped = replace(belief, iip_dbm=belief.iip_dbm - min(float(lower_db[best]), 0.0))
    limits = conditions(station, belief, attenuation_db, dwell_s)
    setting = at_one_drive(hoped, top_dbm, attenuation_db, limits, FINEST_DB)
    return replace(setting, error_db=float(amplitude[best]))


def _variance_db2_s(
    station: Station, belief: Belief, level_dbm: float, attenuation_db: Array
) -> Array:
    """The variance of this drive's product, read for one second at each attenuation."""
    limits = conditions(station, belief, 0.0, 0.0)
    line_hz = to_linear(belief.product_dbm(level_dbm)) / belief.noise_mw_hz(attenuation_db)
    filter_hz = clear_bandwidth_hz(line_hz, limits.narrowest_hz, limits.widest_hz)
    return reading_variance_db2_s(line_hz, filter_hz)


def _own_ratio(belief: Belief, attenuation_db: Array) -> Array:
    """The analyzer's own product over the DUT's, in amplitude."""
    return to_linear(belief.own_product_db(attenuation_db) / 2)


def attenuator_cost(station: Station, options_db: Array) -> Array:
    """The cost of each attenuation: for moving the attenuator, and for a poor match."""
    moves = options_db != station.bench.attenuation_db
    cost: Array = _MOVE_COST * moves + _MISMATCH_COST * (options_db < _MATCHED_DB)
    return cost
