"""One point on an open bench. RF is off again when each function returns or raises."""

from collections.abc import Iterable
from typing import Any, Literal

from labmeas.bench.bench import Bench
from labmeas.errors import InputError
from labmeas.files.toml import validate
from labmeas.procedures import Dut, Point, Series
from labmeas.results import Result
from labmeas.units import Quantity

Side = Literal["above", "below", "both"]

_DUT_KEYS = {field.alias or name for name, field in Dut.model_fields.items()}


def in_band(
    bench: Bench,
    frequency: Quantity | None = None,
    spacing: Quantity | None = None,
    *,
    max_input: Quantity,
    order: int = 3,
    level: Quantity = "auto",
    **keys: Any,
) -> Result:
    """Measure an intercept point with two tones inside the DUT's passband.

    Nothing is stored. RF is off again when the function returns or raises. A quantity is a number
    in Hz, dB or dBm, or text with a unit, such as `"1 GHz"`.

    Args:
        bench: An open bench, from `open_bench`.
        frequency: The frequency midway between the tones. Leave it out if you give `tones`.
        spacing: The distance between the tones. Leave it out if you give `tones`.
        max_input: The highest total power that the DUT input may get.
        order: The order of the product, from 2 to 9.
        level: The input level per tone. With `"auto"`, labmeas chooses the level.
        **keys: Any other key of a procedure file or of its `[dut]` table, such as `tones`,
            `tolerance` or `lo`.

    Returns:
        The result. Check its `status`: a point that cannot be measured raises nothing.

    Raises:
        InputError: An argument is wrong, or the bench cannot reach these tones.
        InstrumentError: An instrument failed.
        Stopped: `labmeas off` was run on this bench.
    """
    given = {"spacing": spacing, "order": order, "level": level, **keys}
    return measure(bench, "in-band", frequency, max_input=max_input, **given)


def virtual_tone(
    bench: Bench,
    frequency: Quantity,
    spacing: Quantity | None = None,
    *,
    max_input: Quantity,
    order: int = 3,
    level: Quantity = "auto",
    side: Side = "above",
    **keys: Any,
) -> Result:
    """Measure a receiver's intercept point with two tones outside its channel.

    The channel filter removes the tones, so a signal on the channel measures the gain. The
    "virtual tone" is the level that a tone would have at the output without that filter.
    Nothing is stored, and RF is off again when the function returns or raises.

    Args:
        bench: An open bench, from `open_bench`.
        frequency: The channel that the receiver is tuned to.
        spacing: The distance between the tones. Leave it out if you give `tones`.
        max_input: The highest total power that the DUT input may get.
        order: The order of the product, from 2 to 9.
        level: The input level per tone. With `"auto"`, labmeas chooses the level.
        side: Whether the tones lie above or below the channel, or on both sides in turn.
        **keys: Any other key of a procedure file or of its `[dut]` table, such as `lo` or
            `channel_bandwidth`.

    Returns:
        The result. Check its `status`: a point that cannot be measured raises nothing.

    Raises:
        InputError: An argument is wrong, or the bench cannot reach these tones.
        InstrumentError: An instrument failed.
        Stopped: `labmeas off` was run on this bench.
    """
    given = {"spacing": spacing, "order": order, "level": level, "side": side, **keys}
    return measure(bench, "virtual-tone", frequency, max_input=max_input, **given)


def desense(
    bench: Bench,
    frequency: Quantity,
    spacing: Quantity | None = None,
    *,
    max_input: Quantity,
    order: int = 3,
    side: Side = "above",
    **keys: Any,
) -> Result:
    """Measure a receiver's intercept point from the input level that lowers its S/N by 3 dB.

    At that level, the product of the two tones equals the receiver's noise floor. Nothing is
    stored, and RF is off again when the function returns or raises.

    Args:
        bench: An open bench, from `open_bench`.
        frequency: The channel that the receiver is tuned to.
        spacing: The distance between the tones. Leave it out if you give `tones`.
        max_input: The highest total power that the DUT input may get.
        order: The order of the product, from 2 to 9.
        side: Whether the tones lie above or below the channel, or on both sides in turn.
        **keys: Any other key of a procedure file or of its `[dut]` table, such as `snr`,
            `desense` or `channel_bandwidth`.

    Returns:
        The result. Check its `status`: a point that cannot be measured raises nothing.

    Raises:
        InputError: An argument is wrong, or the bench cannot reach these tones.
        InstrumentError: An instrument failed.
        Stopped: `labmeas off` was run on this bench.
    """
    given = {"spacing": spacing, "order": order, "side": side, **keys}
    return measure(bench, "desense", frequency, max_input=max_input, **given)


def imd(
    bench: Bench,
    frequency: Quantity | None = None,
    spacing: Quantity | None = None,
    *,
    max_input: Quantity,
    order: int | Iterable[int] = 3,
    level: Quantity | None = None,
    output_level: Quantity | None = None,
    **keys: Any,
) -> tuple[Result, ...]:
    """Measure the intermodulation products in dBc at a stated level, as for a power amplifier.

    Give either `level` or `output_level`. Nothing is stored, and RF is off again when the function
    returns or raises.

    Args:
        bench: An open bench, from `open_bench`.
        frequency: The frequency midway between the tones. Leave it out if you give `tones`.
        spacing: The distance between the tones. Leave it out if you give `tones`.
        max_input: The highest total power that the DUT input may get.
        order: One order or several, such as `[3, 5]`. All are read at the same setting.
        level: The level per tone at the DUT input.
        output_level: The level per tone at the DUT output.
        **keys: Any other key of a procedure file or of its `[dut]` table, such as `dwell`.

    Returns:
        One result for each order, even if there is only one order.

    Raises:
        InputError: An argument is wrong, or the bench cannot reach these tones.
        InstrumentError: An instrument failed.
        Stopped: `labmeas off` was run on this bench.
    """
    orders = list(order) if isinstance(order, Iterable) and not isinstance(order, str) else order
    given = {"order": orders, "level": level, "output_level": output_level}
    place = {"frequency": frequency, "spacing": spacing, "max_input": max_input}
    return _measure(bench, "imd", {**place, **given, **keys})


def measure(
    bench: Bench, method: str, frequency: Quantity | None, *, max_input: Quantity, **keys: Any
) -> Result:
    """Measure one point with any method.

    Nothing is stored, and RF is off again when the function returns or raises.

    Args:
        bench: An open bench, from `open_bench`.
        method: The `method` of a procedure file, such as `"compression"`, `"noise-figure"`,
            `"dynamic-range"` or `"receiver-card"`.
        frequency: The `frequency` of a procedure file. It may be None if `tones` replace it.
        max_input: The highest total power that the DUT input may get.
        **keys: Any other key of a procedure file or of its `[dut]` table, with one value each.

    Returns:
        The result. Check its `status`: a point that cannot be measured raises nothing.

    Raises:
        InputError: An argument is wrong, or the bench cannot reach these tones.
        InstrumentError: An instrument failed.
        Stopped: `labmeas off` was run on this bench.
    """
    if isinstance(keys.get("order"), list | tuple) and len(keys["order"]) > 1:
        raise InputError("order: this function takes one order. For several, call labmeas.imd().")
    return _measure(bench, method, {"frequency": frequency, "max_input": max_input, **keys})[0]


def _measure(bench: Bench, method: str, keys: dict[str, Any]) -> tuple[Result, ...]:
    """Measure the point that has these keys, and return one result for each order."""
    if not isinstance(bench, Bench):
        raise InputError(
            f"{bench!r} is not an open bench. Write `with labmeas.open_bench(...) as bench:`, "
            "and pass that bench."
        )
    bench.check_open()
    given = {key: value for key, value in keys.items() if value is not None}
    table = {key: value for key, value in given.items() if key not in _DUT_KEYS}
    table["dut"] = {key: value for key, value in given.items() if key in _DUT_KEYS}
    point = validate(Point, {"method": method, **table}, method)
    try:
        return tuple(result for result, _ in Series(bench).measure_orders(point).values())
    finally:
        bench.rf_off()
