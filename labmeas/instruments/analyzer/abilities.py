"""Finding out at the start what this unit can do, where its options or its firmware decide."""

from collections.abc import Iterable
from dataclasses import dataclass

from labmeas.instruments.analyzer.settings import Settings
from labmeas.instruments.profile import AnalyzerProfile
from labmeas.instruments.replies import Refusal

LEAST_SPAN_HZ = 100.0  # every analyzer sweeps this
# A unit without zero span reads as well in its least span, through a much wider filter.
_ZERO_SPANS_HZ = (0.0, 10.0, LEAST_SPAN_HZ)
_RBW_OVER_SPAN = 5.0  # a line is then at most 0.12 dB down at the ends of the span
_SWEEP_TIME_FACTORS = (1, 10, 100, 1000)  # on the profile's least sweep time


@dataclass(frozen=True)
class Abilities:
    zero_span_hz: float  # the span that serves as zero span
    rbws_hz: tuple[float, ...]
    min_sweep_time_s: float  # in zero span


def find_attenuations_db(settings: Settings, profile: AnalyzerProfile) -> tuple[float, ...]:
    """The attenuator's steps, learnt in two moves. It is left at the top."""
    coarse_db = steps_db = profile.attenuations_db(profile.attenuation_step_db)
    if profile.fine_step_db:
        between_db = coarse_db[len(coarse_db) // 2] + profile.fine_step_db
        if _takes(settings, "attenuation", between_db):
            steps_db = profile.attenuations_db(profile.fine_step_db)
    top_db = _first_taken(settings, "attenuation", (steps_db[-1], *reversed(coarse_db[1:])))
    return tuple(db for db in steps_db if db <= top_db)


def find_abilities(settings: Settings, profile: AnalyzerProfile) -> Abilities:
    """Try the least span, RBW and sweep time. The analyzer is left in zero span."""
    zero_span_hz = _first_taken(settings, "span", _ZERO_SPANS_HZ)
    usable_hz = [hz for hz in profile.rbws_hz if hz >= _RBW_OVER_SPAN * zero_span_hz]
    least_hz = _first_taken(settings, "rbw", usable_hz)
    rbws_hz = tuple(hz for hz in usable_hz if hz >= least_hz)
    settings.configure(rbw=rbws_hz[-1], points=profile.zero_span_points)
    times_s = [profile.min_sweep_time_s * factor for factor in _SWEEP_TIME_FACTORS]
    return Abilities(zero_span_hz, rbws_hz, _first_taken(settings, "sweep_time", times_s))


def _takes(settings: Settings, name: str, value: float) -> bool:
    """Whether the unit holds this value. It is sent twice before it counts as missing."""
    for _ in range(2):
        settings.send({name: value})
        if settings.reads_back(name, value):
            settings.held[name] = value
            return True
    return False


def _first_taken(settings: Settings, name: str, values: Iterable[float]) -> float:
    for value in values:
        if _takes(settings, name, value):
            return value
    raise Refusal(f"it takes none of the profile's values for {settings.command(name).set}")
