"""Measuring point after point, each from where the last one left off; and judging them again."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.core.tracking import Tracker
from labmeas.procedures import stored
from labmeas.procedures.converter import check_lo, lo_fault, with_conversion
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods import MEASUREMENTS, METHODS
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station, Unmeasurable
from labmeas.results import Flag, Result

_FLAT_DB = 0.05  # with more error than this from the passband, the next point checks its own


def check(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
    """The plans that make up a point. Raises InputError if this bench cannot run them."""
    plans = METHODS[point.method].plans(bench, point)
    check_lo(bench, point)
    return plans


def judge(evidence: Mapping[str, Any], readings: Iterable[Mapping[str, Any]]) -> Result:
    """A point's result from its stored evidence and readings, with no instrument."""
    point, parts, taken = stored.load(evidence, readings)
    return with_conversion(METHODS[point.method].judge(point, parts, taken), point)


class Series:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._tracker = bench, Tracker()
        self._last: Point | None = None  # if the next may start from it
        self._neighbours: dict[int, Neighbour] = {}  # by part

    def forget(self) -> None:
        """The DUT has changed: the next point starts from nothing."""
        self._last = None

    def measure(
        self, point: Point, plans: Sequence[TonePlan] | None = None
    ) -> tuple[Result, dict[str, Any]]:
        """The result, and the evidence from which `judge` gives it again. RF may stay on."""
        bench, start_s = self._bench, self._bench.clock.now()
        plans = plans or check(bench, point)
        bench.peak_input_dbm = bench.peak_analyzer_dbm = -math.inf
        result, evidence = bench.undisturbed(lambda changes: self._attempt(point, plans, changes))
        time_s = round(bench.clock.now() - start_s, 4)
        return replace(result, simulated=bench.simulated, bench_time_s=time_s), evidence

    def _attempt(
        self, point: Point, plans: Sequence[TonePlan], changes: Sequence[str]
    ) -> tuple[Result, dict[str, Any]]:
        """`changes` are the changed settings for which earlier attempts were discarded."""
        if changes:
            self._last, self._tracker = None, Tracker()
        neighbours = self._neighbours if self._follows(point) else {}
        self._retune(point, plans[0])
        self._last, self._neighbours = None, {}
        parts, start_s = [], self._bench.clock.now()
        readings: list[Reading] = []
        for number, plan in enumerate(plans):
            station = Station(self._bench, point, plan, self._tracker, number, start_s)
            parts.append(self._measure_part(station, neighbours.get(number)))
            readings += station.log
        if changes:
            message = f"measured again, as a setting was changed meanwhile: {'; '.join(changes)}"
            parts[0] = replace(parts[0], flags=(*parts[0].flags, Flag("setting-changed", message)))
        result = with_conversion(METHODS[point.method].judge(point, parts, readings), point)
        terms = result.uncertainty_terms
        if result.status == "ok" and all(
            t.value_db <= _FLAT_DB for t in terms if t.name == "gain flatness"
        ):
            self._last = point
        return result, stored.dump(point, parts, readings)

    def _measure_part(self, station: Station, neighbour: Neighbour | None) -> Part:
        method = MEASUREMENTS[station.plan.method]
        part = station.new_part(method.outputs_hz(station.plan))
        try:
            part, learnt = method.measure(station, part, neighbour)
        except Unmeasurable as stop:
            part, learnt = replace(part, failure=stop.flag), None
        if self._bench.lo:
            self._bench.lo.ask_status()
        if fault := lo_fault(self._bench, station.point):
            return replace(part, failure=fault)
        if learnt:
            self._neighbours[station.number] = learnt
        return part

    def _follows(self, point: Point) -> bool:
        """Whether the last point differs in no more than frequency or level."""
        free, last = {"frequency_hz": None, "level_dbm": None}, self._last
        return bool(last and last.model_copy(update=free) == point.model_copy(update=free))

    def _retune(self, point: Point, plan: TonePlan) -> None:
        last = self._last
        same_lo = last is not None and last.lo_hz == plan.lo_hz
        step = point.centre_hz / last.centre_hz - 1 if last else 1.0
        self._tracker.retune(step, None if same_lo else plan.lo_hz)
