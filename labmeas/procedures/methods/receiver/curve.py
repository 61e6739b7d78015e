"""The products of a receiver's converter (its ADC) may follow no slope, and have no intercept.

Such a receiver gets what reviews give for it: the curve of its product against the drive, and the
range from its minimum discernible signal up to the lowest drive whose product equals that.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.core.drive_fit import Normal, fit_slope
from labmeas.core.power import to_db
from labmeas.core.sampled import LEAST_DENSITY
from labmeas.core.uncertainty import CHANGE_SIGMAS
from labmeas.procedures.checks import blocking, channel_gain
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.point import Point
from labmeas.procedures.response import Step
from labmeas.procedures.search.belief import Belief, first_belief, with_noise
from labmeas.procedures.search.method import TwoToneMethod
from labmeas.procedures.search.setting import Setting, at_one_drive, conditions
from labmeas.procedures.station import Station
from labmeas.procedures.timing import longest_dwell_s
from labmeas.procedures.tuning import tuned
from labmeas.procedures.verdict import rung
from labmeas.results import Flag, Result
from labmeas.results.point import Bound
from labmeas.units import format_hz

REVIEW_BANDWIDTH_HZ = 500.0  # in which reviews state a minimum discernible signal

# A converter's steps can cause any of these flags.
_DOUBTFUL_SLOPE = {
    *("no-intercept", "low-order", "compression", "gain-change", "no-signal"),
    *("slope-unverified", "near-noise", "below-noise", "desense-not-reached"),
}
_SIGNALS_DB = (-20.0, -8.0)  # against full scale, and against the highest drive
_SAME_GAIN_DB = 1.0
_STEP_DB, _MOST_STEPS = 2.0, 40
# The curve ends after this many steps without a product. Tones that fill a converter get more, as
# its product can hide in the noise of its steps until the tones are about one step. For 8 bits,
# that is 42 dB under full scale.
_QUIET_STEPS, _CONVERTER_STEPS = 6, round(42 / _STEP_DB)
_PRECISION_DB, _DWELL_SHARE = 0.3, 0.3  # at the minimum discernible signal; of the longest dwell
_UNDER_MDS_DB = 3.0
# Further from a line of slope n than noise, compression or the instruments' steps explain.
_OFF_LINE_DB, _SURE_DB, _LEAST_DRIVES = 3.0, 1.0, 3
_COMPRESSED_DBC = -30.0  # an amplifier's product leaves its line above this


def needs_curve(result: Result) -> bool:
    """Whether a converter's steps could be why a product that was read gave no intercept."""
    codes = {flag.code for flag in result.flags}
    return result.status != "ok" and bool(codes & _DOUBTFUL_SLOPE)


def mds_bandwidth_hz(point: Point) -> float:
    return point.noise_bandwidth_hz or REVIEW_BANDWIDTH_HZ


def read_curve(method: TwoToneMethod, station: Station, part: Part) -> Part:
    """Read the product from the highest drive down, until it has stayed under the noise."""
    point, station = station.point, station.for_part(part)
    # The search may have followed a converter's product down to where its steps hide the gain.
    first = next(reading.trial for reading in station.log if reading.role == "product")
    top = method.responses(Trial(point, part, station.log, first))[0].top
    station = method.trimmed(station.next_trial())
    part = replace(part, curve_trial=station.trial)
    belief = replace(first_belief(point, part, station.bench.abilities), gain_db=top.gain_db)
    belief = with_noise(belief, top.noise_mw_hz, 0.0)
    signals_dbm = [min(db - top.gain_db, part.ceiling.level_dbm + db) for db in _SIGNALS_DB]
    filter_hz = min(belief.narrowest_hz, station.widest_hz)
    station = tuned(station, filter_hz, signals_dbm[0], 0.0) or station
    # Only a signal of many steps shows a converter's gain, so that is read anew.
    for signal_dbm in () if top.tones_are_read else signals_dbm:
        signal_dbm = station.one_tone(0, station.beacons_hz[0], signal_dbm)
        channel_gain.read_signal(station, _setting(station, belief, 0.0), "channel", 0, signal_dbm)
    stated_dbm = math.inf if point.level_dbm is None else point.level_dbm
    level_dbm, quiet = min(part.ceiling.level_dbm, stated_dbm), 0
    clips = False
    for _ in range(_MOST_STEPS):
        method.read_lines(station, _setting(station, belief, level_dbm), level_dbm)
        step = _steps(method, point, part, station.log)[0]
        if _is_silent(step):
            break
        belief = with_noise(belief, step.noise_mw_hz, 0.0)
        faint_dbm = to_db(step.noise_mw_hz * mds_bandwidth_hz(point)) - _UNDER_MDS_DB
        quiet = quiet + 1 if not step.seen or step.product_dbm < faint_dbm else 0
        clips |= station.bench.falls_short(step.level_dbm, level_dbm)
        level_dbm = step.level_dbm - _STEP_DB
        if quiet >= (_CONVERTER_STEPS if clips else _QUIET_STEPS) or level_dbm < part.lowest_dbm:
            break
    small = _small(_steps(method, point, part, station.log))
    if small and not top.tones_are_read:
        blocking.read_blocked(
            station, _setting(station, belief, small[-1].level_dbm), part, signals_dbm[0]
        )
    return part


def _setting(station: Station, belief: Belief, level_dbm: float) -> Setting:
    """The setting that reads one drive as if its product were the minimum discernible signal."""
    point, order = station.point, belief.part.plan.order
    mds_dbm = to_db(belief.noise_mw_hz(0.0) * mds_bandwidth_hz(point))
    belief = replace(belief, iip_dbm=(order * level_dbm + belief.gain_db - mds_dbm) / (order - 1))
    limits = conditions(station, belief, 0.0, _DWELL_SHARE * longest_dwell_s(point))
    return at_one_drive(belief, level_dbm, 0.0, limits, _PRECISION_DB)


def _trial(point: Point, part: Part, readings: Sequence[Reading]) -> Trial:
    alone = replace(part, trial=part.curve_trial, first_trial=part.curve_trial)
    return Trial.last(point, alone, readings)


def _small(steps: list[Step]) -> list[Step]:
    """The steps without the top drives, at which an amplifier compresses."""
    small, least_db = list(steps), _gain_db(steps) - _SAME_GAIN_DB
    while small and (
        small[-1].gain_db < least_db or small[-1].product_dbm - small[-1].tone_dbm > _COMPRESSED_DBC
    ):
        small.pop()
    return small


def _gain_db(steps: list[Step]) -> float:
    return statistics.median(step.gain_db for step in steps)


def _is_linear(step: Step, steps: list[Step]) -> bool:
    """Whether the tones have their usual gain. Tones of about one ADC step do not."""
    return abs(step.gain_db - _gain_db(steps)) < _OFF_LINE_DB


def _is_silent(step: Step) -> bool:
    """Whether the samples are empty, as when the tones are too weak to move a noiseless ADC."""
    return step.noise_mw_hz < 2 * LEAST_DENSITY


def _gain_changes(trial: Trial) -> bool:
    """Whether an AGC, and not a converter, may have bent the curve."""
    gains_db = [trial.gain_db(r).value for r in (*trial.of("channel"), *trial.of("blocked"))]
    return max(gains_db, default=0.0) - min(gains_db, default=0.0) > _SAME_GAIN_DB


def _steps(
    method: TwoToneMethod, point: Point, part: Part, readings: Sequence[Reading]
) -> list[Step]:
    """The stronger product at each drive of the curve, from the lowest drive up."""
    trial = _trial(point, part, readings)
    steps = [step for response in method.responses(trial) for step in response.steps]
    steps.sort(key=lambda step: (step.level_dbm, step.seen, step.product_dbm))
    return list({step.level_dbm: step for step in steps}.values())


def with_curve(
    method: TwoToneMethod, result: Result, point: Point, part: Part, readings: Sequence[Reading]
) -> Result:
    """The result with the part's curve, and without an intercept if the curve allows none."""
    steps = _steps(method, point, part, readings)
    steps = [step for step in steps if not (step.reading.overload or _is_silent(step))]
    steps = [step for step in steps if _is_linear(step, steps)]
    if not (departure := _departure(steps)) or _gain_changes(_trial(point, part, readings)):
        return result
    bandwidth_hz, quiet = mds_bandwidth_hz(point), steps[:_QUIET_STEPS]
    density_mw_hz = statistics.fmean(step.noise_mw_hz for step in quiet)
    mds_dbm = to_db(density_mw_hz * bandwidth_hz) - _gain_db(steps)
    reached_dbm = _first_drive_at(steps, mds_dbm)
    mds = f"the minimum discernible signal in {format_hz(bandwidth_hz)}"
    if reached_dbm is None:
        figure = f"stays under {mds} up to {steps[-1].level_dbm:.1f} dBm"
    elif reached_dbm == steps[0].level_dbm:
        figure = f"exceeds {mds} even at {reached_dbm:.1f} dBm"
    else:
        figure = f"first equals {mds} at {reached_dbm:.1f} dBm"
    message = (
        f"{departure}. An ADC's product behaves like this, so the receiver has no intercept. "
        f"Quote the curve and the two-tone range instead. The product {figure} per tone."
    )
    notes = [flag for flag in result.flags if flag in part.flags]
    return Result(
        method=result.method,
        order=result.order,
        frequency_hz=result.frequency_hz,
        spacing_hz=result.spacing_hz,
        status="invalid",
        flags=(Flag("no-intercept", message), *notes),
        gain_db=_gain_db(steps),
        mds_dbm=mds_dbm,
        mds_bandwidth_hz=bandwidth_hz,
        two_tone_range_db=(steps[-1].level_dbm if reached_dbm is None else reached_dbm) - mds_dbm,
        bounds=_bounds(reached_dbm, steps),
        rungs=tuple(map(rung, steps)),
    )


def _bounds(reached_dbm: float | None, steps: list[Step]) -> dict[str, Bound]:
    if reached_dbm is None:
        return {"two_tone_range_db": ">="}
    return {"two_tone_range_db": "<="} if reached_dbm == steps[0].level_dbm else {}


def _departure(steps: list[Step]) -> str:
    """Describe how the product departs from slope n while it is small. Empty if it does not."""
    small = _small(steps) if steps else []
    sure = [s for s in small if s.seen and s.product.sigma_db < _SURE_DB]
    if len(sure) < _LEAST_DRIVES:
        return ""
    # An unseen product's intercept is a lower bound, so it counts among the highest too.
    margins_db = [CHANGE_SIGMAS * s.sigma_db if s.seen else 0.0 for s in small]
    highest_dbm = max(s.iip_dbm - db for s, db in zip(small, margins_db, strict=True))
    lowest_dbm = min(s.iip_dbm + CHANGE_SIGMAS * s.sigma_db for s in sure)
    order = steps[0].order
    if (order - 1) * (highest_dbm - lowest_dbm) < _OFF_LINE_DB:
        return ""
    levels = [Normal(step.product_dbm, _SURE_DB) for step in sure]
    slope = fit_slope([step.level_dbm for step in sure], levels).db_per_db.value
    return (
        f"from {sure[0].level_dbm:.0f} to {sure[-1].level_dbm:.0f} dBm per tone, "
        f"{sure[0].line.name} does not rise {order} dB per dB (its mean slope is {slope:z.1f})"
    )


def _first_drive_at(steps: list[Step], input_dbm: float) -> float | None:
    """The lowest drive at which the product equals this on-channel signal."""
    over_db = [
        to_db(max(step.product.mw, step.product.sigma_mw)) - _gain_db(steps) - input_dbm
        for step in steps
    ]
    above = next((n for n, db in enumerate(over_db) if db >= 0 and steps[n].seen), None)
    if not above:
        return None if above is None else steps[0].level_dbm
    share = over_db[above] / max(over_db[above] - over_db[above - 1], over_db[above], 1e-9)
    return steps[above].level_dbm - share * (steps[above].level_dbm - steps[above - 1].level_dbm)
