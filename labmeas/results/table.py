"""Results as a tidy table: one row for each point, one column for each figure."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

from labmeas.results.point import Result

if TYPE_CHECKING:
    import pandas as pd

_NESTED = ("uncertainty_terms", "axes", "rungs", "spectrum")
_FIELDS = tuple(item.name for item in fields(Result) if item.name not in _NESTED)

FIGURES = tuple(item.name for item in fields(Result) if item.type == float | None)
COLUMNS = ("point", "dut", "serial", *_FIELDS)  # the user's axes and metadata come on top


def rows(
    results: Sequence[Result], dut: str, serial: str, metadata: Mapping[str, object]
) -> Iterator[list[object]]:
    """The header, then the points. Flags are their codes, with spaces between."""
    axes = list(dict.fromkeys(name for result in results for name in result.axes))
    yield ["point", "dut", "serial", *axes, *_FIELDS, *metadata]
    for number, result in enumerate(results, 1):
        codes = " ".join(dict.fromkeys(flag.code for flag in result.flags))
        yield [
            *(number, dut, serial),
            *(result.axes.get(name) for name in axes),
            *(codes if name == "flags" else getattr(result, name) for name in _FIELDS),
            *metadata.values(),
        ]


def data_frame(table: Iterable[list[object]]) -> "pd.DataFrame":
    import pandas as pd

    header, *points = table
    return pd.DataFrame(points, columns=header).astype(dict.fromkeys(FIGURES, float))
