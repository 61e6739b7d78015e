"""Measuring point after point, each from where the last one left off; and judging them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.core.tracking import Tracker
from labmeas.procedures.compression import compression, judge_compression
from labmeas.procedures.dynamic_range import judge_dynamic_range
from labmeas.procedures.evidence import Part
from labmeas.procedures.in_band import in_band
from labmeas.procedures.noise_figure import judge_noise_figure, noise_figure
from labmeas.procedures.plan import TonePlan, check
from labmeas.procedures.point import Point
from labmeas.procedures.receiver import desense, virtual_tone
from labmeas.procedures.search import Neighbour
from labmeas.procedures.session import Session, Unmeasurable
from labmeas.procedures.verdict import judge_intercept
from labmeas.results import Flag, Result
from labmeas.results.point import plain

Judge = Callable[[Point, Sequence[Part], Sequence[Reading]], Result]
Procedure = Callable[[Session, Neighbour | None], Neighbour | None]

_METHODS: dict[str, tuple[Procedure, Judge]] = {
    "in-band": (in_band, judge_intercept),
    "virtual-tone": (virtual_tone, judge_intercept),
    "desense": (desense, judge_intercept),
    "compression": (compression, judge_compression),
    "noise-figure": (noise_figure, judge_noise_figure),
}


class Series:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._tracker = bench, Tracker()
        self._last: Point | None = None
        self._neighbours: dict[int, Neighbour] = {}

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
        bench = self._bench
        if changes:
            self._last, self._tracker = None, Tracker()
        neighbours = self._neighbours if self._follows(point) else {}
        self._retune(point, plans[0])
        self._last, self._neighbours = None, {}
        parts, readings = [], []
        for number, plan in enumerate(plans):
            session = Session(bench, point, plan, self._tracker, number)
            try:
                if learnt := _METHODS[plan.method][0](session, neighbours.get(number)):
                    self._neighbours[number] = learnt
            except Unmeasurable as stop:
                session.part.failure = stop.flag
            parts.append(session.part)
            readings += session.readings
        if changes:
            message = f"measured again, as a setting was changed meanwhile: {'; '.join(changes)}"
            parts[0].flags.append(Flag("setting-changed", message))
        result = _judge(point, parts, readings)
        # A flag about the passband means that the neighbour must look for itself.
        flat = not any(
            t.name == "gain flatness" and t.value_db > 0.05 for t in result.uncertainty_terms
        )
        self._last = point if result.status == "ok" and flat else None
        evidence = {
            "point": point.model_dump(mode="json", exclude_none=True),
            "parts": plain(parts),
            "readings": len(readings),  # any before these belong to a discarded attempt
        }
        return result, evidence

    def _follows(self, point: Point) -> bool:
        """Whether the last point differs in no more than frequency or level."""
        free = {"frequency_hz": None, "level_dbm": None}
        last = self._last
        return bool(last and last.model_copy(update=free) == point.model_copy(update=free))

    def _retune(self, point: Point, plan: TonePlan) -> None:
        last = self._last
        same_lo = last is not None and last.dut.lo_for(last.centre_hz) == plan.lo_hz
        step = point.centre_hz / last.centre_hz - 1 if last else 1.0
        self._tracker.retune(step, None if same_lo else plan.lo_hz)


def judge(evidence: Mapping[str, Any], readings: Iterable[Mapping[str, Any]]) -> Result:
    """A point's result from its stored evidence and readings, with no instrument."""
    stored = list(readings)
    discarded = max(len(stored) - evidence.get("readings", len(stored)), 0)
    return _judge(
        Point.model_validate(evidence["point"]),
        TypeAdapter(list[Part]).validate_python(evidence["parts"]),
        TypeAdapter(list[Reading]).validate_python(stored[discarded:]),
    )


def _judge(point: Point, parts: Sequence[Part], readings: Sequence[Reading]) -> Result:
    if point.method != "dynamic-range":
        return _METHODS[point.method][1](point, parts, readings)
    results = [_METHODS[part.plan.method][1](point, [part], readings) for part in parts]
    return judge_dynamic_range(point, results)
