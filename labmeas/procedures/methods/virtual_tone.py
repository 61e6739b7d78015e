"""Virtual tone: the tones lie outside a receiver's channel, and their product lands in it.

The receiver filters the tones out. So the product is compared with the tone that the gain in the
channel would give: V = drive + gain, OIPn = V + (V - IM) / (n - 1), and IIPn = OIPn - gain.
"""

import math
from dataclasses import replace

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Accuracy, Reading
from labmeas.core.metering import Conditions, Unmeasurable, Wanted
from labmeas.core.products import Product
from labmeas.core.uncertainty import Estimate
from labmeas.procedures import budget
from labmeas.procedures.checks import (
    analyzer_distortion,
    balance,
    blocking,
    channel_gain,
    compression,
    drift,
    leakage,
    noise,
    overload,
    repeat,
    slope,
    source_distortion,
    spur,
    unlevelled,
    wrong_slope,
)
from labmeas.procedures.estimates import above, drive_dbm
from labmeas.procedures.evidence import Trial
from labmeas.procedures.methods.channel_plan import channel_plan
from labmeas.procedures.plan import Line, TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.response import Step
from labmeas.procedures.search.belief import Belief, with_noise
from labmeas.procedures.search.check import Check
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.scout import scout
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import TONE_NAMES, Station
from labmeas.procedures.tuning import no_signal, sightings
from labmeas.results import Term

_CHANNEL_START_DBM, _TONES_START_DBM = -100.0, -45.0
_BACK_DB = 15.0  # a stride may have gone from the noise straight to saturation
_FOLLOWS_DB = 2.0  # the gain of a signal that is really ours changes by less
_ROUGH_DB, _ROUGH_S, _ROUGH_NARROWER = 0.2, 0.02, 3.0
# Distances from the channel's centre, in channel widths.
_FLAT, _PRODUCT_NEAR = 1 / 4, 1 / 8
_NARROW_CHANNEL_HZ = 4e3  # with no width stated, only this much is sure to be flat


class VirtualTone(TwoToneMethod):
    checks: tuple[Check, ...] = (
        overload.CHECK,
        unlevelled.CHECK,
        channel_gain.CHECK,
        blocking.CHECK,
        noise.CHECK,
        leakage.CHECK,
        balance.ON_CHANNEL,
        spur.CHECK,
        analyzer_distortion.CHECK,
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
        sides = ("below", "above") if point.side == "both" else (point.side,)
        return tuple(channel_plan(bench, point, side) for side in sides)

    def outputs_hz(self, plan: TonePlan) -> list[float]:
        return [plan.line_hz(plan.lines[0])]

    def acquire(self, station: Station, belief: Belief) -> tuple[Belief, float]:
        """Find an on-channel level that is clear of the noise, and rises dB for dB."""
        channel_hz, limit_dbm = (
            station.plan.input_hz(station.plan.lines[0]),
            belief.part.limit.level_dbm,
        )
        failure = no_signal(station, 0, channel_hz, limit_dbm)
        for found_dbm in sightings(station, 0, channel_hz, _CHANNEL_START_DBM, limit_dbm):
            for level_dbm in (found_dbm, found_dbm - _BACK_DB):
                level_dbm = min(level_dbm, limit_dbm - channel_gain.APART_DB)
                station = station.next_trial()
                if linear := _if_linear(station, belief, channel_hz, level_dbm):
                    if _is_well_in_the_channel(station, channel_hz):
                        channel_gain.assume_gain(station, linear.gain_db)
                    _read_second_generator(station, linear, channel_hz)
                    return linear, _TONES_START_DBM
            station.tracker.forget(station.plan.lo_hz)  # it may have been a spur, or the noise
            failure = Unmeasurable(
                "gain-change",
                "the output does not rise dB for dB with an on-channel signal at any level, so "
                "the gain in the channel is unknown. Switch the AGC off, set a fixed gain, and "
                "check that the receiver is tuned to the channel.",
            )
        raise failure

    def approach(self, station: Station, belief: Belief, level_dbm: float) -> Belief:
        return scout(self, station, belief, level_dbm)

    def trimmed(self, station: Station) -> Station:
        """Keep the product in the channel, and put the on-channel signals where the product is."""
        plan, line = station.plan, station.plan.lines[0]
        width_hz, sense = plan.channel_width_hz or math.inf, plan.sense(plan.input_hz(line))
        miss_hz = sense * (station.line_hz(line) - plan.line_hz(line))
        if abs(miss_hz) > _PRODUCT_NEAR * width_hz:
            (a, b), miss1_hz = line.product, station.miss_hz(0, plan.tones_hz[0])
            station = replace(station, plan=plan.moved(-miss1_hz, (a * miss1_hz - miss_hz) / b))
        channel_hz = station.plan.input_hz(line)
        misses_hz = (
            sense * (station.line_hz(line) - station.tone_hz(k, channel_hz)) for k in (0, 1)
        )
        first, second = (channel_hz + round(hz) * (abs(hz) > plan.same_gain_hz) for hz in misses_hz)
        return replace(station, beacons_hz=(first, second))

    def read_lines(self, station: Station, setting: Setting, level_dbm: float) -> None:
        line = station.plan.lines[0]
        station.two_tones(level_dbm)
        wanted = setting.product(line, station.line_hz(line), level_dbm)
        station.read({("product", line.name): wanted}, setting.conditions)

    def step(self, trial: Trial, line: Line, reading: Reading) -> Step:
        gain_db = channel_gain.gain_db(trial).value
        first, second = (gain_db + (drive_dbm or 0.0) for drive_dbm in reading.drive_dbm)
        accuracy, floor = trial.part.accuracy, self.floor(trial, reading)
        return Step(
            line=line,
            reading=reading,
            tones_dbm=(first, second),
            tone_sigma_db=0.0,  # the gain's error is the same for every step, and is judged apart
            product=above(reading, floor),
            floor=floor,
            repeatability_db=math.hypot(
                budget.analyzer_repeatability_db(accuracy),
                budget.generator_repeatability_db(accuracy),
            ),
        )

    def floor(self, trial: Trial, reading: Reading) -> Estimate:
        """The power that shares the filter with the product."""
        return trial.floor(reading)

    def terms(self, accuracy: Accuracy, product: Product) -> list[Term]:
        """The data-sheet terms. Generator 1 also sets the gain, which cancels some of its error."""
        a, b, slope = abs(product.a), abs(product.b), product.order - 1
        return [
            *budget.product_terms(accuracy, product),
            *budget.input_terms(accuracy, ((a - 1) / slope, b / slope)),
            *budget.input_terms(accuracy, (-b / slope, b / slope), "output"),
            budget.term(accuracy, "generator linearity", accuracy.generator_linearity_db / slope),
        ]


def _if_linear(
    station: Station, belief: Belief, channel_hz: float, level_dbm: float
) -> Belief | None:
    """The belief with the channel's gain and noise, if the gain is the same at two levels."""
    for step_db in (0.0, channel_gain.APART_DB):
        _read_roughly(
            station, belief, 0, channel_hz, max(level_dbm, belief.part.lowest_dbm) + step_db
        )
    trial = Trial(station.point, belief.part, station.log, station.trial)
    weak, strong = trial.of("channel")
    gain_db = trial.gain_db(weak).value
    if abs(trial.gain_db(strong).value - gain_db) >= _FOLLOWS_DB:
        return None
    noise_mw_hz = trial.floor(weak).mw / weak.noise_bandwidth_hz
    return with_noise(replace(belief, gain_db=gain_db), noise_mw_hz, weak.attenuation_db)


def _read_second_generator(station: Station, belief: Belief, channel_hz: float) -> None:
    """Find generator 2, and read it at generator 1's level, for the balance check."""
    level_dbm, limit_dbm = drive_dbm(station.log[-1]), belief.part.limit.level_dbm
    found_dbm = next(sightings(station, 1, channel_hz, level_dbm, limit_dbm), None)
    if found_dbm is None:
        raise no_signal(station, 1, channel_hz, limit_dbm)
    miss_hz = station.miss_hz(1, channel_hz) - station.miss_hz(0, channel_hz)
    if abs(miss_hz) > station.plan.same_gain_hz:
        channel_hz -= round(miss_hz)  # to the same place on the channel filter's curve
    _read_roughly(station, belief, 1, channel_hz, found_dbm)


def _read_roughly(
    station: Station, belief: Belief, k: int, input_hz: float, level_dbm: float
) -> None:
    noise_mw_hz, widest_hz = belief.noise_mw_hz(station.bench.attenuation_db), station.widest_hz
    station.one_tone(k, input_hz, level_dbm)
    wanted = Wanted(station.tone_hz(k, input_hz), station.log[-1].level_dbm, _ROUGH_DB)
    conditions = Conditions(noise_mw_hz, widest_hz / _ROUGH_NARROWER, widest_hz, _ROUGH_S)
    station.read({("channel", TONE_NAMES[k]): wanted}, conditions)


def _is_well_in_the_channel(station: Station, channel_hz: float) -> bool:
    """Whether generator 1 is clear of the filter's skirts, where it would show too little gain."""
    width_hz = station.point.dut.channel_bandwidth_hz or _NARROW_CHANNEL_HZ
    return abs(station.miss_hz(0, channel_hz)) < _FLAT * width_hz
