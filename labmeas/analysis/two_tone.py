"""The intercept from one saved trace of two tones."""

import math
from dataclasses import replace

import numpy as np

from labmeas.analysis.at_level import compression_term, overdriven, with_level
from labmeas.analysis.levels import LEVEL_ACCURACY, flagged, total_db, without_input
from labmeas.analysis.lines import Line, step_hz, strongest_lines
from labmeas.analysis.sides import Side, read_sides
from labmeas.analysis.trace import Trace
from labmeas.core.intercept import power_mean_dbm
from labmeas.core.power import to_db, to_linear
from labmeas.core.products import main_products
from labmeas.results import Flag, Result, Rung, Spectrum, Term
from labmeas.results.saved import AtLevel
from labmeas.units import format_hz

SINGLE_TRACE = Flag(
    "single-trace",
    "One trace cannot prove the product's slope, or show whether the analyzer or the generators "
    "made the product. Add traces at other input levels, and check that the product stays the "
    "same with 10 dB more attenuation.",
)
_REPORT_POINTS = 2001
# The two strongest lines are the tones if they differ by no more than the first figure, and stand
# at least the second figure above every other line.
_MOST_UNEQUAL_DB, _OVER_THE_REST_DB = 16.0, 6.0
_SPUR_LIKE_DB = 6.0  # lines that differ by more are only taken for tones if they make a product
_UNEQUAL_TONES_DB = 1.0  # a smaller difference is not worth a flag
_UNEQUAL_PRODUCTS_DB = 12.0  # a product this much stronger than the other one may be a spur
_WORSE_DB = 0.5  # a faint product matters if its intercept is this much lower than the clear one's
_NEXT_ORDER_DB = 10.0  # with the next order this close, the product may be in a null
_NOTABLE_DB = 0.3  # higher orders that cost less get no flag
_OVER_REFERENCE_DB = 1.0  # analyzers have at least this much headroom
_WIDEST_STEP_RBWS = 1.05  # points further apart than one RBW can miss a line's crest
# What a line between two points loses, in dB, when the points are one RBW apart. The loss goes
# with the square of their distance. It is small where the crest can be rebuilt from the points
# beside it, which needs the detector and the RBW to be known.
_SCALLOP_DB = {"peak": 0.0, "sample": 0.2, "rms": 0.3, "average": 1.2}
_UNKNOWN_SCALLOP_DB, _MOST_SCALLOP_DB = 3.0, 2.0


class _Refusal(Exception):
    """The trace gives no number. Its arguments are those of a Flag."""


def judge_trace(trace: Trace, order: int, gain_db: float | None) -> Result:
    """The result of one trace.

    Without a gain there are no input figures, and each rung's `level_dbm` is its output level.
    """
    result = Result(
        method="in-band",
        order=order,
        status="invalid",
        source=trace.source,
        read_as=trace.read_as,
        floor_subtracted=trace.detector == "rms",
        spectrum=_spectrum(trace, {}),
    )
    try:
        tones = _tones(trace)
        f1_hz, f2_hz = (tone.frequency_hz for tone in tones)
        marks = {"f1": f1_hz, "f2": f2_hz}
        marks |= {str(p): p.frequency_hz(f1_hz, f2_hz) for p in main_products(order)}
        tone_dbm = (tones[0].level_dbm + tones[1].level_dbm) / 2
        digits = -math.floor(math.log10(step_hz(trace, f1_hz) / 3))  # no more than the points tell
        result = replace(
            result,
            frequency_hz=round((f1_hz + f2_hz) / 2, digits),
            spacing_hz=round(f2_hz - f1_hz, digits),
            tone_dbm=tone_dbm,
            gain_db=gain_db,
            level_dbm=tone_dbm - (gain_db or 0.0),
            spectrum=_spectrum(trace, marks),
        )
        result = _judge(result, trace, tones, order, gain_db or 0.0)
    except _Refusal as refusal:
        result = flagged(result, Flag(*refusal.args))
    return flagged(without_input(result) if gain_db is None else result, *trace.flags)


def _tones(trace: Trace) -> tuple[Line, Line]:
    """The lower and the upper tone. Raises _Refusal if the trace shows no such pair."""
    lines = strongest_lines(trace, 3)
    why = "no line stands clear of the noise floor"
    if lines:
        why = f"the only strong line is at {format_hz(lines[0].frequency_hz)}"
    if len(lines) > 1 and lines[0].level_dbm - lines[1].level_dbm <= _MOST_UNEQUAL_DB:
        low, high = sorted(lines[:2], key=lambda line: line.frequency_hz)
        pair = f"the lines at {format_hz(low.frequency_hz)} and {format_hz(high.frequency_hz)}"
        harmonic = round(high.frequency_hz / low.frequency_hz)
        miss_hz = abs(high.frequency_hz - harmonic * low.frequency_hz)
        narrow_hz, wide_hz = sorted((low.width_hz, high.width_hz))
        if harmonic > 1 and miss_hz <= (harmonic + 1) * wide_hz / 2:
            why = f"{pair} are a signal and its harmonic"
        elif wide_hz > 2 * narrow_hz + 2 * step_hz(trace, high.frequency_hz):
            why = f"{pair} differ in width, so one is not a plain tone"
        elif lines[2:] and lines[1].level_dbm - lines[2].level_dbm < _OVER_THE_REST_DB:
            why = f"a third line at {format_hz(lines[2].frequency_hz)} is about as strong as {pair}"
        else:
            return low, high
    raise _Refusal(
        "no-two-tones",
        f"Two tones were not found in the {len(trace.level_dbm)} points from "
        f"{format_hz(trace.frequency_hz[0])} to {format_hz(trace.frequency_hz[-1])}: {why}. Save "
        "a trace that shows both tones and their products, with an RBW well below the spacing.",
    )


def _judge(
    result: Result, trace: Trace, tones: tuple[Line, Line], order: int, gain_db: float
) -> Result:
    sampling = _sampling(trace, tones)
    sides = read_sides(trace, tones, order)
    if not sides:
        places = (p.frequency_hz(*(t.frequency_hz for t in tones)) for p in main_products(order))
        raise _Refusal(
            "product-unreadable",
            f"The products of order {order}, at {' and '.join(map(format_hz, places))}, lie "
            "outside the trace or on another line. Widen the span, or move the tones.",
        )
    imbalance_db = abs(tones[0].level_dbm - tones[1].level_dbm)
    if imbalance_db > _SPUR_LIKE_DB and not any(side.seen for side in sides):
        raise _Refusal(
            "no-two-tones",
            f"Two tones were not found. The strongest lines differ by {imbalance_db:.0f} dB and "
            "make no product, so one may be a spur. Set both tones to the same level.",
        )
    try:
        drive_terms, flags = _drive(trace, tones, sides, order)
    except _Refusal as refusal:  # no intercept, but the products are what they are at this level
        return flagged(_with_dbc(result, sides, gain_db), Flag(*refusal.args))
    flags += _cautions(trace, tones, imbalance_db)
    measured = [side for side in sides if side.measured]
    worst = min(measured or sides, key=lambda side: side.oip_dbm)
    result = replace(
        result,
        floor_dbm=worst.reading.floor_dbm,
        rungs=tuple(_rung(side, order, gain_db) for side in sides),
    )

    if doubt := _why_only_a_bound(trace, sides, worst, order):
        bound_dbm = min(side.bound_dbm for side in sides) - total_db(sampling, *drive_terms)
        result = replace(result, status="bound", oip_dbm=bound_dbm, iip_dbm=bound_dbm - gain_db)
        return flagged(result, doubt, *flags)

    terms = (Term("noise", worst.noise_db, "run"), sampling, *drive_terms)
    uncertainty_db = total_db(*terms, LEVEL_ACCURACY)
    figures = {side.name: side.oip_dbm for side in measured}
    if len(measured) == 2:
        figures["mean"] = power_mean_dbm(order, figures["lower"], figures["upper"])
    else:
        message = (
            f"Only the {worst.name} product can be read, and the other product may be the worse "
            "one. Save a trace that shows both products above the noise floor."
        )
        flags.append(Flag("one-side", message))
    lower, upper, mean = (figures.get(name) for name in ("lower", "upper", "mean"))
    return replace(
        _with_dbc(result, sides, gain_db),
        status="ok",
        oip_dbm=worst.oip_dbm,
        iip_dbm=worst.oip_dbm - gain_db,
        oip_lower_dbm=lower,
        oip_upper_dbm=upper,
        oip_mean_dbm=mean,
        iip_lower_dbm=None if lower is None else lower - gain_db,
        iip_upper_dbm=None if upper is None else upper - gain_db,
        iip_mean_dbm=None if mean is None else mean - gain_db,
        product_dbm=worst.product_dbm,
        uncertainty_db=uncertainty_db,
        iip_uncertainty_db=uncertainty_db,
        oip_uncertainty_db=uncertainty_db,
        run_uncertainty_db=total_db(*terms),
        uncertainty_terms=(*terms, LEVEL_ACCURACY),
        flags=(SINGLE_TRACE, *flags),
    )


def _with_dbc(result: Result, sides: list[Side], gain_db: float) -> Result:
    """The result with the figures that hold at the trace's own level."""
    measured, tone_dbm = [side for side in sides if side.measured], result.tone_dbm
    if not measured or tone_dbm is None:
        return result
    dbc = {side.name: side.product_dbm - tone_dbm for side in measured}
    oip_dbm = min(side.oip_dbm for side in measured)
    level = AtLevel(
        level_dbm=tone_dbm - gain_db,
        tone_dbm=tone_dbm,
        imd_dbc=max(dbc.values()),
        imd_lower_dbc=dbc.get("lower"),
        imd_upper_dbc=dbc.get("upper"),
        iip_at_level_dbm=oip_dbm - gain_db,
        oip_at_level_dbm=oip_dbm,
    )
    return with_level(result, level)


def _rung(side: Side, order: int, gain_db: float) -> Rung:
    reading = side.reading
    return Rung(
        level_dbm=side.tone_dbm - gain_db,
        tone_dbm=side.tone_dbm,
        product_dbm=side.product_dbm if side.measured else None,
        floor_dbm=reading.floor_dbm if side.measured else max(reading.floor_dbm, reading.level_dbm),
        order=order,
        side=side.name,
        used=side.measured,
        note="" if side.measured else "noise",
    )


def _unit(trace: Trace) -> str:
    """The unit of the trace's levels. A recording's are relative to full scale."""
    return "dBFS" if any(column.unit == "dBFS" for column in trace.read_as) else "dBm"


def _why_only_a_bound(trace: Trace, sides: list[Side], worst: Side, order: int) -> Flag | None:
    """The flag that makes the result a bound; None if the product is measured."""
    faint = [
        side
        for side in sides
        if not side.measured
        and (side is worst or (side.seen and side.oip_dbm < worst.oip_dbm - _WORSE_DB))
    ]
    if faint and not any(side.seen for side in faint):
        return Flag(
            "no-product",
            f"No product shows above the noise floor of {worst.reading.floor_dbm:.0f} "
            f"{_unit(trace)}, so the intercept is only a lower bound. Raise the input level, or "
            "lower the noise floor with a narrower RBW.",
        )
    if faint:
        over_db = max(side.reading.level_dbm - side.reading.floor_dbm for side in faint)
        return Flag(
            "near-floor",
            f"The product is only {over_db:.0f} dB above the noise floor, so the intercept is "
            "only a lower bound. Narrow the RBW, or use the RMS detector with a longer sweep.",
        )
    gap_db = max(side.oip_dbm for side in sides) - worst.oip_dbm
    if order % 2 and gap_db * (order - 1) > _UNEQUAL_PRODUCTS_DB:
        return Flag(
            "unequal-sides",
            f"The {worst.name} product is {gap_db * (order - 1):.0f} dB stronger than the other "
            "product implies. It may be a spur, so the intercept is only a lower bound. Change "
            "the spacing slightly, and save the trace again.",
        )
    return None


def _sampling(trace: Trace, tones: tuple[Line, Line]) -> Term:
    """What a line loses by falling between two points, unless a peak detector catches it."""
    if trace.detector == "minimum":
        raise _Refusal(
            "detector",
            "The trace was taken with a negative-peak detector, which reads lines too low. Use "
            "the RMS or the positive-peak detector.",
        )
    step = step_hz(trace, tones[1].frequency_hz)
    ratio = step / (trace.rbw_hz or min(tone.width_hz for tone in tones))
    if trace.detector not in ("", "peak") and trace.rbw_hz and ratio > _WIDEST_STEP_RBWS:
        raise _Refusal(
            "detector",
            f"The trace points are {format_hz(step)} apart, which exceeds the RBW of "
            f"{format_hz(trace.rbw_hz)}. This detector then reads lines too low. Save at least "
            f"{3 * ratio * len(trace.level_dbm):.0f} points, or use the peak detector.",
        )
    scallop_db = _UNKNOWN_SCALLOP_DB
    if trace.rbw_hz or trace.detector == "peak":
        scallop_db = _SCALLOP_DB.get(trace.detector, scallop_db)
    return Term("trace points", min(_MOST_SCALLOP_DB, ratio**2 * scallop_db), "run")


def _drive(
    trace: Trace, tones: tuple[Line, Line], sides: list[Side], order: int
) -> tuple[list[Term], list[Flag]]:
    """The uncertainty terms and flags for compression and higher orders.

    Raises _Refusal if the DUT is overdriven.
    """
    third = sides if order == 3 else read_sides(trace, tones, 3)
    down_db = min((s.tone_dbm - s.product_dbm for s in third if s.seen), default=math.inf)
    own_db = min((s.tone_dbm - s.product_dbm for s in sides if s.seen), default=math.inf)
    if flag := overdriven(down_db, own_db):
        raise _Refusal(flag.code, flag.message)
    terms = [compression_term(down_db)]
    higher = [side for side in read_sides(trace, tones, order + 2) if side.seen]
    if not higher:
        return terms, []
    gap_db = max(s.reading.level_dbm for s in sides) - max(s.product_dbm for s in higher)
    if gap_db < _NEXT_ORDER_DB:
        raise _Refusal(
            "overdriven",
            f"IM{order + 2} is within {max(gap_db, 0):.0f} dB of IM{order}, so IM{order} may be "
            "in a null and gives no intercept. Lower the input level by 6 dB.",
        )
    # The term that makes the next product out also lands on this one, n + 2 times as strong.
    cost_db = 2 * to_db(1 + (order + 2) * to_linear(-gap_db / 2)) / (order - 1)
    message = (
        f"IM{order + 2} is only {gap_db:.0f} dB below IM{order}, so higher orders can shift the "
        f"intercept by up to {cost_db:.1f} dB. The uncertainty includes this. For a closer "
        "figure, lower the input level by 5 dB."
    )
    flags = [Flag("higher-orders", message)] if cost_db > _NOTABLE_DB else []
    return [*terms, Term("higher orders", cost_db, "run")], flags


def _cautions(trace: Trace, tones: tuple[Line, Line], imbalance_db: float) -> list[Flag]:
    flags = []
    if imbalance_db > _UNEQUAL_TONES_DB:
        message = (
            f"The tones differ by {imbalance_db:.1f} dB. The intercepts allow for that, but "
            "figures in dBc refer to the mean of the tones. Set both tones to the same level if "
            "you need dBc."
        )
        flags.append(Flag("unequal-tones", message))
    peak_dbm = max(tone.level_dbm for tone in tones)
    if trace.reference_dbm is not None and peak_dbm > trace.reference_dbm + _OVER_REFERENCE_DB:
        message = (
            f"The tones are {peak_dbm - trace.reference_dbm:.0f} dB above the reference level, so "
            "the analyzer may clip them. Raise the reference level."
        )
        flags.append(Flag("over-reference", message))
    if not trace.detector and tones[0].width_hz < 1.5 * step_hz(trace, tones[0].frequency_hz):
        message = (
            "The lines are about one trace point wide, and the file names no detector. Only a "
            "peak detector reads such lines correctly. If you used another detector, save more "
            "points."
        )
        flags.append(Flag("detector-unknown", message))
    return flags


def _spectrum(trace: Trace, marks: dict[str, float]) -> Spectrum:
    """The trace on an even grid, thinned as a peak detector would."""
    start_hz, stop_hz = trace.frequency_hz[[0, -1]].tolist()
    grid_hz = np.linspace(start_hz, stop_hz, min(len(trace.level_dbm), _REPORT_POINTS))
    level_dbm = np.full(len(grid_hz), -np.inf)
    nearest = np.rint((trace.frequency_hz - start_hz) / (grid_hz[1] - start_hz)).astype(int)
    np.maximum.at(level_dbm, nearest.clip(0, len(grid_hz) - 1), trace.level_dbm)
    gaps = np.isinf(level_dbm)
    level_dbm[gaps] = np.interp(grid_hz[gaps], trace.frequency_hz, trace.level_dbm)
    shown = {name: hz for name, hz in marks.items() if start_hz <= hz <= stop_hz}
    return Spectrum(start_hz, stop_hz, tuple(level_dbm.round(2).tolist()), shown)
