"""Desense: raise the tones until their product equals the noise in the receiver's channel.

An on-channel signal of known level shows what that noise is worth at the input. The product is
the rise over the noise, and the intercept follows as it does for the virtual tone.
"""

from typing import Any

from labmeas.bench.reading import Reading
from labmeas.core.dynamic_range import sfdr_db
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import Estimate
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
from labmeas.procedures.methods import desense_setting
from labmeas.procedures.methods.meter_noise import meter_noise, read_meter_noise
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import Station
from labmeas.results import Flag, Result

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
        return desense_setting.choose(station, belief, keep)

    def read_drive(self, station: Station, setting: Setting, level_dbm: float) -> None:
        """Read the channel's noise and the product together. A stronger product needs less time."""
        line, share = station.plan.lines[0], to_linear(min(setting.main_dbm - level_dbm, 0.0))
        samples = share * setting.band_samples(station.bench.abilities)
        station.two_tones(level_dbm)
        station.read_band("product", line.name, station.line_hz(line), setting.band_hz, samples)

    def floor(self, trial: Trial, reading: Reading) -> Estimate:
        """The channel's noise with RF off, and what the tones add to it one at a time."""
        off = trial.floor(reading)
        mw, sigma_mw = off.less(reciprocal_mixing.tones_noise(trial, reading), -1.0)
        return Estimate(max(mw, off.mw / 2), sigma_mw)  # an AGC can make the noise fall

    def finish(self, station: Station, setting: Setting, part: Part) -> Part:
        """Read the meter's own noise if it may matter: it would falsify the MDS."""
        off = next(r for r in station.log if r.trial == station.trial and r.role == "off")
        meter_dbm_hz = (
            station.bench.abilities.noise_dbm_hz + part.output_loss_db + off.attenuation_db
        )
        if to_db(density(off).mw) < meter_dbm_hz + _METER_NOISE_MATTERS_DB:
            read_meter_noise(station, off)
        return part

    def figures(self, response: Response, result: Result) -> tuple[dict[str, Any], list[Flag]]:
        """The S/N and its fall; and the MDS and the two-tone range, or a flag that says why not."""
        trial = response.trial
        figures: dict[str, Any] = {}
        off = trial.of("off")[0]
        noise_mw = to_linear(off.level_dbm)
        figures["snr_db"] = trial.level_dbm(trial.of("channel")[0]).value - off.level_dbm
        figures["desense_db"] = max(response.main.reading.level_dbm - off.level_dbm, 0.0)
        if any(exceeds(density(off), density(alone)) for alone in trial.of("alone")):
            message = (
                "a spur in the channel adds to the noise, so no minimum discernible signal (MDS) "
                "is given. The intercept still holds. For the MDS, move the channel."
            )
            return figures, [Flag("channel-spur", message)]
        share = meter_noise(trial).mw / noise_mw
        if share > _MOST_METER_NOISE:
            message = (
                f"{100 * min(share, 1):.0f} % of the noise in the channel comes from the "
                "analyzer, so no minimum discernible signal (MDS) is given. The intercept still "
                "holds. For the MDS, add gain ahead of the analyzer."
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
