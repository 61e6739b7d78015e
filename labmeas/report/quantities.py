"""Result fields as people name and read them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from labmeas.report.points import Point, grouped
from labmeas.results import Limit, Result
from labmeas.results.bounds import relation

_LEADING = {
    "in-band": ("oip_dbm", "iip_dbm", "gain_db"),
    "desense": ("iip_dbm", "oip_dbm", "gain_db", "mds_dbm", "two_tone_range_db"),
    "compression": ("op1db_dbm", "ip1db_dbm", "gain_db"),
    "noise-figure": ("nf_db", "gain_db"),
    "dynamic-range": (
        *("dynamic_range_db", "sfdr_db", "iip_dbm", "oip_dbm", "iip2_dbm", "op1db_dbm"),
        *("nf_db", "sensitivity_dbm", "gain_db"),
    ),
}
_OTHERWISE = ("iip_dbm", "oip_dbm", "gain_db")
_WORDS = {
    **{word: word.upper() for word in ("iip2", "oip2", "sfdr", "mds", "snr")},
    **{"ip1db": "IP1dB", "op1db": "OP1dB", "nf": "noise figure", "ci": "C/I", "level": "drive"},
}
_UNITS = {"dbm": "dBm", "db": "dB", "hz": "Hz", "s": "s"}
_HIGH_IS_BAD = ("nf_db", "noise_floor_dbm", "sensitivity_dbm", "mds_dbm", "product_dbm")
_SIGNS = {">=": "\u2265\u00a0", "<=": "\u2264\u00a0", "": ""}


class Quantity(NamedTuple):
    """A field of Result. IIP2 and IIP3 share a field, and are two quantities."""

    field: str
    order: int | None = None

    @property
    def name(self) -> str:
        """For people.

        >>> Quantity("oip_lower_dbm", 3).name, Quantity("two_tone_range_db").name
        ('OIP3 lower', 'Two-tone range')
        """
        words = {**_WORDS, "iip": f"IIP{self.order or ''}", "oip": f"OIP{self.order or ''}"}
        name = " ".join(words.get(w, w) for w in self.field.split("_") if w not in _UNITS)
        return name[0].upper() + name[1:].replace("wo tone", "wo-tone")

    @property
    def unit(self) -> str:
        return _UNITS.get(self.field.rpartition("_")[2], "")

    @property
    def high_is_bad(self) -> bool:
        return self.field in _HIGH_IS_BAD or "uncertainty" in self.field

    def value(self, result: Result) -> float | None:
        value = getattr(result, self.field, None)
        if result.status == "invalid" or self.order not in (None, result.order):
            return None
        return value if isinstance(value, int | float) and math.isfinite(value) else None

    def is_bound(self, result: Result) -> bool:
        return bool(relation(result, self.field))

    def uncertainty_db(self, result: Result) -> float | None:
        """None for a bound, and for a figure that the result's uncertainty is not about."""
        if result.status != "ok" or "uncertainty" in self.field:
            return None
        if self.field.startswith(("iip_", "ip1db")) and result.iip_uncertainty_db is not None:
            own: float | None = result.iip_uncertainty_db
        elif self.field.startswith(("oip_", "op1db")) and result.oip_uncertainty_db is not None:
            own = result.oip_uncertainty_db
        else:
            own = result.uncertainty_db
        about = {"compression": ("ip1db", "op1db"), "noise-figure": ("nf_",)}
        return own if self.field.startswith(about.get(result.method, ("iip_", "oip_"))) else None

    def text(self, result: Result) -> str:
        """The number, with its sign of inequality if it is a bound. Empty if there is none."""
        value = self.value(result)
        return "" if value is None else _SIGNS[relation(result, self.field)] + number(value)

    def worst(self, points: Sequence[Point]) -> Point | None:
        """The one with the least margin to its limit; without limits, the poorest."""
        known = [(v, point) for point in points if (v := self.value(point.result)) is not None]
        limited = all(self.field in point.run.limits for _, point in known)

        def merit(pair: tuple[float, Point]) -> float:
            value, point = pair
            if limited:
                return margin(value, point.run.limits[self.field])
            return -value if self.high_is_bad else value

        return min(known, key=merit)[1] if known else None


def margin(value: float, limit: Limit) -> float:
    """Negative outside the limit."""
    above = math.inf if limit.min is None else value - limit.min
    return min(above, math.inf if limit.max is None else limit.max - value)


def drive_is_known(result: Result) -> bool:
    """A saved trace with no gain has the output tone where the drive would be."""
    if result.source is None or result.gain_db is not None or result.iip_dbm is not None:
        return True
    return any(abs((rung.tone_dbm or 0.0) - rung.level_dbm) > 1e-6 for rung in result.rungs)


def number(value: float | None, digits: int = 2) -> str:
    """With a true minus sign, and never -0.00."""
    if value is None or not math.isfinite(value):
        return ""
    return f"{value:z.{digits}f}".replace("-", "\u2212")


def limit_text(quantity: Quantity, limit: Limit) -> str:
    sides = ((">=", limit.min), ("<=", limit.max))
    parts = [f"{_SIGNS[sign]}{value:.10g}" for sign, value in sides if value is not None]
    return f"{' and '.join(parts)}\u00a0{quantity.unit}".replace("-", "\u2212").strip()


def quantity_of(field: str, result: Result) -> Quantity:
    return Quantity(field, result.order if field.startswith(("iip_", "oip_")) else None)


def quantities(points: Sequence[Point]) -> list[Quantity]:
    """What the methods are run for, then whatever else has a limit; only those with a number."""
    found: dict[Quantity, None] = {}
    for group in grouped(points, lambda p: (p.label, p.result.method, p.result.order)).values():
        first = group[0]
        for field in (*_LEADING.get(first.result.method, _OTHERWISE), *first.run.limits):
            quantity = quantity_of(field, first.result)
            if any(quantity.value(point.result) is not None for point in group):
                found[quantity] = None
    return list(found)
