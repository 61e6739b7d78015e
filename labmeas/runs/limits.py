"""The `[limits]` of a procedure file, and a result's verdict against them."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, Literal

from labmeas.errors import InputError, suggest
from labmeas.files.toml import Table, validate
from labmeas.procedures import Point
from labmeas.results import Flag, Limit, Result
from labmeas.results.bounds import relation
from labmeas.results.limit import format_margin, limit_name, limits_of_order
from labmeas.results.table import FIGURES
from labmeas.results.uncertainty import uncertainty_db
from labmeas.units import Unit, format_reading, is_dbc, parse

_UNITS: dict[str, Unit] = {"dbm": "dBm", "db": "dB", "hz": "Hz", "s": "s"}
_ONLY_FROM = {
    **dict.fromkeys(
        (
            *("product_lower_dbm", "product_upper_dbm", "product_input_dbm", "total_dbm"),
            *("pep_dbm", "compression_db", "iip_at_level_dbm", "oip_at_level_dbm"),
        ),
        ("imd",),
    ),
    **dict.fromkeys(("snr_db", "desense_db"), ("desense",)),
    **dict.fromkeys(("mds_dbm", "two_tone_range_db"), ("desense", "receiver-card")),
    **dict.fromkeys(
        ("blocking_dbm", "blocking_range_db", "reciprocal_range_db", "phase_noise_dbc_hz"),
        ("receiver-card",),
    ),
    "nf_db": ("noise-figure", "dynamic-range", "receiver-card"),
    **dict.fromkeys(("ip1db_dbm", "op1db_dbm"), ("compression", "dynamic-range")),
    "noise_floor_dbm": ("noise-figure", "dynamic-range"),
    **dict.fromkeys(
        ("iip2_dbm", "oip2_dbm", "sensitivity_dbm", "dynamic_range_db", "sfdr_db"),
        ("dynamic-range",),
    ),
}


class _LimitTable(Table):
    min: Any = None
    max: Any = None


def read_limits(
    table: object, source: str, point: Point, monitors: Collection[str] = ()
) -> dict[str, Limit]:
    """Read `[limits]`, by field or monitor. One order's limit has a name like "order5.imd_dbc"."""
    if not isinstance(table, Mapping):
        raise InputError(f"{source}: limits must be a table, such as oip_dbm = {{ min = 22 }}.")
    limits, orders = {}, {f"order{each.order}": each.order for each in point.each_order()}
    for key, value in table.items():
        name, place = key.lower(), f"{source}: limits.{key}"
        if key in monitors:
            limits[key] = _read_ends(value, place, _plain_number)
        elif not re.fullmatch(r"order\d+", name):
            limits[name] = _read_limit(name, value, place, point.method)
        elif name not in orders:
            raise InputError(
                f"{place}: the procedure does not measure this order. "
                "Add the order to 'order', or remove the limit."
            )
        elif not isinstance(value, Mapping):
            raise InputError(f"{place}: name a figure, such as {name}.imd_dbc = {{ max = -40 }}.")
        else:
            for field, ends in value.items():
                limit = _read_limit(field.lower(), ends, f"{place}.{field}", point.method)
                limits[limit_name(field.lower(), orders[name])] = limit
    return limits


def _read_limit(name: str, value: object, place: str, method: str) -> Limit:
    if name not in FIGURES:
        raise InputError(f"{place}: no result has this figure. {suggest(name, FIGURES)}")
    if method not in (methods := _ONLY_FROM.get(name, (method,))):
        raise InputError(
            f"{place}: the method {method} does not give this figure. "
            f"Use {' or '.join(methods)}, or remove the limit."
        )
    if method == "imd" and re.fullmatch(r"[io]ip_(lower_|upper_|mean_)?dbm", name):
        raise InputError(
            f"{place}: imd gives no small-signal intercept. Use imd_dbc or {name[:3]}_at_level_dbm."
        )
    # Figures in dBc or dBc/Hz are read as dB, and so is a slope, which is in dB per dB.
    unit = _UNITS.get(name.removesuffix("_dbc_hz").rpartition("_")[2], "dB")

    def read(end: object, place: str) -> float:
        if name.startswith("product_") and is_dbc(end):
            raise InputError(f"{place} is in dBm. For a limit in dBc, name it imd_dbc.")
        return parse(end, unit, place)

    limit = _read_ends(value, place, read)
    if name.endswith("_dbc") and (high := limit.max) is not None and high > 0:
        raise InputError(
            f"{place}: a product that is weaker than the tones is negative in dBc. "
            f"Write max = {-high:g}."
        )
    return limit


def _read_ends(value: object, place: str, read: Callable[[object, str], float]) -> Limit:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{place}: give min, max or both, such as {{ min = 22 }}.")
    ends = validate(_LimitTable, value, place)
    low, high = (None if end is None else read(end, place) for end in (ends.min, ends.max))
    if low is not None and high is not None and low > high:
        raise InputError(f"{place}: min is above max, so nothing could pass. Swap them.")
    return Limit(low, high)


def _plain_number(end: object, place: str) -> float:
    if isinstance(end, bool) or not isinstance(end, int | float) or not abs(end) < math.inf:
        raise InputError(
            f"{place}: {end!r} is not a plain number. Write the number without quotes or unit, "
            "in the unit of the monitor's reply."
        )
    return end


def apply_limits(result: Result, limits: Mapping[str, Limit]) -> Result:
    """The result with its verdict, and a flag for each limit that it does not clearly meet."""
    if not (limits := limits_of_order(limits, result.order)):
        return result
    flags = tuple(
        flag
        for name, limit in limits.items()
        for end, value in (("minimum", limit.min), ("maximum", limit.max))
        if value is not None and (flag := _compare(result, name, end, value))
    )
    verdict: Literal["pass", "marginal", "fail"] = "marginal" if flags else "pass"
    if any(flag.code != "limit-marginal" for flag in flags):
        verdict = "fail"
    return replace(result, limits=verdict, flags=result.flags + flags)


def reapply_limits(result: Result, limits: Mapping[str, Limit]) -> Result:
    """The result judged against `limits`, in place of those that it was judged against."""
    flags = tuple(flag for flag in result.flags if not flag.code.startswith("limit-"))
    return apply_limits(replace(result, limits=None, flags=flags), limits)


def _compare(result: Result, name: str, end: str, limit: float) -> Flag | None:
    """Compare a figure with one end of its limit. Returns a flag unless it clearly passes.

    Each message starts with `name`, by which reports find the figure that the flag is about.
    """
    value = result.figure(name)
    if result.status == "invalid":  # it may still show a reading
        return Flag(
            "limit-unproven",
            f"{name} has a limit, but an invalid point cannot meet it. The other flags say why.",
        )
    if value is None:
        codes = {flag.code for flag in result.flags}
        explained = result.status != "ok" or codes & {"side-bound", "monitor-unread"}
        remedy = "The other flags say why." if explained else "Use a method that measures it."
        return Flag(
            "limit-unproven", f"{name} has a limit, but this point has no value for it. {remedy}"
        )
    margin = value - limit if end == "minimum" else limit - value
    sign, is_monitor = relation(result, name), name in result.monitors
    text = format_reading if is_monitor else "{:.2f}".format
    found = f"{name} {sign or '='} {text(value)}"
    size = format_reading(abs(margin)) if is_monitor else format_margin(margin)
    target = f"the {end} of {limit if is_monitor else round(limit, 2):g}"  # it may be in watts
    # A bound settles the question only from the side that it closes.
    if sign and (sign == (">=" if end == "minimum" else "<=")) != (margin >= 0):
        return Flag(
            "limit-unproven",
            f"{found} is only a bound, and does not show that {target} is met. "
            "The other flags say how to get a measurement.",
        )
    uncertainty = uncertainty_db(result, name)
    close = f"That is less than the uncertainty of {uncertainty:.2f} dB, so the true value may"
    if margin < 0:
        doubt = f" {close} meet the limit." if -margin < uncertainty else ""
        return Flag("limit-failed", f"{found} misses {target} by {size}.{doubt}")
    if margin < uncertainty:
        return Flag("limit-marginal", f"{found} meets {target} by {size}. {close} miss the limit.")
    return None
