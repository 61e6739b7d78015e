"""The quickest way to read some lines: from one swept trace, one by one in zero span, or both.

Every sweep has an overhead, so one trace for all lines is quick. But a trace spends most of its
time between the lines, so a weak line is quicker in zero span.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from labmeas.core.metering import (
    Conditions,
    Wanted,
    clear_bandwidth_hz,
    reading_variance_db2_s,
    step_at_most,
)
from labmeas.core.power import to_linear
from labmeas.core.trace_lines import FLOOR_RBWS, LEAST_POINTS_PER_RBW, MOST_FLOOR_SAMPLES, TOP_RBWS
from labmeas.core.uncertainty import DB_PER_RATIO
from labmeas.instruments.analyzer.protocol import Analyzer

FLOOR_SAMPLES = 20.0  # the fewest for a floor
_LINE_SAMPLES = 5.0  # the fewest for a line
_EXCHANGES_S = 0.004  # the queries around a sweep, on top of the analyzer's own overhead
_SWITCH_S = 0.012  # the settings and their read-backs, from a trace to zero span and back
# Zero span is for weak lines, which need more distance from a tone's skirt and its phase noise.
_ZERO_SPAN_NARROWER = 3.0
# The least sweep time, in units of span / RBW^2. The filter then reads a line within 0.02 dB; at
# the usual automatic speed of 2 it may lose 0.1 dB.
_LEAST_SLOWNESS = 5.0
_POINT_COUNTS = (101, 201, 401)  # short traces come quicker
_GOOD_POINTS_PER_RBW = 8.0
_TRACE_RBWS_TRIED = 6  # from the widest down; narrower ones are too slow to win


class Sweep(NamedTuple):
    lines: tuple[Wanted, ...]  # all that it covers
    centre_hz: float
    span_hz: float
    rbw_hz: float
    points: int
    time_s: float


class Dwell(NamedTuple):
    line: Wanted
    time_s: float
    noise_mw_hz: float


@dataclass(frozen=True)
class Strategy:
    sweep: Sweep | None
    dwells: tuple[Dwell, ...]  # in zero span, weakest first: its floor can serve the others
    rbw_hz: float  # for zero span


class Planner:
    def __init__(self, analyzer: Analyzer, lines: Sequence[Wanted], conditions: Conditions) -> None:
        self._analyzer, self._conditions = analyzer, conditions
        self._lines = sorted(lines, key=lambda line: line.expected_dbm)
        self._overhead_s = analyzer.profile.performance.sweep_overhead_s + _EXCHANGES_S

    def quickest(self) -> Strategy:
        rbw_hz = self._zero_span_rbw_hz()
        dwells = [self._dwell(line, rbw_hz) for line in self._lines]
        options = [Strategy(None, tuple(dwells), rbw_hz)]
        for sweep in self._sweeps():
            needs_s = {line: self._sweep_time_s(sweep, line, rbw_hz) for line in sweep.lines}
            for time_s in set(needs_s.values()) - {math.inf}:
                left = (dwell for dwell in dwells if needs_s.get(dwell.line, math.inf) > time_s)
                options.append(Strategy(sweep._replace(time_s=time_s), tuple(left), rbw_hz))
        return min(options, key=self._time_s)

    def _time_s(self, strategy: Strategy) -> float:
        time_s = sum(dwell.time_s + self._overhead_s for dwell in strategy.dwells)
        if strategy.sweep:
            switch_s = _SWITCH_S if strategy.dwells else 0.0
            return time_s + strategy.sweep.time_s + self._overhead_s + switch_s
        return time_s + FLOOR_SAMPLES / strategy.rbw_hz + self._overhead_s

    def _over_noise_hz(self, line: Wanted) -> float:
        return to_linear(line.expected_dbm) / self._conditions.noise_mw_hz

    def _zero_span_rbw_hz(self) -> float:
        rbws_hz, conditions = self._analyzer.rbws_hz, self._conditions
        widest_hz = min(conditions.widest_hz / _ZERO_SPAN_NARROWER, conditions.enough_hz)
        widest_hz = max(widest_hz, conditions.narrowest_hz)
        clear_hz = clear_bandwidth_hz(self._over_noise_hz(self._lines[0]), 0.0, widest_hz)
        narrowest = min(bisect_left(rbws_hz, 0.999 * conditions.narrowest_hz), len(rbws_hz) - 1)
        rbw_hz = max(step_at_most(rbws_hz, clear_hz), rbws_hz[narrowest])
        allowed_hz = min(conditions.widest_hz, *(line.widest_hz for line in self._lines))
        return min(rbw_hz, step_at_most(rbws_hz, allowed_hz))

    def _dwell(self, line: Wanted, rbw_hz: float) -> Dwell:
        time_s = reading_variance_db2_s(self._over_noise_hz(line), rbw_hz) / line.precision_db**2
        time_s = max(min(time_s, self._conditions.longest_s), _LINE_SAMPLES / rbw_hz)
        return Dwell(line, time_s, self._conditions.noise_mw_hz)

    def _sweeps(self) -> Iterator[Sweep]:
        """For each RBW worth trying, the shortest sweep over the strongest line and others."""
        analyzer, conditions, profile = self._analyzer, self._conditions, self._analyzer.profile
        if not profile.reads_lines_on_traces:
            return
        lowest_hz = max(conditions.narrowest_hz, profile.fft_rbw_hz * 1.001)
        rbws_hz = [hz for hz in analyzer.rbws_hz if lowest_hz <= hz <= conditions.widest_hz]
        strongest_hz = self._lines[-1].frequency_hz
        by_distance = sorted(self._lines, key=lambda line: abs(line.frequency_hz - strongest_hz))
        for rbw_hz in rbws_hz[-_TRACE_RBWS_TRIED:]:
            for count in range(len(by_distance), 0, -1):
                if sweep := self._sweep_over(tuple(by_distance[:count]), rbw_hz):
                    yield sweep
                    break

    def _sweep_over(self, lines: tuple[Wanted, ...], rbw_hz: float) -> Sweep | None:
        analyzer, profile = self._analyzer, self._analyzer.profile
        margin_hz = FLOOR_RBWS[1] * rbw_hz
        start_hz = min(line.frequency_hz for line in lines) - margin_hz
        stop_hz = max(line.frequency_hz for line in lines) + margin_hz
        span_rbws = math.ceil(
            (stop_hz - start_hz) / rbw_hz - 0.1
        )  # whole, so that it seldom changes
        counts = [*(_POINT_COUNTS if profile.commands.points else ()), profile.points]
        points = next((n for n in counts if n >= _GOOD_POINTS_PER_RBW * span_rbws), counts[-1])
        in_range = analyzer.min_hz < start_hz - rbw_hz and stop_hz + rbw_hz < analyzer.max_hz
        if points < LEAST_POINTS_PER_RBW * span_rbws or not in_range:
            return None
        time_s = max(_LEAST_SLOWNESS * span_rbws / rbw_hz, profile.min_sweep_time_s)
        return Sweep(lines, (start_hz + stop_hz) / 2, span_rbws * rbw_hz, rbw_hz, points, time_s)

    def _sweep_time_s(self, sweep: Sweep, line: Wanted, zero_span_rbw_hz: float) -> float:
        """The sweep time that reads a line as well as zero span would. Infinite if none does."""
        over_noise_hz = self._over_noise_hz(line)
        in_zero_span = reading_variance_db2_s(over_noise_hz, zero_span_rbw_hz)
        variance = max(line.precision_db**2, in_zero_span / self._conditions.longest_s)
        variance -= (DB_PER_RATIO * sweep.rbw_hz / over_noise_hz) ** 2 / MOST_FLOOR_SAMPLES
        if variance <= 0 or sweep.rbw_hz > line.widest_hz:
            return math.inf
        on_line_s = reading_variance_db2_s(over_noise_hz, sweep.rbw_hz) / variance
        share = 2 * TOP_RBWS * sweep.rbw_hz / sweep.span_hz  # of the sweep that is on the line
        if self._analyzer.profile.sampling and on_line_s * sweep.rbw_hz > share * sweep.points:
            return math.inf  # it takes one sample a point, however slowly it sweeps
        return max(float(f"{on_line_s / share:.1e}"), sweep.time_s)  # rounded: it seldom changes
