"""Result fields as people name and read them."""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from labmeas.report.layouts import layout_of
from labmeas.report.points import Point, grouped, words_and_unit
from labmeas.results import Limit, Result
from labmeas.results.bounds import relation
from labmeas.results.table import FIGURES
from labmeas.results.uncertainty import uncertainty_db
from labmeas.results.worst import high_is_bad, limited_figure
from labmeas.units import format_reading

_WORDS = {
    **{word: word.upper() for word in ("iip2", "oip2", "sfdr", "mds", "snr", "pep", "lo")},
    **{"ip1db": "IP1dB", "op1db": "OP1dB", "nf": "noise figure", "ci": "C/I"},
}
_NAMES = {
    "level_dbm": "drive",
    "two_tone_range_db": "two-tone range",
    "blocking_dbm": "blocking level",
    "reciprocal_range_db": "reciprocal-mixing range",
    "phase_noise_dbc_hz": "phase noise",
    "total_dbm": "total power",
    "product_input_dbm": "equivalent input",
}
_UNITS = {"dbm": "dBm", "db": "dB", "dbc": "dBc", "dbfs": "dBFS", "hz": "Hz", "s": "s"}
SIGNS = {">=": "\u2265\u00a0", "<=": "\u2264\u00a0", "": ""}
_STATES = {"limit-failed": "fail", "limit-unproven": "not proven", "limit-marginal": "marginal"}
_LEAST_SPAN_DB, _LEAST_SPAN_OF_VALUE = 1.0, 0.05
# The beginnings of field names.
_KEPT_WHEN_INVALID = (
    "tone_",
    "virtual_",
    "total_",
    "pep_",
    "product_",
    "imd_",
    "gain_",
    "compr",
    "mds_",
    "two_tone_",
)


class Quantity(NamedTuple):
    """A field of Result. IIP2 and IIP3 share a field, and are two quantities."""

    field: str
    order: int | None = None
    converted: bool = False  # the DUT changes the frequency
    monitor: bool = False  # `field` names one of the result's monitors instead

    @property
    def name(self) -> str:
        """For people.

        >>> Quantity("oip_lower_dbm", 3).name, Quantity("two_tone_range_db").name
        ('OIP3 lower', 'Two-tone range')
        >>> Quantity("oip_at_level_dbm", 3).name, Quantity("product_dbm", 5).name
        ('OIP3 at this level', 'IM5 product')
        """
        return self.phrase[0].upper() + self.phrase[1:]

    @property
    def phrase(self) -> str:
        """Its name inside a sentence."""
        if self.monitor:
            return words_and_unit(self.field)[0]
        if self.field == "level_dbm":  # its plot keeps the shorter name
            return "input level"
        if self.converted and self.field == "gain_db":
            return "conversion gain"
        return self._words().replace("at level", "at this level").replace("mean", "mean in power")

    @property
    def key(self) -> str:
        """The name of its plot.

        >>> Quantity("oip_at_level_dbm", 3).key, Quantity("gain_db", converted=True).key
        ('oip3-at-level', 'gain')
        """
        return re.sub(
            r"\W+", "-", f"monitor {self.field}" if self.monitor else self._words().lower()
        )

    def _words(self) -> str:
        order = self.order or ""
        ordered = {"iip": f"IIP{order}", "oip": f"OIP{order}", "imd": f"IM{order or 'D'}"}
        parts = [part for part in self.field.split("_") if part not in _UNITS]
        words = _NAMES.get(self.field) or " ".join((_WORDS | ordered).get(p, p) for p in parts)
        return f"IM{order} {words}" if order and parts[0] not in ordered else words

    @property
    def unit(self) -> str:
        if self.monitor:
            return words_and_unit(self.field)[1]
        per_hz = self.field.endswith("_dbc_hz")
        return "dBc/Hz" if per_hz else _UNITS.get(self.field.rpartition("_")[2], "")

    @property
    def step_unit(self) -> str:
        """The unit of a difference or a margin."""
        return "dB" if self.unit.startswith("dB") else self.unit

    def number(self, value: float | None) -> str:
        if self.monitor and value is not None:
            return format_reading(value).replace("-", "\u2212")
        return number(value)

    def least_span(self, value: float) -> float:
        """Of an axis around `value`, or a flat result would show its noise as mountains."""
        return _LEAST_SPAN_OF_VALUE * (abs(value) or 1.0) if self.monitor else _LEAST_SPAN_DB

    @property
    def title(self) -> str:
        """For a column or an axis."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def remark(self) -> str:
        """What a reader of its plot must know."""
        if "_at_level" not in self.field:
            return ""
        return "Each value holds only at its own level. It is not the small-signal intercept."

    @property
    def high_is_bad(self) -> bool:
        return self.monitor or high_is_bad(self.field)

    @property
    def sides(self) -> dict[str, "Quantity"]:
        """What a plot draws in its place, if it is the worse of two sides that tend to differ."""
        sides = ("lower", "upper") if self.field == "imd_dbc" else ()
        return {side: self._replace(field=f"imd_{side}_dbc") for side in sides}

    def value(self, result: Result) -> float | None:
        """A measurement or a bound. An invalid result has neither."""
        return None if result.status == "invalid" else self._stored(result)

    def as_read(self, result: Result) -> float | None:
        """The reading that an invalid result keeps."""
        kept = self.monitor or self.field.startswith(_KEPT_WHEN_INVALID)
        return self._stored(result) if kept and result.status == "invalid" else None

    def _stored(self, result: Result) -> float | None:
        return result.figure(self.field) if self.order in (None, result.order) else None

    def is_bound(self, result: Result) -> bool:
        return bool(relation(result, self.field))

    def uncertainty_db(self, result: Result) -> float | None:
        """None for a bound, and for a figure whose uncertainty is not known."""
        if result.status == "invalid":
            return None
        return uncertainty_db(result, self.field) or None

    def text(self, result: Result) -> str:
        """The number, with its sign of inequality if it is a bound. Empty if there is none."""
        value = self.value(result)
        return "" if value is None else SIGNS[relation(result, self.field)] + self.number(value)

    def state(self, point: Point) -> str:
        """Against its own limit: "pass", "marginal", "fail" or "not proven". Empty without one."""
        if self.field not in point.limits or self.order not in (None, point.result.order):
            return ""
        own = (flag.code for flag in point.result.flags if limited_figure(flag) == self.field)
        codes = set(own)
        return next((state for code, state in _STATES.items() if code in codes), "pass")

    def worst(self, points: Sequence[Point]) -> Point | None:
        """The point with the least margin to this figure's limit.

        If some points have no limit, and no point fails, it is the point with the poorest value.
        """
        known = [(v, point) for point in points if (v := self.value(point.result)) is not None]
        margins = [(limit.margin(v), p) for v, p in known if (limit := p.limits.get(self.field))]
        if len(margins) == len(known) or any(db < 0 for db, _ in margins):
            merits = margins
        else:
            merits = [(-value if self.high_is_bad else value, point) for value, point in known]
        return min(merits, key=lambda pair: pair[0])[1] if merits else None


def drive_is_known(result: Result) -> bool:
    """Whether the readings have a true input level. A saved trace without a gain has none."""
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
    digits = 12 if quantity.monitor else 2  # a level may have been typed in watts
    parts = [
        f"{SIGNS[sign]}{round(value, digits):.10g}" for sign, value in sides if value is not None
    ]
    return f"{' and '.join(parts)}\u00a0{quantity.unit}".replace("-", "\u2212").strip()


def quantity_of(field: str, result: Result, *, converted: bool = False) -> Quantity:
    if field in result.monitors or field not in FIGURES:
        return Quantity(field, monitor=True)
    order = result.order if field.startswith(layout_of(result).of_one_order) else None
    return Quantity(field, order, converted)


def all_converted(points: Sequence[Point]) -> bool:
    return all(point.result.lo_hz for point in points)


def quantities(points: Sequence[Point]) -> list[Quantity]:
    """What the methods are run for, what else has a limit, and the monitors, if known."""
    found: dict[Quantity, None] = {}
    converted = all_converted(points)
    valid = (point for point in points if point.result.status != "invalid")
    for of_method in grouped(valid, lambda p: (p.label, p.result.method)).values():
        of_order = sorted(grouped(of_method, lambda point: point.result.order or 0).items())
        layout, top_order = of_method[0].layout, max(3, of_order[0][0])
        limited = (field for _, group in of_order for field in group[0].limits)
        for field, (order, group) in product((*layout.figures, *limited), of_order):
            too_high = field in layout.low_orders_only and order > top_order
            if field in group[0].limits or (field in layout.figures and not too_high):
                quantity = quantity_of(field, group[0].result, converted=converted)
                if any(quantity.value(point.result) is not None for point in group):
                    found[quantity] = None
    monitored = (p.result for p in points if p.result.status != "invalid")
    names = dict.fromkeys(name for result in monitored for name in result.monitors)
    return list(found | dict.fromkeys(Quantity(name, monitor=True) for name in names))
