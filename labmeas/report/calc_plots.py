"""Figures for the calculators: level diagrams, composite beats and product frequencies."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labmeas.core.beats import Channel
from labmeas.core.cascade import Cascade
from labmeas.core.collisions import Line
from labmeas.core.dynamic_range import noise_floor_dbm
from labmeas.core.intercept import product_dbm
from labmeas.core.lineup_table import Lineup
from labmeas.report import style
from labmeas.units import format_hz

_SIZE_IN = (7.5, 4.4)
_NAMED_LINES = 40  # more names than this cannot be read
_PRODUCTS_WIDTH_IN = 10.0
_CHARACTER_SHARE = 0.008  # of the frequency axis at that width, for one character of a name
_TIER_PT = 11  # between names that stand above each other
_DEPTH_DB = 130  # shown under the signal; an ideal filter would squash the rest of the plot


def level_diagram(cascade: Cascade, level_dbm: float, bandwidth_hz: float) -> Figure:
    """Signal, noise, products and headroom after each stage, for two tones at `level_dbm`."""
    stages = cascade.stages
    names = [
        f"{_name(stage.name)}\n{stage.noise_share:.0%} noise\n{stage.ip3_share:.0%} IM3"
        for stage in stages
    ]
    title = f"Level diagram: {level_dbm:g} dBm per tone, noise in {format_hz(bandwidth_hz)}"
    figure, axes = _stage_axes(title, "After each stage, with its share of the total", names)
    signal = [level_dbm + stage.gain_db for stage in stages]
    noise = [noise_floor_dbm(stage.nf_db, bandwidth_hz) + stage.gain_db for stage in stages]
    _trace(axes, [level_dbm, *signal], "Tone", style.TONE)
    _trace(axes, [noise_floor_dbm(0.0, bandwidth_hz), *noise], "Noise", style.FLOOR)
    for order, intercepts in ((3, [s.oip3_dbm for s in stages]), (2, [s.oip2_dbm for s in stages])):
        color = style.product_color(order)
        pairs = zip(signal, intercepts, strict=True)
        products = [None if ip is None else product_dbm(order, tone, ip) for tone, ip in pairs]
        _trace(axes, [None, *intercepts], f"OIP{order} so far", color, "D--")
        _trace(axes, [None, *products], f"IM{order}", color)
    _trace(axes, [None, *(s.stage_op1db_dbm for s in stages)], "Stage's OP1dB", style.RED, "s")
    style.add_legend(axes)
    return figure


def lineup_plot(lineup: Lineup) -> Figure:
    """The tones, the virtual tone, and what lies in the channel, after each stage."""
    rows, level = lineup.stages, lineup.level_dbm
    names = [f"{_name(row.name)}\n{format_hz(row.channel_hz)}" for row in rows]
    title = f"Lineup: tones at {' and '.join(map(format_hz, lineup.tones_hz))}"
    figure, axes = _stage_axes(title, "After each stage, with the channel's frequency", names)
    _trace(
        axes, [level, *(row.virtual_tone_dbm for row in rows)], "Virtual tone", style.GREY, "D--"
    )
    _trace(axes, [level, *(row.tone1_dbm for row in rows)], "Tone 1", style.TONE)
    _trace(axes, [level, *(row.tone2_dbm for row in rows)], "Tone 2", style.COLORS[5], ".-")
    _trace(axes, [lineup.signal_dbm, *(row.signal_dbm for row in rows)], "Signal", style.INK)
    for order in sorted({each.order for row in rows for each in row.orders})[:3]:
        levels = [next((e.intermod_dbm for e in r.orders if e.order == order), None) for r in rows]
        _trace(axes, [None, *levels], f"IM{order} in the channel", style.product_color(order))
    reverse = [lineup.input, *(row.reverse for row in rows)]
    backward = [None if each is None else each.intermod_dbm for each in reverse]
    _trace(axes, backward, "Intermod travelling back", style.COLORS[6], "<:")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], min(row.signal_dbm for row in rows) - _DEPTH_DB))
    style.add_legend(axes)
    return figure


def composite_plot(channels: Sequence[Channel], target_dbc: float | None = None) -> Figure:
    """CTB and CSO in every channel."""
    scale, unit = _frequency_unit(channels[-1].frequency_hz)
    figure, axes = style.new_figure(
        f"Composite distortion of {len(channels)} carriers",
        f"Carrier ({unit})",
        "Distortion (dBc)",
        simulated=False,
        size_in=_SIZE_IN,
    )
    carriers = [channel.frequency_hz / scale for channel in channels]
    _trace(axes, [c.ctb_dbc for c in channels], "CTB", style.product_color(3), ".-", carriers)
    _trace(axes, [c.cso_dbc for c in channels], "CSO", style.product_color(2), ".-", carriers)
    if target_dbc is not None:
        axes.axhline(target_dbc, color=style.RED, linestyle="--", linewidth=1, label="Target")
    style.add_legend(axes)
    return figure


def products_plot(lines: Sequence[Line]) -> Figure:
    """Each order's lines in a row of its own, with each line's name straight above it."""
    top_hz, orders = lines[-1].frequency_hz, sorted({line.order for line in lines})
    scale, unit = _frequency_unit(top_hz)
    tiers = _name_tiers(lines, top_hz) if len(lines) <= _NAMED_LINES else {}
    row_in = 0.3 + _TIER_PT / 72 * (max(tiers.values(), default=-1) + 1)
    figure, axes = style.new_figure(
        "Products of " + " and ".join(format_hz(x.frequency_hz) for x in lines if x.order == 1),
        f"Frequency ({unit})",
        "Order",
        simulated=False,
        size_in=(_PRODUCTS_WIDTH_IN, 1.2 + len(orders) * row_in),
    )
    for collides, label, color in ((False, "Clear", style.TONE), (True, "Collides", style.RED)):
        some = [line for line in lines if bool(line.collides_with) == collides]
        at = [line.frequency_hz / scale for line in some]
        _trace(axes, [line.order for line in some], label, color, "o" if not collides else "X", at)
    for line, tier in tiers.items():
        axes.annotate(
            line.name,
            (line.frequency_hz / scale, line.order),
            (0, 6 + _TIER_PT * tier),
            textcoords="offset points",
            horizontalalignment="center",
            color=style.INK,
            size=style.FONT_PT - 1,
            bbox={"color": "white", "pad": 0.3},
            arrowprops={"arrowstyle": "-", "color": style.GREY, "lw": 0.6} if tier else None,
            zorder=4 - tier / len(lines),  # a raised name's leader passes behind the lower names
        )
    axes.set(yticks=orders, ylim=(0.7, orders[-1] + 0.9))
    axes.set_xlim(-0.05 * top_hz / scale, 1.05 * top_hz / scale)
    style.add_legend(axes)
    return figure


def _name_tiers(lines: Sequence[Line], top_hz: float) -> dict[Line, int]:
    """For each of these rising lines, the lowest tier of its row in which its name has room."""
    tiers = {}
    taken_to_hz: dict[tuple[int, int], float] = {}  # by order and tier
    for line in lines:
        half_width_hz = (len(line.name) + 1) * _CHARACTER_SHARE * top_hz / 2
        tier = 0
        while taken_to_hz.get((line.order, tier), -np.inf) > line.frequency_hz - half_width_hz:
            tier += 1
        tiers[line] = tier
        taken_to_hz[line.order, tier] = line.frequency_hz + half_width_hz
    return tiers


def _name(stage_name: str) -> str:
    return style.literal(stage_name, longest=14)


def _stage_axes(title: str, xlabel: str, names: Sequence[str]) -> tuple[Figure, Axes]:
    """Wide enough for each stage's name under its place."""
    width, height = max(_SIZE_IN[0], 1.5 + 1.1 * len(names)), _SIZE_IN[1] + 0.4
    figure, axes = style.new_figure(
        title, xlabel, "Level (dBm)", simulated=False, size_in=(width, height)
    )
    figure.subplots_adjust(bottom=0.85 / height)
    axes.set_xticks(range(len(names) + 1), ["Input", *names])
    axes.set_xlim(-0.4, len(names) + 0.4)
    return figure, axes


def _trace(
    axes: Axes,
    values: Iterable[float | None],
    label: str,
    color: str,
    line: str = "o-",
    at: Sequence[float] | None = None,
) -> None:
    """A line with a gap at each None; nothing at all, in the legend either, without a value."""
    y = np.array(list(values), dtype=float)
    if np.isfinite(y).any():
        x = range(len(y)) if at is None else at
        axes.plot(x, y, line, color=color, label=label, linewidth=1.4, markersize=5)


def _frequency_unit(top_hz: float) -> tuple[float, str]:
    return (1e6, "MHz") if top_hz >= 1e6 else (1e3, "kHz")
