"""Finding each generator in a receiver's samples, and proving that those samples are fresh.

Role: `hunt`, a line anywhere in the samples that was not there with both tones off.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from labmeas.bench.receiver import ReceiverBench
from labmeas.core.baseband import Tuning
from labmeas.core.metering import Unmeasurable
from labmeas.core.uncertainty import SIGNIFICANT_SIGMAS
from labmeas.errors import InstrumentError
from labmeas.procedures.methods.receiver.placing import receiver_of, search_places, trim
from labmeas.procedures.station import TONE_NAMES, Station
from labmeas.procedures.tuning import no_signal
from labmeas.units import format_hz

_START_DBM = -110.0  # so weak that a leak or an image of it does not show
_LOUDER_DB = 20.0  # for the tests that follow a sighting
_FADED_DB = 15.0  # more than a passband slopes, and less than an anti-alias filter rejects
# In channel widths: the steps of the search, the step that tests a line, and a miss that is left.
_SEARCH_STEP, _TEST_STEP, _NEAR = 2 / 3, 1 / 12, 1 / 50
# The sample rate may be off by this fraction; samples that look for gaps.
_RATE_ERROR, _GAP_SAMPLES = 0.03, 10.0
_PATIENT_LOOKS, _PATIENT_S, _PATIENT_DBM = 8, 0.3, -50.0  # for samples that come late


class _Heard(NamedTuple):
    frequency_hz: float  # at the input, by the receiver's clock
    sigma_hz: float
    level_dbm: float


def find_generators(station: Station, limit_dbm: float) -> None:
    """Trim the generators until the receiver hears each where it is set. It must be tuned."""
    _find(station, (0, 1) if station.plan.lines else (0,), limit_dbm)


def find_both_generators(station: Station, limit_dbm: float) -> None:
    """As `find_generators`, for a plan of one tone whose method adds a second one of its own."""
    _find(station, (0, 1), limit_dbm)


def _find(station: Station, generators: tuple[int, ...], limit_dbm: float) -> None:
    bench, tuning = receiver_of(station.bench), station.plan.tuning
    assert tuning
    for k in generators:
        if miss_hz := _miss_hz(station, bench, k, tuning, limit_dbm):
            trim(bench, k, tuning, -miss_hz)
    station.tracker.forget(None)


def _miss_hz(
    station: Station, bench: ReceiverBench, k: int, tuning: Tuning, limit_dbm: float
) -> float:
    """By how much generator k is heard above its setting, or 0 if that is too little to trim."""
    step_hz, ratio, aliased = _TEST_STEP * tuning.width_hz, 0.0, False
    for input_hz, level_dbm in _sightings(station, bench, k, tuning, limit_dbm):
        louder_dbm = min(level_dbm + _LOUDER_DB, limit_dbm)
        beside_hz = _a_step_above(bench, k, input_hz, round(_TEST_STEP * tuning.width_hz))
        made_hz = bench.made_hz(k, input_hz)
        step_hz = bench.made_hz(k, beside_hz) - made_hz
        first, second = (_hear(station, k, hz, louder_dbm) for hz in (input_hz, beside_hz))
        station.no_tones()
        if _listen(station, k):
            raise _stale()
        if not (first and second):
            continue
        # A line of ours moves with the generator: upwards, or downwards in an inverted spectrum.
        ratio = (second.frequency_hz - first.frequency_hz) / step_hz
        chance = SIGNIFICANT_SIGMAS * math.hypot(first.sigma_hz, second.sigma_hz) / step_hz
        if abs(abs(ratio) - 1) < _RATE_ERROR + chance:
            heard_hz = first.frequency_hz if ratio > 0 else bench.invert(first.frequency_hz)
            miss_hz = heard_hz - made_hz
            if abs(miss_hz) <= _NEAR * min(tuning.width_hz, tuning.clear_hz):
                miss_hz = 0.0
            elif _is_alias(station, k, first, tuning.input_hz - miss_hz, louder_dbm):
                aliased = True
                continue
            bench.found_dbm[k] = level_dbm
            return miss_hz
        # Gaps in the samples upset a frequency too. A reading of the line ends the point on them.
        station.one_tone(k, input_hz, louder_dbm)
        station.read_band(
            "hunt", TONE_NAMES[k], first.frequency_hz, station.widest_hz, _GAP_SAMPLES
        )
    if aliased:  # so the samples are fresh, and their rate is right
        hint = "Check too that the receiver is tuned there: it hears only an alias of the signal."
        raise no_signal(station, k, tuning.input_hz, limit_dbm, hint)
    raise _not_found(station, bench, k, tuning, limit_dbm, ratio * step_hz, step_hz)


def _a_step_above(bench: ReceiverBench, k: int, input_hz: float, step_hz: float) -> float:
    """A frequency this much higher; or more, if generator k's own steps are coarser."""
    while bench.made_hz(k, input_hz + step_hz) - bench.made_hz(k, input_hz) < step_hz / 2:
        step_hz *= 2
    return input_hz + step_hz


def _is_alias(station: Station, k: int, first: _Heard, trimmed_hz: float, level_dbm: float) -> bool:
    """Whether a line fades when the generator is set to where it should be heard best.

    A tone just outside the samples shows at their other end. Trimming by that would take it
    further out, to where only the filter's leakage is heard.
    """
    trimmed = _hear(station, k, trimmed_hz, level_dbm)
    station.no_tones()
    return trimmed is None or trimmed.level_dbm < first.level_dbm - _FADED_DB


def _sightings(
    station: Station, bench: ReceiverBench, k: int, tuning: Tuning, limit_dbm: float
) -> Iterator[tuple[float, float]]:
    """Each frequency and level, from weak to strong, at which a new line shows."""
    step_hz = _SEARCH_STEP * tuning.width_hz
    for offset_hz, level_dbm in search_places(bench, k, tuning, step_hz, _START_DBM, limit_dbm):
        if _hear(station, k, input_hz := tuning.input_hz + offset_hz, level_dbm):
            yield input_hz, level_dbm


def _hear(station: Station, k: int, input_hz: float, level_dbm: float) -> _Heard | None:
    station.one_tone(k, input_hz, level_dbm)
    return _listen(station, k)


def _listen(station: Station, k: int) -> _Heard | None:
    assert station.plan.tuning
    label = station.label("hunt", TONE_NAMES[k])
    if found := station.bench.find(label, station.plan.tuning.input_hz, math.inf, math.inf):
        station.log.append(found[0])
        return _Heard(found[0].frequency_hz, found[1], found[0].level_dbm)
    return None


def _stale() -> Unmeasurable:
    return Unmeasurable(
        "stale-samples",
        "the receiver's samples lag behind the generators, so they would show an earlier signal. "
        "Make capture() discard all samples that were queued before the call, or raise 'latency' "
        "under [receiver].",
    )


def _not_found(
    station: Station,
    bench: ReceiverBench,
    k: int,
    tuning: Tuning,
    limit_dbm: float,
    moved_hz: float,
    step_hz: float,
) -> Exception:
    """Why generator k was not found. `moved_hz` is how far a line moved for a step of it."""
    name = f"receiver ({bench.receiver.identity})"
    if abs(moved_hz) > _RATE_ERROR * step_hz:
        return InstrumentError(
            f"{name}: a step of {format_hz(step_hz)} at generator{k + 1} moved the received "
            f"signal by {format_hz(round(abs(moved_hz)))}, so the products cannot be found. Check "
            "that the sample rate is the true one, and that any audio is from SSB or CW, not "
            "from AM or FM."
        )
    station.one_tone(k, tuning.input_hz, min(_PATIENT_DBM, limit_dbm))
    width_hz = station.widest_hz
    for _ in range(_PATIENT_LOOKS):
        station.read_band("hunt", TONE_NAMES[k], tuning.input_hz, width_hz, _PATIENT_S * width_hz)
        if _listen(station, k):
            return _stale()
    if bench.is_frozen:
        return InstrumentError(
            f"{name} returns the same samples whatever the generators do. Check that it is "
            "streaming, and that capture() takes new samples each time."
        )
    hint = "Check too that the receiver is tuned there, and that its samples are fresh."
    return no_signal(station, k, tuning.input_hz, limit_dbm, hint)
