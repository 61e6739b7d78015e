"""The table of a run, or of several, as a CSV file."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path

from labmeas.results.run import Run
from labmeas.results.table import rows
from labmeas.storage import write_whole


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.13g}"
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def combined_rows(runs: Sequence[Run]) -> Iterator[list[object]]:
    """The header, then the points of each run in turn, rounded. Columns are matched by name."""
    tables = [rows(run.results, run.dut, run.serial, run.metadata, rounding=True) for run in runs]
    headers = [next(table) for table in tables]
    yield (names := list(dict.fromkeys(name for header in headers for name in header)))
    for header, table in zip(headers, tables, strict=True):
        for row in table:
            yield row if header == names else [*map(dict(zip(header, row, strict=True)).get, names)]


def write_csv(runs: Run | Sequence[Run], path: Path) -> None:
    table = combined_rows([runs] if isinstance(runs, Run) else runs)
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in table)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    write_whole(path, data)
