"""A run as a tidy table: one row for each point, one column for each figure."""

import csv
import io
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from labmeas.results.point import Result
from labmeas.storage import write_whole

if TYPE_CHECKING:
    import pandas as pd

    from labmeas.results.run import Run

_NESTED = ("uncertainty_terms", "axes", "rungs", "spectrum")
_FIELDS = tuple(item.name for item in fields(Result) if item.name not in _NESTED)

FIGURES = tuple(item.name for item in fields(Result) if item.type == float | None)
COLUMNS = ("point", "dut", "serial", *_FIELDS)  # the user's axes and metadata come on top


def _rows(run: "Run") -> Iterator[list[object]]:
    """The header, then the points. Flags are their codes, with spaces between."""
    axes = list(dict.fromkeys(name for result in run.results for name in result.axes))
    yield ["point", "dut", "serial", *axes, *_FIELDS, *run.metadata]
    for number, result in enumerate(run.results, 1):
        codes = " ".join(dict.fromkeys(flag.code for flag in result.flags))
        yield [
            *(number, run.dut, run.serial),
            *(result.axes.get(name) for name in axes),
            *(codes if name == "flags" else getattr(result, name) for name in _FIELDS),
            *run.metadata.values(),
        ]


def data_frame(run: "Run") -> "pd.DataFrame":
    import pandas as pd

    header, *rows = _rows(run)
    return pd.DataFrame(rows, columns=header).astype(dict.fromkeys(FIGURES, float))


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.13g}"
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def write_csv(run: "Run", path: Path) -> None:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in _rows(run))
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    write_whole(path, data)
