"""Results as a tidy table: one row for each point, one column for each figure."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

from labmeas.results.point import Result

if TYPE_CHECKING:
    import pandas as pd

_NESTED = ("uncertainty_terms", "axes", "rungs", "spectrum", "monitors", "bounds")
_FIELDS = tuple(item.name for item in fields(Result) if item.name not in _NESTED)

FIGURES = tuple(item.name for item in fields(Result) if item.type == float | None)
# The user's axes and metadata may not have these names. Later fields give way to them instead, so
# that a new field breaks nobody's procedure.
RESERVED = ("point", "dut", "serial", *_FIELDS[: _FIELDS.index("bench_time_s") + 1])


def rows(
    results: Sequence[Result], dut: str, serial: str, metadata: Mapping[str, object]
) -> Iterator[list[object]]:
    """The header, then the points. Flags are their codes, with spaces between."""
    axes = list(dict.fromkeys(name for result in results for name in result.axes))
    names = [name for name in _FIELDS if name not in axes and name not in metadata]
    yield ["point", "dut", "serial", *axes, *names, *metadata]
    for number, result in enumerate(results, 1):
        codes = " ".join(dict.fromkeys(flag.code for flag in result.flags))
        yield [
            *(number, dut, serial),
            *(result.axes.get(name) for name in axes),
            *(codes if name == "flags" else getattr(result, name) for name in names),
            *metadata.values(),
        ]


def data_frame(table: Iterable[list[object]]) -> "pd.DataFrame":
    import pandas as pd

    header, *points = table
    frame = pd.DataFrame(points, columns=header)
    numeric = (name for name in FIGURES if name in RESERVED or frame[name].isna().all())
    return frame.astype(dict.fromkeys(numeric, float))
