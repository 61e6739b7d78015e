"""Tuning a receiver for a tone plan, so that the plan's lines lie clear in what it gives."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from labmeas.bench.bench import Bench
from labmeas.bench.receiver import ReceiverBench
from labmeas.core.baseband import Band, Tuning, place
from labmeas.errors import InputError
from labmeas.procedures.plan import TonePlan, resolution_hz
from labmeas.procedures.point import Point
from labmeas.results import Flag
from labmeas.units import format_hz

_MOST_CLOCK_PPM = 120.0  # between a generator and the receiver
_MOST_DIAL_HZ = 3e3  # a radio's dial may show the carrier, the passband's centre, or the signal
_MOST_OFFSETS = 100  # to each side
_STRIDE_DB = 20.0  # between a search's levels. The first that shows is then no leak or image
# With too little of an ample clearance, the tones move by these parts of it, if that clears the
# product much better and changes the spacing by no more than this fraction.
_TOO_NEAR, _WIDER_BY, _MUCH_CLEARER, _MOST_WIDER = 0.4, (0.1, 0.5), 2.0, 0.05


def receiver_of(bench: Bench) -> ReceiverBench:
    assert isinstance(bench, ReceiverBench)
    return bench


def check_keys(point: Point) -> None:
    """Raise InputError for keys that make no sense when the receiver is the meter."""
    if point.lo_hz:
        raise InputError(
            "labmeas tunes this receiver itself and reads no IF, so it needs no LO. Remove 'lo' "
            "and 'intermediate_frequency' from [dut]."
        )
    if point.output_level_dbm is not None:
        raise InputError(
            "a receiver gives no output level in dBm, so 'output_level' cannot be set. Use "
            "'level' instead."
        )


def check_gain_setting(bench: Bench, point: Point) -> None:
    """Raise InputError if the point sets a receiver's gain, and the bench cannot."""
    can = isinstance(bench, ReceiverBench) and bench.receiver.has_gain_setting
    if point.dut.receiver_gain_db is not None and not can:
        raise InputError(
            "dut.receiver_gain is given, but this bench cannot set it. Only rtl_tcp can, or a "
            "receiver object with a method set_gain(gain_db). Remove the key, and set the gain "
            "by hand."
        )


def placed(bench: Bench, point: Point, plan: TonePlan, read_hz: list[float]) -> TonePlan:
    """The plan with a tuning in which the lines at `read_hz` can all be read."""
    receiver, middle_hz = receiver_of(bench).receiver, (min(read_hz) + max(read_hz)) / 2
    kind = receiver.kind(middle_hz)
    band = receiver.band(middle_hz, point.dut.channel_bandwidth_hz, len(read_hz))
    if kind == "level":
        tuning = Tuning(middle_hz, 0.0, plan.gap_hz, band.width_hz)
        return replace(plan, meter=kind, tuning=tuning)

    def tuning_of(each: TonePlan) -> Tuning | None:
        tones_hz = [hz - middle_hz for hz in each.tones_hz] if each.lines else []
        return place(band, middle_hz, [hz - middle_hz for hz in read_hz], tones_hz)

    found = tuning_of(plan)
    for wider in _widened(bench, plan, band) if len(read_hz) == 1 else ():
        if found and found.clear_hz < _TOO_NEAR * band.ample_hz:
            other = tuning_of(wider)
            if other and other.clear_hz > _MUCH_CLEARER * found.clear_hz:
                plan, found = wider, other
    if found is None:
        raise _too_wide(band, read_hz)
    if found.clear_hz < resolution_hz(bench):
        raise InputError(
            "wherever the receiver is tuned, a tone or a product lies only "
            f"{format_hz(found.clear_hz)} from DC, an image or an alias in the samples, so it "
            "cannot be read by itself. Change 'spacing'."
        )
    gap_hz = min(plan.gap_hz, found.clear_hz)
    tuning = replace(found, clear_hz=gap_hz)
    return replace(plan, meter=kind, tuning=tuning, gap_hz=gap_hz, channel_width_hz=band.width_hz)


def _widened(bench: Bench, plan: TonePlan, band: Band) -> Iterator[TonePlan]:
    """The plan with its tones a little further apart, and with their product where it was.

    A spacing that is a multiple of the sample rate aliases the tones onto the product.
    """
    for line, share in product(plan.lines[:1], _WIDER_BY):
        step_hz = round(share * band.ample_hz) * (1 if line.side == "upper" else -1)
        a, b = line.product if line.product.b > 0 else (-line.product.a, -line.product.b)
        wider = plan.moved(b * step_hz, -a * step_hz)
        small = abs(step_hz) <= _MOST_WIDER * (plan.tones_hz[1] - plan.tones_hz[0])
        if small and all(bench.reaches(k, hz) for k, hz in enumerate(wider.tones_hz)):
            first, second = map(format_hz, wider.tones_hz)
            message = (
                "an alias or an image would lie on the product, so the tones were moved to "
                f"{first} and {second}. No action is needed, unless the exact spacing matters."
            )
            yield replace(wider, flags=(*plan.flags, Flag("spur-avoided", message)))


def _too_wide(band: Band, read_hz: list[float]) -> InputError:
    return InputError(
        f"the tones and their products span {format_hz(max(read_hz) - min(read_hz))}, but the "
        f"receiver's samples hold only {format_hz(band.high_hz - band.low_hz)}. Narrow 'spacing' "
        'and use odd orders. For tones outside the channel, use method = "virtual-tone", or add '
        'side = "above" to method = "imd".'
    )


def search_places(
    bench: ReceiverBench, k: int, tuning: Tuning, step_hz: float, start_dbm: float, limit_dbm: float
) -> Iterator[tuple[float, float]]:
    """Yield each offset and level at which to try generator k, from weak to strong.

    The first level is one at which a generator was found before, or else `start_dbm`.
    """
    offsets_hz = _search_offsets_hz(bench, k, tuning, step_hz)
    known = (level for level in (bench.found_dbm[k], bench.found_dbm[0]) if level is not None)
    level_dbm = max(next(known, start_dbm), bench.generator_range_dbm(k, tuning.input_hz)[0])
    while True:
        level_dbm = min(level_dbm, limit_dbm)
        for offset_hz in offsets_hz:
            yield offset_hz, level_dbm
        if level_dbm >= limit_dbm:
            return
        level_dbm += _STRIDE_DB


def _search_offsets_hz(bench: Bench, k: int, tuning: Tuning, step_hz: float) -> list[float]:
    """Where to set generator k, from the tuning's frequency, until the receiver hears it."""
    reach_hz = _MOST_CLOCK_PPM * 1e-6 * tuning.input_hz + _MOST_DIAL_HZ
    steps = min(round(reach_hz / step_hz), _MOST_OFFSETS)
    offsets_hz = (side * n * round(step_hz) for n in range(1, steps + 1) for side in (1, -1))
    return [0.0, *(hz for hz in offsets_hz if bench.reaches(k, tuning.input_hz + hz))]


def trim(bench: ReceiverBench, k: int, tuning: Tuning, offset_hz: float) -> None:
    """From now on, set generator k this much higher at the tuning's frequency."""
    ppm = bench.trims_ppm[k] + 1e6 * offset_hz / tuning.input_hz
    bench.trim(k, ppm)
    if k == 0 and bench.found_dbm[1] is None:  # the best guess for the other
        bench.trim(1, ppm)
