"""The parts that make up a card, on a meter that reads lines and on a level reading."""

from collections.abc import Mapping, Sequence

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.errors import InputError
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods.card.figures import combine, noise_from_mds
from labmeas.procedures.methods.measurement import Measurement, Method
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.results import Result

BLOCKER = "blocker"  # the name in its tone plans


def _plans(
    table: Mapping[str, Measurement], names: Sequence[str], bench: Bench, point: Point
) -> tuple[TonePlan, ...]:
    parts = (point.model_copy(update={"method": name}) for name in names)
    return tuple(plan for part in parts for plan in table[part.method].plans(bench, part))


def _judged(
    table: Mapping[str, Measurement],
    name: str,
    point: Point,
    parts: Sequence[Part],
    readings: Sequence[Reading],
) -> list[Result]:
    """One result for each part of this name; or for an intercept, one for all its sides."""
    own = [part for part in parts if part.plan.method == name]
    groups = [[part] for part in own] if name == BLOCKER else [own]
    return [table[name].judge(point, group, readings) for group in groups]


def from_lines(table: Mapping[str, Measurement]) -> Method:
    """The card on an analyzer or on samples: virtual tone, noise figure and a blocker."""
    names = ("virtual-tone", "noise-figure", BLOCKER)

    def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
        (intercept,), (noise,), blockers = (
            _judged(table, n, point, parts, readings) for n in names
        )
        return combine(point, intercept, noise, blockers)

    return Method(lambda bench, point: _plans(table, names, bench, point), judge)


def from_level(table: Mapping[str, Measurement]) -> Method:
    """The card on a level reading: desense, which also gives the noise, and a blocker."""
    names = ("desense", BLOCKER)

    def plans(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
        if not point.dut.channel_bandwidth_hz:
            raise InputError(
                "a level reading includes the noise of the whole channel, so receiver-card needs "
                "the channel's width. Add 'channel_bandwidth' under [dut]."
            )
        return _plans(table, names, bench, point)

    def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
        (intercept,), blockers = (_judged(table, name, point, parts, readings) for name in names)
        return combine(point, intercept, noise_from_mds(point, intercept), blockers)

    return Method(plans, judge)
