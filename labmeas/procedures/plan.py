"""Where the tones go, where the products come out, and whether the bench can do it."""

from dataclasses import dataclass, replace
from typing import Literal

from labmeas.bench.bench import Bench
from labmeas.core.products import Product, main_products, products
from labmeas.errors import InputError
from labmeas.procedures.point import RECEIVER_METHODS, SINGLE_TONE_METHODS, Point
from labmeas.results import Flag
from labmeas.units import format_hz

Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class Line:
    """A product as it leaves the DUT, at |a*f1 + b*f2 - lo_count*LO|."""

    product: Product
    side: Side
    lo_count: int = 1

    @property
    def name(self) -> str:
        return str(self.product) + (" at IF" if self.lo_count != 1 else "")


@dataclass(frozen=True)
class TonePlan:
    method: str
    order: int
    tones_hz: tuple[float, float]
    lo_hz: float | None = None
    lines: tuple[Line, ...] = ()
    gap_hz: float = 1e9  # from any line that is read to its nearest neighbour
    flags: tuple[Flag, ...] = ()

    @property
    def receiver(self) -> bool:
        """The tones lie outside the channel, and are no reference at the output."""
        return self.method in RECEIVER_METHODS

    def output_hz(self, input_hz: float, lo_count: int = 1) -> float:
        return abs(input_hz - lo_count * (self.lo_hz or 0.0))

    def input_hz(self, line: Line) -> float:
        return line.product.frequency_hz(*self.tones_hz)

    def line_hz(self, line: Line) -> float:
        return self.output_hz(self.input_hz(line), line.lo_count)

    def moved(self, step1_hz: float, step2_hz: float) -> "TonePlan":
        f1_hz, f2_hz = self.tones_hz
        return replace(self, tones_hz=(f1_hz + round(step1_hz), f2_hz + round(step2_hz)))

    def __str__(self) -> str:
        f1, f2 = map(format_hz, self.tones_hz)
        if not self.lines:
            return f"tone {f1}, read at {format_hz(self.output_hz(self.tones_hz[0]))}"
        lines = ", ".join(f"{line.name} at {format_hz(self.line_hz(line))}" for line in self.lines)
        return f"tones {f1} and {f2}; {lines}" + (
            f" (LO {format_hz(self.lo_hz)})" if self.lo_hz else ""
        )


def check(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
    """The plans that make up a point. Raises InputError if this bench cannot run them."""
    lo_hz = point.dut.lo_for(point.centre_hz)
    if lo_hz is not None and lo_hz <= 0:
        raise InputError(
            f"a low-side LO for {format_hz(point.centre_hz)} would be negative. "
            'Use lo_side = "high".'
        )
    parts: list[tuple[str, int]] = [(point.method, point.order)]
    if point.method == "dynamic-range":
        parts = [("in-band", 3), *[("in-band", 2)] * point.ip2]
        parts += [("compression", 3), ("noise-figure", 3)]
    plans = []
    for method, order in parts:
        if method in SINGLE_TONE_METHODS:
            plans.append(TonePlan(method, order, (point.centre_hz, point.centre_hz), lo_hz))
        elif method in RECEIVER_METHODS:
            sides = ("below", "above") if point.side == "both" else (point.side,)
            plans += [_around_channel(bench, point, side, lo_hz) for side in sides]
        else:
            plans.append(_in_band(bench, point, order, lo_hz))
    for plan in plans:
        _check_reach(bench, point, plan)
    return tuple(plans)


def _in_band(bench: Bench, point: Point, order: int, lo_hz: float | None) -> TonePlan:
    half_hz = (point.spacing_hz or 0.0) / 2
    tones_hz = _rising(point.tones_hz or (point.centre_hz - half_hz, point.centre_hz + half_hz))
    places_hz = [sum(tones_hz) / 2, *(p.frequency_hz(*tones_hz) for p in main_products(order))]
    if min(abs(f - point.centre_hz) for f in places_hz) > 100:
        raise InputError(
            f"frequency is {format_hz(point.centre_hz)}, which is neither midway between 'tones' "
            "nor on a product of theirs. Remove 'frequency', or correct one of them."
        )
    lines = []
    for (a, b), side in zip(main_products(order), ("lower", "upper"), strict=True):
        sign = 1 if a * tones_hz[0] + b * tones_hz[1] >= 0 else -1
        lines.append(Line(Product(sign * a, sign * b), "lower" if side == "lower" else "upper"))
    if lo_hz and order % 2 == 0:
        # Stages behind the mixer put their even-order products elsewhere than those ahead of it.
        lines += [replace(line, lo_count=sum(line.product)) for line in lines]
    plan = TonePlan("in-band", order, tones_hz, lo_hz)
    kept, gaps, flags = [], [], []
    for line in lines:
        try:
            bench.check_output(plan.line_hz(line), f"the product {line.name}")
            gaps.append(_gap_hz(bench, plan, line))
            kept.append(line)
        except InputError as error:
            flags.append(Flag("product-skipped", f"{line.name} is left out: {error}"))
            if len(flags) == len(lines) or order % 2:
                raise
    f1_hz, f2_hz = map(plan.output_hz, tones_hz)
    gap_hz = min(*gaps, abs(f2_hz - f1_hz), f1_hz, f2_hz)
    if gap_hz < 10 * bench.rbws_hz[0]:
        raise InputError(
            f"the tones come out at {format_hz(f1_hz)} and {format_hz(f2_hz)}, which the analyzer "
            "cannot tell apart. Widen 'spacing', or move the LO."
        )
    return replace(plan, lines=tuple(kept), gap_hz=gap_hz, flags=tuple(flags))


def _around_channel(bench: Bench, point: Point, side: str, lo_hz: float | None) -> TonePlan:
    channel_hz, order = point.centre_hz, point.order
    half_hz = (point.dut.channel_bandwidth_hz or 0.0) / 2
    tones_hz = _rising(point.tones_hz or _place(channel_hz, point.spacing_hz or 0.0, order, side))
    product = min(
        (each for each in products(*tones_hz, order) if each.order == order and all(each)),
        key=lambda each: abs(each.frequency_hz(*tones_hz) - channel_hz),
    )
    product_hz = product.frequency_hz(*tones_hz)
    if abs(product_hz - channel_hz) > max(0.8 * half_hz, 100.0):
        raise InputError(
            f"no product of order {order} lands on the channel at {format_hz(channel_hz)}: the "
            f"nearest is {product} at {format_hz(product_hz)}. Move 'tones', or use 'spacing'."
        )
    line = Line(product, "upper" if tones_hz[1] > channel_hz else "lower")
    plan = TonePlan(point.method, order, tones_hz, lo_hz, (line,))
    output_hz = plan.output_hz(channel_hz)
    bench.check_output(plan.line_hz(line), "the channel")
    for number, tone_hz in enumerate(tones_hz, 1):
        for harmonic in (1, 2, 3):
            input_hz = harmonic * tone_hz
            if min(abs(plan.output_hz(input_hz) - output_hz), abs(input_hz - output_hz)) <= half_hz:
                what = f"harmonic {harmonic} of tone" if harmonic > 1 else "tone"
                raise InputError(
                    f"{what} {number} ({format_hz(input_hz)}) falls in "
                    f"{_response(plan, input_hz, channel_hz, half_hz)}. Change 'spacing' or 'side'."
                )
    return replace(plan, gap_hz=_gap_hz(bench, plan, line))


def _place(channel_hz: float, spacing_hz: float, order: int, side: str) -> tuple[float, float]:
    half = order // 2
    if order % 2:
        step_hz = spacing_hz if side == "above" else -spacing_hz
        return channel_hz + half * step_hz, channel_hz + (half + 1) * step_hz
    if side == "above":  # the difference lands on the channel
        return channel_hz + spacing_hz, channel_hz + spacing_hz + channel_hz / half
    return (channel_hz / half - spacing_hz) / 2, (channel_hz / half + spacing_hz) / 2  # the sum


def _response(plan: TonePlan, input_hz: float, channel_hz: float, half_hz: float) -> str:
    if abs(input_hz - channel_hz) <= half_hz:
        return "the channel"
    return "the IF" if abs(input_hz - plan.output_hz(channel_hz)) <= half_hz else "the image"


def _rising(tones_hz: tuple[float, float]) -> tuple[float, float]:
    if min(tones_hz) <= 0:
        raise InputError(
            f"a tone would be at {format_hz(min(tones_hz))}. Give 'frequency' its unit (a bare "
            "number is in Hz), or narrow 'spacing'."
        )
    return min(tones_hz), max(tones_hz)


def _gap_hz(bench: Bench, plan: TonePlan, line: Line) -> float:
    """The distance to the nearest line that is at least as strong."""
    at_hz = plan.line_hz(line)
    others = {0.0: "0 Hz", plan.lo_hz or 0.0: "the LO" if plan.lo_hz else "0 Hz"}
    for product in products(*plan.tones_hz, max(3, plan.order) if plan.receiver else plan.order):
        if product != line.product:
            input_hz = product.frequency_hz(*plan.tones_hz)
            others.setdefault(input_hz, str(product))
            others.setdefault(plan.output_hz(input_hz), str(product))
    nearest_hz = min(others, key=lambda f: abs(f - at_hz))
    gap_hz = abs(nearest_hz - at_hz)
    if gap_hz < max(10 * bench.rbws_hz[0], min(1e3, (plan.tones_hz[1] - plan.tones_hz[0]) / 10)):
        raise InputError(
            f"{line.name} comes out at {format_hz(at_hz)}, only {format_hz(gap_hz)} from "
            f"{others[nearest_hz]}. Change 'spacing' or 'tones'."
        )
    return gap_hz


def _check_reach(bench: Bench, point: Point, plan: TonePlan) -> None:
    for k, tone_hz in enumerate(plan.tones_hz):
        bench.check_input(k, tone_hz)
        if plan.receiver:  # both take a turn on the channel, and generator 2 on tone 1
            bench.check_input(k, plan.input_hz(plan.lines[0]))
            bench.check_input(1, tone_hz)
        else:
            bench.check_output(plan.output_hz(tone_hz), f"tone {k + 1}")
    max_input_dbm, level_dbm = point.dut.max_input_dbm, point.level_dbm
    low_dbm, high_dbm = bench.level_range_dbm(plan.tones_hz)
    if level_dbm is None:
        if bench.safe_level_dbm(max_input_dbm, 2, max(plan.tones_hz)) < low_dbm + 3:
            raise InputError(
                f"max_input is {max_input_dbm:g} dBm, but the generators go no lower than "
                f"{low_dbm:.1f} dBm at the DUT. Add a pad, and state it in 'loss'."
            )
    elif level_dbm + 3.02 > max_input_dbm:
        raise InputError(
            f"level: two tones of {level_dbm:g} dBm make {level_dbm + 3.01:.2f} dBm, over "
            f"max_input ({max_input_dbm:g} dBm). Use {max_input_dbm - 3.1:g} dBm or less."
        )
    elif not low_dbm + 2 <= level_dbm <= high_dbm:
        raise InputError(
            f"level: the generators reach {low_dbm + 2:.1f} to {high_dbm:.1f} dBm at the DUT, not "
            f"{level_dbm:g} dBm. Change 'level' or the path loss."
        )
