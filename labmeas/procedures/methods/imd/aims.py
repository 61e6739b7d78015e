"""What is believed of each product, and the attenuation and the dwell at which to read it.

The analyzer's own product lies far higher on the lowest order than on the others, while those are
far weaker. So the weak orders may get a second, lower attenuation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from labmeas.core.intercept import HARD_LIMITER_DBC
from labmeas.core.metering import Wanted, clear_bandwidth_hz, reading_variance_db2_s
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO
from labmeas.procedures.own_product import own_product_db
from labmeas.procedures.plan import Line
from labmeas.procedures.response import Response, Step
from labmeas.procedures.search import belief as beliefs
from labmeas.procedures.search.belief import Belief, KnownProduct
from labmeas.procedures.search.choice import attenuations_db, attenuator_cost
from labmeas.procedures.search.method import WORTHWHILE
from labmeas.procedures.search.setting import Setting, conditions
from labmeas.procedures.station import Station
from labmeas.procedures.timing import longest_dwell_s, time_allowed_s

# A look for a product that has not shown: its filter and its dwell. One that stays hidden there
# could hardly be measured in a second. With `max_time`, the look grows with the time allowed.
_LOOK_HZ, _LOOK_S, _LOOK_SHARE = 3e3, 0.01, 0.002
_UNSEEN_DB = 12.0  # such a product is taken to lie this far under its upper limit
_LEAST_SNR_DB = 12.0  # with this much, the floor adds a tenth to a product's variance
# A cubic curve compresses two tones by this, times a tone's power over the intercept.
_TWO_TONE_COMPRESSION_DB = 6 * DB_PER_RATIO
_SHORTFALL_DB = 12.0  # of an analyzer's intercept, which strong products would keep hidden

# Standard deviations of a product, in tolerances: one that is quick to reach, and one that is not.
_SIGMAS, _QUICK_S = (0.4, 0.7), 0.03
_HIGHER_ORDER_S = 0.15  # the longest dwell on any order but the lowest, unless `max_time` is given
_TRACE_SLOWER = 40.0  # a trace spends little of its time on each line
_UNIT_S = 0.03  # a dwell that costs as much as an error of one tolerance
_SECOND_ATTENUATION_S = 0.07  # two moves of the attenuator, and one more trace
_BOUND_COST, _BOUND_COST_PER_DB = 10.0, 0.1  # of not measuring a product, and of a weaker bound
_READ_AGAIN = 0.6  # of the error limit: a larger error is worth another trial
_LONGER = 1.5  # a dwell counts as longer from this many times


class Aim(NamedTuple):
    """How one product is to be read."""

    expected_dbm: float
    precision_db: float
    dwell_s: float
    error_db: float  # that is expected from noise and the analyzer's own product
    attenuation_db: float
    filter_hz: float


@dataclass(frozen=True)
class LevelSetting(Setting):
    """One drive, and an aim for each product."""

    aims: Mapping[str, Aim] = field(default_factory=dict)

    def filter_hz(self, level_dbm: float) -> float:
        """The filter for the weakest product."""
        return min(aim.filter_hz for aim in self.aims.values())

    def product(self, line: Line, frequency_hz: float, level_dbm: float) -> Wanted:
        aim = self.aims[line.name]
        return Wanted(frequency_hz, aim.expected_dbm, aim.precision_db)


def learn(belief: Belief, responses: Sequence[Response]) -> Belief:
    """Take the gain and the noise as for an intercept, and each product by itself."""
    lowest = [each for each in responses if each.order == belief.part.plan.order]
    products = {each.line.name: _known(belief, each.top) for each in responses}
    for each in responses:  # one side that shows is the best guide to the other
        sides = [products[x.line.name] for x in responses if x.order == each.order and x.seen]
        if sides and not each.seen:
            level_dbm = min(sides[0].level_dbm, each.top.product_dbm)
            sigma_mw = each.top.product.sigma_mw
            products[each.line.name] = sides[0]._replace(level_dbm=level_dbm, sigma_mw=sigma_mw)
    belief = replace(beliefs.learn(belief, lowest), seen=True, products=products)
    least_db = min(each.top.reading.attenuation_db for each in responses)
    steps = [each.top for each in responses if each.top.reading.attenuation_db == least_db]
    noise_mw_hz = max(step.noise_mw_hz for step in steps)
    return beliefs.with_noise(belief, noise_mw_hz, least_db)


def _known(belief: Belief, step: Step) -> KnownProduct:
    """A product that does not show keeps the level that was believed, if it may still have it."""
    now = KnownProduct(step.level_dbm, step.product_dbm, step.product.sigma_mw, step.seen)
    if step.seen:
        return now
    before = belief.products.get(step.line.name)
    if before and _expected_dbm(belief, step.line, step.level_dbm) < step.product_dbm:
        return before._replace(sigma_mw=now.sigma_mw)
    return now._replace(level_dbm=step.product_dbm - _UNSEEN_DB)


def _expected_dbm(belief: Belief, line: Line, level_dbm: float) -> float:
    known = belief.products[line.name]
    product_dbm = known.level_dbm + line.product.order * (level_dbm - known.drive_dbm)
    return min(product_dbm, level_dbm + belief.gain_db + HARD_LIMITER_DBC)


def choose(station: Station, belief: Belief, keep: Setting | None = None) -> LevelSetting:
    """The cheapest one or two attenuations. With a setting to `keep`, those that it has."""
    level_dbm, lines = keep.top_dbm if keep else belief.part.limit.level_dbm, station.plan.lines
    if isinstance(keep, LevelSetting):
        chosen_db = [keep.aims[line.name].attenuation_db for line in lines]
    else:
        chosen_db = _cheapest_db(station, belief, level_dbm)
    aims = {
        line.name: Aim(*_try(station, belief, line, level_dbm, np.array([db]))[:, 0].tolist())
        for line, db in zip(lines, chosen_db, strict=True)
    }
    return LevelSetting(
        belief=belief,
        attenuation_db=max(chosen_db),
        conditions=conditions(station, belief, max(chosen_db), longest_dwell_s(station.point)),
        top_dbm=level_dbm,
        key_dbm=level_dbm,
        main_dbm=level_dbm,
        precision_db=min(aim.precision_db for aim in aims.values()),
        first_dbm=(level_dbm,),
        aims=aims,
    )


def groups(station: Station, setting: Setting) -> list[tuple[tuple[Line, ...], Setting]]:
    """The products to read at each attenuation, the highest first, with the setting for them."""
    assert isinstance(setting, LevelSetting)
    found: list[tuple[tuple[Line, ...], Setting]] = []
    for db in sorted({aim.attenuation_db for aim in setting.aims.values()}, reverse=True):
        lines = tuple(x for x in station.plan.lines if setting.aims[x.name].attenuation_db == db)
        aims = [setting.aims[line.name] for line in lines]
        limits = conditions(station, setting.belief, db, _LONGER * max(a.dwell_s for a in aims))
        narrowest_hz = max(limits.narrowest_hz, min(_LOOK_HZ, *(aim.filter_hz for aim in aims)))
        # A filter that widened from level to level would need a new test for spurs each time.
        limits = replace(limits, narrowest_hz=narrowest_hz, enough_hz=_LOOK_HZ)
        found.append((lines, replace(setting, attenuation_db=db, conditions=limits)))
    return found


def _cheapest_db(station: Station, belief: Belief, level_dbm: float) -> list[float]:
    """The attenuation for each product. Every pair of attenuations is tried."""
    point, lines = station.point, station.plan.lines
    options_db = np.array(attenuations_db(station, belief, level_dbm))
    tried = np.array([_try(station, belief, line, level_dbm, options_db) for line in lines])
    dwell_s, error_db = (tried[:, Aim._fields.index(name)] for name in ("dwell_s", "error_db"))
    bound_cost = _BOUND_COST + _BOUND_COST_PER_DB * 2 * to_db(error_db)
    costs = np.minimum((error_db / point.tolerance_db) ** 2, np.maximum(bound_cost, _BOUND_COST))
    alone_s = dwell_s + 2 * station.bench.abilities.overhead_s
    costs += np.sqrt(np.minimum(_TRACE_SLOWER * dwell_s, alone_s) / _UNIT_S)
    # The axes are the product, the first attenuation and the second. Both sides of an order, and
    # the lowest order, are read at the first.
    by_order = [costs[[x.product.order == n for x in lines]].mean(0) for n in station.plan.orders]
    first, second = by_order[0], [np.minimum(c[:, None], c[None, :]) for c in by_order[1:]]
    extra = np.where(
        options_db[:, None] > options_db, np.sqrt(_SECOND_ATTENUATION_S / _UNIT_S), np.inf
    )
    np.fill_diagonal(extra, 0.0)
    first = first + (_tone_error_db(belief, level_dbm, options_db) / point.tolerance_db) ** 2
    total = (first + attenuator_cost(station, options_db))[:, None] + extra + sum(second)
    high, low = np.unravel_index(np.argmin(total), total.shape)
    best = {
        n: low if c[low] < c[high] else high
        for n, c in zip(station.plan.orders, by_order, strict=True)
    }
    best[station.plan.order] = high
    return [float(options_db[best[line.product.order]]) for line in lines]


def _try(
    station: Station, belief: Belief, line: Line, level_dbm: float, options_db: Array
) -> Array:
    """The fields of a product's `Aim` as rows, with a column for each attenuation."""
    point, limits = station.point, conditions(station, belief, 0.0, 0.0)
    expected_dbm, most_s = _expected_dbm(belief, line, level_dbm), longest_dwell_s(point)
    if line.product.order > station.plan.order and not point.max_time_s:
        most_s = _HIGHER_ORDER_S
    line_hz = to_linear(expected_dbm) / belief.noise_mw_hz(options_db)
    filter_hz = clear_bandwidth_hz(line_hz, limits.narrowest_hz, limits.widest_hz)
    # A narrower filter than a look's must be tuned anew, so it is kept for the weakest products.
    wider_hz = np.minimum(line_hz * to_linear(-_LEAST_SNR_DB), min(_LOOK_HZ, limits.widest_hz))
    filter_hz = np.maximum(filter_hz, wider_hz)
    variance_s = reading_variance_db2_s(line_hz, filter_hz)
    fine_s, coarse_s = (variance_s / (sigma * point.tolerance_db) ** 2 for sigma in _SIGMAS)
    dwell_s = np.minimum(np.minimum(fine_s, np.maximum(coarse_s, _QUICK_S)), most_s)

    hopeless = 2 * np.sqrt(variance_s / most_s) > point.error_limit_db
    only_look = hopeless | (not belief.products[line.name].seen)
    look_s = max(_LOOK_S, _LOOK_SHARE * time_allowed_s(point) if point.max_time_s else 0.0)
    look_hz = np.clip(_LOOK_HZ * _LOOK_S / look_s, limits.narrowest_hz, limits.widest_hz)
    dwell_s = np.where(only_look, look_s, dwell_s)
    filter_hz = np.where(only_look, np.maximum(look_hz, filter_hz), filter_hz)

    sigma_db = np.sqrt(reading_variance_db2_s(line_hz, filter_hz) / dwell_s)
    error_db = np.hypot(2 * sigma_db, _own_error_db(belief, line, level_dbm, options_db))
    expected = np.full(len(options_db), expected_dbm)
    return np.array([expected, sigma_db, dwell_s, error_db, options_db, filter_hz])


def _tone_error_db(belief: Belief, level_dbm: float, attenuation_db: Array) -> Array:
    """By how much the analyzer may compress the tones. Levelling would make up for that."""
    part = belief.part
    if part.tone_gain_db is None or 3 not in part.own:
        return 0.0 * attenuation_db
    over_db = level_dbm + part.tone_gain_db - attenuation_db - part.own[3].analyzer_dbm
    return _TWO_TONE_COMPRESSION_DB * to_linear(over_db + _SHORTFALL_DB)


def _own_error_db(belief: Belief, line: Line, level_dbm: float, attenuation_db: Array) -> Array:
    """What the analyzer's own product may add to this one."""
    order, under_db = line.product.order, level_dbm + belief.gain_db
    under_db -= _expected_dbm(belief, line, level_dbm)
    iip_dbm = level_dbm + under_db / (order - 1)
    ratio_db = own_product_db(belief.part, order, attenuation_db, iip_dbm, belief.gain_db)
    return 2 * DB_PER_RATIO * to_linear(ratio_db / 2)


def has_better_setting(station: Station, kept: Setting, began: Belief, belief: Belief) -> bool:
    """Whether a product was read too roughly, and a different setting would read it much better."""
    assert isinstance(kept, LevelSetting)
    limit_db = station.point.error_limit_db
    errors_db = {line.name: _error_db(belief, kept, line) for line in station.plan.lines}
    if not (rough := [name for name, db in errors_db.items() if db > _READ_AGAIN * limit_db]):
        return False
    used, best = choose(station, began, kept), choose(station, belief)
    for name in rough:
        was, aim = used.aims[name], best.aims[name]
        longer, narrower = aim.dwell_s / was.dwell_s, was.filter_hz / aim.filter_hz
        differs = aim.attenuation_db != was.attenuation_db or max(longer, narrower) > _LONGER
        if differs and aim.error_db < min(WORTHWHILE * errors_db[name], limit_db):
            return True
    return False


def _error_db(belief: Belief, setting: LevelSetting, line: Line) -> float:
    """What noise and the analyzer's own product have cost a product that was read."""
    aim = setting.aims[line.name]
    noise = belief.products[line.name].sigma_mw / to_linear(aim.expected_dbm)
    own_db = _own_error_db(belief, line, setting.top_dbm, np.array([aim.attenuation_db]))
    return float(np.hypot(2 * DB_PER_RATIO * noise, own_db[0]))
