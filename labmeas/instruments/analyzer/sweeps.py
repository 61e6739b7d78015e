"""The ways to read the analyzer: as a power meter in zero span, and as a swept trace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.trace_lines import PowerTrace
from labmeas.errors import InstrumentError
from labmeas.instruments.analyzer.abilities import Abilities
from labmeas.instruments.analyzer.settings import Settings, Unit
from labmeas.instruments.analyzer.trigger import Sweep, Trigger
from labmeas.instruments.replies import Refusal
from labmeas.units import format_hz

_LONGEST_SWEEP_S = 300.0  # some analyzers cannot abort a sweep
MOST_SWEEPS = 200  # in one reading
SWEEP_TIMES_PER_S = 1e4  # sweep times are asked for in steps of 0.1 ms
ENOUGH_SAMPLES = 0.98  # of those wanted: the analyzer's rounding is no reason for another sweep
# A short trace comes quicker. It serves for peaks while it still shows the shape of a line.
_SHORT_TRACE_POINTS, _PEAK_POINTS_PER_RBW = 401, 8.0


@dataclass(frozen=True, slots=True)
class Power:
    level_dbm: float
    rbw_hz: float
    noise_bandwidth_hz: float
    samples: float  # independent noise samples in the mean
    overload: bool
    scatter: float  # the standard error of the mean over the mean, as the points show it

    @classmethod
    def mean_of(
        cls,
        sweeps_dbm: Sequence[Array],
        *,
        rbw_hz: float,
        noise_bandwidth_hz: float,
        samples: float,
        overload: bool,
    ) -> "Power":
        """Average all the points of these zero-span sweeps, in watts."""
        points_mw = to_linear(np.concatenate(sweeps_dbm))
        mean_mw = float(points_mw.mean())
        scatter = float(points_mw.std()) / mean_mw / math.sqrt(len(points_mw))
        return cls(to_db(mean_mw), rbw_hz, noise_bandwidth_hz, samples, overload, scatter)


@dataclass(frozen=True, slots=True)
class Trace:
    frequency_hz: Array
    level_dbm: Array
    rbw_hz: float
    overload: bool


class _TooFast(Refusal):
    pass


class Sweeps:
    def __init__(
        self, unit: Unit, settings: Settings, trigger: Trigger, abilities: Abilities
    ) -> None:
        self._unit, self._settings, self._trigger = unit, settings, trigger
        self.abilities = abilities
        self._own_times: dict[float, tuple[float, float]] = {}  # by RBW: a span, and its time

    def set_up_power(self, rbw_hz: float, dwell_s: float) -> None:
        """Set up zero span with the power-true detector."""
        profile, settings = self._unit.profile, self._settings
        settings.use_detector(profile.power_detector)
        settings.configure(
            span=self.abilities.zero_span_hz,
            points=profile.zero_span_points,
            rbw=rbw_hz,
            sweep_time=self._zero_span_time_s(rbw_hz, dwell_s),
        )

    def power(self, frequency_hz: float, dwell_s: float, ask_status: bool) -> Power:
        """The mean power in one RBW over `dwell_s`, from as many zero-span sweeps as it takes."""
        profile, settings = self._unit.profile, self._settings
        centre_hz = round(frequency_hz, 2)
        sweeps = [self._trigger.sweep(centre_hz, ask_status=ask_status)]

        bandwidth_hz = profile.noise_bandwidth_ratio * settings.read["rbw"]
        per_sweep = bandwidth_hz * settings.read["sweep_time"]  # independent samples
        if profile.sampling:
            per_sweep = min(per_sweep, self._trigger.points)
        needed = math.ceil(ENOUGH_SAMPLES * bandwidth_hz * dwell_s / per_sweep)
        while len(sweeps) < min(needed, MOST_SWEEPS):
            sweeps.append(self._trigger.sweep(centre_hz, ask_status=ask_status))

        return Power.mean_of(
            [sweep.level_dbm for sweep in sweeps],
            rbw_hz=settings.read["rbw"],
            noise_bandwidth_hz=bandwidth_hz,
            samples=max(per_sweep * len(sweeps), 1),
            overload=any(map(self._overloaded, sweeps)),
        )

    def set_up_trace(self, centre_hz: float, span_hz: float, rbw_hz: float) -> None:
        """Set up a sweep across a span with the peak detector."""
        profile, settings = self._unit.profile, self._settings
        settings.use_detector(profile.peak_detector)
        short = span_hz / rbw_hz * _PEAK_POINTS_PER_RBW <= _SHORT_TRACE_POINTS
        points = min(_SHORT_TRACE_POINTS, profile.points) if short else profile.points
        settings.configure_swept(centre_hz, span_hz, rbw_hz, points)

    def set_up_power_trace(
        self, centre_hz: float, span_hz: float, rbw_hz: float, points: int, time_s: float
    ) -> None:
        """Set up a sweep across a span with the power-true detector."""
        profile, settings = self._unit.profile, self._settings
        settings.use_detector(profile.power_detector)
        time_s = max(time_s, self._own_time_s(centre_hz, span_hz, rbw_hz, points))
        settings.configure_swept(centre_hz, span_hz, rbw_hz, points, time_s)

    def power_trace(
        self, centre_hz: float, span_hz: float, rbw_hz: float, points: int
    ) -> PowerTrace:
        """One sweep as `set_up_power_trace` has set it up."""
        profile, settings = self._unit.profile, self._settings
        try:
            trace = self.trace()
        except _TooFast:  # this unit needs longer than any filter does: let it choose
            settings.configure_swept(centre_hz, span_hz, rbw_hz, points)
            trace = self.trace()
        bandwidth_hz = profile.noise_bandwidth_ratio * trace.rbw_hz
        samples = bandwidth_hz * settings.read["sweep_time"] / len(trace.level_dbm)
        return PowerTrace(
            frequency_hz=trace.frequency_hz,
            level_dbm=trace.level_dbm,
            rbw_hz=trace.rbw_hz,
            noise_bandwidth_hz=bandwidth_hz,
            samples_per_point=min(samples, 1.0) if profile.sampling else samples,
            averaged=not profile.sampling,
            overload=trace.overload or bool(trace.level_dbm.max() > settings.read["reference"]),
        )

    def _own_time_s(self, centre_hz: float, span_hz: float, rbw_hz: float, points: int) -> float:
        """The sweep time that the analyzer would choose, if it cannot report a sweep as too fast.

        A faster sweep may read low. The time goes with the span, so it is asked once for each RBW.
        """
        if self._unit.profile.uncalibrated_bits:
            return 0.0
        known_span_hz, time_s = self._own_times.get(rbw_hz, (0.0, 0.0))
        if span_hz > known_span_hz:
            self._settings.configure_swept(centre_hz, span_hz, rbw_hz, points)
            known_span_hz, time_s = span_hz, self._settings.read["sweep_time"]
            self._own_times[rbw_hz] = known_span_hz, time_s
        return time_s * span_hz / known_span_hz

    def trace(self) -> Trace:
        """One sweep across the span that is set."""
        read = self._settings.read
        if read["sweep_time"] > _LONGEST_SWEEP_S:
            raise InstrumentError(
                f"{self._unit.link} would take {read['sweep_time']:.0f} s to sweep "
                f"{format_hz(read['span'])} with an RBW of {format_hz(read['rbw'])}, which is too "
                "long. Use a wider tone spacing, so that the RBW can be wider."
            )
        centre_hz = float(self._settings.held["centre"])
        sweep = self._trigger.sweep(centre_hz, ask_status=True)
        if self._too_fast(sweep):
            self._unit.exchange("*CLS")  # the bit is latched, and may be from earlier settings
            sweep = self._trigger.sweep(centre_hz, ask_status=True)
            if self._too_fast(sweep):
                raise _TooFast("it reports its sweep as uncalibrated, so lines may read low")
        points = len(sweep.level_dbm)
        steps = points if self._unit.profile.bin_centres else points - 1
        offsets_hz = read["span"] / steps * (np.arange(points) - (points - 1) / 2)
        return Trace(
            read["centre"] + offsets_hz, sweep.level_dbm, read["rbw"], self._overloaded(sweep)
        )

    def _zero_span_time_s(self, rbw_hz: float, dwell_s: float) -> float:
        profile = self._unit.profile
        time_s = min(dwell_s, _LONGEST_SWEEP_S)
        if profile.sampling:  # a longer sweep would only spread the same samples out
            points = profile.zero_span_points if profile.commands.points else self._trigger.points
            time_s = min(time_s, points / (profile.noise_bandwidth_ratio * rbw_hz))
        time_s = math.ceil(time_s * SWEEP_TIMES_PER_S - 1e-6) / SWEEP_TIMES_PER_S
        return max(time_s, self.abilities.min_sweep_time_s)

    def _overloaded(self, sweep: Sweep) -> bool:
        if sweep.status is None:  # whatever reaches the reference level may have been clipped
            return bool(sweep.level_dbm.max() >= self._settings.read["reference"])
        return bool(sweep.status & self._unit.profile.overload_bits)

    def _too_fast(self, sweep: Sweep) -> bool:
        """Whether the analyzer says that it swept faster than its RBW filter can follow.

        The same bit is set for a span that reaches below the range of an AC-coupled input.
        """
        profile, read = self._unit.profile, self._settings.read
        in_range = read["centre"] - read["span"] / 2 >= profile.min_ac_hz
        return in_range and bool((sweep.status or 0) & profile.uncalibrated_bits)
