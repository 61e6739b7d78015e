"""Noise figure by the gain method: the output noise density, over the gain and kT.

Roles: `off` and `narrow off`, the noise in two filters; `search` and `channel`, a signal.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.core.power import THERMAL_MW_PER_HZ, to_db, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO
from labmeas.procedures.budget import combined_db, input_terms, output_terms, term
from labmeas.procedures.estimates import density, drive_dbm, exceeds, noise
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.methods import single_tone
from labmeas.procedures.methods.meter_noise import meter_noise, read_meter_noise
from labmeas.procedures.point import Point
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding, blank, flagged, uncertainty, weigh
from labmeas.procedures.timing import time_allowed_s
from labmeas.procedures.tuning import FILTER_SIGMAS, no_signal
from labmeas.results import Result, Term

_START_DBM = -100.0
# The wide filter: a quarter of the channel, far from 0 Hz, and no wider than this.
_ASSUMED_CHANNEL_HZ, _OF_CHANNEL, _OF_FREQUENCY, _WIDEST_HZ = 400e3, 1 / 4, 1 / 50, 1e6
_NARROWER, _NARROW_HZ = 10.0, 10e3
_NOISE_SAMPLES = 100_000.0  # give the noise to 0.014 dB
_NARROW_SAMPLES, _SIGNAL_SAMPLES = 2000.0, 200.0
_NOISE_TIME, _NARROW_TIME = 1 / 3, 1 / 15  # the most of a point's time for each
_CLEAR_DB, _APART_DB = 30.0, 6.0  # the weak signal over the noise, and the strong one over that
_SIGNAL_ROOM_DB = 20.0
_ATTENUATOR_DB = 0.05  # how truly the analyzer's noise follows a step of its attenuator
_NEGLIGIBLE_SHARE = 0.05  # of the noise, for the analyzer
_SIGNAL_S = 1.0  # the longest for a signal that is `_CLEAR_DB` over the noise
_BANDWIDTH_DB = 0.1  # how well its noise bandwidth is known


def measure(station: Station, part: Part, neighbour: object) -> tuple[Part, None]:
    """Read the noise with RF off, the gain at two levels, and the meter's own noise."""
    protection, input_hz = station.bench.protection, station.plan.tones_hz[0]
    level_dbm = single_tone.acquire(station, part, _START_DBM)
    station, time_s = station.next_trial(), time_allowed_s(station.point)
    plan = station.plan
    channel_hz = plan.channel_width_hz or station.point.bandwidth_hz or _ASSUMED_CHANNEL_HZ
    wide_hz = min(_OF_CHANNEL * channel_hz, _OF_FREQUENCY * plan.output_hz(input_hz), _WIDEST_HZ)
    wide_hz = station.bandwidth_hz(min(wide_hz, station.widest_band_hz))
    narrow_hz = station.bandwidth_hz(min(wide_hz / _NARROWER, _NARROW_HZ))

    def read(role: str, width_hz: float, samples: float) -> Reading:
        return station.read_band(role, "f1", station.tone_hz(0, input_hz), width_hz, samples)

    # One attenuation for signal and noise, so that the analyzer's level error cancels.
    protection.set_range(0.0, protection.loudest_dbm + _SIGNAL_ROOM_DB)
    signal_samples = min(_SIGNAL_SAMPLES, _SIGNAL_S * narrow_hz)
    seen = read("search", narrow_hz, signal_samples)
    station.no_tones()
    off = read("off", wide_hz, min(_NOISE_SAMPLES, _NOISE_TIME * time_s * wide_hz))
    read("narrow off", narrow_hz, min(_NARROW_SAMPLES, _NARROW_TIME * time_s * narrow_hz))
    clear_dbm = to_db(density(off).mw * narrow_hz) + _CLEAR_DB
    level_dbm = min(
        level_dbm + max(clear_dbm - seen.level_dbm, 0.0), part.limit.level_dbm - _APART_DB
    )
    station.one_tone(0, input_hz, level_dbm)
    if not station.find(
        "beacon", 0, input_hz, narrow_hz / FILTER_SIGMAS / 2
    ):  # it may have drifted
        raise no_signal(station, 0, input_hz, level_dbm)
    for step_db in (0.0, _APART_DB):
        station.one_tone(0, input_hz, level_dbm + step_db)
        read("channel", narrow_hz, signal_samples)
    read_meter_noise(station, off)
    return replace(part, trial=station.trial), None


def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    """The noise figure from the readings, or an upper bound if the noise is too unsure."""
    part, result = parts[0], blank(point, parts)
    if result.status == "invalid":
        return result
    trial = Trial.last(point, part, readings)
    off, own = trial.of("off")[0], meter_noise(trial)
    dut = noise(off).less(own)
    dut_mw = max(dut.mw, 0.0)
    if trial.of("stepped off"):
        # What the attenuator step takes off includes the kT of a matched source.
        dut_mw += THERMAL_MW_PER_HZ * off.noise_bandwidth_hz
    doubt_mw = math.hypot(2 * dut.sigma_mw, own.mw * _ATTENUATOR_DB / DB_PER_RATIO)
    message = (
        f"{100 * min(own.mw / noise(off).mw, 1):.0f} % of the noise comes from the analyzer, "
        "which hides the DUT's noise. Reduce the output path loss, or add a low-noise amplifier "
        "ahead of the analyzer and state it in 'loss', like \"20 dB gain\"."
    )
    code = "analyzer-noise"
    if own.mw < _NEGLIGIBLE_SHARE * dut_mw:
        code = "near-noise"
        message = "the noise was not averaged for long enough to be precise. Raise 'max_time'."
    gain_change = _gain_change(trial)
    findings = [*single_tone.faults(trial), *_spur(trial), gain_change]
    findings.append(Finding("noise", code, DB_PER_RATIO * doubt_mw / dut_mw, message))
    result = flagged(result, *weigh(findings, point))
    if result.status == "invalid":
        return result

    terms = input_terms(part.accuracy, (1.0, 0.0), "both")
    terms.append(term(part.accuracy, "analyzer linearity", part.accuracy.analyzer_linearity_db))
    terms.append(Term("noise bandwidth", _BANDWIDTH_DB, "data sheet", assumed=True))
    if result.status == "bound":  # an upper one
        dut_mw = (dut_mw + 2 * doubt_mw) * to_linear(
            combined_db(terms, "both") + gain_change.error_db
        )
    else:
        figures = uncertainty(findings, terms)
        result = replace(
            result, **{k: v for k, v in figures.items() if not k.startswith(("iip", "oip"))}
        )
    gain_db = trial.gain_db(trial.of("channel")[0]).value
    bandwidth_hz = point.noise_bandwidth_hz or off.noise_bandwidth_hz
    floor_dbm = to_db(dut_mw * bandwidth_hz / off.noise_bandwidth_hz)
    return replace(
        result,
        gain_db=gain_db,
        budgets={
            "gain_db": (*input_terms(part.accuracy, (1.0, 0.0)), *output_terms(part.accuracy))
        },
        nf_db=to_db(dut_mw / off.noise_bandwidth_hz / THERMAL_MW_PER_HZ) - gain_db,
        floor_dbm=floor_dbm,
        noise_floor_dbm=floor_dbm - gain_db,
        bandwidth_hz=bandwidth_hz,
    )


def _spur(trial: Trial) -> list[Finding]:
    """A finding if the noise density differs between the two filters, as flat noise cannot."""
    wide, narrow = density(trial.of("off")[0]), density(trial.of("narrow off")[0])
    if not (exceeds(narrow, wide) or exceeds(wide, narrow)):
        return []
    message = (
        f"the noise density differs by {to_db(wide.mw / narrow.mw):+.1f} dB between two RBWs, so "
        "the reading is not flat noise. The cause is a spur, or a channel that is narrower than "
        "assumed. Move the frequency, or state 'channel_bandwidth'."
    )
    return [Finding("spur", "spur", math.inf, message, fatal=True)]


def _gain_change(trial: Trial) -> Finding:
    weak, strong = trial.of("channel")
    change_db = trial.gain_db(strong).value - trial.gain_db(weak).value
    message = (
        f"the gain changes by {change_db:+.2f} dB between input levels of {drive_dbm(weak):.0f} "
        f"and {drive_dbm(strong):.0f} dBm, and the noise figure depends on that gain. Switch the "
        "AGC off, and set a fixed gain."
    )
    error_db = math.hypot(change_db, 2 * trial.gain_db(weak).sigma)
    return Finding("gain change", "gain-change", error_db, message, fatal=True)
