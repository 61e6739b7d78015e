"""The 1 dB compression point: raise one tone until the gain has fallen by 1 dB.

Roles: `search`, on the way up; `linear`, at small signal, with a `floor` beside it; `tone`, around
the compression point; `probe`, a weak second tone, alone and then beside the strong one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.bench.sources import Tone
from labmeas.core.metering import Unmeasurable
from labmeas.core.power import to_db, to_linear
from labmeas.core.uncertainty import CHANGE_SIGMAS, DB_PER_RATIO, SIGNIFICANT_SIGMAS
from labmeas.procedures.budget import combined_db, input_terms, output_terms, term
from labmeas.procedures.estimates import drive_dbm
from labmeas.procedures.evidence import DriveLimit, Part, Trial
from labmeas.procedures.methods import single_tone
from labmeas.procedures.plan import GAP_RBWS
from labmeas.procedures.point import Point
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding, blank, flagged, uncertainty, weigh
from labmeas.procedures.tuning import FILTER_SIGMAS
from labmeas.results import Result, Rung

_START_DBM = -80.0
_FILTER_HZ = 10e3
_MIXER_DBM, _SPARE_DB = -28.0, 10.0  # an analyzer compresses by about 0.001 dB there
_QUICK_SAMPLES, _LINEAR_SAMPLES = 50.0, 2000.0
_BESIDE_RBWS = 3.0
_CLEAR_DB = 25.0  # over the floor: the gain is then good to 0.1 dB
_LEAST_STEP_DB = 0.1  # two drives are taken to differ by at least this
_UNDER_UNLEVELLED_DB = 1.0  # the limit lies this far under a drive that was unlevelled

# The climb: while the gain has fallen by less than the first figure, go up by the second.
_STRIDES_DB = ((0.1, 5.0), (0.4, 2.0), (0.8, 1.0))
_MOST_STRIDES = 60
# The drives that count, from where the climb ended.
_LINEAR_DB, _CURVE_DB = (-32.0, -26.0), (-10.0, -6.0, -4.0, -3.0, -2.0, -1.0, 0.0)
_FINE_STEP_DB, _MOST_FINE_STEPS = 0.5, 6
_NEARLY_DB, _SURELY_DB = 0.95, 1.05  # of compression

# The probe lies this far under the strong tone, and this far from it. The DUT squeezes it by about
# twice the strong tone's compression.
_PROBE_DB, _PROBE_LEAST_DB, _LEAST_SQUEEZE_DB = 25.0, 10.0, 0.7
_PROBE_OFFSET, _PROBE_LEAST_HZ = 50e-6, 3e3

_LEAST_FALL_DB = 0.05  # a smaller fall of gain is mostly noise
# The most scatter in the small-signal gain, and the least span that shows it flat.
_NOISY_DB, _FLAT_SPAN_DB = 0.3, 3.0


def measure(station: Station, part: Part, neighbour: object) -> tuple[Part, None]:
    """Climb to P1dB, and then read the gain at small signal and around that level."""
    protection, input_hz = station.bench.protection, station.plan.tones_hz[0]
    level_dbm = single_tone.acquire(station, part, _START_DBM)
    level_dbm, limit = _climb(station.next_trial(), part, level_dbm)

    # Every reading that counts has one attenuation, so the attenuator's errors cancel.
    station = station.next_trial()
    protection.set_range(protection.loudest_dbm - _MIXER_DBM)
    station.find("beacon", 0, input_hz, _filter_hz(station) / FILTER_SIGMAS / 2)
    linear = [_read(station, "linear", level_dbm + db, _LINEAR_SAMPLES) for db in _LINEAR_DB]
    _read_floor(station, linear[0])
    for step_db in _CURVE_DB:
        top = _read(station, "tone", level_dbm + step_db)
    for _ in range(_MOST_FINE_STEPS):
        if _gain_db(linear[1]) - _gain_db(top) >= _SURELY_DB or not station.bench.falls_short(
            drive_dbm(top), limit.level_dbm
        ):
            break
        rise_db = max(_FINE_STEP_DB, station.bench.level_step_db)
        top = _read(station, "tone", min(drive_dbm(top) + rise_db, limit.level_dbm))
    if _gain_db(linear[1]) - _gain_db(top) >= _NEARLY_DB:
        _probe(station, drive_dbm(top), limit.level_dbm)
    return replace(part, trial=station.trial, limit=limit), None


def _filter_hz(station: Station) -> float:
    return station.bandwidth_hz(min(station.widest_hz, _FILTER_HZ))


def _gain_db(reading: Reading) -> float:
    return reading.level_dbm - drive_dbm(reading)


def _read(
    station: Station, role: str, level_dbm: float, samples: float = _QUICK_SAMPLES
) -> Reading:
    input_hz = station.plan.tones_hz[0]
    station.one_tone(0, input_hz, level_dbm)
    return station.read_band(role, "f1", station.tone_hz(0, input_hz), _filter_hz(station), samples)


def _read_floor(station: Station, tone: Reading) -> Reading:
    at_hz = tone.frequency_hz + _BESIDE_RBWS * tone.rbw_hz
    return station.read_band("floor", "f1", at_hz, tone.rbw_hz, tone.samples)


def _climb(station: Station, part: Part, level_dbm: float) -> tuple[float, DriveLimit]:
    """Go up to about P1dB, and never far beyond. Gives that drive, and the limit as found."""
    bench, limit, best_db = station.bench, part.limit, -math.inf
    for _ in range(_MOST_STRIDES):
        wanted_dbm = min(level_dbm, limit.level_dbm)
        reading = _read(station, "search", wanted_dbm)
        if bench.falls_short(level_dbm := drive_dbm(reading), wanted_dbm):
            limit = DriveLimit(level_dbm, part.held_by)
        if reading.level_dbm > _read_floor(station, reading).level_dbm + _CLEAR_DB:
            best_db = max(best_db, _gain_db(reading))
        fall_db = best_db - _gain_db(reading)
        bench.protection.survey()
        stride_db = next((db for under_db, db in _STRIDES_DB if fall_db < under_db), None)
        if reading.unlevelled:
            limit = DriveLimit(level_dbm - _UNDER_UNLEVELLED_DB, "generator")
        elif stride_db is None or not bench.falls_short(level_dbm, limit.level_dbm):
            return level_dbm - max(fall_db - 1, 0.0), limit
        else:
            level_dbm += stride_db
        if (needed_db := bench.protection.loudest_dbm - _MIXER_DBM) > bench.attenuation_db:
            bench.protection.set_range(needed_db + _SPARE_DB)
    raise Unmeasurable(
        "unlevelled",
        "generator1 reports that it is unlevelled at every level, so the input level is unknown. "
        "Check its cable and its load.",
    )


def _probe(station: Station, level_dbm: float, limit_dbm: float) -> None:
    """Read a weak second tone, alone and beside the strong one.

    A generator at its limit looks like compression. Only the DUT also squeezes a second tone.
    """
    bench, input_hz = station.bench, station.plan.tones_hz[0]
    offset_hz = min(
        max(_PROBE_OFFSET * input_hz, _PROBE_LEAST_HZ), _BESIDE_RBWS * station.widest_hz
    )
    probe_hz = input_hz + (offset_hz if bench.reaches(1, input_hz + offset_hz) else -offset_hz)
    probe_dbm = max(level_dbm - _PROBE_DB, bench.generator_range_dbm(1, probe_hz)[0])
    if probe_dbm > level_dbm - _PROBE_LEAST_DB:
        return  # it would compress the DUT by itself
    filter_hz = min(_filter_hz(station), offset_hz / GAP_RBWS)
    probe = Tone(probe_hz, station.one_tone(1, probe_hz, probe_dbm))
    station.find("beacon", 1, probe_hz, filter_hz / FILTER_SIGMAS / 2)
    station.read_band("probe", "f2", station.tone_hz(1, probe_hz), filter_hz, _QUICK_SAMPLES)
    room_dbm = to_db(to_linear(limit_dbm) - to_linear(probe.level_dbm))
    bench.drive(Tone(input_hz, round(min(level_dbm, room_dbm), 2)), probe)
    station.read_band("probe", "f2", station.tone_hz(1, probe_hz), filter_hz, _QUICK_SAMPLES)


def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    """P1dB from the readings, or a lower bound if the gain has not fallen by 1 dB."""
    part, result = parts[0], blank(point, parts)
    if result.status == "invalid":
        return result
    trial = Trial.last(point, part, readings)
    gain = trial.gain_db(trial.of("linear")[1])
    ip1db_dbm, fall_db, rate = _crossing(trial)
    findings = single_tone.faults(trial)
    if fall_db < 1:
        message = (
            f"the gain has fallen by only {max(fall_db, 0):.2f} dB at an input level of "
            f"{ip1db_dbm:.1f} dBm, so P1dB is higher than that. {part.remedy(part.limit.cause)}"
        )
        findings.append(Finding("compression", "not-compressed", math.inf, message))
    findings += [
        *_generator_limit(trial),
        *_small_signal(trial, rate),
        _analyzer_compression(trial, rate),
    ]
    rungs = tuple(
        Rung(drive_dbm(r), r.level_dbm, used=r.trial == part.trial)
        for r in sorted(trial.history, key=drive_dbm)
        if r.role in ("search", "linear", "tone")
    )
    result = replace(flagged(result, *weigh(findings, point)), rungs=rungs)
    if result.status == "invalid":
        return result

    accuracy = part.accuracy
    linearity_db = math.hypot(accuracy.analyzer_linearity_db, accuracy.generator_linearity_db)
    terms = [*input_terms(accuracy, (1.0, 0.0)), *output_terms(accuracy)]
    terms.append(term(accuracy, "linearity", linearity_db / rate))
    if result.status == "bound":
        ip1db_dbm -= max(combined_db(terms, "input"), combined_db(terms, "output"))
        ip1db_dbm -= sum(finding.error_db for finding in findings if finding.fatal)
        ip1db_dbm -= SIGNIFICANT_SIGMAS * gain.sigma / rate
    else:
        result = replace(result, **uncertainty(findings, terms))
    op1db_dbm = ip1db_dbm + gain.value - max(fall_db, 0.0)
    return replace(result, gain_db=gain.value, ip1db_dbm=ip1db_dbm, op1db_dbm=op1db_dbm)


def _crossing(trial: Trial) -> tuple[float, float, float]:
    """The drive at which the gain is 1 dB down, or else the highest drive.

    Also gives the fall of gain there, and its rate per dB of drive. An error in the gain moves
    P1dB by that error over the rate.
    """
    curve = [trial.of("linear")[1], *trial.of("tone")]
    falls_db = [trial.gain_db(curve[0]).value - trial.gain_db(reading).value for reading in curve]
    above = next((n for n, fall_db in enumerate(falls_db) if fall_db >= 1), None)
    if above is None:
        return drive_dbm(curve[-1]), falls_db[-1], 1.0
    # The fall grows about exponentially with the drive in dB.
    step_db = max(drive_dbm(curve[above]) - drive_dbm(curve[above - 1]), _LEAST_STEP_DB)
    growth = math.log(falls_db[above] / max(falls_db[above - 1], _LEAST_FALL_DB)) / step_db
    return drive_dbm(curve[above]) - math.log(falls_db[above]) / growth, 1.0, min(growth, 1.0)


def _generator_limit(trial: Trial) -> list[Finding]:
    """A finding if the probe shows that the generator, and not the DUT, has limited the tone."""
    probes = trial.of("probe")
    if (
        not probes
        or (squeezed_db := probes[0].level_dbm - probes[1].level_dbm) >= _LEAST_SQUEEZE_DB
    ):
        return []
    message = (
        f"the tone comes out 1 dB low, but a weak second tone loses only {squeezed_db:.1f} dB. A "
        "DUT in compression would lower both tones, so the DUT is not the cause. Check "
        "generator1 for a level limit."
    )
    return [Finding("level", "generator-limit", math.inf, message, fatal=True)]


def _small_signal(trial: Trial, rate: float) -> list[Finding]:
    """Findings on the small-signal gain: its noise, and its change between its two drives."""
    low_dbm, high_dbm = map(drive_dbm, trial.of("linear"))
    low, high = map(trial.gain_db, trial.of("linear"))
    noisy = (
        "the weak tone that gives the small-signal gain is too near the noise floor, and P1dB "
        "depends on that gain. Reduce the output path loss."
    )
    sloping = (
        f"the gain could not be shown to be constant from {low_dbm:.0f} to {high_dbm:.0f} dBm at "
        "the input, so the small-signal gain is in doubt. Switch the AGC off, or add a pad after "
        "the generator so that the input level can go lower."
    )
    change_db = max(abs(high.value - low.value) - CHANGE_SIGMAS * low.sigma, 0.0)
    error_db = change_db / 2 / rate if high_dbm - low_dbm > _FLAT_SPAN_DB else math.inf
    return [
        Finding("noise", "near-noise", 2 * high.sigma / rate, noisy, fatal=high.sigma > _NOISY_DB),
        Finding("small-signal gain", "gain-change", error_db, sloping, fatal=True),
    ]


def _analyzer_compression(trial: Trial, rate: float) -> Finding:
    """The finding on the analyzer's own compression.

    A cubic curve compresses one tone by 8.7 dB times its power over the intercept.
    """
    top = trial.of("tone")[-1]
    mixer_dbm = top.level_dbm - trial.part.output_loss_db - top.attenuation_db
    own_db = (
        2 * DB_PER_RATIO * to_linear(mixer_dbm - trial.part.own[trial.part.plan.order].analyzer_dbm)
    )
    message = (
        f"the analyzer itself may compress the tone by {own_db:.2f} dB, which makes P1dB read "
        f"low. Add a {max(math.ceil(mixer_dbm - _MIXER_DBM), 0)} dB pad ahead of the analyzer."
    )
    return Finding("analyzer's compression", "analyzer-distortion", own_db / rate, message)
