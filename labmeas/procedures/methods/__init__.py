"""The methods, by the names that procedure files use. A new method is one more row here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.core.metering import MeterKind
from labmeas.errors import InputError
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods import compression, dynamic_range, noise_figure, single_tone
from labmeas.procedures.methods.card import blocker, by_substitution
from labmeas.procedures.methods.card.methods import BLOCKER, from_level, from_lines
from labmeas.procedures.methods.desense import Desense
from labmeas.procedures.methods.imd.methods import (
    OUT_OF_BAND,
    InBandImd,
    OutOfBandImd,
    is_out_of_band,
)
from labmeas.procedures.methods.imd.verdict import judge_imd
from labmeas.procedures.methods.in_band import InBand
from labmeas.procedures.methods.measurement import (
    FREQUENCY_AND_LEVEL,
    Measurement,
    Method,
    two_tones,
)
from labmeas.procedures.methods.receiver.agc import with_agc_test
from labmeas.procedures.methods.receiver.listening import find_both_generators
from labmeas.procedures.methods.receiver.sampled import (
    intercept_or_curve,
    on_receiver,
    with_faint_gain,
    with_noise_shape,
)
from labmeas.procedures.methods.substitution.finding import find_generators
from labmeas.procedures.methods.substitution.methods import (
    DesenseBySubstitution,
    ImdBySubstitution,
    Substitution,
)
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.verdict import judge_intercept
from labmeas.results import Result
from labmeas.results.referred import referred_to_input

Measurements = Mapping[str, Measurement]  # by the name in their tone plans

_ON_ANALYZER: Measurements = {
    "in-band": two_tones(InBand()),
    "virtual-tone": two_tones(VirtualTone()),
    "desense": two_tones(Desense()),
    "imd": two_tones(InBandImd(), judge_imd),
    OUT_OF_BAND: two_tones(OutOfBandImd(), judge_imd),
    "compression": Measurement(
        single_tone.plans, compression.judge, single_tone.outputs_hz, compression.measure
    ),
    "noise-figure": Measurement(
        single_tone.plans, noise_figure.judge, single_tone.outputs_hz, noise_figure.measure
    ),
    BLOCKER: replace(two_tones(VirtualTone()), judge=blocker.judge, measure=blocker.measure),
}

_ON_SAMPLES: Measurements = {
    name: on_receiver(measurement)
    for name, measurement in {
        **_ON_ANALYZER,
        "in-band": intercept_or_curve(InBand()),
        "virtual-tone": intercept_or_curve(VirtualTone()),
        "desense": with_noise_shape(intercept_or_curve(Desense())),
        OUT_OF_BAND: two_tones(with_faint_gain(OutOfBandImd()), judge_imd),
        "noise-figure": with_noise_shape(_ON_ANALYZER["noise-figure"]),
    }.items()
} | {"compression": on_receiver(with_agc_test(_ON_ANALYZER["compression"]), find_both_generators)}


def _by_substitution(method: Substitution, judge: Callable[..., Result]) -> Measurement:
    return on_receiver(replace(two_tones(method, judge), measure=method.measure), find_generators)


_ON_LEVEL: Measurements = {
    "virtual-tone": _by_substitution(Substitution(), judge_intercept),
    "desense": _by_substitution(DesenseBySubstitution(), judge_intercept),
    OUT_OF_BAND: _by_substitution(ImdBySubstitution(), judge_imd),
    BLOCKER: on_receiver(
        replace(
            _ON_ANALYZER[BLOCKER], judge=by_substitution.judge, measure=by_substitution.measure
        ),
        find_generators,
    ),
}

MEASUREMENTS: Mapping[MeterKind, Measurements] = {
    "analyzer": _ON_ANALYZER,
    "iq": _ON_SAMPLES,
    "audio": _ON_SAMPLES,
    "level": _ON_LEVEL,
}


def measurement_for(meter: MeterKind, name: str) -> Measurement:
    """Raises InputError if a meter of this kind cannot take that measurement's readings."""
    if name not in MEASUREMENTS[meter]:
        raise InputError(
            "a receiver that gives only a level reading cannot tell tones from products, so it "
            f'cannot do {name}. Use method = "virtual-tone", "desense", "imd" or "receiver-card".'
        )
    return MEASUREMENTS[meter][name]


def _dynamic_range(meter: MeterKind) -> Method:
    def plans(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
        parts = dynamic_range.parts(point)
        return tuple(x for p in parts for x in measurement_for(meter, p.method).plans(bench, p))

    def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
        results = [measurement_for(meter, p.plan.method).judge(point, [p], readings) for p in parts]
        return dynamic_range.combine(point, results)

    return Method(plans, judge)


def _imd(meter: MeterKind) -> Method:
    def plans(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
        # With nothing to show tones in its channel, a receiver can only mean them to lie outside.
        outside = is_out_of_band(point) or "imd" not in MEASUREMENTS[meter]
        return measurement_for(meter, OUT_OF_BAND if outside else "imd").plans(bench, point)

    def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
        return measurement_for(meter, parts[0].plan.method).judge(point, parts, readings)

    return Method(
        plans,
        judge,
        guides=lambda result: result.status != "invalid",  # a high order is often only a bound
        swept=(*FREQUENCY_AND_LEVEL, "spacing_hz"),
    )


def _card(meter: MeterKind) -> Method:
    table = MEASUREMENTS[meter]
    return from_lines(table) if "noise-figure" in table else from_level(table)


_COMBINED = {"imd": _imd, "dynamic-range": _dynamic_range, "receiver-card": _card}


def method_for(meter: MeterKind, name: str) -> Method:
    """The method of this name, as a meter of this kind does it."""
    method = _COMBINED[name](meter) if name in _COMBINED else measurement_for(meter, name)
    if meter == "analyzer":
        return method

    def judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
        result = referred_to_input(method.judge(point, parts, readings), meter)
        offset_hz, gain_db = parts[0].generator_offset_hz, point.dut.receiver_gain_db
        return replace(result, generator_offset_hz=offset_hz, receiver_gain_db=gain_db)

    return replace(method, judge=judge)
