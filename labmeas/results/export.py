"""The table of a run, or of several, as a CSV file."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path

from labmeas.results.run import Run
from labmeas.results.saved import AtLevel
from labmeas.results.table import rows
from labmeas.storage import write_whole

RUN_LABEL = "run_label"  # the name of a column


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.13g}"
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def combined_rows(runs: Sequence[Run], labels: Sequence[str] = ()) -> Iterator[list[object]]:
    """The header, then the points of each run in turn, rounded. Columns are matched by name.

    If the DUT's name and serial do not tell the runs apart, a last column has their `labels`.
    """
    tables = [rows(x.results, x.dut, x.serial, x.metadata, x.paths, rounding=True) for x in runs]
    headers = [next(table) for table in tables]
    alike = len({(run.dut, run.serial) for run in runs}) < len(runs)
    if alike and labels and not any(RUN_LABEL in header for header in headers):
        headers = [[*header, RUN_LABEL] for header in headers]
        tables = list(map(_labelled, tables, labels))
    yield (names := list(dict.fromkeys(name for header in headers for name in header)))
    for header, table in zip(headers, tables, strict=True):
        for row in table:
            yield row if header == names else [*map(dict(zip(header, row, strict=True)).get, names)]


def _labelled(table: Iterable[list[object]], label: str) -> Iterator[list[object]]:
    return ([*row, label] for row in table)


def write_csv(runs: Run | Sequence[Run], path: Path, labels: Sequence[str] = ()) -> None:
    _write(combined_rows([runs] if isinstance(runs, Run) else runs, labels), path)


def write_levels_csv(run: Run, path: Path) -> None:
    """What each row of the analysed tables gives alone. `point` is that of results.csv."""
    axes = list(dict.fromkeys(name for result in run.results for name in result.axes))
    header = ["point", "source", *axes, "frequency_hz", *(item.name for item in fields(AtLevel))]
    levels = (
        [number, r.source, *map(r.axes.get, axes), r.frequency_hz, *map(_rounded, astuple(level))]
        for number, r in enumerate(run.results, 1)
        for level in r.at_levels
    )
    _write([header, *levels], path)


def _rounded(value: object) -> object:
    return round(value, 3) if isinstance(value, float) else value


def _write(table: Iterable[Iterable[object]], path: Path) -> None:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in table)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    write_whole(path, data)
