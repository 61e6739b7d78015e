"""What one result rests on: levels against drive, compression, desense and the spectrum."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labmeas.core.intercept import product_dbm
from labmeas.core.power import Array, Value, to_db, to_linear
from labmeas.errors import InputError
from labmeas.report import style
from labmeas.report.diagrams import intercept_diagram
from labmeas.report.points import Point, about, grouped
from labmeas.report.quantities import SIGNS, Quantity, drive_is_known, number, quantity_of
from labmeas.results import Result, Rung, Spectrum
from labmeas.results.bounds import relation

MOST_RUNGS = 120  # of one series
MOST_TRACE_POINTS = 1200
_MOST_NAMES_ACROSS = 4  # on a spectrum; more would touch, so they are set upright
_LEFT_OUT_MARKERS = "ovsDP"

Pairs = Sequence[tuple[float, float | None]]


def detail_plots(point: Point) -> Iterator[style.Plot]:
    """What the rungs show, in the forms that the method's layout names."""
    result = Result.from_json(point.result.to_json())  # as stored: None for NaN and infinity
    point = replace(point, result=result)
    for names in point.layout.details:
        if plot := next(filter(None, (_PLOTS[name](point) for name in names)), None):
            yield plot


def _new(point: Point, title: str, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    subtitle = style.conditions(about([point]))
    return style.new_figure(title, xlabel, ylabel, simulated=point.simulated, subtitle=subtitle)


def _series(axes: Axes, pairs: Pairs, form: str, label: str, **look: Any) -> None:
    known = np.array(sorted({(x, y) for x, y in pairs if y is not None}))
    if len(known):
        x, y = known[style.extremes(known[:, 1], MOST_RUNGS)].T
        axes.plot(x, y, form, label=label, **{"markersize": 4.5, "linewidth": 1.1, **look})


def _thinned(rungs: Sequence[Rung]) -> str:
    return f" Thinned from {len(rungs):,} readings." if len(rungs) > MOST_RUNGS else ""


def _stated(field: str, result: Result) -> str:
    quantity = quantity_of(field, result)
    return f"{quantity.name} {quantity.text(result)} {quantity.unit}"


def _mark(axes: Axes, x: float, y: float, label: str) -> None:
    axes.plot(x, y, "*", color=style.INK, markersize=10, markeredgewidth=0, zorder=4, label=label)


def _drive(point: Point, draw_result: Callable[[Axes, Result], str]) -> style.Plot | None:
    """The readings against drive. `draw_result` adds what was made of them, and the caption."""
    result, rungs = point.result, point.result.rungs
    if all(rung.tone_dbm is None and rung.product_dbm is None for rung in rungs):
        return None
    figure, axes = _new(
        point,
        "Tones and products",
        "Input level per tone (dBm)"
        if drive_is_known(result)
        else _level_title(result, "Output level per tone"),
        _level_title(result, "Output level"),
    )
    tone = point.layout.tone
    used = [rung for rung in rungs if rung.used]
    _series(axes, [(r.level_dbm, r.tone_dbm) for r in used], "o", tone, color=style.TONE)
    for (order, side), group in grouped(used, lambda r: (r.order or result.order, r.side)).items():
        pairs = [(rung.level_dbm, rung.product_dbm) for rung in group]
        label = style.literal(f"IM{order or ''} {side}")
        _series(axes, pairs, "+" if side == "upper" else "x", label, **_product_look(order))
    left_out = grouped((rung for rung in rungs if not rung.used), lambda rung: rung.note)
    for n, (note, group) in enumerate(left_out.items()):
        pairs = [(r.level_dbm, y) for r in group for y in (r.tone_dbm, r.product_dbm)]
        label = style.literal(f"not used: {note}" if note else "not used", 32)
        marker = _LEFT_OUT_MARKERS[n % len(_LEFT_OUT_MARKERS)]
        _series(axes, pairs, marker, label, color=style.GREY, fillstyle="none", mew=0.8)
    floor = [(rung.level_dbm, rung.floor_dbm) for rung in rungs]
    _series(axes, floor, "_", "noise floor", color=style.FLOOR, markersize=8)
    caption = draw_result(axes, result)
    style.add_legend(axes)
    return style.Plot("drive", figure, caption + _thinned(rungs))


def _level_title(result: Result, words: str) -> str:
    """The title of an axis of output levels. A receiver's levels are referred to its input."""
    if result.receiver:
        return "Equivalent input level (dBm)"
    if any(column.unit == "dBFS" for column in result.read_as):
        return f"{words} (dBFS)"
    known = (result.oip_dbm, result.tone_dbm, result.spectrum)
    in_dbm = result.source is None or any(each is not None for each in known)
    return f"{words} ({'dBm' if in_dbm else 'dB, as in the file'})"


def _product_line(order: int, drive_dbm: Array, iip_dbm: float) -> Array:
    return product_dbm(order, drive_dbm, np.asarray(iip_dbm))


def _product_look(order: int | None) -> dict[str, Any]:
    return {"color": style.product_color(order), "markersize": 6, "markeredgewidth": 1.3}


def _gain_db(result: Result, order: int, iip_dbm: float | None) -> float | None:
    """The offset from the input axis to the output axis, even if the output is not in dBm."""
    if iip_dbm is not None and result.oip_dbm is not None:
        return result.oip_dbm - iip_dbm
    rungs = [rung for rung in result.rungs if rung.used] or result.rungs
    gains = [rung.tone_dbm - rung.level_dbm for rung in rungs if rung.tone_dbm is not None]
    if not gains and iip_dbm is not None:
        seen = [(r.level_dbm, r.product_dbm) for r in rungs if r.product_dbm is not None]
        gains = [product - product_dbm(order, level, iip_dbm) for level, product in seen]
    return median(gains) if gains else None


def _draw_intercept(axes: Axes, result: Result) -> str:
    """The lines of slope 1 and n that meet at the result. Returns the caption."""
    order = result.order or 0
    output = "oip_dbm" if result.oip_dbfs is None else "oip_dbfs"
    iip, oip = Quantity("iip_dbm").value(result), Quantity(output).value(result)
    gain = _gain_db(result, order, iip) if order > 1 else None
    if iip is None and oip is not None and gain is not None:
        iip = oip - gain
    if iip is None or gain is None:
        return _draw_range(axes, result) or "These readings give no intercept."
    bottom = axes.dataLim.intervaly[0]
    first = min(rung.level_dbm for rung in result.rungs) - 2
    # Far under the lowest reading, the product's line would only squeeze the rest.
    drive = np.array([max(first, (bottom - 6 - gain + (order - 1) * iip) / order), iip])
    look: dict[str, Any] = {"linewidth": 1, "linestyle": "--" if result.status == "bound" else "-"}
    axes.plot((first, iip), (first + gain, iip + gain), color=style.TONE, **look)
    axes.plot(
        drive, _product_line(order, drive, iip) + gain, color=style.product_color(order), **look
    )
    field = output if result.iip_dbm is None else "iip_dbm"
    _mark(axes, iip, iip + gain, _stated(field, result))
    caption = f"The lines have slopes 1 and {order}, and meet at the "
    caption += (
        ("bound. The true intercept is at least this high.")
        if result.status == "bound"
        else "intercept."
    )
    if result.window_low_dbm is not None and result.window_high_dbm is not None:
        window = (result.window_low_dbm, result.window_high_dbm)
        axes.axvspan(*window, color=style.BLUE, alpha=0.08, linewidth=0, label="fit window")
    if result.product_slope is not None:
        tones = "" if result.tone_slope is None else f"tones {number(result.tone_slope)}, "
        caption += f" Fitted slopes: {tones}products {number(result.product_slope)}."
    return caption


def _draw_range(axes: Axes, result: Result) -> str:
    """For a converter that has no intercept: its product's curve, and the MDS that this crosses."""
    mds_dbm, range_db = result.mds_dbm, result.two_tone_range_db
    if mds_dbm is None or range_db is None or not result.receiver:
        return ""
    seen = sorted((r.level_dbm, r.product_dbm) for r in result.rungs if r.product_dbm is not None)
    axes.plot(*zip(*seen, strict=True), color=style.product_color(result.order), linewidth=0.8)
    look: dict[str, Any] = {"color": style.INK, "linewidth": 1, "linestyle": "--"}
    axes.axhline(mds_dbm, label=f"MDS {number(mds_dbm)} dBm", **look)
    label = f"two-tone range {SIGNS[relation(result, 'two_tone_range_db')]}{number(range_db)} dB"
    _mark(axes, mds_dbm + range_db, mds_dbm, label)
    return (
        "The product has no constant slope, so there is no intercept. The two-tone range ends "
        "where the product first equals the minimum discernible signal (MDS)."
    )


def _draw_ratio(axes: Axes, result: Result) -> str:
    """A line from the tone down to the product, at the result's drive. Returns the caption."""
    dbc = Quantity("imd_dbc").value(result)
    tone_dbm = result.virtual_tone_dbm if result.tone_dbm is None else result.tone_dbm
    tone_dbm = result.level_dbm if result.receiver else tone_dbm
    if dbc is not None and tone_dbm is not None and result.level_dbm is not None:
        axes.plot(
            [result.level_dbm] * 2,
            [tone_dbm, tone_dbm + dbc],
            "--" if result.status == "bound" else "-",
            color=style.INK,
            linewidth=1,
            zorder=1.9,  # under the readings
            label=_stated("imd_dbc", result),
        )
        low, high = axes.get_xlim()  # one drive alone would get an axis of hundredths of a dB
        axes.set_xlim(min(low, result.level_dbm - 3), max(high, result.level_dbm + 3))
    return "These are the readings up to the stated level. Nothing is extrapolated from them."


def _compression(point: Point) -> style.Plot | None:
    result = point.result
    if not result.rungs:
        return None
    gain_title = "Change of gain (dB)" if result.receiver else "Gain (dB)"
    figure, axes = _new(point, "Gain against input level", "Input level (dBm)", gain_title)
    gains = [
        (r.level_dbm, r.tone_dbm - r.level_dbm) for r in result.rungs if r.tone_dbm is not None
    ]
    _series(axes, gains, "o-", "measured", color=style.TONE)
    if (gain := 0.0 if result.receiver else result.gain_db) is not None:
        axes.axhline(gain, color=style.GREY, linewidth=1, label="small-signal gain")
        axes.axhline(gain - 1, color=style.GREY, linewidth=1, linestyle="--", label="1 dB less")
        if (ip1db := Quantity("ip1db_dbm").value(result)) is not None:
            _mark(axes, ip1db, gain - 1, _stated("ip1db_dbm", result))
    style.add_legend(axes)
    return style.Plot("compression", figure, _thinned(result.rungs).strip())


def _desense(point: Point) -> style.Plot | None:
    result = point.result
    if all(rung.floor_dbm is None for rung in result.rungs):
        return None
    figure, axes = _new(
        point, "Desense", "Input level per tone (dBm)", "Fall of S/N from the product (dB)"
    )
    rungs = [(rung, rung.floor_dbm) for rung in result.rungs if rung.floor_dbm is not None]
    falls = [(r, fall_db(r.product_dbm - floor)) for r, floor in rungs if r.product_dbm is not None]
    tried = [(rung.level_dbm, fall) for rung, fall in falls if rung.note == "search"]
    _series(axes, tried, "s", "search", color=style.GREY, fillstyle="none", mew=0.8)
    kept = [(rung, fall) for rung, fall in falls if rung.note != "search"]
    for n, (side, group) in enumerate(grouped(kept, lambda pair: pair[0].side).items()):
        pairs = [(rung.level_dbm, fall) for rung, fall in group]
        label = style.literal(f"measured, {side} product" if side else "measured")
        _series(
            axes, pairs, "ox"[n % 2], label, color=style.COLORS[n % 2], markersize=5.5, zorder=3
        )
    unseen = [(rung.level_dbm, 0.0) for rung, _ in rungs if rung.product_dbm is None]
    _series(axes, unseen, "o", "product not seen", color=style.GREY, fillstyle="none", mew=0.8)
    order, iip = result.order or 0, Quantity("iip_dbm").value(result)
    gain = _gain_db(result, order, iip) if order > 1 else None
    caption = "These readings give no intercept."
    if iip is not None and gain is not None:
        floor = median([f for rung, f in rungs if rung.used] or [f for _, f in rungs])
        knee = (floor - gain + (order - 1) * iip) / order  # where the product equals the noise
        first = min(knee - 15 / order, *(rung.level_dbm for rung, _ in rungs))
        last = knee + max([7.0, *(fall for _, fall in falls)]) / order
        drive = np.linspace(first, last, 150)
        model = fall_db(_product_line(order, drive, iip) + gain - floor)
        label = f"slope {order}, {_stated('iip_dbm', result)}"
        axes.plot(
            drive, model, "--" if result.status == "bound" else "-", c=style.INK, lw=1, label=label
        )
        caption = "S/N has fallen by 3 dB where the product equals the noise in the channel."
    style.add_legend(axes)
    return style.Plot("desense", figure, caption)


def fall_db(product_over_floor_db: Value) -> Value:
    """How far a product lowers S/N.

    >>> round(fall_db(0.0), 2)
    3.01
    """
    return to_db(1 + to_linear(product_over_floor_db))


def spectrum_plot(point: Point, spectrum: Spectrum) -> style.Plot:
    figure, axes = _new(point, "Spectrum", "", _level_title(point.result, "Level"))
    level = np.array(spectrum.level_dbm, dtype=float)
    level[np.isinf(level)] = np.nan
    frequency = np.linspace(spectrum.start_hz, spectrum.stop_hz, len(level))
    kept = style.extremes(level, MOST_TRACE_POINTS)
    axes.plot(frequency[kept], level[kept], color=style.TONE, linewidth=0.8)
    axes.margins(x=0, y=0.12)
    crowded = len(spectrum.marks) > _MOST_NAMES_ACROSS
    reach_hz = (spectrum.stop_hz - spectrum.start_hz) * max(0.004, 1 / len(level))
    for name, hz in spectrum.marks.items():
        near = level[(abs(frequency - hz) <= reach_hz) & np.isfinite(level)]
        if len(near):
            look: dict[str, Any] = {"ha": "center", "color": style.INK, "size": style.FONT_PT - 0.5}
            look["rotation"] = 90 if crowded and len(name) > len("f1") else 0
            place = (hz, max(near.max(), np.nanpercentile(level, 90)))  # clear of the noise
            axes.annotate(style.literal(name), place, (0, 4), textcoords="offset points", **look)
    style.label_hz(axes, "Frequency")
    thinned = f"Thinned from {len(level):,} points; peaks and dips are kept."
    return style.Plot("spectrum", figure, thinned if len(kept) < len(level) else "")


def _intercept_diagram(point: Point) -> style.Plot | None:
    result = point.result
    gain, nf, bandwidth = result.gain_db, result.nf_db, result.bandwidth_hz
    if result.status == "invalid" or gain is None or nf is None or bandwidth is None:
        return None
    try:
        figure = intercept_diagram(
            gain_db=gain,
            nf_db=nf,
            bandwidth_hz=bandwidth,
            iip3_dbm=result.iip_dbm,
            iip2_dbm=result.iip2_dbm,
            op1db_dbm=result.op1db_dbm,
            snr_db=result.min_snr_db or 0.0,
            ci_db=result.min_ci_db,
            rungs=result.rungs,
            simulated=point.simulated,
            subtitle=style.conditions(about([point])),
        )
    except InputError:  # figures that no device can have; the readings are drawn instead
        return None
    caption = ""
    if result.status == "bound":
        caption = "The diagram is drawn from bounds, so the device is at least this good."
        figure.text(0.99, 0.99, "drawn from bounds", ha="right", va="top", size=style.FONT_PT)
    return style.Plot("intercept-diagram", figure, caption)


# By the names that layouts use. Each gives None if the result lacks what it needs.
_PLOTS: dict[str, Callable[[Point], style.Plot | None]] = {
    "intercept": lambda point: _drive(point, _draw_intercept),
    "approach": lambda point: _drive(point, _draw_ratio),
    "compression": _compression,
    "desense": _desense,
    "intercept-diagram": _intercept_diagram,
}
