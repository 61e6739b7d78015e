"""The 1 dB compression point: raise one tone until the gain has fallen by 1 dB."""

import math
from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.guard import Tone
from labmeas.bench.reading import Reading
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import mean_power
from labmeas.procedures import reference
from labmeas.procedures.acquire import no_signal, sightings
from labmeas.procedures.budget import combined_db, input_terms, output_terms
from labmeas.procedures.evidence import Part, Trial, density, level
from labmeas.procedures.findings import CEILING_REMEDY, Finding
from labmeas.procedures.point import Point
from labmeas.procedures.session import Session, Unmeasurable
from labmeas.procedures.steps import brief_s
from labmeas.procedures.verdict import blank, uncertainty, weigh
from labmeas.results import Flag, Result, Rung, Term

_MIXER_DBM = -28.0  # where an analyzer compresses by about 0.001 dB
_LINEAR_DB = (32.0, 26.0)  # under P1dB: the two readings of the small-signal gain
_MAX_STEPS = 30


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
    linear = [_read(session, "linear", level_dbm - below_db) for below_db in _LINEAR_DB]
    session.read(
        "floor",
        "f1",
        session.tone_hz(0, input_hz) + 3 * linear[0].rbw_hz,
        linear[0].rbw_hz,
        brief_s(linear[0].rbw_hz),
    )
    curve = [_read(session, "tone", level_dbm + step_db) for step_db in (-10, -5, -2, -1, 0)]
    for _ in range(6):
        fall_db, at_dbm = _gain(linear[0]) - _gain(curve[-1]), level(curve[-1].drive_dbm)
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
    rbw_hz = session.rbw_hz(min(session.widest_rbw_hz, 30e3))
    time_s = max(brief_s(rbw_hz), 0.2 if role == "linear" else 0.005)
    return session.read_tone(role, 0, input_hz, rbw_hz, time_s)


def _climb(session: Session, level_dbm: float) -> float:
    """Up to about P1dB, and never far past it."""
    bench, best_db = session.bench, -math.inf
    session.part.trial += 1
    bench.set_range(bench.attenuation_db, bench.loudest_dbm)
    for _ in range(_MAX_STEPS):
        reading = _read(session, "search", level_dbm)
        bench.survey()
        level_dbm, best_db = level(reading.drive_dbm), max(best_db, _gain(reading))
        fall_db = best_db - _gain(reading)
        if reading.unlevelled:
            session.lower_top(level_dbm - 1, "generator")
            level_dbm = session.top_dbm
        elif fall_db > 0.8 or level_dbm >= session.top_dbm - 0.01:
            return level_dbm - max(fall_db - 1, 0.0)
        else:
            level_dbm += 5.0 if fall_db < 0.1 else 2.0 if fall_db < 0.4 else 1.0
        if bench.loudest_dbm - bench.attenuation_db > _MIXER_DBM:
            bench.set_range(bench.loudest_dbm - _MIXER_DBM + 20, bench.loudest_dbm + 5)
    raise Unmeasurable("unlevelled", "generator1 is unlevelled at every drive; check its load")


def _probe(session: Session, level_dbm: float) -> None:
    """A generator at its limit looks like compression. Only the DUT also squeezes a second tone."""
    input_hz, rbw_hz = session.plan.tones_hz[0], session.readings[-1].rbw_hz
    offset_hz = min(3 * session.widest_rbw_hz, 5e-5 * input_hz)
    offset_hz *= 1 if session.bench.reaches(1, input_hz + offset_hz) else -1
    low_dbm = session.bench.generator_range_dbm(1, input_hz + offset_hz)[0]
    probe = Tone(input_hz + offset_hz, max(level_dbm - 25, low_dbm))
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
    trial = Trial(point, part, [r for r in readings if r.part == part.number], part.trial)
    low, high = trial.of("linear")
    noise_mw = density(trial.of("floor")[0]) * low.noise_bandwidth_hz
    gains_db = [to_db(to_linear(r.level_dbm) - noise_mw) - level(r.drive_dbm) for r in (low, high)]
    gain_db = sum(gains_db) / 2
    curve = [(level(r.drive_dbm), gain_db - _gain(r)) for r in (high, *trial.of("tone"))]
    crossing = next((i for i, (_, fall_db) in enumerate(curve) if fall_db >= 1), None)
    rungs = tuple(
        Rung(level(r.drive_dbm), r.level_dbm, used=r.trial == part.trial)
        for r in sorted(trial.history, key=lambda r: level(r.drive_dbm))
        if r.role in ("search", "linear", "tone")
    )

    found = [
        finding for check in (reference.overload, reference.unlevelled) if (finding := check(trial))
    ]
    ip1db_dbm, fall_db, rate = *curve[-1], 1.0
    if crossing:
        (below_dbm, below_db), (above_dbm, above_db) = curve[crossing - 1], curve[crossing]
        # The fall grows about exponentially with the drive in dB.
        growth = math.log(above_db / max(below_db, 0.05)) / (above_dbm - below_dbm)
        ip1db_dbm, fall_db, rate = above_dbm - math.log(above_db) / growth, 1.0, min(growth, 1.0)
    else:
        message = (
            f"the gain has fallen by only {max(fall_db, 0):.2f} dB at {ip1db_dbm:.1f} dBm; "
            f"{CEILING_REMEDY[part.ceiling]}"
        )
        found.append(Finding("compression", "not-compressed", math.inf, message))
    found += _findings(
        trial,
        gains_db,
        mean_power(to_linear(high.level_dbm), noise_mw, high.samples).sigma_db,
        rate,
    )
    status, causes = weigh(found, trial)
    base = replace(
        base,
        status=status,
        rungs=rungs,
        flags=(*(Flag(f.code, f.message) for f in causes), *base.flags),
    )
    if status == "invalid":
        return base

    assert part.accuracy
    linearity_db = math.hypot(
        part.accuracy.analyzer_linearity_db, part.accuracy.generator_linearity_db
    )
    terms = [*input_terms(part.accuracy, (1.0, 0.0)), *output_terms(part.accuracy)]
    terms.append(Term("linearity", linearity_db / rate, "data sheet"))
    if status == "bound":
        ip1db_dbm -= max(combined_db(terms, "input"), combined_db(terms, "output"))
        ip1db_dbm -= sum(finding.error_db for finding in found if math.isfinite(finding.error_db))
    else:
        base = replace(base, **uncertainty(found, terms))
    return replace(
        base,
        gain_db=gain_db,
        ip1db_dbm=ip1db_dbm,
        op1db_dbm=ip1db_dbm + gain_db - max(fall_db, 0.0),
    )


def _findings(trial: Trial, gains_db: list[float], sigma_db: float, rate: float) -> list[Finding]:
    """An error in the small-signal gain moves P1dB by that over `rate`, the fall per dB."""
    low, high = (level(r.drive_dbm) for r in trial.of("linear"))
    bent_db = abs(gains_db[1] - gains_db[0]) if high - low > 3 else math.inf
    message = (
        f"the gain is not flat even from {low:.0f} to {high:.0f} dBm; switch the AGC off, or add a "
        "pad so that the generator can go lower"
    )
    found = [Finding("small-signal gain", "gain-change", bent_db / 2 / rate, message, fatal=True)]
    message = "the small-signal tone is too near the analyzer's noise; cut the output loss"
    found.append(Finding("noise", "near-noise", 2.3 * sigma_db / rate, message))
    if probes := trial.of("probe"):
        squeezed_db = probes[0].level_dbm - probes[1].level_dbm
        if squeezed_db < 0.7:
            message = (
                f"the tone falls 1 dB behind its setting, but a second tone loses only "
                f"{squeezed_db:.1f} dB, so the DUT is not the cause; check generator1 for a level "
                "limit"
            )
            found.insert(0, Finding("level", "generator-limit", math.inf, message, fatal=True))
    return found
