"""Climbing to a stated level with quick readings. The output level check says where to go next."""

import math

from labmeas.core.levelling import SMALL_SIGNAL_DB
from labmeas.procedures.plan import TWO_TONES_DB
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.scout import glance
from labmeas.procedures.search.setting import STEP_DB
from labmeas.procedures.search.trial import Progress, updated
from labmeas.procedures.station import Station
from labmeas.procedures.tuning import tuned

_MOST_STEPS = 30  # 10 dB at a time from a generator's lowest level, with steps to spare
# Both tones at the meter's mixer. In this range they are clear of its noise and do not compress
# it, so the attenuator stays. Outside it, the attenuator moves to give the third level.
_MIXER_DBM = (-65.0, -19.0, -34.0)
_UNDER_INTERCEPT_DB = 35.0  # the same, for a meter that is less linear than usual
_LAST_STEP_DB, _NO_STEP_DB = 0.7, 0.005
_EXPANSION_DB = 4.0  # a step from small signal allows for this much more gain


def small_signal_dbm(station: Station, belief: Belief) -> float:
    """A drive far enough under the point's stated level to show the small-signal gain."""
    point = station.point
    if point.output_level_dbm is None:
        return belief.part.limit.level_dbm - SMALL_SIGNAL_DB
    ceiling_dbm = belief.part.ceiling.level_dbm
    return min(point.output_level_dbm - belief.gain_db, ceiling_dbm) - SMALL_SIGNAL_DB


def climb(
    method: TwoToneMethod,
    station: Station,
    belief: Belief,
    level_dbm: float,
    harmless_dbm: float = -math.inf,
) -> Belief:
    """Raise the tones from `level_dbm` until they give `output_level`, or can go no higher.

    `harmless_dbm` is a drive that did not saturate the DUT at the last point of a sweep.
    """
    belief = _at(belief, level_dbm)
    for number in range(_MOST_STEPS):
        level_dbm = belief.part.limit.level_dbm
        belief = read_quickly(method, station, belief, level_dbm)
        next_dbm, cause = belief.part.limit
        # In a sweep, the trial's own reading shows whether so short a last step has arrived.
        last_db = _LAST_STEP_DB if belief.part.follows else _NO_STEP_DB
        if cause != "level" or abs(next_dbm - level_dbm) < last_db:
            break
        if number == 0 and (output_dbm := station.point.output_level_dbm) is not None:
            near_dbm = min(output_dbm - belief.gain_db - _EXPANSION_DB, harmless_dbm - STEP_DB)
            belief = _at(belief, max(next_dbm, near_dbm))
    return belief


def _at(belief: Belief, level_dbm: float) -> Belief:
    """With the drive fixed at this level, or as near to it as the limits allow."""
    part, room_db = belief.part, abs(belief.part.tilt_db) / 2
    level_dbm = min(level_dbm, part.ceiling.level_dbm - room_db)
    return belief.at_level(max(level_dbm, part.lowest_dbm + room_db), part.tilt_db)


def read_quickly(
    method: TwoToneMethod, station: Station, belief: Belief, level_dbm: float
) -> Belief:
    """Read the tones and the products at one drive, and learn from them."""
    level_dbm = max(level_dbm, belief.part.lowest_dbm + abs(belief.part.tilt_db) / 2)
    station = method.trimmed(station.for_part(belief.part).next_trial())
    protection, attenuation_db = station.bench.protection, station.bench.attenuation_db
    beacon_dbm = min(level_dbm, small_signal_dbm(station, belief))
    if found := tuned(station, station.widest_hz, beacon_dbm, attenuation_db):
        station = method.trimmed(found.for_part(belief.part))
    station.two_tones(level_dbm)
    total_dbm = level_dbm + TWO_TONES_DB + belief.gain_db - belief.part.output_loss_db
    lowest_dbm, highest_dbm, best_dbm = _MIXER_DBM
    if third := belief.part.own.get(3):
        highest_dbm = min(highest_dbm, third.analyzer_dbm - _UNDER_INTERCEPT_DB)
        best_dbm = min(best_dbm, highest_dbm)
    if not lowest_dbm < total_dbm - attenuation_db < highest_dbm:
        attenuation_db = total_dbm - best_dbm
    protection.set_range(max(attenuation_db, belief.least_attenuation_db), total_dbm)
    progress = Progress.start(station, glance(station, belief, level_dbm))
    method.read_lines(station, progress.setting, level_dbm)
    protection.survey(stale_only=True)
    return updated(method, progress).belief
