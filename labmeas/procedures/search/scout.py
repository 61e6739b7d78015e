"""Scouting: raising the tones in long strides, with quick readings, until a product shows."""

from dataclasses import replace

from labmeas.bench.guard import MAX_STEP_DB
from labmeas.core.power import to_db
from labmeas.procedures.plan import TWO_TONES_DB
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.choice import top_drive_dbm
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.setting import Setting, at_one_drive, conditions
from labmeas.procedures.search.trial import Progress, updated
from labmeas.procedures.station import Station
from labmeas.procedures.tuning import FILTER_SIGMAS

_MIXER_DBM = -36.0  # keeps an analyzer's own product under its noise
_STRIDES_DB = (10.0, 20.0)  # the least and the most
# A glance's dwell, how much narrower than the widest its filter may be, and its precision in dB.
_GLANCE, _CLOSE_GLANCE = (0.002, 1.0, 5.0), (0.01, 10.0, 0.5)
_PAST_LINEAR_DB = 8.0  # a stride may take a DUT that was just out of sight this far past its top


def scout(method: TwoToneMethod, station: Station, belief: Belief, level_dbm: float) -> Belief:
    """Raise the tones from `level_dbm` until a product shows, or the drive can go no higher."""
    protection = station.bench.protection
    while True:
        level_dbm = max(min(level_dbm, top_drive_dbm(belief)), belief.part.lowest_dbm)
        station = method.trimmed(station.for_part(belief.part).next_trial())
        station.two_tones(level_dbm)
        protection.set_range(max(protection.loudest_dbm - _MIXER_DBM, belief.least_attenuation_db))
        closely = level_dbm >= top_drive_dbm(belief)  # that may save a slow trial
        progress = Progress.start(station, glance(station, belief, level_dbm, closely))
        method.read_lines(station, progress.setting, level_dbm)
        progress = updated(method, progress)
        belief = progress.belief
        if belief.seen or level_dbm >= top_drive_dbm(belief):
            # A trial may put the power of both tones into one.
            station.look_ahead(min(top_drive_dbm(belief) + TWO_TONES_DB, level_dbm + MAX_STEP_DB))
            protection.survey(stale_only=True)  # shows how much of the tones reaches the meter
            return updated(method, progress).belief
        stride_db = belief.iip_dbm - belief.headroom_db + _PAST_LINEAR_DB - level_dbm
        level_dbm += min(max(stride_db, _STRIDES_DB[0]), _STRIDES_DB[1])


def glance(station: Station, belief: Belief, level_dbm: float, closely: bool = False) -> Setting:
    """A setting that only tells, quickly, whether a product shows at this drive."""
    time_s, narrower, precision_db = _CLOSE_GLANCE if closely else _GLANCE
    attenuation_db = station.bench.attenuation_db
    limits = conditions(station, belief, attenuation_db, time_s)
    filter_hz = max(limits.widest_hz / narrower, FILTER_SIGMAS * station.tuning_sigma_hz())
    limits = replace(limits, narrowest_hz=min(filter_hz, limits.widest_hz))
    # Expect a product that is just as strong as the noise.
    excess_db = belief.product_dbm(level_dbm) - to_db(limits.noise_mw_hz * limits.narrowest_hz)
    hoped = replace(belief, iip_dbm=belief.iip_dbm + excess_db / (belief.part.plan.order - 1))
    return at_one_drive(hoped, level_dbm, attenuation_db, limits, precision_db)
