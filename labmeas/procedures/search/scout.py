"""Scouting: raising the tones in long strides, with quick readings, until a product shows."""

from dataclasses import replace

from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.method import InterceptMethod
from labmeas.procedures.search.setting import glance, top_drive_dbm
from labmeas.procedures.search.trial import Progress, taught
from labmeas.procedures.station import Station

_MIXER_DBM = -36.0  # keeps an analyzer's own product under its noise
_STRIDES_DB = (10.0, 20.0)  # the least and the most
_PAST_LINEAR_DB = 8.0  # a stride may take a DUT that was just out of sight this far past its top


def scout(method: InterceptMethod, station: Station, belief: Belief, level_dbm: float) -> Belief:
    """Start at `level_dbm`. Ends when a product is seen, or the drive can go no higher."""
    protection = station.bench.protection
    while True:
        level_dbm = max(min(level_dbm, top_drive_dbm(belief)), belief.part.lowest_dbm)
        station = method.trimmed(replace(station, plan=belief.part.plan).next_trial())
        station.two_tones(level_dbm)
        protection.set_range(max(protection.loudest_dbm - _MIXER_DBM, belief.least_attenuation_db))
        progress = Progress.start(station, glance(station, belief, level_dbm))
        method.read_lines(station, progress.setting, level_dbm)
        progress = taught(method, progress)
        belief = progress.belief
        if belief.seen or level_dbm >= top_drive_dbm(belief):
            protection.survey(stale_only=True)  # shows how much of the tones reaches the meter
            return taught(method, progress).belief
        stride_db = belief.iip_dbm - belief.headroom_db + _PAST_LINEAR_DB - level_dbm
        level_dbm += min(max(stride_db, _STRIDES_DB[0]), _STRIDES_DB[1])
