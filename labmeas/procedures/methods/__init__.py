"""The methods, by the names that procedure files use. A new method is one more row here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods import compression, dynamic_range, noise_figure, single_tone
from labmeas.procedures.methods.desense import Desense
from labmeas.procedures.methods.imd.methods import (
    OUT_OF_BAND,
    InBandImd,
    OutOfBandImd,
    is_out_of_band,
)
from labmeas.procedures.methods.imd.verdict import judge_imd
from labmeas.procedures.methods.in_band import InBand
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.search.loop import search
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station
from labmeas.procedures.verdict import judge_intercept
from labmeas.results import Result

_FREQUENCY_AND_LEVEL = ("frequency_hz", "level_dbm", "output_level_dbm")
_FLAT_DB = 0.05  # with more error than this from the passband, the next point checks its own


def _is_ok_and_flat(result: Result) -> bool:
    flatness_db = (t.value_db for t in result.uncertainty_terms if t.name == "gain flatness")
    return result.status == "ok" and max(flatness_db, default=0.0) <= _FLAT_DB


@dataclass(frozen=True)
class Method:
    """What a point needs: its tone plans, and one result from their readings."""

    plans: Callable[[Bench, Point], tuple[TonePlan, ...]]
    judge: Callable[[Point, Sequence[Part], Sequence[Reading]], Result]
    # Whether the next point of a sweep may start from one with this result.
    guides: Callable[[Result], bool] = field(default=_is_ok_and_flat, kw_only=True)
    # The fields of `Point` in which the next point may then differ.
    swept: tuple[str, ...] = field(default=_FREQUENCY_AND_LEVEL, kw_only=True)


@dataclass(frozen=True)
class Measurement(Method):
    """A method that takes readings itself, and does not only combine other methods."""

    outputs_hz: Callable[[TonePlan], list[float]]
    measure: Callable[[Station, Part, Neighbour | None], tuple[Part, Neighbour | None]]


def _two_tones(
    method: TwoToneMethod, judge: Callable[..., Result] = judge_intercept
) -> Measurement:
    measure = partial(search, method)
    return Measurement(method.plans, partial(judge, method), method.outputs_hz, measure)


MEASUREMENTS: Mapping[str, Measurement] = {
    "in-band": _two_tones(InBand()),
    "virtual-tone": _two_tones(VirtualTone()),
    "desense": _two_tones(Desense()),
    "imd": _two_tones(InBandImd(), judge_imd),
    OUT_OF_BAND: _two_tones(OutOfBandImd(), judge_imd),
    "compression": Measurement(
        single_tone.plans, compression.judge, single_tone.outputs_hz, compression.measure
    ),
    "noise-figure": Measurement(
        single_tone.plans, noise_figure.judge, single_tone.outputs_hz, noise_figure.measure
    ),
}


def _dynamic_range_plans(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
    return tuple(
        plan
        for part in dynamic_range.parts(point)
        for plan in MEASUREMENTS[part.method].plans(bench, part)
    )


def _judge_dynamic_range(
    point: Point, parts: Sequence[Part], readings: Sequence[Reading]
) -> Result:
    results = [MEASUREMENTS[part.plan.method].judge(point, [part], readings) for part in parts]
    return dynamic_range.combine(point, results)


def _imd_plans(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
    return MEASUREMENTS[OUT_OF_BAND if is_out_of_band(point) else "imd"].plans(bench, point)


def _judge_imd(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    return MEASUREMENTS[parts[0].plan.method].judge(point, parts, readings)


METHODS: Mapping[str, Method] = {
    **MEASUREMENTS,
    "imd": Method(
        _imd_plans,
        _judge_imd,
        guides=lambda result: result.status != "invalid",  # a high order is often only a bound
        swept=(*_FREQUENCY_AND_LEVEL, "spacing_hz"),
    ),
    "dynamic-range": Method(_dynamic_range_plans, _judge_dynamic_range),
}
