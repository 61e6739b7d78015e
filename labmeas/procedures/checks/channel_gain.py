"""A receiver's gain in the channel, which must not depend on the level.

The signal spans the levels of the product, so that an AGC or a compressing IF stage shows.
Role: `channel`, one generator on the channel.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.core.drive_fit import Normal
from labmeas.core.power import to_db
from labmeas.core.uncertainty import CHANGE_SIGMAS
from labmeas.procedures.estimates import drive_dbm
from labmeas.procedures.evidence import Trial
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check, Scene
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import TONE_NAMES, Station
from labmeas.procedures.status import Finding

APART_DB = 6.0  # the least between the two levels
_QUICK_DB_HZ = 72.0  # over the noise: a signal that is read in milliseconds
_UNDER_METER_DB = 20.0  # the weak signal stays this far under the most that the meter reads
# An AGC that holds the product at its threshold acts only on a signal that is stronger still. At
# a stated level, no slope would show that.
_OVER_PRODUCT_DB = 2.0
_GENERATOR_STEP_DB = 0.15  # by which a sound generator may miss a change of level
_MORE_GAIN_DB, _LEAST_ASSUMED_GAIN_DB = 20.0, 55.0  # what the meter is guarded against
_LONGEST_S = 0.05
_MOST_TRIALS = 2  # that are spent on a gain that changes
_AGAIN = 3.0  # times the samples of the first reading


def levels_dbm(setting: Setting) -> tuple[float, float]:
    """The weak and the strong on-channel level, at the DUT input."""
    belief = setting.belief
    quick_dbm = to_db(setting.conditions.noise_mw_hz) + _QUICK_DB_HZ
    weak_dbm = max(belief.product_dbm(setting.main_dbm), quick_dbm)
    weak_dbm = min(weak_dbm, belief.strongest_line_dbm - _UNDER_METER_DB) - belief.gain_db
    weak_dbm = min(max(weak_dbm, belief.part.lowest_dbm), belief.part.limit.level_dbm - APART_DB)
    over_db = _OVER_PRODUCT_DB if belief.part.limit.cause == "level" else 0.0
    product_dbm = belief.product_dbm(setting.top_dbm) - belief.gain_db
    strong_dbm = max(product_dbm + over_db, weak_dbm + APART_DB)
    return weak_dbm, min(strong_dbm, belief.part.limit.level_dbm)


def read_signal(station: Station, setting: Setting, role: str, k: int, level_dbm: float) -> None:
    """Read generator k's on-channel signal, which is on."""
    wanted = setting.tone(station.tone_hz(k, station.beacons_hz[k]), level_dbm)
    station.read({(role, TONE_NAMES[k]): wanted}, replace(setting.conditions, longest_s=_LONGEST_S))


def read(scene: Scene) -> None:
    """Read a weak on-channel signal and, in a thorough trial, a strong one."""
    station, setting = scene.station, scene.setting
    weak_dbm, strong_dbm = levels_dbm(setting)
    drives_dbm = [] if scene.trial.of("channel") else [weak_dbm]  # desense has read its own
    for level_dbm in drives_dbm + [strong_dbm] * scene.trial.thorough:
        station.one_tone(0, station.beacons_hz[0], level_dbm)
        station.bench.protection.set_range(setting.attenuation_db, setting.loudest_dbm)
        read_signal(station, setting, "channel", 0, level_dbm)
    if scene.trial.thorough:
        _read_again_if_in_doubt(scene)
    else:
        signal = next(r for r in reversed(station.log) if r.role == "channel")
        assume_gain(station, max(signal.level_dbm - drive_dbm(signal), setting.belief.gain_db))


def _read_again_if_in_doubt(scene: Scene) -> None:
    """Read both signals again if their gains disagree: a weak signal in a wide band is noisy."""
    station = scene.station
    trial = replace(scene.trial, history=tuple(station.log))
    weak, strong = _weak_and_strong(trial)
    if weak.floor_dbm is None and _beyond_chance_db(trial.gain_db(weak), trial.gain_db(strong)):
        station.one_tone(0, station.beacons_hz[0], drive_dbm(weak))
        station.read_band("channel", "f1", weak.frequency_hz, weak.rbw_hz, _AGAIN * weak.samples)
        station.one_tone(0, station.beacons_hz[0], drive_dbm(strong))
        read_signal(station, scene.setting, "channel", 0, drive_dbm(strong))


def _weak_and_strong(trial: Trial) -> tuple[Reading, Reading]:
    """Generator 1's last readings on the channel. They are the same if only one was taken."""
    readings = trial.of("channel", "f1")
    return min(reversed(readings), key=drive_dbm), readings[-1]


def _beyond_chance_db(weak: Normal, strong: Normal) -> float:
    """By how much more than noise explains the two gains differ."""
    chance_db = CHANGE_SIGMAS * math.hypot(weak.sigma, strong.sigma)
    return max(abs(strong.value - weak.value) - chance_db, 0.0)


def assume_gain(station: Station, channel_gain_db: float) -> None:
    """Tell the meter's guard the most gain to expect: not much more than the channel's."""
    loss_db = station.bench.output_loss_db(station.plan.line_hz(station.plan.lines[0]))
    most_db = max(channel_gain_db - loss_db + _MORE_GAIN_DB, _LEAST_ASSUMED_GAIN_DB)
    station.bench.protection.assume_gain(most_db)
    station.bench.protection.guard.channel_gain_db = channel_gain_db - loss_db


def gain_db(trial: Trial) -> Normal:
    """The gain in the channel: the weak signal's, refined by the strong one's.

    The further the two disagree beyond chance, the less the strong signal counts.
    """
    gauged = trial.latest_with("channel")
    weak, strong = map(gauged.gain_db, _weak_and_strong(gauged))
    if len(gauged.of("channel", "f1")) == 1:
        return weak
    change_db = strong.value - weak.value
    doubt_db = math.hypot(strong.sigma, _beyond_chance_db(weak, strong))
    sigma_db = math.hypot(weak.sigma, doubt_db)
    share = (weak.sigma / sigma_db) ** 2
    return Normal(weak.value + share * change_db, weak.sigma * doubt_db / sigma_db)


def judge(response: Response) -> Iterator[Finding]:
    trial = response.trial
    if not trial.of("channel", "f1"):
        return
    readings = _weak_and_strong(trial)
    weak, strong = map(trial.gain_db, readings)
    message = (
        "the on-channel signal is too near the noise floor to give the gain precisely. Raise "
        "'max_input' or, for desense, 'snr'."
    )
    yield Finding("channel gain", "near-noise", 2 * gain_db(trial).sigma, message)
    change_db = strong.value - weak.value
    error_db = _beyond_chance_db(weak, strong) - _GENERATOR_STEP_DB
    if error_db > 0:
        message = (
            f"the gain in the channel changes by {change_db:+.1f} dB between input levels of "
            f"{drive_dbm(readings[0]):.0f} and {drive_dbm(readings[-1]):.0f} dBm. The method "
            f"needs a constant gain. {trial.part.remedy('agc')}"
        )
        yield Finding("gain change", "gain-change", error_db, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    """Lower the drive: a weaker product may stay under an AGC's threshold or IF compression."""
    changes = any(f.fatal and f.error_db > response.tolerance_db for f in judge(response))
    if not changes or belief.retries.count("gain-change") == _MOST_TRIALS:
        return belief
    if (level_dbm := response.top.level_dbm - APART_DB) >= belief.linear_dbm:
        return belief
    return replace(belief.backed_off_to(level_dbm), retries=(*belief.retries, "gain-change"))


CHECK = Check(judge, read, adjust)
