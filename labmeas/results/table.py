"""Results as a tidy table: one row for each point, one column for each figure."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

from labmeas.results.point import Result

if TYPE_CHECKING:
    import pandas as pd

_NESTED = (
    *("uncertainty_terms", "axes", "rungs", "spectrum", "monitors", "bounds", "budgets"),
    *("read_as", "at_levels"),
)
_FIELDS = tuple(item.name for item in fields(Result) if item.name not in _NESTED)

FIGURES = tuple(item.name for item in fields(Result) if item.type == float | None)
# The user's axes and metadata may not have these names. Later fields give way to them instead, so
# that a new field breaks nobody's procedure.
RESERVED = ("point", "dut", "serial", *_FIELDS[: _FIELDS.index("bench_time_s") + 1])

_DECIMALS = 3  # one more than any level is good to, so that a difference of two loses nothing
_SIGNIFICANT_DIGITS = 6


def rows(
    results: Sequence[Result],
    dut: str,
    serial: str,
    metadata: Mapping[str, object],
    paths: Mapping[str, str],
    *,
    rounding: bool = False,
) -> Iterator[list[object]]:
    """Yield the header, and then a row for each point. Flags are codes with spaces between."""
    axes = list(dict.fromkeys(name for result in results for name in result.axes))
    monitors = list(dict.fromkeys(name for result in results for name in result.monitors))
    taken = {*axes, *metadata, *monitors}
    names = [name for name in _FIELDS if name not in taken]
    losses = {f"{role}_loss": text for role, text in paths.items() if f"{role}_loss" not in taken}
    yield ["point", "dut", "serial", *axes, *names, *metadata, *monitors, *losses]
    for number, result in enumerate(results, 1):
        codes = " ".join(dict.fromkeys(flag.code for flag in result.flags))
        values = [codes if name == "flags" else getattr(result, name) for name in names]
        yield [
            *(number, dut, serial),
            *(result.axes.get(name) for name in axes),
            *(map(_rounded, names, values) if rounding else values),
            *metadata.values(),
            *(result.monitors.get(name) for name in monitors),
            *losses.values(),
        ]


def _rounded(name: str, value: object) -> object:
    """A figure without the digits that mean nothing. A frequency that was set keeps them all.

    >>> _rounded("oip_dbm", 24.98765432), _rounded("bandwidth_hz", 1586.12345)
    (24.988, 1586.12)
    """
    if not isinstance(value, float):
        return value
    if name.endswith("bandwidth_hz"):
        return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
    return round(value, _DECIMALS) + 0.0  # never -0.0


def data_frame(table: Iterable[list[object]]) -> "pd.DataFrame":
    import pandas as pd

    header, *points = table
    frame = pd.DataFrame(points, columns=header)
    numeric = (name for name in FIGURES if name in RESERVED or frame[name].isna().all())
    return frame.astype(dict.fromkeys(numeric, float))
