"""In-band and out of band, IMD takes the readings of the intercept methods, at one drive."""

from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Reading
from labmeas.core import levelling
from labmeas.core.power import to_linear
from labmeas.errors import InputError
from labmeas.procedures.checks import (
    analyzer_distortion,
    balance,
    blocking,
    channel_gain,
    drift,
    generator_limit,
    leakage,
    noise,
    output_level,
    overload,
    source_distortion,
    spur,
    unlevelled,
)
from labmeas.procedures.evidence import Trial
from labmeas.procedures.methods.imd import aims
from labmeas.procedures.methods.imd.neighbour import LevelNeighbour
from labmeas.procedures.methods.in_band import InBand
from labmeas.procedures.methods.virtual_tone import VirtualTone
from labmeas.procedures.plan import SAME_HZ, Line, TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.response import LevelResponse, Response, Step
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.search.climb import climb, read_quickly, small_signal_dbm
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import Station

OUT_OF_BAND = "imd out of band"  # the name in its tone plans


class _AtLevel(TwoToneMethod):
    response_type = LevelResponse
    neighbour_type = LevelNeighbour

    def learn(self, belief: Belief, responses: Sequence[Response]) -> Belief:
        return aims.learn(belief, responses)

    def choose(self, station: Station, belief: Belief, keep: Setting | None = None) -> Setting:
        return aims.choose(station, belief, keep)

    def has_better_setting(
        self, station: Station, kept: Setting, began: Belief, belief: Belief
    ) -> bool:
        return aims.has_better_setting(station, kept, began, belief)


class InBandImd(_AtLevel, InBand):
    """All orders from the same readings, against the tones at the output."""

    checks = (
        overload.CHECK,
        unlevelled.CHECK,
        noise.CHECK,
        generator_limit.CHECK,
        spur.AT_LEVEL,
        analyzer_distortion.AT_LEVEL,
        leakage.CHECK,
        balance.OF_TONES,
        drift.CHECK,
        source_distortion.CHECK,
        output_level.CHECK,
        output_level.OF_DRIVE,
    )

    def approach(self, station: Station, belief: Belief, level_dbm: float) -> Belief:
        """Read the small-signal gain, unless it is known, and go to the level."""
        if station.point.output_level_dbm is not None:
            return super().approach(station, belief, level_dbm)
        if belief.part.small_signal_gain_db is None:
            belief = read_quickly(self, station, belief, small_signal_dbm(station, belief))
        return read_quickly(self, station, belief, belief.part.limit.level_dbm)

    def follow(self, station: Station, fresh: Belief, neighbour: Neighbour) -> Belief:
        """In a rising sweep of the output level, go on from the last drive."""
        belief, last = neighbour.start(station, fresh), neighbour.checked[0]
        target_dbm, known = station.point.output_level_dbm, belief.part.small_signal_gain_db
        small_dbm = small_signal_dbm(station, belief)
        if target_dbm is None:
            return self.approach(station, belief, small_dbm)
        if known is None or target_dbm < last.top.tone_dbm:
            return climb(self, station, belief, small_dbm, neighbour.top_dbm)
        step_db = levelling.step_db(target_dbm - last.top.tone_dbm, 1.0, known - last.top.gain_db)
        return climb(self, station, belief, last.top.level_dbm + step_db)

    def read_drive(self, station: Station, setting: Setting, level_dbm: float) -> None:
        """Read the tones and some of the products at each attenuation, the highest first."""
        station.two_tones(level_dbm)  # so that the meter is guarded against every product
        for lines, at_attenuation in aims.groups(station, setting):
            some = replace(station, plan=replace(station.plan, lines=lines))
            self.read_lines(some, at_attenuation, level_dbm)

    def step(self, trial: Trial, line: Line, reading: Reading) -> Step:
        """One product's step, with the attenuator's error taken out as the tones show it."""
        step = super().step(trial, line, reading)
        if (first := trial.of("product")[0]).attenuation_db == reading.attenuation_db:
            return step
        reference = super().step(trial, line, first)
        factor = to_linear(reference.tone_dbm - step.tone_dbm)
        return replace(step, tones_dbm=reference.tones_dbm, product=step.product.times(factor))


class OutOfBandImd(_AtLevel, VirtualTone):
    """One order at a time, against the virtual tone. Each has its own tones."""

    checks: tuple[Check, ...] = (
        overload.CHECK,
        unlevelled.CHECK,
        channel_gain.CHECK,
        blocking.CHECK,
        noise.CHECK,
        leakage.CHECK,
        balance.ON_CHANNEL,
        spur.AT_LEVEL,
        analyzer_distortion.AT_LEVEL,
        drift.CHECK,
        source_distortion.CHECK,
        output_level.OF_DRIVE,
    )

    def plans(self, bench: Bench, point: Point) -> tuple[TonePlan, ...]:
        if point.level_dbm is None:
            raise InputError(
                "the tones lie outside the channel and do not reach the DUT output, so "
                "'output_level' cannot be set. Use 'level' instead. For an in-band measurement, "
                "remove 'side', and give a 'spacing' that fits into 'channel_bandwidth'."
            )
        plans = [plan for each in point.each_order() for plan in VirtualTone().plans(bench, each)]
        return tuple(replace(plan, method=OUT_OF_BAND) for plan in plans)


def is_out_of_band(point: Point) -> bool:
    """Whether the keys describe a receiver's channel with the tones outside it."""
    width_hz, spacing_hz = point.dut.channel_bandwidth_hz, point.tone_spacing_hz or 0.0
    off_centre = point.tones_hz and abs(sum(point.tones_hz) / 2 - point.centre_hz) > SAME_HZ
    too_wide = width_hz is not None and spacing_hz > width_hz
    return "side" in point.model_fields_set or too_wide or bool(off_centre)
