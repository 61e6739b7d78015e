"""In-band: both tones pass the DUT, and are the reference for the products beside them.

OIPn = (a*P1 + b*P2 - IM) / (n - 1) for the product a*f1 + b*f2, and IIPn = OIPn - gain.
"""

from dataclasses import replace

import numpy as np

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Accuracy, Reading
from labmeas.core.metering import Unmeasurable
from labmeas.core.products import Product, main_products
from labmeas.errors import InputError
from labmeas.procedures import budget
from labmeas.procedures.checks import (
    analyzer_distortion,
    balance,
    compression,
    drift,
    generator_limit,
    leakage,
    noise,
    output_level,
    overload,
    passband,
    repeat,
    slope,
    source_distortion,
    spur,
    unlevelled,
    wrong_slope,
)
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.plan import (
    SAME_HZ,
    Line,
    Side,
    TonePlan,
    bare_plan,
    check_tones,
    check_tones_are_read,
    gap_hz,
    lo_gap_hz,
    resolution_hz,
)
from labmeas.procedures.point import Point
from labmeas.procedures.response import Step
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.search.climb import climb, small_signal_dbm
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.search.scout import scout
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import TONE_NAMES, Station
from labmeas.procedures.tuning import find_both, no_signal, sightings, tones_lie_apart
from labmeas.results import Flag, Spectrum, Term
from labmeas.units import format_hz

_START_DBM = -68.0  # harmless to a meter with 10 dB of attenuation, whatever the DUT's gain
_PAIR_UNDER_DB = 3.0  # two tones then have about the power of that one
_MOST_LEVELLED_GAIN_DB = 70.0  # with no more gain, even the first tone stays under `output_level`
_FIRST_STRIDE_DB = 20.0  # a product shows only well above the level at which a tone does
# Reference errors may change the spacing by this fraction before it is trimmed.
_SPACING_ERROR = 0.1

# The spectrum for the report.
_SHOWN_DBC = -60.0  # a weaker product would not show in it
_SPAN_OVER_LINES, _SPAN_RBWS, _SPECTRUM_POINTS = 1.3, 100.0, 401


class InBand(TwoToneMethod):
    checks: tuple[Check, ...] = (
        overload.CHECK,
        unlevelled.CHECK,
        noise.CHECK,
        generator_limit.CHECK,
        output_level.CHECK,
        spur.CHECK,
        analyzer_distortion.CHECK,
        passband.CHECK,
        leakage.CHECK,
        balance.OF_TONES,
        slope.CHECK,
        slope.AGAIN,
        repeat.READ,
        drift.CHECK,
        repeat.CHECK,
        compression.CHECK,
        wrong_slope.CHECK,
        source_distortion.CHECK,
    )

    def plans(self, bench: Bench, point: Point) -> tuple[TonePlan, ...]:
        half_hz = (point.spacing_hz or 0.0) / 2
        plan = bare_plan(
            point.method,
            point,
            point.tones_hz or (point.centre_hz - half_hz, point.centre_hz + half_hz),
        )
        _check_centre(point, plan)
        plan = _with_lines(bench, plan, sorted(point.orders or [point.order]))
        check_tones(bench, point, plan)
        check_tones_are_read(bench, plan)
        return (plan,)

    def outputs_hz(self, plan: TonePlan) -> list[float]:
        return [*map(plan.line_hz, plan.lines), *map(plan.output_hz, plan.tones_hz)]

    def acquire(self, station: Station, belief: Belief) -> tuple[Belief, float]:
        """Find the tones together if that is sure to tell them apart, and otherwise each alone."""
        part, level_dbm = belief.part, _START_DBM
        if (output_dbm := station.point.output_level_dbm) is not None:
            level_dbm = min(_START_DBM, output_dbm - _MOST_LEVELLED_GAIN_DB)
        pair_dbm = level_dbm - _PAIR_UNDER_DB
        settable = part.lowest_dbm + abs(part.tilt_db) <= pair_dbm <= part.limit.level_dbm
        if settable and tones_lie_apart(station) and find_both(station, pair_dbm):
            station.bench.protection.survey()
        else:
            level_dbm = _find_each_alone(station, level_dbm, part.limit.level_dbm)
        found = station.log[-1]
        gain_db = found.level_dbm - (found.drive_dbm[1] or 0.0)
        return replace(belief, gain_db=gain_db), level_dbm + _FIRST_STRIDE_DB

    def approach(self, station: Station, belief: Belief, level_dbm: float) -> Belief:
        if station.point.output_level_dbm is None:
            return scout(self, station, belief, level_dbm)
        return climb(self, station, belief, min(level_dbm, small_signal_dbm(station, belief)))

    def follow(self, station: Station, fresh: Belief, neighbour: Neighbour) -> Belief:
        start = neighbour.start(station, fresh)
        if station.point.output_level_dbm is None:
            return start
        belief = climb(self, station, start, small_signal_dbm(station, start), neighbour.top_dbm)
        # The quick readings on the way up may not have shown the product.
        return belief if belief.seen else replace(belief, iip_dbm=start.iip_dbm, seen=True)

    def trimmed(self, station: Station) -> Station:
        """Move tone 2 if the generators' frequency errors have changed the spacing too much."""
        plan = station.plan
        miss1_hz, miss2_hz = (station.miss_hz(k, hz) for k, hz in enumerate(plan.tones_hz))
        if abs(miss2_hz - miss1_hz) > _SPACING_ERROR * (plan.tones_hz[1] - plan.tones_hz[0]):
            plan = plan.moved(0.0, miss1_hz - miss2_hz)
        return replace(station, plan=plan, beacons_hz=plan.tones_hz)

    def read_lines(self, station: Station, setting: Setting, level_dbm: float) -> None:
        station.two_tones(level_dbm)
        station.bench.protection.set_range(setting.attenuation_db, setting.loudest_dbm)
        tones = {
            ("tone", TONE_NAMES[k]): setting.tone(station.tone_hz(k, input_hz), level_dbm)
            for k, input_hz in enumerate(station.plan.tones_hz)
        }
        products = {
            ("product", line.name): setting.product(line, station.line_hz(line), level_dbm)
            for line in station.plan.lines
        }
        station.read(tones | products, setting.conditions)

    def step(self, trial: Trial, line: Line, reading: Reading) -> Step:
        first, second = (
            trial.level_dbm(
                min(
                    trial.of("tone", name),
                    key=lambda tone: (
                        tone.drive_dbm != reading.drive_dbm,
                        abs(tone.time_s - reading.time_s),
                    ),
                )
            )
            for name in TONE_NAMES
        )
        return Step(
            line=line,
            reading=reading,
            tones_dbm=(first.value, second.value),
            tone_sigma_db=max(first.sigma, second.sigma),
            product=trial.line(reading),
            floor=trial.floor(reading),
            repeatability_db=budget.analyzer_repeatability_db(trial.part.accuracy),
        )

    def terms(self, accuracy: Accuracy, product: Product) -> list[Term]:
        """The data-sheet terms. OIPn rests on the output alone, and IIPn on the mean drive."""
        return [*budget.product_terms(accuracy, product), *budget.input_terms(accuracy, (0.5, 0.5))]

    def finish(self, station: Station, setting: Setting, part: Part) -> Part:
        """Keep a spectrum for the report."""
        plan, belief, level_dbm = station.plan, setting.belief, setting.main_dbm
        shows = belief.product_dbm(level_dbm) - level_dbm - belief.gain_db > _SHOWN_DBC
        beside = [line for line in plan.lines if line.product.order % 2]
        if part.neighbour or part.follows or not beside or (station.point.has_level and not shows):
            return part
        station.two_tones(level_dbm)
        marks = {TONE_NAMES[k]: station.tone_hz(k, hz) for k, hz in enumerate(plan.tones_hz)}
        marks |= {line.name: station.line_hz(line) for line in beside}
        low_hz, high_hz = min(marks.values()), max(marks.values())
        span_hz = min(_SPAN_OVER_LINES * (high_hz - low_hz), high_hz + low_hz / 2)
        peaks = station.bench.spectrum((low_hz + high_hz) / 2, span_hz, span_hz / _SPAN_RBWS)
        starts = np.linspace(0, len(peaks.level_dbm), _SPECTRUM_POINTS, endpoint=False).astype(int)
        levels_dbm = np.maximum.reduceat(peaks.level_dbm, starts).round(1).tolist()
        start_hz, stop_hz = float(peaks.frequency_hz[0]), float(peaks.frequency_hz[-1])
        return replace(part, spectrum=Spectrum(start_hz, stop_hz, tuple(levels_dbm), marks))


def _find_each_alone(station: Station, start_dbm: float, limit_dbm: float) -> float:
    """Raise one tone at a time until it is found. Gives the level at which the second was."""
    level_dbm, tones_hz = start_dbm, station.plan.tones_hz
    for k, input_hz in enumerate(tones_hz):
        found_dbm = next(sightings(station, k, input_hz, level_dbm, limit_dbm), None)
        if found_dbm is not None:
            level_dbm = found_dbm
        elif next(sightings(station, k, sum(tones_hz) / 2, start_dbm, limit_dbm), None) is None:
            hint = f"Does the DUT filter the tones out? {passband.USE_RECEIVER_METHOD}"
            raise no_signal(station, k, input_hz, limit_dbm, hint)
        else:
            raise Unmeasurable(
                "tones-filtered",
                f"tone {k + 1} does not come through, while a signal midway between the tones "
                "does. The DUT filters the tones, and the in-band method needs them at the "
                f"output. {passband.USE_RECEIVER_METHOD}",
            )
    return level_dbm


def _check_centre(point: Point, plan: TonePlan) -> None:
    """Raise InputError if `frequency` has nothing to do with `tones`."""
    products_hz = (product.frequency_hz(*plan.tones_hz) for product in main_products(point.order))
    if all(abs(hz - point.centre_hz) > SAME_HZ for hz in (sum(plan.tones_hz) / 2, *products_hz)):
        raise InputError(
            f"frequency is {format_hz(point.centre_hz)}, which is neither midway between the "
            "'tones' nor on one of their products. Remove 'frequency', or correct it or 'tones'."
        )


def _lines(plan: TonePlan, order: int) -> list[Line]:
    """The products that define this order, wherever they come out."""
    lines = []
    sides: tuple[Side, Side] = ("lower", "upper")
    for (a, b), side in zip(main_products(order), sides, strict=True):
        sign = 1 if a * plan.tones_hz[0] + b * plan.tones_hz[1] >= 0 else -1
        lines.append(Line(Product(sign * a, sign * b), side))
    if plan.lo_hz and order % 2 == 0:
        # Stages behind the mixer put their even-order products elsewhere than those ahead of it.
        lines += [replace(line, lo_count=sum(line.product)) for line in lines]
    return lines


def _with_lines(bench: Bench, plan: TonePlan, orders: list[int]) -> TonePlan:
    """Add the products of these rising orders. An even order does without one it cannot read."""
    kept: list[Line] = []
    gaps_hz, flags = [], []
    for order in orders:
        for line in (lines := _lines(plan, order)):
            try:
                bench.check_output(plan.line_hz(line), f"the product {line.name}")
                gaps_hz.append(gap_hz(bench, plan, line, orders[-1]))
                kept.append(line)
            except InputError as error:
                flags.append(
                    Flag(
                        "product-skipped",
                        f"{line.name} was not measured, so the result rests on the other "
                        f"products: {error}",
                    )
                )
                if order % 2 or (line == lines[-1] and not set(lines) & set(kept)):
                    raise
    gaps_hz += [lo_gap_hz(plan, tone_hz) for tone_hz in plan.tones_hz]
    f1_hz, f2_hz = map(plan.output_hz, plan.tones_hz)
    least_hz = min(*gaps_hz, abs(f2_hz - f1_hz), f1_hz, f2_hz)
    if least_hz < resolution_hz(bench):
        raise InputError(
            f"the tones come out at {format_hz(f1_hz)} and {format_hz(f2_hz)}, which the analyzer "
            "cannot tell apart. Widen 'spacing', or move the LO."
        )
    return replace(plan, order=orders[0], lines=tuple(kept), gap_hz=least_hz, flags=tuple(flags))
