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
    """IPn from two tones that both pass the DUT, `spacing` apart around `frequency`.

    `max_input` is the total power that the DUT may see. `keys` are any others of a procedure file
    or of its `[dut]` table, such as `tones`, `tolerance` or `lo`.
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
    """IPn of a receiver tuned to `frequency`, from tones outside its channel. See `in_band`."""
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
    """IPn of a receiver from the tone level that lowers its S/N by 3 dB. See `in_band`."""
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
    """The products at one level, with one result for each order. See `in_band`.

    Give either `output_level`, per tone at the DUT output, or `level`, per tone at its input.
    """
    orders = list(order) if isinstance(order, Iterable) and not isinstance(order, str) else order
    given = {"order": orders, "level": level, "output_level": output_level}
    place = {"frequency": frequency, "spacing": spacing, "max_input": max_input}
    return _measure(bench, "imd", {**place, **given, **keys})


def measure(
    bench: Bench, method: str, frequency: Quantity | None, *, max_input: Quantity, **keys: Any
) -> Result:
    """One point of any method, such as "compression", "noise-figure" or "dynamic-range"."""
    if isinstance(keys.get("order"), list | tuple) and len(keys["order"]) > 1:
        raise InputError("order: this function takes one order. For several, call labmeas.imd().")
    return _measure(bench, method, {"frequency": frequency, "max_input": max_input, **keys})[0]


def _measure(bench: Bench, method: str, keys: dict[str, Any]) -> tuple[Result, ...]:
    """One result for each order of the point that has these keys."""
    if not isinstance(bench, Bench):
        raise InputError(
            f"{bench!r} is not an open bench. Write `with labmeas.open_bench(...) as bench:`, "
            "and pass that bench."
        )
    given = {key: value for key, value in keys.items() if value is not None}
    table = {key: value for key, value in given.items() if key not in _DUT_KEYS}
    table["dut"] = {key: value for key, value in given.items() if key in _DUT_KEYS}
    point = validate(Point, {"method": method, **table}, method)
    try:
        return tuple(result for result, _ in Series(bench).measure_orders(point).values())
    finally:
        bench.rf_off()
