"""A run's table as a file."""

import csv
import io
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


def write_csv(run: Run, path: Path) -> None:
    table = rows(run.results, run.dut, run.serial, run.metadata)
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in table)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    write_whole(path, data)
