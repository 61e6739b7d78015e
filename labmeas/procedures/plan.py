"""Where the tones go, where the products come out, and whether the bench can do it."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from labmeas.bench.bench import Bench
from labmeas.core.baseband import Tuning
from labmeas.core.metering import MeterKind
from labmeas.core.power import to_db
from labmeas.core.products import Product, products
from labmeas.core.stage import Sideband
from labmeas.core.tracking import search_hz
from labmeas.errors import InputError
from labmeas.procedures.point import Point
from labmeas.results import Flag
from labmeas.units import format_hz

Side = Literal["lower", "upper"]

TWO_TONES_DB = to_db(2.0)  # their total power, over that of one
SAME_HZ = 100.0  # frequencies that users give are taken as equal within this
GAP_RBWS = 10.0  # a line must be this far from its neighbour
_LEAST_GAP_HZ = 1e3  # nearer than this, unlocked references could put two lines together
# A search takes the strongest line in a sweep that goes nearly two reaches to each side, and the
# LO itself may be one reach from its place.
_LO_SEARCH_REACHES = 3.0
_ROOM_DB = 2.0  # the least room under a level, for the drive that checks its slope
_ROUNDING_DB = 0.01
_SAME_GAIN_PARTS, _SAME_AUDIO_GAIN_PARTS = 50, 1000  # the gain is flat over one part of a channel
_ADVISED_UNDER_DB = 3.1  # under max_input: a round figure for the highest level of each tone
_LEVELLING_STEP_DB = 0.1  # the coarsest with which each tone can be brought to `output_level`


@dataclass(frozen=True)
class Line:
    """A product as it leaves the DUT, at |a*f1 + b*f2 -+ lo_count*LO|."""

    product: Product
    side: Side
    lo_count: int = 1

    @property
    def name(self) -> str:
        return str(self.product) + (" at IF" if self.lo_count != 1 else "")


@dataclass(frozen=True)
class TonePlan:
    """The frequencies of the tones, and the products that are read."""

    method: str
    order: int
    tones_hz: tuple[float, float]
    lo_hz: float | None = None
    lines: tuple[Line, ...] = ()
    gap_hz: float = 1e9  # from any line that is read to its nearest neighbour
    channel_width_hz: float | None = None  # readings stay well inside it
    flags: tuple[Flag, ...] = ()
    output: Sideband = "difference"
    meter: MeterKind = "analyzer"
    tuning: Tuning | None = None  # of a receiver that is its own meter

    @property
    def orders(self) -> list[int]:
        """The orders of the products that are read, rising. `order` is the first."""
        return sorted({line.product.order for line in self.lines}) or [self.order]

    @property
    def same_gain_hz(self) -> float:
        """Lines this near each other in the channel have one gain. Audio is seldom flat."""
        parts = _SAME_AUDIO_GAIN_PARTS if self.meter == "audio" else _SAME_GAIN_PARTS
        return (self.channel_width_hz or math.inf) / parts

    def of_order(self, order: int) -> "TonePlan":
        """The same tones, with the products of one order alone."""
        lines = tuple(line for line in self.lines if line.product.order == order)
        return replace(self, order=order, lines=lines)

    @property
    def lo_sign(self) -> int:
        """1 if the DUT adds its LO to the input frequency, and -1 if it takes the difference."""
        return 1 if self.output == "sum" else -1

    def output_hz(self, input_hz: float, lo_count: int = 1) -> float:
        return abs(self._signed_hz(input_hz, lo_count))

    def _signed_hz(self, input_hz: float, lo_count: int) -> float:
        return input_hz + self.lo_sign * lo_count * (self.lo_hz or 0.0)

    def input_hz(self, line: Line) -> float:
        return line.product.frequency_hz(*self.tones_hz)

    def line_hz(self, line: Line) -> float:
        return self.output_hz(self.input_hz(line), line.lo_count)

    def sense(self, input_hz: float, lo_count: int = 1) -> int:
        """-1 where a high-side LO inverts the spectrum, and otherwise 1."""
        return 1 if self._signed_hz(input_hz, lo_count) >= 0 else -1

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


def bare_plan(method: str, point: Point, tones_hz: tuple[float, float]) -> TonePlan:
    """A plan with these tones and the DUT's LO, and no products yet."""
    lo_hz = point.lo_hz
    if lo_hz is not None and lo_hz <= 0:
        raise InputError(
            f"a low-side LO for {format_hz(point.centre_hz)} would have a negative frequency. Use "
            "lo_side = \"high\", or correct 'intermediate_frequency'."
        )
    if min(tones_hz) <= 0:
        raise InputError(
            f"a tone would be at {format_hz(min(tones_hz))}, which no generator can make. Check "
            "the unit of 'frequency' (a bare number is in Hz), or narrow 'spacing'."
        )
    rising_hz = (min(tones_hz), max(tones_hz))
    width_hz, output = point.dut.channel_bandwidth_hz, point.dut.output
    return TonePlan(method, point.order, rising_hz, lo_hz, channel_width_hz=width_hz, output=output)


def lo_gap_hz(plan: TonePlan, input_hz: float) -> float:
    """The distance from the LO's leakage to a signal. Raises InputError if it is too small."""
    if not plan.lo_hz:
        return plan.gap_hz
    at_hz = plan.output_hz(input_hz)
    found_hz = abs(at_hz - plan.lo_hz)
    least_hz = _LO_SEARCH_REACHES * search_hz(input_hz, plan.lo_hz)
    if found_hz < least_hz:
        raise InputError(
            f"{format_hz(input_hz)} comes out at {format_hz(at_hz)}, only {format_hz(found_hz)} "
            "from the LO, whose leakage could be mistaken for the signal. Change 'frequency' or "
            f"the LO, so that the output is at least {format_hz(round(least_hz, -3))} from the LO."
        )
    return found_hz


def gap_hz(bench: Bench, plan: TonePlan, line: Line, highest_order: int) -> float:
    """The distance from a line to the nearest other, up to `highest_order`.

    Raises InputError if the distance is too small for the line to be read.
    """
    at_hz = plan.line_hz(line)
    others: dict[float, object] = {
        0.0: "0 Hz",
        plan.lo_hz or 0.0: "the LO" if plan.lo_hz else "0 Hz",
    }
    for product in products(*plan.tones_hz, highest_order):
        if product != line.product:
            input_hz = product.frequency_hz(*plan.tones_hz)
            others.setdefault(input_hz, product)
            others.setdefault(plan.output_hz(input_hz), product)
            if plan.lo_hz and (other_hz := plan.output_hz(input_hz, -1)) not in others:
                others[other_hz] = f"the other sideband of {product}"
    nearest_hz = min(others, key=lambda f: abs(f - at_hz))
    found_hz, spacing_hz = abs(nearest_hz - at_hz), plan.tones_hz[1] - plan.tones_hz[0]
    if found_hz < max(resolution_hz(bench), min(_LEAST_GAP_HZ, spacing_hz / GAP_RBWS)):
        raise InputError(
            f"{line.name} comes out at {format_hz(at_hz)}, only {format_hz(found_hz)} from "
            f"{others[nearest_hz]}, so it cannot be read by itself. The tones are "
            f"{format_hz(spacing_hz)} apart. Change 'spacing' or 'tones'."
        )
    return found_hz


def resolution_hz(bench: Bench) -> float:
    """The least distance at which the meter reads two lines apart."""
    return GAP_RBWS * bench.abilities.bandwidths_hz[0]


def check_tones(bench: Bench, point: Point, plan: TonePlan) -> None:
    """Raise InputError unless the generators can make the tones, and `max_input` allows them."""
    for k, tone_hz in enumerate(plan.tones_hz):
        bench.check_input(k, tone_hz)
    if point.output_level_dbm is not None and bench.level_step_db > _LEVELLING_STEP_DB:
        raise InputError(
            f"output_level: a generator sets its level in steps of {bench.level_step_db:g} dB, "
            "which is too coarse to level the tones. Use 'level' instead, or a generator with "
            f"steps of {_LEVELLING_STEP_DB:g} dB or less."
        )
    max_input_dbm, level_dbm = point.dut.max_input_dbm, point.level_dbm
    low_dbm, high_dbm = bench.level_range_dbm(plan.tones_hz)
    if level_dbm is None:
        if bench.safe_level_dbm(max_input_dbm, 2, max(plan.tones_hz)) < low_dbm + TWO_TONES_DB:
            raise InputError(
                f"max_input is {max_input_dbm:g} dBm, but the generators go no lower than "
                f"{low_dbm:.1f} dBm at the DUT, which leaves no safe level to measure at. Add a "
                "pad after each generator, and state it in 'loss'."
            )
    elif level_dbm + TWO_TONES_DB + _ROUNDING_DB > max_input_dbm + 1e-3:
        raise InputError(
            f"level: two tones of {level_dbm:g} dBm have a total power of "
            f"{level_dbm + TWO_TONES_DB:.2f} dBm, which exceeds max_input ({max_input_dbm:g} "
            f"dBm). Use {max_input_dbm - _ADVISED_UNDER_DB:g} dBm or less."
        )
    elif not low_dbm + _ROOM_DB <= level_dbm <= high_dbm:
        raise InputError(
            f"level: {level_dbm:g} dBm is out of range, as the generators reach only "
            f"{low_dbm + _ROOM_DB:.1f} to {high_dbm:.1f} dBm at the DUT. Change 'level' or the "
            "input path loss."
        )


def check_tones_are_read(bench: Bench, plan: TonePlan) -> None:
    """Raise InputError unless the meter reaches the tones at the DUT output."""
    for number, tone_hz in enumerate(plan.tones_hz, 1):
        bench.check_output(plan.output_hz(tone_hz), f"tone {number}")
