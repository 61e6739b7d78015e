"""A limit on a figure, and the names under which a run keeps its limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Limit:
    min: float | None = None
    max: float | None = None

    def margin(self, value: float) -> float:
        """To the nearer end. It is negative outside the limit."""
        above = math.inf if self.min is None else value - self.min
        return min(above, math.inf if self.max is None else self.max - value)


def limit_name(field: str, order: int) -> str:
    """The name of a limit that holds for one order alone."""
    return f"order{order}.{field}"


def limits_of_order(limits: Mapping[str, Limit], order: int | None) -> dict[str, Limit]:
    """By field, the limits that hold for this order. Its own replace those for every order."""
    found, prefix = (
        {name: x for name, x in limits.items() if "." not in name},
        limit_name("", order or 0),
    )
    return found | {n.removeprefix(prefix): x for n, x in limits.items() if n.startswith(prefix)}
