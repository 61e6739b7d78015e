"""The values of a swept key: one value, a list, or a range that is never expanded in memory."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeGuard, cast

from pydantic import Field

from labmeas.errors import InputError
from labmeas.files.toml import Table, validate
from labmeas.units import Unit, parse

MAX_POINTS = 1_000_000


class _RangeTable(Table):
    start: Any
    stop: Any
    points: Annotated[int, Field(ge=1)] | None = None
    step: Any = None
    scale: Literal["linear", "log"] = "linear"


@dataclass(frozen=True)
class Range:
    """Evenly spaced values, each calculated when it is asked for."""

    start: float
    stop: float
    points: int
    log: bool
    decimals: int

    def __len__(self) -> int:
        return self.points

    def __getitem__(self, index: int) -> float:
        if not 0 <= index < self.points:
            raise IndexError(index)
        part = index / max(self.points - 1, 1)
        if self.log:
            return round(math.pow(self.stop / self.start, part) * self.start, self.decimals)
        return round(self.start + (self.stop - self.start) * part, self.decimals)


Sweep = Range | tuple[Any, ...]


def check_size(points: float, place: str) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"{place}: the plan has more than the {MAX_POINTS:,} points that one run may have. "
            "Use fewer points, or split it into several runs."
        )


def read_sweep(value: object, unit: Unit | None, place: str) -> Sweep:
    """Read one value, a list or a range. A range without a `unit` is of plain numbers.

    Single and listed values are left as typed, because they are checked as part of their point.
    """
    if isinstance(value, Mapping):
        return _read_range(validate(_RangeTable, value, place), unit, place)
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (value,)
    if not (values := tuple(value)):
        raise InputError(f"{place}: the list is empty. Give at least one value.")
    return values


def _number(value: object, unit: Unit | None, place: str) -> float:
    if unit:
        return parse(value, unit, place)
    if not is_plain_number(value):
        raise InputError(f"{place}: {value!r} is not a number. Write it without quotes or unit.")
    return float(value)


def is_plain_number(value: object) -> TypeGuard[float]:
    """Whether it is a finite int or float. An int can be too long for a float."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return is_number and abs(cast(float, value)) <= sys.float_info.max


def _read_range(table: _RangeTable, unit: Unit | None, place: str) -> Range:
    start = _number(table.start, unit, f"{place}.start")
    stop = _number(table.stop, unit, f"{place}.stop")
    log = table.scale == "log"
    if log and unit in ("dBm", "dB"):
        raise InputError(f"{place}: {unit} is logarithmic already. Remove 'scale'.")
    if (log or unit == "Hz") and min(start, stop) <= 0:
        raise InputError(f"{place}: start and stop must be above 0{' Hz' * (unit == 'Hz')}.")
    if (table.points is None) == (table.step is None) or (log and table.points is None):
        raise InputError(f"{place}: give either 'points' or 'step'. A log scale needs 'points'.")
    if table.points is not None:
        points = table.points
        check_size(points, place)
        if points == 1 and start != stop:
            raise InputError(f"{place}: start and stop differ, so 'points' must be 2 or more.")
    else:
        step = abs(_number(table.step, "dB" if unit == "dBm" else unit, f"{place}.step"))
        steps = abs(stop - start) / step if step else math.inf
        check_size(steps, place)
        points = int(steps + 1e-9) + 1
        stop = start + math.copysign(step * (points - 1), stop - start)  # never past the stop
    # Whole hertz, which every generator can set.
    return Range(start, stop, points, log, decimals={"Hz": 0, None: 12}.get(unit, 6))
