"""Desense: raise the tones until their product equals the noise in the receiver's channel.

An on-channel signal of known level shows what that noise is worth at the input. The product is
the rise over the noise, and the intercept follows as it does for the virtual tone.
"""

import math
from typing import Any

from labmeas.bench.reading import Reading
from labmeas.core.dynamic_range import sfdr_db
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import Estimate, interference_db
from labmeas.procedures.checks import (
    analyzer_distortion,
    balance,
    blocking,
    channel_gain,
    compression,
    desense_reached,
    drift,
    leakage,
    noise,
    overload,
    reciprocal_mixing,
    repeat,
    slope,
    source_distortion,
    spur,
    unlevelled,
    wrong_slope,
)
from labmeas.procedures.estimates import density, exceeds
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.methods.meter_noise import meter_noise, read_meter_noise
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.own_product import own_product_db
from labmeas.procedures.response import Response
from labmeas.procedures.search import setting as settings
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.setting import MAIN_UNDER_TOP_DB, SHORT_DWELL_S, STEP_DB, Setting
from labmeas.procedures.station import Station
from labmeas.results import Flag, Result

_BAND_OF_CHANNEL, _BAND_OF_GAP = 1 / 4, 1 / 15  # as much of the channel as its filter leaves flat
_NOISE_BANDWIDTH = 1.06  # of a Gaussian filter, over its width
# The noise samples in a reading are this, over the square of the dB that the product may be off.
# They give the main drive's product to that figure, and those above it several times better.
_SAMPLES_DB2 = 320.0
_QUICK_S, _LEAST_SHARE = 0.17, 0.5  # a reading that would take longer makes do with fewer
_LEAST_SAMPLES = 200.0
_OWN_PRODUCT = 0.3  # in tolerances: attenuate until the analyzer's own product costs no more
_AIM_SLACK_DB = 3.0  # the main drive may lie this much further under the top one than was planned
_METER_NOISE_MATTERS_DB = 15.0  # under the channel's noise
_MOST_METER_NOISE = 0.7  # of the channel's


class Desense(VirtualTone):
    checks = (
        overload.CHECK,
        unlevelled.CHECK,
        desense_reached.CHECK,
        channel_gain.CHECK,
        blocking.CHECK,
        noise.CHECK,
        leakage.CHECK,
        balance.ON_CHANNEL,
        reciprocal_mixing.CHECK,
        spur.CHECK,
        analyzer_distortion.CHECK,
        slope.CHECK,
        slope.AGAIN,
        repeat.READ,
        drift.CHECK,
        repeat.CHECK,
        compression.CHECK,
        wrong_slope.CHECK,
        source_distortion.CHECK,
    )

    def choose(self, station: Station, belief: Belief, keep: Setting | None = None) -> Setting:
        """The band sets the noise, and the noise sets the main drive. The others lie above it."""
        if keep:
            attenuation_db, band_hz, top_dbm = keep.attenuation_db, keep.band_hz, keep.top_dbm
        else:
            attenuation_db, band_hz, top_dbm = _least_attenuated(station, belief)
        aim_dbm = _aim_dbm(station, belief, attenuation_db, band_hz)
        main_dbm = round(min(aim_dbm, top_dbm), 2)
        if station.point.level_dbm is not None or not belief.seen:
            main_dbm = top_dbm
        further_dbm = [main_dbm, round((main_dbm + top_dbm) / 2, 2)]
        if main_dbm > top_dbm - STEP_DB / 2:
            further_dbm = [main_dbm, max(top_dbm - STEP_DB, belief.part.lowest_dbm)]
        slope = min(belief.part.plan.order - 1, 2)
        samples = max(_SAMPLES_DB2 / (station.point.tolerance_db * slope) ** 2, _LEAST_SAMPLES)
        time_s = min(samples / band_hz, max(_QUICK_S, _LEAST_SHARE * samples / band_hz))
        time_s = min(time_s, settings.longest_dwell_s(station))
        reached = belief.seen and aim_dbm < top_dbm + 1
        error_db = _own_error_db(belief, attenuation_db)
        if keep and belief.seen and station.point.level_dbm is None:
            best = self.choose(station, belief)
            too_low, too_high = (
                top_dbm < best.top_dbm - STEP_DB and aim_dbm > top_dbm - STEP_DB,
                aim_dbm < top_dbm - MAIN_UNDER_TOP_DB - _AIM_SLACK_DB,
            )
            if too_low or too_high or (not keep.belief.seen and best.band_hz != band_hz):
                error_db = math.inf
        return Setting(
            belief=belief,
            top_dbm=top_dbm,
            main_dbm=main_dbm,
            first_dbm=(top_dbm,),
            further_dbm=tuple(further_dbm),
            attenuation_db=attenuation_db,
            key_dbm=(main_dbm + top_dbm) / 2,
            precision_db=station.point.tolerance_db,
            conditions=settings.conditions(
                station, belief, attenuation_db, time_s if reached else min(time_s, SHORT_DWELL_S)
            ),
            error_db=error_db,
            band_hz=band_hz,
        )

    def read_drive(self, station: Station, setting: Setting, level_dbm: float) -> None:
        """Read the channel's noise and the product together. A stronger product needs less time."""
        line = station.plan.lines[0]
        samples = (
            setting.band_hz
            * setting.conditions.longest_s
            * to_linear(min(setting.main_dbm - level_dbm, 0.0))
        )
        station.two_tones(level_dbm)
        station.read_band("product", line.name, station.line_hz(line), setting.band_hz, samples)

    def floor(self, trial: Trial, reading: Reading) -> Estimate:
        off = trial.floor(reading)
        mw, sigma_mw = off.less(reciprocal_mixing.tones_noise(trial, reading), -1.0)
        return Estimate(max(mw, off.mw / 2), sigma_mw)  # an AGC can make the noise fall

    def finish(self, station: Station, setting: Setting, part: Part) -> Part:
        """The meter's noise does the intercept no harm, but would falsify the MDS."""
        off = next(r for r in station.log if r.trial == station.trial and r.role == "off")
        meter_dbm_hz = (
            station.bench.abilities.noise_dbm_hz + part.output_loss_db + off.attenuation_db
        )
        if to_db(density(off).mw) < meter_dbm_hz + _METER_NOISE_MATTERS_DB:
            read_meter_noise(station, off)
        return part

    def figures(self, response: Response, result: Result) -> tuple[dict[str, Any], list[Flag]]:
        trial, (figures, _) = response.trial, super().figures(response, result)
        off = trial.of("off")[0]
        noise_mw = to_linear(off.level_dbm)
        figures["snr_db"] = trial.level_dbm(trial.of("channel")[0]).value - off.level_dbm
        figures["desense_db"] = max(response.main.reading.level_dbm - off.level_dbm, 0.0)
        if any(exceeds(density(off), density(alone)) for alone in trial.of("alone")):
            message = (
                "a spur in the channel adds to its noise, so there is no minimum discernible "
                "signal (the intercept holds); move the channel"
            )
            return figures, [Flag("channel-spur", message)]
        share = meter_noise(trial).mw / noise_mw
        if share > _MOST_METER_NOISE:
            message = (
                f"{100 * min(share, 1):.0f} % of the channel's noise is the analyzer's, so there "
                "is no minimum discernible signal (the intercept holds); add gain ahead of the "
                "analyzer"
            )
            return figures, [Flag("analyzer-noise", message)]
        # The readings took a slice of the channel; a receiver's figures are for all of it.
        width_hz = trial.point.noise_bandwidth_hz or off.noise_bandwidth_hz
        mds_dbm = to_db(density(off).mw * (1 - share) * width_hz) - (result.gain_db or 0.0)
        range_db = sfdr_db(response.order, result.iip_dbm or 0.0, mds_dbm)
        return figures | {
            "mds_dbm": mds_dbm,
            "mds_bandwidth_hz": width_hz,
            "two_tone_range_db": range_db,
        }, []


def _least_attenuated(station: Station, belief: Belief) -> tuple[float, float, float]:
    """The attenuation, band and top drive. Attenuation would bury the receiver's noise."""
    allowed_dbm, tolerance_db = settings.top_drive_dbm(belief), station.point.tolerance_db
    for attenuation_db in station.bench.abilities.attenuations_db:
        bands_hz, top_dbm = _bands_hz(station, belief), allowed_dbm
        band_hz = bands_hz[0] if station.point.level_dbm is not None else bands_hz[-1]
        if belief.seen and station.point.level_dbm is None:
            aims_dbm = {hz: _aim_dbm(station, belief, attenuation_db, hz) for hz in bands_hz}
            band_hz = next(
                (hz for hz in bands_hz if aims_dbm[hz] + STEP_DB <= allowed_dbm), band_hz
            )
            top_dbm = round(
                min(
                    max(aims_dbm[band_hz], belief.part.lowest_dbm) + MAIN_UNDER_TOP_DB, allowed_dbm
                ),
                2,
            )
        linear = attenuation_db in settings.attenuations_db(station, belief, top_dbm)
        if linear and _own_error_db(belief, attenuation_db) <= _OWN_PRODUCT * tolerance_db:
            break
    return attenuation_db, band_hz, top_dbm


def _bands_hz(station: Station, belief: Belief) -> list[float]:
    """The filters to choose from, widest first."""
    plan = station.plan
    widest_hz = min(
        _BAND_OF_CHANNEL * (plan.channel_width_hz or math.inf),
        _BAND_OF_GAP * plan.gap_hz,
        belief.widest_hz,
    )
    widest_hz = station.bandwidth_hz(widest_hz)
    narrowest_hz = min(belief.narrowest_hz, widest_hz)
    return [hz for hz in station.bench.abilities.bandwidths_hz if narrowest_hz <= hz <= widest_hz][
        ::-1
    ]


def _aim_dbm(station: Station, belief: Belief, attenuation_db: float, band_hz: float) -> float:
    """The drive at which S/N falls by as much as was asked."""
    noise_mw = belief.noise_mw_hz(attenuation_db) * _NOISE_BANDWIDTH * band_hz
    wanted_dbm = to_db(noise_mw * (to_linear(station.point.desense_db) - 1))
    return (wanted_dbm - belief.product_dbm(0.0)) / belief.part.plan.order


def _own_error_db(belief: Belief, attenuation_db: float) -> float:
    ratio_db = own_product_db(belief.part, attenuation_db, belief.iip_dbm, belief.gain_db)
    return interference_db(to_linear(min(ratio_db, -1.0) / 2)) / (belief.part.plan.order - 1)
