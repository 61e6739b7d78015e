"""Measuring point after point, each from where the last one left off; and judging them again."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.core.metering import Unmeasurable
from labmeas.core.tracking import Tracker
from labmeas.procedures import stored
from labmeas.procedures.checks.nominal_gain import with_gain_note
from labmeas.procedures.converter import check_lo, lo_fault, with_conversion
from labmeas.procedures.evidence import Part
from labmeas.procedures.methods import measurement_for, method_for
from labmeas.procedures.methods.receiver.placing import check_gain_setting
from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.station import Station
from labmeas.results import Flag, Result


class Measured(NamedTuple):
    result: Result
    evidence: dict[str, Any]  # from which `judge` gives the result again


def check(bench: Bench, point: Point) -> tuple[TonePlan, ...]:
    """The plans that make up a point. Raises InputError if this bench cannot run them."""
    plans = method_for(bench.meter_kind(point.centre_hz), point.method).plans(bench, point)
    check_lo(bench, point)
    check_gain_setting(bench, point)
    return plans


def judge(evidence: Mapping[str, Any], readings: Iterable[Mapping[str, Any]]) -> Result:
    """A point's result from its stored evidence and readings, with no instrument."""
    point, parts, taken = stored.load(evidence, readings)
    method = method_for(parts[0].plan.meter, point.method)
    return _finished(method.judge(point, parts, taken), point)


def _finished(result: Result, point: Point) -> Result:
    """A method's result, with what is added alike for every method."""
    return with_gain_note(with_conversion(result, point), point)


class Series:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._tracker = bench, Tracker()
        self._last: Point | None = None  # if the next may start from it
        self._neighbours: dict[int, Neighbour] = {}  # by part
        self._rf_off_until_s = -math.inf

    def forget(self) -> None:
        """The DUT has changed: the next point starts from nothing."""
        self._last = None

    def measure(self, point: Point, plans: Sequence[TonePlan] | None = None) -> Measured:
        """The result of the point's own order. RF may stay on."""
        return self.measure_orders(point, plans)[point.order]

    def measure_orders(
        self, point: Point, plans: Sequence[TonePlan] | None = None
    ) -> dict[int, Measured]:
        """The result of each order that the point reads. They share its bench time equally."""
        bench, start_s = self._bench, self._bench.clock.now()
        plans = plans or check(bench, point)
        bench.clock.sleep(self._rf_off_until_s - start_s)
        bench.peak_input_dbm = bench.peak_analyzer_dbm = -math.inf
        orders = bench.undisturbed(lambda changes: self._attempt(point, plans, changes))
        if point.rf_off_time_s is not None:
            bench.rf_off()
            self._rf_off_until_s = bench.clock.now() + point.rf_off_time_s
        time_s = round((bench.clock.now() - start_s) / len(orders), 4)
        return {
            order: Measured(
                replace(result, simulated=bench.simulated, bench_time_s=time_s), evidence
            )
            for order, (result, evidence) in orders.items()
        }

    def _attempt(
        self, point: Point, plans: Sequence[TonePlan], changes: Sequence[str]
    ) -> dict[int, Measured]:
        """Measure each plan once, and judge each order.

        `changes` are the changed settings for which earlier attempts were discarded.
        """
        if changes:
            self._last, self._tracker = None, Tracker()
        method = method_for(plans[0].meter, point.method)
        neighbours = self._neighbours if self._follows(point, method.swept) else {}
        self._retune(point, plans[0])
        self._last, self._neighbours = None, {}
        parts, start_s = [], self._bench.clock.now()
        readings: list[Reading] = []
        for number, plan in enumerate(plans):
            station = Station(self._bench, point, plan, self._tracker, number, start_s)
            parts.append(self._measure_part(station, neighbours.get(number)))
            readings += station.log
        if changes:
            message = (
                "an instrument's settings changed during this point, so it was measured again: "
                f"{'; '.join(changes)}. Keep other users and programs off the instruments during "
                "a run."
            )
            parts[0] = replace(parts[0], flags=(*parts[0].flags, Flag("setting-changed", message)))
        orders = {}
        for each in point.each_order():
            result = _finished(method.judge(each, parts, readings), each)
            orders[each.order] = Measured(result, stored.dump(each, parts, readings))
        if all(method.guides(result) for result, _ in orders.values()):
            self._last = point
        return orders

    def _measure_part(self, station: Station, neighbour: Neighbour | None) -> Part:
        method = measurement_for(station.plan.meter, station.plan.method)
        part = station.new_part(method.outputs_hz(station.plan))
        try:
            part, learnt = method.measure(station, part, neighbour)
        except Unmeasurable as stop:
            part, learnt = replace(part, failure=Flag(stop.code, stop.message)), None
        if self._bench.lo:
            self._bench.lo.ask_status()
        if fault := lo_fault(self._bench, station.point):
            return replace(part, failure=fault)
        if learnt:
            self._neighbours[station.number] = learnt
        return part

    def _follows(self, point: Point, swept: Sequence[str]) -> bool:
        """Whether the last point differs only in what its method lets a sweep change."""
        free, last = dict.fromkeys(swept), self._last
        if last is None:
            return False
        before, now = (each.each_order()[0].model_copy(update=free) for each in (last, point))
        return before == now

    def _retune(self, point: Point, plan: TonePlan) -> None:
        last = self._last
        same_lo = last is not None and last.lo_hz == plan.lo_hz
        step = point.centre_hz / last.centre_hz - 1 if last else 1.0
        self._tracker.retune(step, None if same_lo else plan.lo_hz)
