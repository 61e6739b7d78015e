"""How large a user's file may be. Each limit keeps reading it under half a minute and 1 GB.

A limit in bytes is not enough: time and memory go by the number of rows, cells and values.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

from labmeas.errors import InputError

# The largest real file is an analyzer's export of six traces with 100,001 points each.
MAX_BYTES = 32_000_000
MAX_LINES = 1_250_000
MAX_CELLS = 4_000_000  # in a table, its rows times its widest row
MAX_COLUMNS = 1000
MAX_TABLES = 1000
MAX_TEXT_LINES = 20_000  # titles, settings and headings among the tables

MAX_SWEEP_ROWS = 50_000  # every few rows may need a fit of their own
MAX_LOSS_POINTS = 250_000  # a network analyzer's sweep has up to 200,001

# TOML and JSON.
MAX_VALUES = 1_100_000  # the largest plan, as a list
MAX_VALUE_LENGTH = 100_000  # characters
MAX_KEYS = 20_000
MAX_OBJECTS = 50_000  # a calibration has one for each of its points
MAX_STAGES = 200  # of a lineup; the simulator recurses through them
MAX_DEPTH = 32  # our own files nest 5 deep


def check_count(count: int, most: int, things: str, place: Path | str, remedy: str) -> None:
    if count > most:
        raise InputError(f"{place}: more than the limit of {most:,} {things}. {remedy}")


def check_bytes(size_bytes: int, path: Path, most: int = MAX_BYTES) -> None:
    if size_bytes > most:
        raise InputError(
            f"{path}: larger than the limit of {most // 10**6} MB. "
            "Save fewer points, traces or sheets."
        )


def check_depth(data: object, place: Path | str) -> None:
    """Refuse tables and lists that nest deeper than code can recurse through them."""
    level = [data]
    for _ in range(MAX_DEPTH):
        level = [item for each in level for item in _items(each) if isinstance(item, _NESTING)]
    if level:
        raise too_deep(place)


def too_deep(place: Path | str) -> InputError:
    return InputError(
        f"{place}: tables or lists are nested more than {MAX_DEPTH} deep. "
        "Check the brackets, and the dots in the keys."
    )


_NESTING = (dict, list, tuple)


def _items(value: object) -> Iterable[object]:
    if isinstance(value, Mapping):
        return value.values()
    return value if isinstance(value, list | tuple) else ()
