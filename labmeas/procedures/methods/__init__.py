"""The methods, by the names that procedure files use. A new method is one more row here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods import compression, dynamic_range, noise_figure, single_tone
from labmeas.procedures.methods.desense import Desense
from labmeas.procedures.methods.in_band import InBand
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.search.loop import search
from labmeas.procedures.search.method import InterceptMethod
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station
from labmeas.procedures.verdict import judge_intercept
from labmeas.results import Result


@dataclass(frozen=True)
class Method:
    """What a point needs: its tone plans, and one result from their readings."""

    plans: Callable[[Bench, Point], tuple[TonePlan, ...]]
    judge: Callable[[Point, Sequence[Part], Sequence[Reading]], Result]


@dataclass(frozen=True)
class Measurement(Method):
    """A method that takes readings itself, and does not only combine other methods."""

    outputs_hz: Callable[[TonePlan], list[float]]
    measure: Callable[[Station, Part, Neighbour | None], tuple[Part, Neighbour | None]]


def _intercept(method: InterceptMethod) -> Measurement:
    judge, measure = partial(judge_intercept, method), partial(search, method)
    return Measurement(method.plans, judge, method.outputs_hz, measure)


MEASUREMENTS: Mapping[str, Measurement] = {
    "in-band": _intercept(InBand()),
    "virtual-tone": _intercept(VirtualTone()),
    "desense": _intercept(Desense()),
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


METHODS: Mapping[str, Method] = {
    **MEASUREMENTS,
    "dynamic-range": Method(_dynamic_range_plans, _judge_dynamic_range),
}
