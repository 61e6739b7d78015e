"""The 1 dB compression point: raise one tone until the gain has fallen by 1 dB."""

import math
from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.guard import Tone
from labmeas.bench.reading import Reading
from labmeas.core.power import to_db, to_linear
from labmeas.procedures import reference
from labmeas.procedures.acquire import no_signal, sightings
from labmeas.procedures.budget import combined_db, input_terms, output_terms, term
from labmeas.procedures.evidence import Part, Trial, level
from labmeas.procedures.findings import CEILING_REMEDY, Finding
from labmeas.procedures.point import Point
from labmeas.procedures.session import Session, Unmeasurable
from labmeas.procedures.steps import brief_s
from labmeas.procedures.verdict import blank, flagged, uncertainty, weigh
from labmeas.results import Result, Rung

_MIXER_DBM = -28.0  # where an analyzer compresses by about 0.001 dB
_LINEAR_DB = (32.0, 26.0)  # under P1dB: the two readings of the small-signal gain
_LINEAR_S = 0.2
_MAX_STEPS = 60


def compression(session: Session, neighbour: object = None) -> None:
    input_hz, bench = session.plan.tones_hz[0], session.bench
    session.begin(None)
    level_dbm = next(sightings(session, 0, input_hz, -80.0), None)
    if level_dbm is None:
        raise no_signal(session, 0, input_hz)
    level_dbm = _climb(session, level_dbm)

    # Every reading that counts has one attenuation, so the attenuator's errors cancel.
    session.part.trial += 1
    bench.set_range(bench.loudest_dbm - _MIXER_DBM, bench.loudest_dbm + 2)
    session.find(0, input_hz, session.readings[-1].rbw_hz / 2)
    linear = [_read(session, "linear", level_dbm - below_db) for below_db in _LINEAR_DB]
    _floor(session, linear[0], _LINEAR_S)
    curve = [
        _read(session, "tone", level_dbm + step_db) for step_db in (-10, -6, -4, -3, -2, -1, 0)
    ]
    for _ in range(6):
        fall_db, at_dbm = _gain(linear[1]) - _gain(curve[-1]), level(curve[-1].drive_dbm)
        if fall_db >= 1.05 or at_dbm >= session.top_dbm - 0.01:
            break
        curve.append(_read(session, "tone", at_dbm + 0.5))
    if fall_db >= 0.95:
        _probe(session, level(curve[-1].drive_dbm))


def _gain(reading: Reading) -> float:
    return reading.level_dbm - level(reading.drive_dbm)


def _read(session: Session, role: str, level_dbm: float) -> Reading:
    input_hz = session.plan.tones_hz[0]
    wanted_dbm = round(min(level_dbm, session.top_dbm), 2)
    if (reached_dbm := session.single(0, input_hz, wanted_dbm)) < wanted_dbm - 0.1:
        session.lower_top(reached_dbm, "analyzer")
    rbw_hz = session.rbw_hz(min(session.widest_rbw_hz, 10e3))
    time_s = max(brief_s(rbw_hz), _LINEAR_S if role == "linear" else 0.005)
    return session.read_tone(role, 0, input_hz, rbw_hz, time_s)


def _floor(session: Session, reading: Reading, time_s: float = 0.0) -> Reading:
    at_hz = reading.frequency_hz + 3 * reading.rbw_hz
    return session.read("floor", "f1", at_hz, reading.rbw_hz, max(time_s, brief_s(reading.rbw_hz)))


def _climb(session: Session, level_dbm: float) -> float:
    """Up to about P1dB, and never far past it."""
    bench, best_db = session.bench, -math.inf
    session.part.trial += 1
    for _ in range(_MAX_STEPS):
        reading = _read(session, "search", level_dbm)
        level_dbm = level(reading.drive_dbm)
        if reading.level_dbm > _floor(session, reading).level_dbm + 25:
            best_db = max(best_db, _gain(reading))
        fall_db = best_db - _gain(reading)
        bench.survey()
        if reading.unlevelled:
            session.lower_top(level_dbm - 1, "generator")
            level_dbm = session.top_dbm
        elif fall_db > 0.8 or level_dbm >= session.top_dbm - 0.01:
            return level_dbm - max(fall_db - 1, 0.0)
        else:
            level_dbm += 5.0 if fall_db < 0.1 else 2.0 if fall_db < 0.4 else 1.0
        if bench.loudest_dbm - bench.attenuation_db > _MIXER_DBM:
            bench.set_range(bench.loudest_dbm - _MIXER_DBM + 10, bench.loudest_dbm + 5)
    raise Unmeasurable("unlevelled", "generator1 is unlevelled at every drive; check its load")


def _probe(session: Session, level_dbm: float) -> None:
    """A generator at its limit looks like compression. Only the DUT also squeezes a second tone."""
    input_hz, rbw_hz = session.plan.tones_hz[0], session.readings[-1].rbw_hz
    offset_hz = min(max(5e-5 * input_hz, 3e3), 3 * session.widest_rbw_hz)
    offset_hz *= 1 if session.bench.reaches(1, input_hz + offset_hz) else -1
    low_dbm = session.bench.generator_range_dbm(1, input_hz + offset_hz)[0]
    probe = Tone(input_hz + offset_hz, max(level_dbm - 25, low_dbm))
    if probe.level_dbm > level_dbm - 10:
        return  # it would compress the DUT by itself
    rbw_hz = session.rbw_hz(min(rbw_hz, abs(offset_hz) / 10))
    session.single(1, *probe)
    session.find(1, probe.frequency_hz, rbw_hz / 2)
    session.read_tone("probe", 1, probe.frequency_hz, rbw_hz, brief_s(rbw_hz))
    room_dbm = to_db(to_linear(session.top_dbm) - to_linear(probe.level_dbm))
    session.drive(Tone(input_hz, round(min(level_dbm, room_dbm), 2)), probe)
    session.read_tone("probe", 1, probe.frequency_hz, rbw_hz, brief_s(rbw_hz))


def judge_compression(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    part, base = parts[0], blank(point, parts)
    if base.status == "invalid":
        return base
    trial = Trial.last(point, part, readings)
    linear = trial.of("linear")[1]
    gain_db = trial.gain(linear)[0]
    curve = [(level(r.drive_dbm), gain_db - trial.gain(r)[0]) for r in (linear, *trial.of("tone"))]
    crossing = next((i for i, (_, fall_db) in enumerate(curve) if fall_db >= 1), None)
    found = reference.faults(trial)
    ip1db_dbm, fall_db, rate = *curve[-1], 1.0
    if crossing:
        (below_dbm, below_db), (above_dbm, above_db) = curve[crossing - 1], curve[crossing]
        # The fall grows about exponentially with the drive in dB.
        growth = math.log(above_db / max(below_db, 0.05)) / max(above_dbm - below_dbm, 0.01)
        ip1db_dbm, fall_db, rate = above_dbm - math.log(above_db) / growth, 1.0, min(growth, 1.0)
    else:
        message = (
            f"the gain has fallen by only {max(fall_db, 0):.2f} dB at {ip1db_dbm:.1f} dBm; "
            f"{CEILING_REMEDY[part.ceiling]}"
        )
        found.append(Finding("compression", "not-compressed", math.inf, message))
    found += _findings(trial, rate)
    rungs = tuple(
        Rung(level(r.drive_dbm), r.level_dbm, used=r.trial == part.trial)
        for r in sorted(trial.history, key=lambda r: level(r.drive_dbm))
        if r.role in ("search", "linear", "tone")
    )
    base = replace(flagged(base, *weigh(found, trial)), rungs=rungs)
    if base.status == "invalid":
        return base

    accuracy = part.accuracy
    linearity_db = math.hypot(accuracy.analyzer_linearity_db, accuracy.generator_linearity_db)
    terms = [*input_terms(accuracy, (1.0, 0.0)), *output_terms(accuracy)]
    terms.append(term(accuracy, "linearity", linearity_db / rate))
    if base.status == "bound":
        ip1db_dbm -= max(combined_db(terms, "input"), combined_db(terms, "output"))
        ip1db_dbm -= sum(finding.error_db for finding in found if finding.fatal)
        ip1db_dbm -= 4 * trial.gain(linear)[1] / rate
    else:
        base = replace(base, **uncertainty(found, terms))
    op1db_dbm = ip1db_dbm + gain_db - max(fall_db, 0.0)
    return replace(base, gain_db=gain_db, ip1db_dbm=ip1db_dbm, op1db_dbm=op1db_dbm)


def _findings(trial: Trial, rate: float) -> list[Finding]:
    """An error in the gain moves P1dB by that over `rate`, the gain's fall per dB of drive."""
    found, (low, high), top = [], trial.of("linear"), trial.of("tone")[-1]
    if probes := trial.of("probe"):
        squeezed_db = probes[0].level_dbm - probes[1].level_dbm
        message = (
            f"the tone falls 1 dB behind its setting, but a second tone loses only "
            f"{squeezed_db:.1f} dB, so the DUT is not the cause; check generator1 for a level limit"
        )
        if squeezed_db < 0.7:
            found.append(Finding("level", "generator-limit", math.inf, message, fatal=True))

    (low_db, low_sigma_db), (high_db, sigma_db) = trial.gain(low), trial.gain(high)
    message = "the small-signal tone is too near the analyzer's noise; cut the output loss"
    found.append(Finding("noise", "near-noise", 2 * sigma_db / rate, message, fatal=sigma_db > 0.3))
    low_dbm, high_dbm = level(low.drive_dbm), level(high.drive_dbm)
    bent_db = max(abs(high_db - low_db) - 3 * low_sigma_db, 0.0)
    message = (
        f"the gain is not shown to be flat from {low_dbm:.0f} to {high_dbm:.0f} dBm; switch the "
        "AGC off, or add a pad so that the generator can go lower"
    )
    error_db = bent_db / 2 / rate if high_dbm - low_dbm > 3 else math.inf
    found.append(Finding("small-signal gain", "gain-change", error_db, message, fatal=True))

    # A cubic curve compresses one tone by 8.7 dB times its power over the intercept.
    mixer_dbm = top.level_dbm - trial.part.output_loss_db - top.attenuation_db
    own_db = 8.7 * to_linear(mixer_dbm - trial.part.analyzer_ip_dbm)
    message = (
        f"the analyzer itself may compress by {own_db:.2f} dB; add "
        f"{max(math.ceil(mixer_dbm - _MIXER_DBM), 0)} dB of padding"
    )
    return [
        *found,
        Finding("analyzer's compression", "analyzer-distortion", own_db / rate, message),
    ]
