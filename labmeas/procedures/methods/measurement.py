"""What a row in the table of methods holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.procedures.evidence import Part
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.search.loop import search
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station
from labmeas.procedures.verdict import judge_intercept
from labmeas.results import Result

FREQUENCY_AND_LEVEL = ("frequency_hz", "level_dbm", "output_level_dbm")
_FLAT_DB = 0.05  # with more error than this from the passband, the next point checks its own


def _is_ok_and_flat(result: Result) -> bool:
    flatness_db = (t.value_db for t in result.uncertainty_terms if t.name == "gain flatness")
    return result.status == "ok" and max(flatness_db, default=0.0) <= _FLAT_DB


@dataclass(frozen=True)
class Method:
    """What a point needs: its tone plans, and one result from their readings."""

    plans: Callable[[Bench, Point], tuple[TonePlan, ...]]
    judge: Callable[[Point, Sequence[Part], Sequence[Reading]], Result]
    # Whether the next point of a sweep may start from one with this result.
    guides: Callable[[Result], bool] = field(default=_is_ok_and_flat, kw_only=True)
    # The fields of `Point` in which the next point may then differ.
    swept: tuple[str, ...] = field(default=FREQUENCY_AND_LEVEL, kw_only=True)


@dataclass(frozen=True)
class Measurement(Method):
    """A method that takes readings itself, and does not only combine other methods."""

    outputs_hz: Callable[[TonePlan], list[float]]
    measure: Callable[[Station, Part, Neighbour | None], tuple[Part, Neighbour | None]]


def two_tones(method: TwoToneMethod, judge: Callable[..., Result] = judge_intercept) -> Measurement:
    measure = partial(search, method)
    return Measurement(method.plans, partial(judge, method), method.outputs_hz, measure)
