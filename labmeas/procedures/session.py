"""One tone plan on the bench: setting the tones, finding lines and taking labelled readings."""

import math
from bisect import bisect_right

from labmeas.bench.bench import Bench
from labmeas.bench.guard import Tone
from labmeas.bench.reading import Reading
from labmeas.core.products import Product
from labmeas.core.tracking import Tracker, Weights, find_line, search_hz
from labmeas.procedures.evidence import Part
from labmeas.procedures.plan import Line, TonePlan
from labmeas.procedures.point import Point
from labmeas.results import Flag

TONES = (Product(1, 0), Product(0, 1))
TUNING = 0.02  # of the RBW, one standard deviation; three of them cost 0.04 dB


class Unmeasurable(Exception):
    """Ends a point early; the flag says why."""

    def __init__(self, code: str, message: str) -> None:
        self.flag = Flag(code, message)


class Session:
    def __init__(
        self, bench: Bench, point: Point, plan: TonePlan, tracker: Tracker, number: int
    ) -> None:
        self.bench, self.point, self.plan, self.tracker = bench, point, plan, tracker
        read_hz = [plan.line_hz(line) for line in plan.lines] or [plan.output_hz(plan.tones_hz[0])]
        outputs_hz = read_hz if plan.receiver else [*read_hz, *map(plan.output_hz, plan.tones_hz)]
        accuracy = bench.accuracy(plan.tones_hz, outputs_hz, point.dut.swr)
        flags = [*plan.flags, *bench.warnings(plan.tones_hz), *bench.output_warnings(outputs_hz)]
        self.part = Part(plan, number, accuracy, flags=flags)
        self.readings: list[Reading] = []
        self.thorough = True  # False while a checked neighbour vouches for this point
        self.dodges, self.max_rbw_hz = 0, math.inf  # moves off a spur, and what keeps it out
        self._start_s = bench.clock.now()
        self.channel_level_dbm = 0.0  # receivers: a linear on-channel level
        self._channel_hz: dict[tuple[int, tuple[float, float]], float] = {}
        self.part.low_dbm, generator_dbm = bench.level_range_dbm(plan.tones_hz)
        tones, highest_hz = 2 if plan.lines else 1, max(point.centre_hz, *plan.tones_hz)
        safe_dbm = bench.safe_level_dbm(point.dut.max_input_dbm, tones, highest_hz)
        self.part.top_dbm = min(generator_dbm, safe_dbm)
        self.part.ceiling = "max_input" if safe_dbm < generator_dbm else "generator"
        if point.level_dbm is not None:
            self.part.top_dbm, self.part.ceiling = point.level_dbm, "level"
        self.part.output_loss_db = max(map(bench.output_loss_db, read_hz))
        listed = bench.analyzer_performance
        self.part.analyzer_ip_dbm = listed.toi_dbm if plan.order % 2 else listed.soi_dbm
        if plan.lines and (residual := bench.residual(plan.order, *plan.tones_hz)):
            self.part.source_ip_dbm = residual.iip_dbm
            self.part.source_measured = residual.measured

    @property
    def low_dbm(self) -> float:
        return self.part.low_dbm

    @property
    def top_dbm(self) -> float:
        return self.part.top_dbm

    @property
    def elapsed_s(self) -> float:
        return self.bench.clock.now() - self._start_s

    def lower_top(self, level_dbm: float, why: str) -> None:
        """A fixed level is honoured, and judged; only the analyzer's safety comes before it."""
        fixed = self.point.level_dbm is not None
        if level_dbm < self.top_dbm and (why == "analyzer" or not fixed):
            if fixed:
                message = (
                    f"level is {self.point.level_dbm:g} dBm, but the analyzer allows only "
                    f"{level_dbm:.1f} dBm; add a pad ahead of it"
                )
                self.flag("level-held", message)
            self.part.top_dbm, self.part.ceiling = max(level_dbm, self.low_dbm), why

    def begin(self, gain_db: float | None) -> None:
        """Start from nothing, or from a neighbouring point's gain."""
        self.bench.begin(
            self.point.dut.max_input_dbm,
            self.point.centre_hz,
            self.plan.lo_hz,
            self.plan.order,
            gain_db,
        )

    def flag(self, code: str, message: str) -> None:
        self.part.flags = [*(f for f in self.part.flags if f.code != code), Flag(code, message)]

    def drive(self, tone1: Tone | None, tone2: Tone | None) -> float:
        """Returns by how much the analyzer's limit held the levels back."""
        on_plan = tone1 and tone2 and (tone1[0], tone2[0]) == self.plan.tones_hz
        products_hz = [self.plan.line_hz(line) for line in self.plan.lines] if on_plan else []
        return self.bench.drive(tone1, tone2, products_hz)

    def tones(self, level_dbm: float) -> float:
        """Both tones on. Returns the level reached."""
        (f1_hz, f2_hz), level_dbm = self.plan.tones_hz, max(level_dbm, self.low_dbm)
        if held_db := self.drive(Tone(f1_hz, level_dbm), Tone(f2_hz, level_dbm)):
            self.lower_top(level_dbm - held_db, "analyzer")
        return level_dbm - held_db

    def single(self, k: int, input_hz: float, level_dbm: float) -> float:
        """Generator k alone. Returns the level reached."""
        low_dbm, high_dbm = self.bench.generator_range_dbm(k, input_hz)
        tone = Tone(input_hz, min(max(level_dbm, low_dbm), high_dbm))
        return tone.level_dbm - self.drive(*((None, tone) if k else (tone, None)))

    def read(self, role: str, name: str, at_hz: float, rbw_hz: float, dwell_s: float) -> Reading:
        reading = self.bench.read(
            at_hz,
            rbw_hz,
            dwell_s,
            role=role,
            line=name,
            part=self.part.number,
            trial=self.part.trial,
        )
        self.readings.append(reading)
        return reading

    def read_line(
        self, role: str, line: Line, rbw_hz: float, dwell_s: float, beside: float = 0.0
    ) -> Reading:
        """Read on a product, or `beside` it by that many RBWs."""
        return self.read(role, line.name, self.line_hz(line) + beside * rbw_hz, rbw_hz, dwell_s)

    def read_tone(
        self, role: str, k: int, input_hz: float, rbw_hz: float, dwell_s: float
    ) -> Reading:
        return self.read(role, f"f{k + 1}", self.tone_hz(k, input_hz), rbw_hz, dwell_s)

    def rbw_hz(self, widest_hz: float) -> float:
        steps = self.bench.rbws_hz
        return steps[max(bisect_right(steps, widest_hz * 1.001) - 1, 0)]

    @property
    def widest_rbw_hz(self) -> float:
        """Clear of the next line's skirt, with the floor readings still inside the channel."""
        channel_hz = self.point.dut.channel_bandwidth_hz
        if not channel_hz:
            channel_hz = 40e3 if self.plan.receiver else math.inf
        return self.rbw_hz(min(self.plan.gap_hz / 30, channel_hz / 12, 100e3, self.max_rbw_hz))

    # Frequencies as the analyzer sees them.

    def tone_hz(self, k: int, input_hz: float) -> float:
        return self.plan.output_hz(input_hz) + self._offset_hz(self._tone_weights(k, input_hz))

    def line_hz(self, line: Line, time_s: float | None = None) -> float:
        return self.plan.line_hz(line) + self._offset_hz(self._line_weights(line), time_s)

    def centre(self) -> None:
        """Retune if reference errors have upset the spacing, or moved the product off channel."""
        plan, nominal = self.plan, self.part.plan
        (f1_hz, f2_hz), line = plan.tones_hz, plan.lines[0]
        miss1_hz, miss2_hz = (
            self.sense(f) * (self.tone_hz(k, f) - nominal.output_hz(nominal.tones_hz[k]))
            for k, f in enumerate(plan.tones_hz)
        )
        if plan.receiver:
            miss_hz = self.line_hz(line) - nominal.line_hz(line)
            if abs(miss_hz) > (self.point.dut.channel_bandwidth_hz or math.inf) / 8:
                miss_hz *= self.sense(plan.input_hz(line))
                a, b = line.product
                self.plan = plan.moved(-miss1_hz, (a * miss1_hz - miss_hz) / b)
        elif abs(miss2_hz - miss1_hz) > (f2_hz - f1_hz) / 10:
            self.plan = plan.moved(0.0, miss1_hz - miss2_hz)

    def channel_hz(self, k: int) -> float:
        """Where to set generator k so that it comes out on the product."""
        key = (k, self.plan.tones_hz)
        if key not in self._channel_hz:
            line = self.plan.lines[0]
            input_hz = self.plan.input_hz(line)
            miss_hz = self.line_hz(line) - self.tone_hz(k, input_hz)
            if abs(miss_hz) < (self.point.dut.channel_bandwidth_hz or 10e3) / 50:
                miss_hz = 0.0
            self._channel_hz[key] = input_hz + self.sense(input_hz) * round(miss_hz)
        return self._channel_hz[key]

    def sense(self, input_hz: float, lo_count: int = 1) -> int:
        """-1 where a high-side LO inverts the spectrum."""
        return 1 if input_hz >= lo_count * (self.plan.lo_hz or 0.0) else -1

    def sigma_hz(self) -> float:
        """How well the products' frequencies are known."""
        now_s = self.bench.clock.now()
        return max(self.tracker.sigma_hz(self._line_weights(x), now_s) for x in self.plan.lines)

    def find(self, k: int, input_hz: float, rbw_hz: float) -> float | None:
        """Zoom in on generator k's line, which is on alone, down to `rbw_hz`. Gives its level."""
        weights = self._tone_weights(k, input_hz)
        rbw_hz = self.rbw_hz(rbw_hz)
        wide_hz = search_hz(input_hz, self.plan.lo_hz)
        near_hz = 5 * self.tracker.sigma_hz(weights, self.bench.clock.now())
        for reach_hz in (near_hz, wide_hz) if near_hz < wide_hz / 2 else (wide_hz,):
            centre_hz = self.tone_hz(k, input_hz)
            while True:
                scan_rbw_hz = self.rbw_hz(max(min(reach_hz, centre_hz / 2) / 5, rbw_hz))
                span_hz = min(2 * (reach_hz + 4 * scan_rbw_hz), 1.5 * centre_hz)
                trace = self.bench.scan(centre_hz, span_hz, scan_rbw_hz)
                if (found := find_line(trace.frequency_hz, trace.level_dbm)) is None:
                    break
                centre_hz, level_dbm, snr_db = found
                if scan_rbw_hz <= rbw_hz:
                    sigma_hz = scan_rbw_hz * math.hypot(0.01, 0.4 * 10 ** (-snr_db / 20))
                    offset_hz = centre_hz - self.plan.output_hz(input_hz)
                    self.tracker.update(weights, self.bench.clock.now(), offset_hz, sigma_hz)
                    return level_dbm
                reach_hz = scan_rbw_hz / 2
        return None

    def _offset_hz(self, weights: Weights, time_s: float | None = None) -> float:
        return self.tracker.offset_hz(weights, self.bench.clock.now() if time_s is None else time_s)

    def _tone_weights(self, k: int, input_hz: float) -> Weights:
        return self._weights(TONES[k], (input_hz, input_hz), 1)

    def _line_weights(self, line: Line) -> Weights:
        return self._weights(line.product, self.plan.tones_hz, line.lo_count)

    def _weights(self, product: Product, tones_hz: tuple[float, float], lo_count: int) -> Weights:
        sense = self.sense(product.frequency_hz(*tones_hz), lo_count)
        return (
            sense * product.a * tones_hz[0] * 1e-6,
            sense * product.b * tones_hz[1] * 1e-6,
            -sense * lo_count if self.plan.lo_hz else 0.0,
        )
