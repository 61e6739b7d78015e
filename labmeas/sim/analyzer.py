"""A simulated spectrum analyzer: coupled settings, triggering, trace memory and markers."""

import math

import numpy as np

from labmeas.core.power import Array, to_db
from labmeas.sim import detector
from labmeas.sim.family import Family
from labmeas.sim.scpi import Instrument, Reply, from_dbm
from labmeas.sim.settings import AnalyzerTable
from labmeas.sim.sweep import FrontEnd, Sweep, fft_capture_s
from labmeas.sim.world import World

_NOT_A_NUMBER = 9.91e37
_MOST_AVERAGES = 100  # that are drawn; all of them take their time
_CORRECTION_DB = 2.5  # what the last user's correction tables add
# The automatic settings: the span in RBWs, the widest RBW, and the least attenuation.
_AUTO_SPAN_RBWS, _WIDEST_AUTO_RBW_HZ, _LEAST_AUTO_DB = 106, 3e6, 6
_DISPLAY_ONLY = ("format", "byte_order", "marker", "marker_x", "display")


class Analyzer(Instrument):
    def __init__(
        self, role: str, family: Family, table: AnalyzerTable, world: World, seed: list[int]
    ) -> None:
        super().__init__(role, family, world.monitor, table)
        self.table, self.world = table, world
        self.front_end = FrontEnd(table, world, seed)
        self.changed_s = self.attenuator_done_s = 0.0
        self.overload_events = 0
        # Trace memory holds the last user's sweep until one of ours has finished.
        self._memory_mw = np.full(int(self.number("points")), 1e-7)
        self._coming: tuple[float, Array] | None = None
        self._last_sweep_s = 0.0
        self._holding = False  # max hold has something to add to

    def power_up(self, tidy: bool) -> None:
        if not tidy:
            self.leave_untidy()
        self.changed("")
        self.monitor.attenuator_moves, self.done_s, self.attenuator_done_s = 0, 0.0, 0.0

    # Settings

    def _limited(self, name: str, value: float) -> float:
        setting = self.family.settings[name]
        return self.snapped(setting, min(max(value, setting.low), setting.high))

    def meant(self, name: str, number: float, *, with_unit: bool) -> float:
        if name == "reference":
            unit = "dBm" if with_unit else self.meaning("unit")
            return number - from_dbm(0.0, unit) - self._offset_db()
        return number

    def shown(self, name: str, number: float) -> float:
        return number + self._display_offset_db() if name == "reference" else number

    def _display_offset_db(self) -> float:
        return from_dbm(self._offset_db(), self.meaning("unit"))

    def _offset_db(self) -> float:
        return self.number("level_offset") - self.number("external_gain")

    def conflicts(self, name: str) -> bool:
        quirks, swept = self.family.quirks, bool(self.values["span"])
        if name == "sweep_time" and "time-in-zero-span-only" in quirks:
            return swept
        if name in ("sweep_time", "sweep_time_auto") and swept:
            return "no-sweep-time-in-fft" in quirks and self._uses_fft()
        return name == "sweep_time_auto" and "no-auto-time-in-zero-span" in quirks

    def changed(self, name: str) -> None:
        if name in _DISPLAY_ONLY:
            return
        values = self.values
        if f"{name}_auto" in values:
            values[f"{name}_auto"] = "0"
        self._couple_frequencies(name)
        self._couple_levels()
        if values["span"] and self.is_on("rbw_auto"):
            values["rbw"] = self._limited(
                "rbw", min(self.number("span") / _AUTO_SPAN_RBWS, _WIDEST_AUTO_RBW_HZ)
            )
        if self.is_on("vbw_auto"):
            values["vbw"] = self._limited("vbw", self.number("rbw"))
        timed = "time-in-zero-span-only" in self.family.quirks or self.is_on("sweep_time_auto")
        if values["span"] and timed:
            values["sweep_time"] = self._limited("sweep_time", self._natural_time_s())
        self.changed_s, self._holding = self.time_s, False

    def _couple_frequencies(self, name: str) -> None:
        centre, span = self.number("centre"), self.number("span")
        if name in ("start", "stop"):
            start, stop = self.number("start"), self.number("stop")
            if stop <= start:  # the other edge gives way
                start, stop = (start, start + 100) if name == "start" else (stop - 100, stop)
            centre, span = (start + stop) / 2, stop - start
        if span:
            room = 2 * min(centre, self.family.settings["centre"].high - centre)
            span = max(min(span, room), self.number("least_span"))
        self.values.update(
            centre=centre, span=span, start=centre - span / 2, stop=centre + span / 2
        )

    def _couple_levels(self) -> None:
        mixer_dbm = self.number("mixer_level", self.table.max_mixer_dbm)
        if self.is_on("attenuation_auto"):
            step = self.family.settings["attenuation"].step
            needed_db = (
                math.ceil(max(self.number("reference") - mixer_dbm, _LEAST_AUTO_DB) / step) * step
            )
            self.values["attenuation"] = self._limited("attenuation", needed_db)
        attenuation_db = self.number("attenuation")
        self.values["reference"] = min(self.number("reference"), attenuation_db + mixer_dbm)
        if attenuation_db != self.world.attenuation_db:
            self.world.attenuation_db = attenuation_db
            self.world.observe()
            self.monitor.attenuator_moves += 1
            moving_from_s = max(self.time_s, self.attenuator_done_s)
            self.attenuator_done_s = moving_from_s + self.table.attenuator_s
            self.done_s = max(self.done_s, self.attenuator_done_s)

    def _uses_fft(self) -> bool:
        kind = self.meaning("sweep_type")
        return kind == "fft" or (kind != "swept" and self.number("rbw") <= self.table.fft_below_hz)

    def _natural_time_s(self) -> float:
        """The shortest sweep that reads lines right."""
        span, rbw, vbw = self.number("span"), self.number("rbw"), self.number("vbw")
        if self._uses_fft():
            return fft_capture_s(span, rbw)
        slower = 3 if self.meaning("sweep_rules") == "accuracy" else 1
        return max(slower * 2 * span / (rbw * min(rbw, vbw)), 1e-3)

    def do_zero_span(self) -> None:
        self.store("span", 0.0)

    def do_preset_measurement(self) -> None:
        untouched = {name: self.values[name] for name in ("format", "byte_order", "continuous")}
        self.do_reset()
        self.values |= {**untouched, "mode": self.family.settings["mode"].default}

    # Sweeping

    def _average_scale(self) -> str:
        by_trace_mode = self.meaning("trace_mode").removesuffix("-average")
        if by_trace_mode in ("log", "power"):
            return by_trace_mode
        return self.meaning("average_type") or "log"

    def _settings(self) -> Sweep:
        time_s, fft = self.number("sweep_time"), bool(self.values["span"]) and self._uses_fft()
        if fft:
            time_s = max(time_s, self._natural_time_s())
        kind = self.meaning("detector")
        if "narrow-filters-sample" in self.family.quirks and self._uses_fft():
            kind = "sample"
        return Sweep(
            centre_hz=self.number("centre"),
            span_hz=self.number("span"),
            points=int(self.number("points")),
            rbw_hz=self.number("rbw"),
            vbw_hz=self.number("vbw"),
            time_s=time_s,
            fft=fft,
            bin_centres="bin-centres" in self.family.quirks,
            detector=self._average_scale() if kind == "average" else kind,
            video_scale=self.meaning("average_type") or "log",
            video_first="log-video-filter" in self.family.quirks,
            attenuation_db=self.number("attenuation"),
            reference_dbm=self.number("reference"),
            preamp=self.is_on("preamp"),
            ac_coupled=self.meaning("coupling") == "ac",
            connected=self.meaning("feed") != "other",
        )

    def _averaging(self) -> bool:
        return self.is_on("averaging") or self.meaning("trace_mode").endswith("average")

    def _measure(self, sweep: Sweep, start_s: float, count: int) -> Array:
        """What trace memory holds after this many sweeps."""
        mode, period_s = self.meaning("trace_mode"), self.front_end.duration_s(sweep)
        if mode == "frozen" or self.meaning("mode") == "other":
            return self._memory_mw
        traces = [
            self.front_end.trace_mw(sweep, start_s + n * period_s)
            for n in range(min(count, _MOST_AVERAGES))
        ]
        if overload := self._overload_bits():
            self.overload_events |= overload
            if "overload" in self.family.errors:
                self.report("overload")
        if mode in ("max-hold", "min-hold"):
            traces += [self._memory_mw] * self._holding
            self._holding = True
            held: Array = np.max(traces, axis=0) if mode == "max-hold" else np.min(traces, axis=0)
            return held
        if len(traces) > 1 and self._averaging():
            return detector.mean_trace(traces, self._average_scale())
        return traces[-1]

    def do_sweep(self) -> None:
        self._collect()
        sweep, start_s = self._settings(), max(self.time_s, self.attenuator_done_s)
        repeats = self._averaging() or "count-repeats-sweeps" in self.family.quirks
        count = max(int(self.number("average_count")), 1) if repeats else 1
        self._last_sweep_s = self.front_end.duration_s(sweep)
        self.done_s = start_s + count * self._last_sweep_s
        self._coming = self.done_s, self._measure(sweep, start_s, count)
        self.monitor.sweeps += count
        if "deaf-while-sweeping" in self.family.quirks:
            self.time_s = self.done_s

    def do_abort(self) -> None:
        self._collect()
        self._coming, self.done_s = None, self.attenuator_done_s

    def do_restart_average(self) -> None:
        self.changed_s, self._holding = self.time_s, False

    def _collect(self) -> None:
        if self._coming and self._coming[0] <= self.time_s + 1e-9:
            self._memory_mw, self._coming = self._coming[1], None

    def _trace_db(self) -> Array:
        """Trace memory in the display's unit. It is stale until a sweep has had time to finish."""
        self._collect()
        if self.is_on("continuous") and not self._coming:
            sweep = self._settings()
            period_s = self.front_end.duration_s(sweep)
            since_s = max(self.changed_s, self.attenuator_done_s)
            finished = int((self.time_s - since_s) / period_s)
            count = min(
                finished, max(int(self.number("average_count")), 1) * self._averaging() or 1
            )
            if count > 0:
                self._memory_mw = self._measure(sweep, self.time_s - count * period_s, count)
        if len(self._memory_mw) != self.number("points"):
            self._memory_mw = np.resize(self._memory_mw, int(self.number("points")))
        correction_db = _CORRECTION_DB * self.is_on("corrections")
        return to_db(self._memory_mw) + self._display_offset_db() + correction_db

    def do_trace(self) -> Reply:
        return self._encoded(self._trace_db())

    def do_pairs(self) -> Reply:
        """The trace as frequency and level, point by point."""
        return self._encoded(np.column_stack((self._axis(), self._trace_db())).ravel(), "%.9E")

    def do_read_pairs(self) -> Reply:
        self.do_sweep()
        self.do_wait()
        return self.do_pairs()

    def do_trace_axis(self) -> Reply:
        axis = self._axis()
        if self.values["span"]:  # from edge to edge, even where the points lie at bin centres
            axis = np.linspace(self.number("start"), self.number("stop"), len(axis))
        return self._encoded(axis, ascii_form="%.12g")

    def _encoded(self, numbers: Array, ascii_form: str = "%.5E") -> bytes:
        kind, quirks = self.meaning("format"), self.family.quirks
        if kind == "ascii":
            separator = ", " if "ascii-in-block" in quirks else ","
            text = separator.join([ascii_form] * len(numbers)) % tuple(numbers.tolist())
            data = (text + "," * ("trailing-comma" in quirks)).encode("ascii")
            if "ascii-in-block" not in quirks:
                return data
            data = b" " + data
        else:
            order = ">" if self.meaning("byte_order") == "big" else "<"
            numbers = np.round(numbers * 1000) if kind == "i4" else numbers
            data = numbers.astype(order + kind).tobytes()
            if "bare-binary" in quirks:
                return data
        length = f"{len(data):09d}" if "ascii-in-block" in quirks else str(len(data))
        return f"#{len(length)}{length}".encode("ascii") + data

    # Status

    def _overload_bits(self) -> int:
        mixer, clipped = self.front_end.mixer_overload, self.front_end.if_overload
        if "rs-overload-bits" in self.family.quirks:
            return mixer + 4 * clipped + 8 * ("power-bit-8-is-no-trip" in self.family.quirks)
        return 16 * (mixer or clipped)

    def do_overload(self) -> str:
        hurried = self.values["span"] and self._natural_time_s() > 1.01 * self._settings().time_s
        uncalibrated = "uncalibrated-bit" in self.family.quirks and bool(hurried)
        return self.integer(self._overload_bits() + 8 * uncalibrated)

    def do_overload_event(self) -> str:
        events, self.overload_events = self.overload_events, 0
        return self.integer(events)

    def do_clear(self) -> None:
        super().do_clear()
        self.overload_events = 0

    def do_operation(self) -> str:
        return self.integer(8 * (self.is_on("continuous") or self.time_s < self.done_s))

    def do_time_taken(self) -> str:
        return f"{self._last_sweep_s:.6E}"

    def do_duration(self) -> str:
        return f"{self.front_end.duration_s(self._settings()):.6g}"

    # The marker

    def _axis(self) -> Array:
        sweep = self._settings()
        return sweep.frequency_hz if sweep.span_hz else np.linspace(0, sweep.time_s, sweep.points)

    def _marker_point(self) -> int:
        return int(np.argmin(np.abs(self._axis() - self.number("marker_x"))))

    def _move_marker(self, point: int) -> None:
        self.values.update(marker="1", marker_x=float(self._axis()[point]))

    def do_marker_peak(self) -> None:
        self._move_marker(int(np.argmax(self._trace_db())))

    def do_marker_next(self) -> None:
        trace = self._trace_db()
        peaks = 1 + np.flatnonzero((trace[1:-1] > trace[:-2]) & (trace[1:-1] >= trace[2:]))
        lower = peaks[trace[peaks] < trace[self._marker_point()]]
        if lower.size:
            self._move_marker(int(lower[np.argmax(trace[lower])]))

    def do_marker_level(self) -> str:
        active = self.is_on("marker") or self.is_on("marker_mode")
        level = float(self._trace_db()[self._marker_point()]) if active else _NOT_A_NUMBER
        return self.formatted("{:.8E}", level)
