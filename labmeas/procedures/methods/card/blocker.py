"""One strong tone beside the channel: when it lowers the gain by 1 dB, and what noise it brings.

Roles: `channel` and `blocked`, a weak signal alone and beside the blocker; `single` and `off`, the
channel's noise with the blocker alone and with nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.bench.sources import Tone
from labmeas.core.metering import Conditions, Wanted
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import CHANGE_SIGMAS, DB_PER_RATIO, Estimate
from labmeas.procedures.checks import overload, unlevelled
from labmeas.procedures.estimates import density
from labmeas.procedures.evidence import DriveLimit, Part, Trial
from labmeas.procedures.methods.card.figures import (
    BLOCKING_DB,
    Blocker,
    blocker_hz,
    highest_blocker,
    ranges,
)
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.point import Point
from labmeas.procedures.search.belief import first_belief
from labmeas.procedures.station import Station
from labmeas.procedures.status import blank, flagged, weigh
from labmeas.procedures.timing import longest_dwell_s
from labmeas.procedures.tuning import tuned
from labmeas.results import Result

_SIGNAL_DB_HZ, _UNDER_METER_DB = 80.0, 20.0  # the signal: over the noise, and under an overload
_FIRST_OVER_SIGNAL_DB, _STRIDE_DB, _BRACKET_DB = 20.0, 6.0, 1.0
_PRECISION_DB, _DWELL_SHARE = 0.03, 0.5
_HELD_DB = 0.1  # a blocker that was held back by more has reached the meter's limit
# The noise is read at the lowest drive that raises it this far, and that hardly blocks.
_NOISE_RISE_DB, _UNBLOCKED_DB = 10.0, 0.15
_NOISE_SAMPLES, _BAND_OF_CHANNEL = 4000.0, 1 / 4
_NOISE_CLIPS_DB = -22.0  # against full scale: within a stride of this, noise peaks reach it
_SURE_DB = 0.5  # a rise of noise that is less sure than this is only a bound


def measure(station: Station, part: Part, neighbour: object) -> tuple[Part, None]:
    """Raise a blocker beside a weak signal until the gain changes, then read its noise."""
    method, bench = VirtualTone(), station.bench
    station.begin()
    belief, _ = method.acquire(
        station.next_trial(), first_belief(station.point, part, bench.abilities)
    )
    noise_mw_hz = belief.noise_mw_hz(0.0)
    output_dbm = min(
        to_db(noise_mw_hz) + _SIGNAL_DB_HZ, belief.strongest_line_dbm - _UNDER_METER_DB
    )
    signal_dbm = min(output_dbm - belief.gain_db, part.limit.level_dbm - _FIRST_OVER_SIGNAL_DB)
    station = method.trimmed(station.next_trial())
    station = method.trimmed(tuned(station, station.widest_hz, signal_dbm, 0.0) or station)
    part = replace(part, trial=station.trial, limit=highest_blocker(station))
    signal = Tone(station.beacons_hz[0], station.one_tone(0, station.beacons_hz[0], signal_dbm))
    bench.protection.set_range(0.0, output_dbm - part.output_loss_db)
    _read_signal(station, "channel", output_dbm, noise_mw_hz)
    part = _climb(station, part, signal)
    _read_noise(station, Trial.last(station.point, part, station.log))
    return part, None


def _read_signal(station: Station, role: str, expected_dbm: float, noise_mw_hz: float) -> Reading:
    wanted = Wanted(station.tone_hz(0, station.beacons_hz[0]), expected_dbm, _PRECISION_DB)
    width_hz, dwell_s = station.widest_hz, _DWELL_SHARE * longest_dwell_s(station.point)
    return station.read(
        {(role, "f1"): wanted}, Conditions(noise_mw_hz, width_hz, width_hz, dwell_s)
    )[0]


def _climb(station: Station, part: Part, signal: Tone) -> Part:
    """Raise the blocker in strides until it blocks, and then halve the last stride."""
    bench, tone_hz, alone = station.bench, blocker_hz(station), station.log[-1]
    lowest_dbm = bench.generator_range_dbm(1, tone_hz)[0]
    clear_dbm, blocked_dbm, last = -math.inf, math.inf, alone
    level_dbm = max(signal.level_dbm + _FIRST_OVER_SIGNAL_DB, lowest_dbm)
    while blocked_dbm - clear_dbm > _BRACKET_DB and clear_dbm < part.limit.level_dbm:
        level_dbm = round(min(level_dbm, part.limit.level_dbm), 2)
        held_db = bench.drive(signal, Tone(tone_hz, level_dbm))
        bench.protection.survey(stale_only=True)
        trial = Trial.last(station.point, part, station.log)
        noise_mw_hz = trial.floor(last).mw / last.noise_bandwidth_hz
        last = _read_signal(station, "blocked", alone.level_dbm, noise_mw_hz)
        if last.overload:  # by the blocker's noise, whose peaks a short look may miss
            return replace(part, limit=DriveLimit(max(clear_dbm, lowest_dbm), part.held_by))
        if abs(trial.gain_db(last).value - trial.gain_db(alone).value) >= BLOCKING_DB:
            blocked_dbm = level_dbm - held_db
        elif held_db > _HELD_DB:
            limit_dbm = station.one_tone(1, tone_hz, level_dbm - held_db) + bench.headroom_db()
            return replace(part, limit=DriveLimit(limit_dbm, part.held_by))
        else:
            clear_dbm = level_dbm
        if blocked_dbm <= lowest_dbm:
            break
        level_dbm = max(_next_dbm(clear_dbm, blocked_dbm), lowest_dbm)
    return part


def _next_dbm(clear_dbm: float, blocked_dbm: float) -> float:
    if math.isinf(blocked_dbm):
        return clear_dbm + _STRIDE_DB
    return max((clear_dbm + blocked_dbm) / 2, blocked_dbm - _STRIDE_DB)


def _blocked(trial: Trial) -> list[Reading]:
    readings = trial.of("blocked")
    return [reading for reading in readings if not reading.overload] or readings


def _falls_db(trial: Trial) -> list[tuple[float, float, Reading]]:
    """Each blocker's level, rising, with the dB by which it changed the gain, and its reading."""
    alone_db = trial.gain_db(trial.of("channel")[0]).value
    falls = (
        (r.drive_dbm[1] or 0.0, abs(alone_db - trial.gain_db(r).value), r) for r in _blocked(trial)
    )
    return sorted(falls, key=lambda fall: fall[0])


def _read_noise(station: Station, trial: Trial) -> None:
    """The noise with the blocker alone, and then without it at the same attenuation."""
    falls, alone = _falls_db(trial), trial.of("channel")[0]
    level_dbm = falls[0][0]
    for blocker_dbm, fall_db, reading in falls:
        if fall_db > _UNBLOCKED_DB + CHANGE_SIGMAS * trial.gain_db(reading).sigma:
            break
        level_dbm = blocker_dbm
        if to_db(trial.floor(reading).mw / trial.floor(alone).mw) > _NOISE_RISE_DB:
            break
    line, width_hz = station.plan.lines[0], station.plan.channel_width_hz or math.inf
    band_hz = station.bandwidth_hz(min(_BAND_OF_CHANNEL * width_hz, station.widest_band_hz))
    samples = min(_NOISE_SAMPLES, 2 * longest_dwell_s(station.point) * band_hz)
    station.one_tone(1, blocker_hz(station), level_dbm)
    station.bench.protection.set_range(0.0)
    station.read_band("single", line.name, station.line_hz(line), band_hz, samples)
    station.no_tones()
    station.read_band("off", line.name, station.line_hz(line), band_hz, samples)


def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    """The blocking level and the blocker's noise, from the readings."""
    part, result = parts[0], blank(point, parts)
    if result.status == "invalid":
        return result
    trial = Trial.last(point, part, readings)
    counted = [r for r in trial.history if r.role != "blocked" or r in _blocked(trial)]
    trial = replace(trial, history=counted)
    faults = [*overload.findings(trial), *unlevelled.findings(trial)]
    result = flagged(result, *weigh(faults, point))
    if result.status == "invalid":
        return result
    top = _falls_db(trial)[-1][2]
    noise_mw = trial.floor(top).mw / top.noise_bandwidth_hz * (part.plan.channel_width_hz or 0.0)
    noisy = part.limit.cause == "clipping" and to_db(noise_mw) > _NOISE_CLIPS_DB
    masked_dbm = (top.drive_dbm[1] or 0.0) if noisy else None
    blocker = Blocker(_blocking_dbm(trial), masked_dbm, *_noise_dbc_hz(trial))
    # The fall of gain grows with the blocker's power, so near 1 dB by a quarter for each dB.
    return ranges(result, part, blocker, 2 * DB_PER_RATIO * trial.gain_db(top).sigma / BLOCKING_DB)


def _blocking_dbm(trial: Trial) -> float | None:
    """The lowest level at which the gain has changed by `BLOCKING_DB`."""
    falls = _falls_db(trial)
    first = next((n for n, (_, fall_db, _) in enumerate(falls) if fall_db >= BLOCKING_DB), None)
    if not first:
        return None if first is None else falls[0][0]
    (low_dbm, low_db, _), (high_dbm, high_db, _) = falls[first - 1 : first + 1]
    return low_dbm + (high_dbm - low_dbm) * (BLOCKING_DB - low_db) / (high_db - low_db)


def _noise_dbc_hz(trial: Trial) -> tuple[float, bool]:
    """The noise that the blocker brings, against the blocker, and whether that is a bound."""
    single, off = trial.of("single")[0], density(trial.of("off")[0])
    blocker_dbm = single.drive_dbm[1] or 0.0
    _, fall_db, blocked = min(_falls_db(trial), key=lambda fall: abs(fall[0] - blocker_dbm))
    # The blocker lowers some unknown part of the receiver's own noise with the gain.
    doubt_mw = off.mw * (to_linear(min(fall_db, _UNBLOCKED_DB)) - 1) / 2
    rise = density(single).less(off).less(Estimate(-doubt_mw, doubt_mw))
    is_bound = 2 * rise.sigma_db > _SURE_DB
    rise_dbm_hz = to_db(rise.upper_mw if is_bound else rise.mw)
    return rise_dbm_hz - trial.gain_db(blocked).value - blocker_dbm, is_bound
