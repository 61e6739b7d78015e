"""The setting for desense: the band sets the noise, and the noise sets the main drive.

The other drives lie above the main one, where the product is quicker to read.
"""

import math
from typing import NamedTuple

from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import interference_db
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.choice import attenuations_db, top_drive_dbm
from labmeas.procedures.search.setting import MAIN_UNDER_TOP_DB, STEP_DB, Setting, conditions
from labmeas.procedures.station import Station
from labmeas.procedures.timing import SHORT_DWELL_S, longest_dwell_s

_BAND_OF_CHANNEL = 1 / 4  # as much of the channel as its filter leaves flat
_NOISE_BANDWIDTH = 1.06  # of a Gaussian filter, over its width
# The noise samples in a reading are this, over the square of the dB that the product may be off.
# They give the main drive's product to that figure, and those above it several times better.
_SAMPLES_DB2, _LEAST_SAMPLES = 320.0, 200.0
_QUICK_S, _LEAST_SHARE = 0.1, 0.5  # a reading that would take longer makes do with fewer
_OWN_PRODUCT = 0.3  # in tolerances: attenuate until the analyzer's own product costs no more
_NEARLY_DB = 1.0  # of drive: S/N can then nearly fall as far as was asked


class _Choice(NamedTuple):
    attenuation_db: float
    band_hz: float
    top_dbm: float


def choose(station: Station, belief: Belief, keep: Setting | None = None) -> Setting:
    """The best setting. With one to `keep`: the best with its band, attenuation and top drive."""
    best = _least_attenuated(station, belief)
    attenuation_db, band_hz, top_dbm = (
        (keep.attenuation_db, keep.band_hz, keep.top_dbm) if keep else best
    )
    aim_dbm = _aim_dbm(station, belief, attenuation_db, band_hz)
    aiming = belief.seen and station.point.level_dbm is None
    main_dbm = round(min(aim_dbm, top_dbm), 2) if aiming else top_dbm
    third_dbm = round((main_dbm + top_dbm) / 2, 2)
    if main_dbm > top_dbm - STEP_DB / 2:
        third_dbm = max(top_dbm - STEP_DB, belief.part.lowest_dbm)
    dwell_s = _dwell_s(station, band_hz)
    if not belief.seen or aim_dbm > top_dbm + _NEARLY_DB:
        dwell_s = min(dwell_s, SHORT_DWELL_S)
    misaimed = keep and aiming and _is_misaimed(keep, aim_dbm, best)
    return Setting(
        belief=belief,
        attenuation_db=attenuation_db,
        conditions=conditions(station, belief, attenuation_db, dwell_s),
        top_dbm=top_dbm,
        key_dbm=(main_dbm + top_dbm) / 2,
        main_dbm=main_dbm,
        precision_db=station.point.tolerance_db,
        first_dbm=(top_dbm,),
        further_dbm=(main_dbm,) if belief.part.neighbour and aiming else (main_dbm, third_dbm),
        error_db=math.inf if misaimed else _own_error_db(belief, attenuation_db),
        band_hz=band_hz,
    )


def _is_misaimed(kept: Setting, aim_dbm: float, best: _Choice) -> bool:
    """Whether the top drive that was read is of no use with the main drive that is now wanted."""
    too_low = kept.top_dbm < min(best.top_dbm, aim_dbm + 2 * STEP_DB) - STEP_DB
    too_high = kept.top_dbm > aim_dbm + MAIN_UNDER_TOP_DB + STEP_DB
    return too_low or too_high or (not kept.belief.seen and best.band_hz != kept.band_hz)


def _least_attenuated(station: Station, belief: Belief) -> _Choice:
    """The choice with the least attenuation that the tones allow. More would bury the noise."""
    allowed_db = _OWN_PRODUCT * station.point.tolerance_db
    for attenuation_db in station.bench.abilities.attenuations_db:
        choice = _widest_band(station, belief, attenuation_db)
        linear = attenuation_db in attenuations_db(station, belief, choice.top_dbm)
        if linear and _own_error_db(belief, attenuation_db) <= allowed_db:
            break
    return choice


def _widest_band(station: Station, belief: Belief, attenuation_db: float) -> _Choice:
    """The widest band whose main drive leaves room for a drive above it."""
    bands_hz, allowed_dbm = _bands_hz(station, belief), top_drive_dbm(belief)
    if station.point.level_dbm is not None:
        return _Choice(attenuation_db, bands_hz[0], allowed_dbm)
    if not belief.seen:
        return _Choice(attenuation_db, bands_hz[-1], allowed_dbm)
    for band_hz in bands_hz:
        aim_dbm = _aim_dbm(station, belief, attenuation_db, band_hz)
        if aim_dbm + STEP_DB <= allowed_dbm:
            break
    top_dbm = min(max(aim_dbm, belief.part.lowest_dbm) + MAIN_UNDER_TOP_DB, allowed_dbm)
    return _Choice(attenuation_db, band_hz, round(top_dbm, 2))


def _bands_hz(station: Station, belief: Belief) -> list[float]:
    """The filters to choose from, widest first."""
    plan, filters_hz = station.plan, station.bench.abilities.bandwidths_hz
    flat_hz = _BAND_OF_CHANNEL * (plan.channel_width_hz or math.inf)
    widest_hz = station.bandwidth_hz(min(flat_hz, station.widest_band_hz, belief.widest_hz))
    return [hz for hz in filters_hz[::-1] if min(belief.narrowest_hz, widest_hz) <= hz <= widest_hz]


def _aim_dbm(station: Station, belief: Belief, attenuation_db: float, band_hz: float) -> float:
    """The drive at which S/N falls by as much as was asked."""
    noise_mw = belief.noise_mw_hz(attenuation_db) * _NOISE_BANDWIDTH * band_hz
    wanted_dbm = to_db(noise_mw * (to_linear(station.point.desense_db) - 1))
    return (wanted_dbm - belief.product_dbm(0.0)) / belief.part.plan.order


def _dwell_s(station: Station, band_hz: float) -> float:
    off_db = station.point.tolerance_db * min(station.plan.order - 1, 2)
    time_s = max(_SAMPLES_DB2 / off_db**2, _LEAST_SAMPLES) / band_hz
    return min(time_s, max(_QUICK_S, _LEAST_SHARE * time_s), longest_dwell_s(station.point))


def _own_error_db(belief: Belief, attenuation_db: float) -> float:
    """What the analyzer's own product may cost. It stays finite, as infinity means misaimed."""
    ratio_db = belief.own_product_db(attenuation_db)
    return interference_db(to_linear(min(ratio_db, -1.0) / 2)) / (belief.part.plan.order - 1)
