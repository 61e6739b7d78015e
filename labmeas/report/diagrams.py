"""The intercept diagram: everything that bounds a device's dynamic range, in one picture.

No label sits among the lines. Levels are named in a column beside the plot and ranges in rows
under it, so that they stay apart however close the levels are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labmeas.core.dynamic_range import DynamicRange, dynamic_range
from labmeas.core.intercept import product_dbm
from labmeas.core.power import T0_K, to_db, to_linear
from labmeas.report import style
from labmeas.results import Rung
from labmeas.units import format_hz

_SIZE_IN = (8.2, 5.6)
_PLOT_RIGHT = 0.74  # of the figure's width; the labels have the rest
_LABEL_PITCH, _ROW_PITCH = 0.075, 0.07  # of the plot's height


class _Level(NamedTuple):
    """A point of the diagram and its label."""

    input_dbm: float
    output_dbm: float
    label: str
    color: str
    marker: str
    reach_db: float = 0.0  # how far under the point its drawing goes


class _Span(NamedTuple):
    """A range of input levels."""

    low_dbm: float
    high_dbm: float
    label: str


def intercept_diagram(
    *,
    gain_db: float,
    nf_db: float,
    bandwidth_hz: float,
    iip3_dbm: float | None = None,
    iip2_dbm: float | None = None,
    op1db_dbm: float | None = None,
    snr_db: float = 0.0,
    ci_db: float | None = None,
    rungs: Sequence[Rung] = (),
    temperature_k: float = T0_K,
    simulated: bool = False,
    subtitle: str = "",
) -> Figure:
    """Output against input level. What is not given is left out; `rungs` are drawn on top."""
    found = dynamic_range(
        gain_db=gain_db,
        nf_db=nf_db,
        bandwidth_hz=bandwidth_hz,
        iip_dbm={2: iip2_dbm, 3: iip3_dbm},
        op1db_dbm=op1db_dbm,
        snr_db=snr_db,
        ci_db=ci_db,
        temperature_k=temperature_k,
    )
    figure, axes = style.new_figure(
        f"Intercept diagram: gain {gain_db:.1f} dB, NF {nf_db:.1f} dB, {format_hz(bandwidth_hz)}",
        "Input level per tone (dBm)",
        "Output level (dBm)",
        simulated=simulated,
        subtitle=subtitle,
        size_in=_SIZE_IN,
    )
    figure.subplots_adjust(right=_PLOT_RIGHT)
    levels, spans = _levels(found, gain_db, snr_db, ci_db), _spans(found)
    bottom_dbm = _set_limits(axes, levels, rungs, rows=len(spans))
    _draw_lines(axes, found, gain_db, bottom_dbm)
    _draw_gap_and_output_range(axes, found, gain_db, ci_db)
    _draw_spans(axes, spans, gain_db, bottom_dbm)
    _draw_levels(axes, levels)
    _draw_rungs(axes, rungs)
    style.add_legend(axes)
    return figure


def _levels(
    found: DynamicRange, gain_db: float, snr_db: float, ci_db: float | None
) -> list[_Level]:
    def point(name: str, input_dbm: float, color: str, marker: str, drop_db: float = 0) -> _Level:
        output_dbm = input_dbm + gain_db - drop_db
        label = f"{name}\n{input_dbm:z.1f} in, {output_dbm:z.1f} dBm out"
        return _Level(input_dbm, output_dbm, label, color, marker)

    levels = [point("Noise floor", found.noise_floor_dbm, style.FLOOR, "o")]
    if snr_db:
        levels.append(point(f"Floor + SNR {snr_db:g} dB", found.sensitivity_dbm, style.INK, "o"))
    if found.upper_limit_dbm is not None and ci_db is not None:
        upper, order = found.upper_limit_dbm, found.upper_limit_order
        levels.append(point(f"Upper limit, set by IM{order}", upper, style.INK, "o"))
        gap = f"C/I gap {ci_db:g} dB"
        levels.append(_Level(upper, upper + gain_db - ci_db / 2, gap, style.PURPLE, "", ci_db / 2))
    if found.ip1db_dbm is not None:
        name = "P1dB, comes first" if found.compression_first else "P1dB"
        levels.append(point(name, found.ip1db_dbm, style.RED, "s", drop_db=1))
    for each in found.orders:
        levels.append(point(f"IP{each.order}", each.iip_dbm, style.product_color(each.order), "D"))
    return sorted(levels, key=lambda level: level.output_dbm)


def _spans(found: DynamicRange) -> list[_Span]:
    floor, sensitivity, spans = found.noise_floor_dbm, found.sensitivity_dbm, []
    if found.sfdr_db is not None:
        spans.append(_Span(floor, floor + found.sfdr_db, f"SFDR (IM{found.sfdr_order})"))
    if found.upper_limit_dbm is not None:
        spans.append(_Span(sensitivity, found.upper_limit_dbm, "Input dynamic range"))
    if found.ip1db_dbm is not None and (found.compression_first or found.upper_limit_dbm is None):
        spans.append(_Span(sensitivity, found.ip1db_dbm, "Range up to compression"))
    return spans


def _set_limits(axes: Axes, levels: Sequence[_Level], rungs: Sequence[Rung], rows: int) -> float:
    """Frame every point, with room for the rows of ranges. Returns the level where they start."""
    inputs = [level.input_dbm for level in levels] + [rung.level_dbm for rung in rungs]
    outputs = [level.output_dbm - k * level.reach_db for level in levels for k in (0, 1)]
    outputs += [y for rung in rungs for y in (rung.tone_dbm, rung.product_dbm) if y is not None]
    width, height = max(np.ptp(inputs), 20.0), max(np.ptp(outputs), 20.0)
    axes.set_xlim(min(inputs) - 0.14 * width, min(inputs) + 1.06 * width)
    bottom, top = min(outputs) - 0.07 * height, min(outputs) + 1.06 * height
    band = _ROW_PITCH * (rows + 0.3) if rows else 0.0
    axes.set_ylim(bottom - (top - bottom) * band / (1 - band), top)
    axes.set_yticks([tick for tick in axes.get_yticks() if bottom <= tick <= top])
    return float(bottom)


def _draw_lines(axes: Axes, found: DynamicRange, gain_db: float, bottom_dbm: float) -> None:
    left, right = axes.get_xlim()
    floor = found.noise_floor_dbm + gain_db
    axes.axhspan(bottom_dbm, floor, color=style.FLOOR, alpha=0.15, linewidth=0)
    axes.axhline(floor, color=style.FLOOR, linewidth=1.2)
    if found.sensitivity_dbm != found.noise_floor_dbm:
        axes.axhline(found.sensitivity_dbm + gain_db, color=style.INK, linewidth=0.8, ls="--")

    drive = np.linspace(max(left, bottom_dbm - gain_db), right, 200)
    tone = drive + gain_db
    if found.ip1db_dbm is not None:
        axes.plot(drive, tone, color=style.TONE, linewidth=1, linestyle="--")
        # Only the 1 dB point is known; the bend through it is that of a soft limiter.
        tone = tone - to_db(1 + (to_linear(1.0) - 1) * to_linear(drive - found.ip1db_dbm))
    axes.plot(drive, tone, color=style.TONE, linewidth=1.8, label="Fundamental")
    for each in found.orders:
        start = (bottom_dbm - gain_db + (each.order - 1) * each.iip_dbm) / each.order
        ends = (start, each.iip_dbm)
        axes.plot(
            ends,
            [product_dbm(each.order, end, each.iip_dbm) + gain_db for end in ends],
            color=style.product_color(each.order),
            linewidth=1.5,
            label=f"IM{each.order}",
        )


def _draw_gap_and_output_range(
    axes: Axes, found: DynamicRange, gain_db: float, ci_db: float | None
) -> None:
    if found.upper_limit_dbm is None or ci_db is None:
        return
    upper = found.upper_limit_dbm
    low, high = found.sensitivity_dbm + gain_db, upper + gain_db
    _bar(axes, (upper, upper), (high - ci_db, high), "_", style.PURPLE)

    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    x = left + 0.06 * (right - left)
    _bar(axes, (x, x), (low, high), "_", style.INK)
    axes.plot((x, upper), (high, high), color=style.GREY, linewidth=0.7, linestyle=":")
    middle = float(np.clip(((low + high) / 2 - bottom) / (top - bottom), 0.3, 0.7))
    label = _range_label("Output dynamic range", high - low)
    _note(axes, 0.035, middle, label, rotation=90)


def _draw_spans(axes: Axes, spans: Sequence[_Span], gain_db: float, bottom_dbm: float) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    axes.axhspan(bottom, bottom_dbm, color="white", zorder=1)
    for row, (low, high, label) in enumerate(reversed(spans)):
        height = _ROW_PITCH * (row + 0.35)
        y = bottom + height * (top - bottom)
        _bar(axes, (low, high), (y, y), "|", style.INK)
        for x in (low, high):
            axes.plot((x, x), (y, x + gain_db), color=style.GREY, linewidth=0.7, linestyle=":")
        middle = float(np.clip(((low + high) / 2 - left) / (right - left), 0.32, 0.75))
        _note(axes, middle, height + 0.028, _range_label(label, high - low))


def _draw_levels(axes: Axes, levels: Sequence[_Level]) -> None:
    right, (bottom, top) = axes.get_xlim()[1], axes.get_ylim()
    heights = [(level.output_dbm - bottom) / (top - bottom) for level in levels]
    for level, height, place in zip(levels, heights, _spread(heights), strict=True):
        x, y, color = level.input_dbm, level.output_dbm, level.color
        axes.plot(x, y, marker=level.marker, markersize=5.5, color=color, zorder=4)
        axes.plot((x, right), (y, y), color=color, linewidth=0.7, linestyle=":")
        axes.plot(
            (1, 1.04),
            (height, place),
            color=color,
            linewidth=0.7,
            transform=axes.transAxes,
            clip_on=False,
        )
        _note(axes, 1.05, place, level.label, align="left")


def _draw_rungs(axes: Axes, rungs: Sequence[Rung]) -> None:
    series: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for rung in rungs:
        if rung.tone_dbm is not None:
            series.setdefault(("tone", style.TONE), []).append((rung.level_dbm, rung.tone_dbm))
        if rung.product_dbm is not None:
            key = (f"IM{rung.order}" if rung.order else "product", style.product_color(rung.order))
            series.setdefault(key, []).append((rung.level_dbm, rung.product_dbm))
    for (name, color), points in series.items():
        axes.plot(
            *zip(*points, strict=True),
            "o",
            markersize=4,
            markerfacecolor="white",
            color=color,
            zorder=5,
            label=f"Measured {name}",
        )


def _spread(heights: Sequence[float]) -> list[float]:
    """Rising places inside the plot's height, a label apart and near to `heights`."""
    places = list(heights)
    for i in range(1, len(places)):
        places[i] = max(places[i], places[i - 1] + _LABEL_PITCH)
    ceiling = 1 - _LABEL_PITCH / 2
    for i in reversed(range(len(places))):
        places[i] = min(places[i], ceiling)
        ceiling = places[i] - _LABEL_PITCH
    return places


def _range_label(name: str, range_db: float) -> str:
    return f"{name} {range_db:.1f} dB" if range_db > 0 else f"{name}: none ({range_db:z.1f} dB)"


def _bar(axes: Axes, x: Sequence[float], y: Sequence[float], cap: str, color: str) -> None:
    axes.plot(x, y, color=color, linewidth=1.4, marker=cap, markersize=8, markeredgewidth=1.4)


def _note(
    axes: Axes, x: float, y: float, text: str, align: str = "center", rotation: float = 0
) -> None:
    """Text at a fraction of the plot's width and height, on white so that no line crosses it."""
    axes.text(
        x,
        y,
        text,
        transform=axes.transAxes,
        horizontalalignment=align,
        verticalalignment="center",
        rotation=rotation,
        color=style.INK,
        size=style.FONT_PT - 0.5,
        bbox={"facecolor": "white", "linewidth": 0, "pad": 0.8},
    )
