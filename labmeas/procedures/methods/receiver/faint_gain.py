"""A receiver's gain for a signal as faint as the product.

The gain in the channel is read with signals that stand well out of the noise. A product that lies
within the noise may have another gain: it spans only a few steps of the ADC, which need not be
even, and noise reduction acts on it.

Role: `faint`, generator 1 on the channel, at about the product's level.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.core.metering import Wanted
from labmeas.core.power import to_db
from labmeas.core.uncertainty import CHANGE_SIGMAS
from labmeas.procedures.checks import channel_gain
from labmeas.procedures.estimates import drive_dbm
from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.station import TONE_NAMES
from labmeas.procedures.status import Finding

# The signal lies at least this far over the noise density. It is then read to this precision in
# 0.12 s, and is still 9 dB under all the noise in 250 kHz.
_LEAST_DB_HZ, _PRECISION_DB, _LONGEST_S = 45.0, 0.1, 0.25
_GENERATOR_SPAN_DB = 0.3  # by which a sound generator may miss a change of some 25 dB
# A weak signal's phase noise raises the floor beside it by less than this. An ADC that rests on
# one code has no rounding noise until a signal moves it.
_QUIETER_DB = 20.0
_SHOWS_DB = 6.0  # over its floor. The signal that gives the gain is meant to lie far higher
_WINDOW_DB = 100.0  # a floor further under a signal may be only the window's side lobes


def read(scene: Scene) -> None:
    """Read a signal at the product's level, unless the gain has been read near that level."""
    station, setting, belief = scene.station, scene.setting, scene.setting.belief
    gauged_dbm = [drive_dbm(reading) for reading in scene.trial.of("channel", "f1")]
    if not (scene.trial.thorough and gauged_dbm):
        return
    least_dbm = to_db(setting.conditions.noise_mw_hz) + _LEAST_DB_HZ
    # A product that did not show gives a bound, which holds only if a faint signal does show.
    product_dbm = belief.product_dbm(setting.main_dbm) if belief.seen else least_dbm
    level_dbm = max(max(product_dbm, least_dbm) - belief.gain_db, belief.part.lowest_dbm)
    if level_dbm > min(gauged_dbm) - channel_gain.APART_DB:
        return
    level_dbm = station.one_tone(0, station.beacons_hz[0], level_dbm)
    at_hz = station.tone_hz(0, station.beacons_hz[0])
    wanted = Wanted(at_hz, level_dbm + belief.gain_db, _PRECISION_DB)
    conditions = replace(setting.conditions, longest_s=_LONGEST_S)
    station.read({("faint", TONE_NAMES[0]): wanted}, conditions)


def judge(response: Response) -> Iterator[Finding]:
    yield from _judge_resting_converter(response)
    yield from _judge_gain(response)


def _judge_resting_converter(response: Response) -> Iterator[Finding]:
    """Yield a finding if the product may have been too faint to move the ADC at all."""
    signals, product = response.trial.of("channel", "f1"), response.main
    weak = min(signals, key=drive_dbm, default=None)
    if product.seen or weak is None or weak.floor_dbm is None:
        return
    over_floor_db = weak.level_dbm - weak.floor_dbm
    product_db_hz = to_db(product.noise_mw_hz)
    quieter_db = weak.floor_dbm - to_db(weak.noise_bandwidth_hz) - product_db_hz
    if over_floor_db < _SHOWS_DB:
        seen = f"neither a product nor a signal of {drive_dbm(weak):.0f} dBm shows"
    elif quieter_db > _QUIETER_DB and over_floor_db < _WINDOW_DB:
        seen = (
            f"no product shows, but the samples have {quieter_db:.0f} dB less noise than with a "
            "signal in the channel"
        )
    else:
        return
    message = (
        f"{seen}. The ADC may rest on one code, or a squelch may be closed, so a faint product "
        "could not show. Open the squelch, and raise the receiver's gain until the noise spans "
        "several ADC steps."
    )
    yield Finding("gain change", "gain-change", math.inf, message, fatal=True)


def _judge_gain(response: Response) -> Iterator[Finding]:
    """Yield a finding if the faint signal's gain differs from the gain that the result uses."""
    trial = response.trial
    for reading in trial.of("faint")[-1:]:
        faint, used = trial.gain_db(reading), channel_gain.gain_db(trial)
        change_db = faint.value - used.value
        allowed_db = CHANGE_SIGMAS * math.hypot(faint.sigma, used.sigma) + _GENERATOR_SPAN_DB
        if abs(change_db) <= allowed_db:
            return
        message = (
            f"a signal of {drive_dbm(reading):.0f} dBm, which is about as weak as the product, "
            f"has {abs(change_db):.1f} dB {'more' if change_db > 0 else 'less'} gain than a "
            "stronger signal. The method needs a constant gain. Switch noise reduction and AGC "
            "off, and raise the receiver's gain until the noise spans several ADC steps. Check "
            "too that no signal leaks around the generators' attenuators."
        )
        error_db = abs(change_db) * response.weight
        yield Finding("gain change", "gain-change", error_db, message, fatal=True)


CHECK = Check(judge, read)
