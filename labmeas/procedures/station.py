"""The bench as one trial uses it: setting tones, finding lines, and taking labelled readings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Label, Reading
from labmeas.bench.sources import Tone
from labmeas.core.metering import Conditions, Unmeasurable, Wanted, step_at_most
from labmeas.core.products import Product
from labmeas.core.tracking import Tracker, Weights, search_hz
from labmeas.procedures.converter import lo_fault
from labmeas.procedures.evidence import DriveLimit, OwnIntercepts, Part
from labmeas.procedures.plan import GAP_RBWS, Line, TonePlan
from labmeas.procedures.point import Point

TONES = (Product(1, 0), Product(0, 1))
TONE_NAMES = ("f1", "f2")

# A filter wider than the first reads no quicker, unless it lets one trace cover all the odd orders
# with this many filter widths. The second is still well under every analyzer's video bandwidth.
_WIDEST_HZ, _TRACE_RBWS = (100e3, 300e3), 160.0
_CHANNEL_RBWS = 16.0  # a line and the floors beside it then lie in the flat half of a channel
_SEARCH_SIGMAS = 5.0
_SAME_HEAT_DB = 1.0  # levelling again by less than this does not start a dwell again


@dataclass(frozen=True)
class Station:
    """Only the bench, the tracker and the two logs change through it."""

    bench: Bench
    point: Point
    plan: TonePlan  # with the tones as the generators are set
    tracker: Tracker
    number: int  # of the part
    start_s: float  # of the point
    log: list[Reading] = field(default_factory=list)
    dwells_s: list[float] = field(default_factory=list)  # the waits at level so far
    trial: int = 0
    tilt_db: float = 0.0  # tone 2's drive over tone 1's
    # Where each generator is set to be seen at the output, when its frequency must be found.
    beacons_hz: tuple[float, float] = (0.0, 0.0)
    narrowest_hz: float = 0.0  # the tuning of this trial is too uncertain for a narrower filter

    def for_part(self, part: Part) -> "Station":
        """With the tones as a part has them."""
        return replace(self, plan=part.plan, tilt_db=part.tilt_db)

    def next_trial(self) -> "Station":
        last = max([self.trial, *(reading.trial for reading in self.log)])
        return replace(self, trial=last + 1, narrowest_hz=0.0)

    def new_part(self, outputs_hz: list[float]) -> Part:
        """What is known before any reading. `outputs_hz` are the lines that will be read."""
        bench, plan, point = self.bench, self.plan, self.point
        lowest_dbm, highest_dbm = bench.level_range_dbm(plan.tones_hz)
        tones, highest_hz = 2 if plan.lines else 1, max(point.centre_hz, *plan.tones_hz)
        safe_dbm = bench.safe_level_dbm(point.dut.max_input_dbm, tones, highest_hz)
        limit = min(DriveLimit(safe_dbm, "max_input"), DriveLimit(highest_dbm, "generator"))
        # The generators' IM3 also mixes onto the higher odd orders.
        orders = {*plan.orders, *(3 for order in plan.orders if order % 2)}
        return Part(
            plan=plan,
            number=self.number,
            accuracy=bench.accuracy(plan.tones_hz, outputs_hz, point.dut.swr),
            lowest_dbm=lowest_dbm,
            limit=limit if point.level_dbm is None else DriveLimit(point.level_dbm, "level"),
            output_loss_db=bench.output_loss_db(outputs_hz[0]),
            own={order: self._own_intercepts(order) for order in sorted(orders)},
            ceiling=limit,
            level_step_db=bench.level_step_db,
            flags=(*plan.flags, *bench.warnings(plan.tones_hz), *bench.output_warnings(outputs_hz)),
        )

    def _own_intercepts(self, order: int) -> OwnIntercepts:
        meter, residual = self.bench.abilities, self.bench.residual(order, *self.plan.tones_hz)
        analyzer_dbm = meter.odd_intercept_dbm if order % 2 else meter.even_intercept_dbm
        if residual is None:
            return OwnIntercepts(analyzer_dbm)
        return OwnIntercepts(analyzer_dbm, residual.iip_dbm, residual.measured)

    @property
    def elapsed_s(self) -> float:
        """Since the point began, without the time spent in dwells."""
        return self.bench.clock.now() - self.start_s - sum(self.dwells_s)

    # Tones

    def begin(self, most_gain_db: float | None = None) -> None:
        """Start with nothing known of the DUT, or with the most gain that it has to the meter."""
        point, plan = self.point, self.plan
        self.bench.begin(
            point.dut.max_input_dbm,
            point.centre_hz,
            plan.lo_hz,
            plan.orders[-1],
            most_gain_db,
            point.dut.lo_level_dbm,
        )
        if fault := lo_fault(self.bench, point):
            raise Unmeasurable(fault.code, fault.message)

    def drives_dbm(self, level_dbm: float) -> tuple[float, float]:
        """Each tone's drive, with this mean."""
        return round(level_dbm - self.tilt_db / 2, 2), round(level_dbm + self.tilt_db / 2, 2)

    def dwell(self, level_dbm: float) -> None:
        """Both tones on, until they have been at about this level for the point's `dwell`."""
        if not self.point.dwell_s:
            return
        self.two_tones(level_dbm)
        clock = self.bench.clock

        def at_level(reading: Reading) -> bool:
            pairs = zip(reading.drive_dbm, self.drives_dbm(level_dbm), strict=True)
            return all(was is not None and abs(was - now) < _SAME_HEAT_DB for was, now in pairs)

        since_s = min((r.time_s for r in takewhile(at_level, self.log[::-1])), default=clock.now())
        self.dwells_s.append(max(since_s + self.point.dwell_s - clock.now(), 0.0))
        clock.sleep(self.dwells_s[-1])

    def two_tones(self, level_dbm: float) -> None:
        """Both tones on. The meter's safety may hold them lower, as the readings will show."""
        (first, second), products_hz = self._pair(level_dbm)
        self.bench.drive(first, second, products_hz)

    def look_ahead(self, level_dbm: float) -> None:
        """While both tones are on, take any look that the meter's safety needs up to this drive."""
        self.bench.protection.look_ahead(*self._pair(level_dbm))

    def _pair(self, level_dbm: float) -> tuple[list[Tone], list[float]]:
        """Both tones at this drive, and where their products come out."""
        tones = list(map(Tone, self.plan.tones_hz, self.drives_dbm(level_dbm)))
        return tones, [self.plan.line_hz(line) for line in self.plan.lines]

    def settable(self, k: int, input_hz: float, level_dbm: float) -> Tone:
        """The tone from generator k whose level is the nearest to this one within its range."""
        low_dbm, high_dbm = self.bench.generator_range_dbm(k, input_hz)
        return Tone(input_hz, round(min(max(level_dbm, low_dbm), high_dbm), 2))

    def signals(self, inputs_hz: Sequence[float | None], level_dbm: float) -> float:
        """Each generator on its frequency, or off. Returns the dB by which they were held back."""
        first, second = (
            self.settable(k, hz, level_dbm) if hz else None for k, hz in enumerate(inputs_hz)
        )
        return self.bench.drive(first, second)

    def one_tone(self, k: int, input_hz: float, level_dbm: float) -> float:
        """Generator k alone. Returns the level that it reached."""
        level_dbm = self.settable(k, input_hz, level_dbm).level_dbm
        return level_dbm - self.signals((None, input_hz) if k else (input_hz, None), level_dbm)

    def no_tones(self) -> None:
        """Both tones off. The LO stays on, as a converter's noise and spurs depend on it."""
        self.bench.drive(None, None)

    # Readings

    def read(
        self, lines: Mapping[tuple[str, str], Wanted], conditions: Conditions
    ) -> list[Reading]:
        """Read lines, each with its floor. The keys are their roles and names."""
        labelled = {self.label(*key): wanted for key, wanted in lines.items()}
        readings = self.bench.read(labelled, conditions)
        self.log.extend(readings)
        return readings

    def read_band(
        self, role: str, name: str, at_hz: float, width_hz: float, samples: float
    ) -> Reading:
        """Read all the power in one filter."""
        label, width_hz = self.label(role, name), self.bandwidth_hz(width_hz)
        self.log.append(self.bench.read_band(label, at_hz, width_hz, samples))
        return self.log[-1]

    def find(self, role: str, k: int, input_hz: float, precision_hz: float) -> Reading | None:
        """Find generator k's line, which is on, and tell the tracker where it is."""
        weights, clock = self._weights(TONES[k], (input_hz, input_hz)), self.bench.clock
        wide_hz = search_hz(input_hz, self.plan.lo_hz)
        near_hz = _SEARCH_SIGMAS * self.tracker.sigma_hz(weights, clock.now())
        for reach_hz in (near_hz, wide_hz) if near_hz < wide_hz / 2 else (wide_hz,):
            label, expected_hz = self.label(role, TONE_NAMES[k]), self.tone_hz(k, input_hz)
            if found := self.bench.find(label, expected_hz, reach_hz, precision_hz):
                reading, sigma_hz = found
                offset_hz = reading.frequency_hz - self.plan.output_hz(
                    self.bench.made_hz(k, input_hz)
                )
                self.tracker.update(weights, clock.now(), offset_hz, sigma_hz)
                self.log.append(reading)
                return reading
        return None

    def label(self, role: str, name: str) -> Label:
        """The label for the next reading. Raises Unmeasurable once `max_time` is used up."""
        if self.elapsed_s > (self.point.max_time_s or math.inf):
            raise Unmeasurable(
                "time-limit",
                f"the checks were not finished within max_time ({self.point.max_time_s:g} s), so "
                "the readings cannot be trusted. Raise 'max_time' or 'tolerance'.",
            )
        return Label(self.number, self.trial, role, name)

    # Frequencies and bandwidths, as the meter sees them

    def bandwidth_hz(self, at_most_hz: float) -> float:
        return step_at_most(self.bench.abilities.bandwidths_hz, at_most_hz)

    @property
    def widest_hz(self) -> float:
        """The widest filter that is clear of the next line, and well inside the channel."""
        channel_hz = self.plan.channel_width_hz or math.inf
        lines_hz = [self.plan.line_hz(x) for x in self.plan.lines if x.product.order % 2] or [0.0]
        usual_hz, most_hz = _WIDEST_HZ
        quick_hz = min(max((max(lines_hz) - min(lines_hz)) / _TRACE_RBWS, usual_hz), most_hz)
        return self.bandwidth_hz(
            min(self.plan.gap_hz / GAP_RBWS, channel_hz / _CHANNEL_RBWS, quick_hz)
        )

    @property
    def widest_band_hz(self) -> float:
        """The widest filter for a reading of noise that keeps the next line out."""
        return self.plan.gap_hz / self.bench.abilities.band_gaps

    def tone_hz(self, k: int, input_hz: float) -> float:
        """Where generator k comes out, when it is set to `input_hz`."""
        return self.plan.output_hz(self.bench.made_hz(k, input_hz)) + self._offset_hz(
            self._weights(TONES[k], (input_hz, input_hz))
        )

    def miss_hz(self, k: int, input_hz: float) -> float:
        """By how much generator k seems to be above its setting, at the DUT input."""
        return self.plan.sense(input_hz) * (
            self.tone_hz(k, input_hz) - self.plan.output_hz(input_hz)
        )

    def line_hz(self, line: Line) -> float:
        f1_hz, f2_hz = (self.bench.made_hz(k, hz) for k, hz in enumerate(self.plan.tones_hz))
        made = replace(self.plan, tones_hz=(f1_hz, f2_hz))
        return made.line_hz(line) + self._offset_hz(self._line_weights(line))

    def tuning_sigma_hz(self) -> float:
        """How well the products' frequencies are known."""
        now_s = self.bench.clock.now()
        return max(self.tracker.sigma_hz(self._line_weights(x), now_s) for x in self.plan.lines)

    def _offset_hz(self, weights: Weights) -> float:
        return self.tracker.offset_hz(weights, self.bench.clock.now())

    def _line_weights(self, line: Line) -> Weights:
        return self._weights(line.product, self.plan.tones_hz, line.lo_count)

    def _weights(
        self, product: Product, tones_hz: tuple[float, float], lo_count: int = 1
    ) -> Weights:
        sense = self.plan.sense(product.frequency_hz(*tones_hz), lo_count)
        return (
            sense * product.a * tones_hz[0] / 1e6,  # Hz for each ppm
            sense * product.b * tones_hz[1] / 1e6,
            sense * self.plan.lo_sign * lo_count if self.plan.lo_hz else 0.0,
        )
