"""Any method on a receiver's samples: tune, find the generators, and then measure as usual."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods.measurement import Measurement, two_tones
from labmeas.procedures.methods.receiver import curve, faint_gain, noise_shape
from labmeas.procedures.methods.receiver.listening import find_generators
from labmeas.procedures.methods.receiver.placing import check_keys, placed, receiver_of
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station
from labmeas.results import Result

Finder = Callable[[Station, float], None]  # trims the generators, with tones up to a level


def on_receiver(inner: Measurement, find: Finder = find_generators) -> Measurement:
    """The measurement with the receiver tuned for it, and with the generators trimmed to that."""

    def plans(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
        check_keys(point)
        bare = inner.plans(bench, point)
        return tuple(placed(bench, point, plan, inner.outputs_hz(plan)) for plan in bare)

    def measure(
        station: Station, part: Part, neighbour: Neighbour | None
    ) -> tuple[Part, Neighbour | None]:
        bench, tuning = receiver_of(station.bench), station.plan.tuning
        assert tuning
        if neighbour is None or bench.tuning != tuning:
            station.begin()
            bench.tune(tuning, station.point.dut.receiver_gain_db)
            find(station, part.ceiling.level_dbm)
            bench.tuning = tuning
        offset_hz = round(bench.trims_ppm[0] * 1e-6 * tuning.input_hz, 1)
        part, learnt = inner.measure(
            station, replace(part, generator_offset_hz=offset_hz), neighbour
        )
        if spectrum := part.spectrum:
            own = bench.own_lines_hz(part.plan.tones_hz)
            marks = {name: hz for name, hz in own if spectrum.start_hz < hz < spectrum.stop_hz}
            part = replace(part, spectrum=replace(spectrum, marks={**spectrum.marks, **marks}))
        return part, learnt

    return replace(inner, plans=plans, measure=measure)


def with_noise_shape(inner: Measurement) -> Measurement:
    """The measurement, with a flag if the noise is not flat.

    That matters where the noise in a bandwidth is stated from a slice of it.
    """

    def measure(
        station: Station, part: Part, neighbour: Neighbour | None
    ) -> tuple[Part, Neighbour | None]:
        flags = noise_shape.notes(station) if neighbour is None else ()
        return inner.measure(station, replace(part, flags=(*part.flags, *flags)), neighbour)

    return replace(inner, measure=measure)


def with_faint_gain(method: TwoToneMethod) -> TwoToneMethod:
    """The method with one more check: that a faint product has the gain of a stronger signal."""
    checked = copy(method)
    checked.checks = (*method.checks, faint_gain.CHECK)
    return checked


def intercept_or_curve(method: TwoToneMethod) -> Measurement:
    """An intercept method that reads the whole curve when the product's slope is in doubt."""
    method = with_faint_gain(method)
    inner = two_tones(method)

    def measure(
        station: Station, part: Part, neighbour: Neighbour | None
    ) -> tuple[Part, Neighbour | None]:
        part, learnt = inner.measure(station, part, neighbour)
        if curve.needs_curve(inner.judge(station.point, [part], station.log)):
            part = curve.read_curve(method, station, part)
        return part, learnt

    def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
        plain = inner.judge(point, parts, readings)
        curves = (
            curve.with_curve(method, plain, point, p, readings) for p in parts if p.curve_trial
        )
        without = [result for result in curves if result is not plain]
        return min(without, key=lambda result: result.two_tone_range_db or 0.0, default=plain)

    return replace(inner, measure=measure, judge=judge)
