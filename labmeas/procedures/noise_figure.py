"""Noise figure by the gain method: the output noise density, over the gain and kT."""

import math
from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.core.power import BOLTZMANN_J_PER_K, T0_K, to_db, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO
from labmeas.procedures import reference, steps
from labmeas.procedures.acquire import no_signal, sightings
from labmeas.procedures.budget import combined_db, input_terms, term
from labmeas.procedures.evidence import Part, Trial, analyzer_noise, density, exceeds, level, noise
from labmeas.procedures.findings import Finding
from labmeas.procedures.point import Point
from labmeas.procedures.session import Session
from labmeas.procedures.verdict import blank, flagged, uncertainty, weigh
from labmeas.results import Result, Term

_KT_MW_HZ = 1e3 * BOLTZMANN_J_PER_K * T0_K
_SAMPLES = 100_000  # 0.014 dB
_CLEAR_DB = 30.0
_ATTENUATOR_DB = 0.05  # how truly the analyzer's noise follows a step of its attenuator


def noise_figure(session: Session, neighbour: object = None) -> None:
    input_hz, bench = session.plan.tones_hz[0], session.bench
    session.begin(None)
    level_dbm = next(sightings(session, 0, input_hz, -100.0), None)
    if level_dbm is None:
        raise no_signal(session, 0, input_hz)
    session.part.trial += 1
    output_hz = session.plan.output_hz(input_hz)
    channel_hz = session.point.noise_bandwidth_hz or 400e3
    wide_hz = session.rbw_hz(min(channel_hz / 4, output_hz / 50, 1e6))
    narrow_hz = session.rbw_hz(min(wide_hz / 10, 10e3))

    # One attenuation for signal and noise, so that the analyzer's level error cancels.
    bench.set_range(0.0, bench.loudest_dbm + 20)
    seen = session.read_tone("search", 0, input_hz, narrow_hz, steps.brief_s(narrow_hz))
    session.drive(None, None)
    off = session.read_tone("off", 0, input_hz, wide_hz, min(_SAMPLES / wide_hz, 10.0))
    session.read_tone("narrow off", 0, input_hz, narrow_hz, min(2000 / narrow_hz, 2.0))
    clear_dbm = to_db(density(off) * narrow_hz) + _CLEAR_DB
    level_dbm = min(level_dbm + max(clear_dbm - seen.level_dbm, 0.0), session.top_dbm - 6)
    session.single(0, input_hz, round(level_dbm, 2))
    if session.find(0, input_hz, narrow_hz / 2) is None:  # it may have drifted meanwhile
        raise no_signal(session, 0, input_hz)
    for step_db in (0, 6):
        session.single(0, input_hz, round(level_dbm + step_db, 2))
        session.read_tone("channel", 0, input_hz, narrow_hz, 200 / narrow_hz)
    session.drive(None, None)
    steps.read_analyzer_noise(session, off)


def judge_noise_figure(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    part, base = parts[0], blank(point, parts)
    if base.status == "invalid":
        return base
    trial = Trial.last(point, part, readings)
    off, (weak, strong) = trial.of("off")[0], trial.of("channel")
    (gain_db, gain_sigma_db), (next_db, _) = trial.gain(weak), trial.gain(strong)
    total, own = noise(off), analyzer_noise(off, trial.of("stepped off")[0])
    # What the attenuator step takes off includes the kT of a matched source.
    dut = total.less(own)
    dut_mw = max(dut.mw, 0.0) + _KT_MW_HZ * off.noise_bandwidth_hz
    doubt_mw = math.hypot(2 * dut.sigma_mw, own.mw * _ATTENUATOR_DB / DB_PER_RATIO)

    found = reference.faults(trial)
    narrow = trial.of("narrow off")[0]
    if exceeds(narrow, off) or exceeds(off, narrow):
        message = (
            f"the noise density differs by {to_db(density(off) / density(narrow)):+.1f} dB between "
            "two bandwidths (a spur, or a narrower channel); move the frequency, or state "
            "'channel_bandwidth'"
        )
        found.append(Finding("spur", "spur", math.inf, message, fatal=True))
    message = (
        f"the gain changes by {next_db - gain_db:+.2f} dB from {level(weak.drive_dbm):.0f} to "
        f"{level(strong.drive_dbm):.0f} dBm; switch the AGC off and fix the gain"
    )
    error_db = math.hypot(next_db - gain_db, 2 * gain_sigma_db)
    found.append(Finding("gain change", "gain-change", error_db, message, fatal=True))
    message = (
        f"{100 * min(own.mw / total.mw, 1):.0f} % of the noise is the analyzer's own; cut the "
        "output loss, or add a low-noise amplifier and state it in the loss, as '20 dB gain'"
    )
    found.append(Finding("noise", "analyzer-noise", DB_PER_RATIO * doubt_mw / dut_mw, message))
    base = flagged(base, *weigh(found, trial))
    if base.status == "invalid":
        return base

    terms = input_terms(part.accuracy, (1.0, 0.0), "both")
    terms.append(term(part.accuracy, "analyzer linearity", part.accuracy.analyzer_linearity_db))
    terms.append(Term("noise bandwidth", 0.1, "data sheet", assumed=True))
    if base.status == "bound":  # an upper one
        dut_mw = (dut_mw + 2 * doubt_mw) * to_linear(combined_db(terms, "both") + error_db)
    else:
        figures = uncertainty(found, terms)
        base = replace(
            base, **{k: v for k, v in figures.items() if not k.startswith(("iip", "oip"))}
        )
    bandwidth_hz = point.noise_bandwidth_hz or off.noise_bandwidth_hz
    floor_dbm = to_db(dut_mw * bandwidth_hz / off.noise_bandwidth_hz)
    return replace(
        base,
        gain_db=gain_db,
        nf_db=to_db(dut_mw / off.noise_bandwidth_hz / _KT_MW_HZ) - gain_db,
        floor_dbm=floor_dbm,
        noise_floor_dbm=floor_dbm - gain_db,
        bandwidth_hz=bandwidth_hz,
    )
