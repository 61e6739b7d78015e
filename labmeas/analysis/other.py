"""What a table is, in its own terms, when it is neither a trace nor a level sweep."""

import numpy as np

from labmeas.analysis import headings
from labmeas.analysis.options import listed
from labmeas.analysis.parts import is_part
from labmeas.analysis.roles import options_by_slope
from labmeas.analysis.trace import MIN_POINTS
from labmeas.files.table import Column, Grid

_NAME_THEM = "name the columns with --drive-column, --tone-column and --product-column."
_LOSSES = {"S-parameters", "gains or losses", "phases"}


def describe(grid: Grid) -> str:
    """What the table holds, why that gives no intercept, and what to do."""
    numeric = [column for column in grid.columns if column.numeric]
    kinds = {headings.kind(column) for column in numeric}
    if names := next(filter(_names_the_levels, grid.columns), None):
        return (
            f"it has the tones and the products in separate rows, which {names} names. Give the "
            "input level, the tones and the products a column each, with one row for each input "
            "level."
        )
    if advice := options_by_slope(grid):
        return f"no heading names a product, such as 'IM3 (dBm)', among {listed(numeric)}.{advice}"
    if numeric and numeric[0].unit in headings.TIME_UNITS:
        return (
            "it holds readings against time, which show no tones or products. Save a spectrum "
            "that spans both tones and their products."
        )
    if len(numeric) == 2 and is_part(grid) and not kinds >= {"drive", "tone"}:
        return (
            "it holds one level against another, which is half of a sweep. Give the file of the "
            "tones and the file of the products in one command, with no other files. Their first "
            "columns must be equal."
        )
    if kinds >= {"drive", "tone"}:
        return (
            "it holds output against input, as a compression test does, but no product such as "
            "'IM3 (dBm)'. Name the product's column with --product-column. If the products are in "
            "another file, give both files."
        )
    if quantities := list(dict.fromkeys(filter(None, map(headings.other_quantity, numeric)))):
        return (
            f"it holds {', '.join(quantities)}, but an intercept needs the levels of two tones "
            "and their products."
            + " You can use this file as a `loss` in a bench file."
            * (set(quantities) <= _LOSSES)
        )
    if numeric[1:] and headings.is_frequency(numeric[0]):
        return _against_frequency(grid, numeric[0], numeric[1:])
    return (
        "it is neither a swept trace nor a level sweep, because nothing says what "
        f"{listed(numeric)} hold. For a sweep, {_NAME_THEM}"
    )


def _names_the_levels(column: Column) -> bool:
    """Whether a column's cells are what headings should be, as in a transposed table."""
    texts = () if column.numeric else column.cells[:MIN_POINTS]
    kinds = {headings.kind_of_words(headings.words(text)) for text in texts}
    return "product" in kinds and bool(kinds & {"drive", "tone"})


def _against_frequency(grid: Grid, frequency: Column, values: list[Column]) -> str:
    if all(len(set(column.cells)) == 1 for column in values) and len(grid.lines) >= MIN_POINTS:
        return (
            "its traces are blank, so it is neither a swept trace nor a level sweep. Save it again."
        )
    repeats = len(frequency.sample) // max(len(np.unique(frequency.sample)), 1)
    if repeats > 1:
        return (
            f"it is not a trace, because each frequency comes {repeats} times. It also names no "
            f"absolute level. If the values in {listed(values)} are in dBc, add a column of the "
            f"input levels or the output tones in dBm. Then {_NAME_THEM}"
        )
    return (
        f"its {len(grid.lines)} rows against frequency are not a swept trace, which needs "
        f"{MIN_POINTS} or more rows in order. They do not list two tones and a product either. "
        f"For a table of levels, {_NAME_THEM}"
    )
