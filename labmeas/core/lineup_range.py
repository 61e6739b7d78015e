"""The range of a lineup's figures over the phases that a data sheet does not give."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from labmeas.core.network import Angles, UnsettledError, typical_angles
from labmeas.core.phase_search import PhaseSearch

_MOST_UNKNOWNS = 80  # the search's time grows with their square
_SAME_DB = 0.005  # a narrower range does not show in the table
_RESONANT = 0.99  # a round trip that leaves this much lets a wave build up by 40 dB

Span = tuple[float, float]  # the least and the most


class Case(NamedTuple):
    """The whole lineup's figures for one choice of the phases."""

    channel_gain_db: float
    receiver_iip_dbm: float | None
    receiver_oip_dbm: float | None
    intermod_dbm: float | None
    input_intermod_dbm: float | None


@dataclass(frozen=True, kw_only=True)
class PhaseRange:
    channel_gain_db: Span | None
    receiver_iip_dbm: Span | None
    receiver_oip_dbm: Span | None
    intermod_dbm: Span | None  # in the channel at the output, all orders
    input_intermod_dbm: Span | None
    order: int | None  # of the intercepts


def phase_range(
    search: PhaseSearch, case: Callable[[Angles], Case], order: int | None
) -> tuple[PhaseRange | None, tuple[str, ...]]:
    """The range, or a warning that says why there is none. Neither if no phase matters."""
    if not search.unknowns:
        return None, ()
    if len(search.unknowns) > _MOST_UNKNOWNS:
        return _no_range(f"there are more than {_MOST_UNKNOWNS} unknown phases. Split the lineup")
    extremes, round_trip = search.extremes()
    if round_trip >= _RESONANT:
        return _no_range(
            "at some phases the reflections build up without limit, so the lineup may resonate or "
            "oscillate. Add a pad, or give Touchstone files"
        )
    try:
        cases = [case(typical_angles), *map(case, extremes)]
    except UnsettledError:
        return _no_range("at some phases the waves do not settle. Lower the level")
    spans = dict(zip(Case._fields, map(_span, zip(*cases, strict=True)), strict=True))
    if all(most - least < _SAME_DB for least, most in filter(None, spans.values())):
        return None, ()
    return PhaseRange(**spans, order=order), ()


def _span(values: Iterable[float | None]) -> Span | None:
    known = [value for value in values if value is not None]
    return (min(known), max(known)) if known else None


def _no_range(reason: str) -> tuple[None, tuple[str]]:
    warning = (
        f"The figures hold for one set of the unknown phases. No range is given, because {reason}."
    )
    return None, (warning,)
