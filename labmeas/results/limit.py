"""A limit on a figure, and the names under which a run keeps its limits."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

_OF_AN_ORDER = re.compile(r"order\d+\.")  # as `limit_name` begins. A monitor's name may have a dot


@dataclass(frozen=True)
class Limit:
    min: float | None = None
    max: float | None = None

    def margin(self, value: float) -> float:
        """The distance from `value` to the nearer end. It is negative outside the limit."""
        above = math.inf if self.min is None else value - self.min
        return min(above, math.inf if self.max is None else self.max - value)


def format_margin(margin_db: float) -> str:
    """The size of a margin to two decimals, or to its first digit if that would show as 0.00.

    >>> format_margin(-2.638), format_margin(0.0031), format_margin(0)
    ('2.64', '0.003', '0.00')
    """
    size_db = abs(margin_db)
    if size_db and not round(size_db, 2):
        return f"{size_db:.{-math.floor(math.log10(size_db))}f}"
    return f"{size_db:.2f}"


def limit_name(field: str, order: int) -> str:
    """The name of a limit that holds for one order alone."""
    return f"order{order}.{field}"


def limits_of_order(limits: Mapping[str, Limit], order: int | None) -> dict[str, Limit]:
    """The limits that hold for this order, by field. An order's own limit replaces a common one."""
    prefix = limit_name("", order or 0)
    common = {name: limit for name, limit in limits.items() if not _OF_AN_ORDER.match(name)}
    own = {n.removeprefix(prefix): limit for n, limit in limits.items() if n.startswith(prefix)}
    return common | own
