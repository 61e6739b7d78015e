"""Placing two tones outside a receiver's channel, so that their product lands in it."""

from dataclasses import replace

from labmeas.bench.bench import Bench
from labmeas.core.metering import ASSUMED_WIDTH_HZ
from labmeas.core.products import products
from labmeas.errors import InputError
from labmeas.procedures.plan import (
    SAME_HZ,
    Line,
    TonePlan,
    bare_plan,
    check_tones,
    gap_hz,
    lo_gap_hz,
)
from labmeas.procedures.point import Point
from labmeas.units import format_hz

_FLAT = 0.4  # of the channel's width, to each side of its centre
_HARMONICS = (1, 2, 3)


def channel_plan(bench: Bench, point: Point, side: str) -> TonePlan:
    """The plan with the tones "above" or "below" the channel, unless `tones` places them."""
    channel_hz, order, width_hz = (
        point.centre_hz,
        point.order,
        point.dut.channel_bandwidth_hz or 0.0,
    )
    tones_hz = point.tones_hz or _place(channel_hz, point.spacing_hz or 0.0, order, side)
    plan = bare_plan(point.method, point, tones_hz)
    product = min(
        (each for each in products(*plan.tones_hz, order) if each.order == order and all(each)),
        key=lambda each: abs(each.frequency_hz(*plan.tones_hz) - channel_hz),
    )
    line = Line(product, "upper" if plan.tones_hz[1] > channel_hz else "lower")
    if abs(plan.input_hz(line) - channel_hz) > max(_FLAT * width_hz, SAME_HZ):
        raise InputError(
            f"no product of order {order} lands on the channel at {format_hz(channel_hz)}. The "
            f"nearest is {product} at {format_hz(plan.input_hz(line))}. Change 'tones', or give "
            "'spacing' instead, and labmeas places the tones."
        )
    bench.check_output(plan.line_hz(line), "the channel")
    _check_responses(plan, channel_hz, width_hz / 2)
    found_hz = gap_hz(bench, plan, line, max(order, _HARMONICS[-1]))
    found_hz = min(found_hz, lo_gap_hz(plan, plan.input_hz(line)))
    check_tones(bench, point, plan)
    for k, tone_hz in enumerate(plan.tones_hz):  # both take a turn on the channel
        bench.check_input(k, plan.input_hz(line))
        bench.check_input(1, tone_hz)  # and generator 2 on each tone, to test for blocking
    return replace(
        plan, lines=(line,), gap_hz=found_hz, channel_width_hz=width_hz or ASSUMED_WIDTH_HZ
    )


def _place(channel_hz: float, spacing_hz: float, order: int, side: str) -> tuple[float, float]:
    """The two tone frequencies whose product of this order lands on the channel."""
    half = order // 2
    if order % 2:
        step_hz = spacing_hz if side == "above" else -spacing_hz
        return channel_hz + half * step_hz, channel_hz + (half + 1) * step_hz
    if side == "above":  # the difference lands on the channel
        return channel_hz + spacing_hz, channel_hz + spacing_hz + channel_hz / half
    return (channel_hz / half - spacing_hz) / 2, (channel_hz / half + spacing_hz) / 2  # the sum


def _check_responses(plan: TonePlan, channel_hz: float, half_hz: float) -> None:
    """Refuse a tone or a harmonic that the receiver would take for a signal."""
    output_hz = plan.output_hz(channel_hz)
    for number, tone_hz in enumerate(plan.tones_hz, 1):
        for harmonic in _HARMONICS:
            input_hz = harmonic * tone_hz
            distances_hz = {
                "the channel": input_hz - channel_hz,
                "the IF": input_hz - output_hz,
                "the image": min(
                    abs(plan.output_hz(input_hz, lo_count) - output_hz) for lo_count in (1, -1)
                ),
            }
            for response in (name for name, hz in distances_hz.items() if abs(hz) <= half_hz):
                what = f"harmonic {harmonic} of tone" if harmonic > 1 else "tone"
                raise InputError(
                    f"{what} {number} ({format_hz(input_hz)}) falls in {response}, where the "
                    "receiver would take it for the product. Change 'spacing' or 'side'."
                )
