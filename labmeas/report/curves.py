"""Drawing one quantity against one axis: its curves, their uncertainty, bounds and limits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from labmeas.core.power import Array
from labmeas.report import style
from labmeas.report.points import ORDER, RUN, Axis, Point, Setting, grouped
from labmeas.report.quantities import Quantity, limit_text

MOST_CURVES = len(style.COLORS)
MOST_POINTS = 400  # of one curve
MOST_MARKS = 60  # on one curve
_LEAST_SPAN_DB = 1.0  # or a flat result would show its noise as mountains
_SIDE_LOOKS: dict[str, dict[str, Any]] = {
    "": {"marker": "o", "linestyle": "-"},
    "lower": {"marker": "o", "linestyle": "-"},
    "upper": {"marker": "^", "linestyle": (0, (2.5, 1.2)), "markerfacecolor": "white"},
}


class Abscissa(NamedTuple):
    """The x axis of a plot."""

    swept: Axis  # the setting along which a curve runs
    shown: Axis
    measured: Callable[[Point], float | None] | None = None  # the place, if `shown` is another


class _Samples(NamedTuple):
    """Points by rising setting. Each is in at most one of the last three, and NaN in the others."""

    x: Array
    uncertainty: Array
    value: Array
    bound: Array
    missing: Array


def plot_curves(
    name: str,
    quantity: Quantity,
    x: Abscissa,
    curves: Mapping[str, Sequence[Point]],
    points: Sequence[Point],
    *,
    with_limits: bool = True,
) -> style.Plot:
    """Draw the curves, or their range if they are too many. `points` has those left out too."""
    figure, axes = style.new_figure(
        quantity.name + " (fit)" * points[0].fitted,
        "",
        quantity.title,
        simulated=any(point.simulated for point in points),
    )
    placed = [point for group in curves.values() for point in group]
    settings = list(dict.fromkeys(p.at[x.swept] for p in points if x.swept in p.at))
    numeric = is_numeric(settings)
    position = {s: float(s if numeric else n) for n, s in enumerate(settings)}
    notes = [quantity.remark]

    draw, sides = _draw_curve, _sides(quantity, placed)
    if len(curves) > MOST_CURVES:
        notes.append(f"The {len(curves):,} curves are drawn as their median and range.")
        curves, draw, sides = grouped(placed, lambda p: p.label), _draw_range, {"": quantity}
        if len(curves) > MOST_CURVES or x.swept == RUN:
            curves = {"": placed}

    handles: list[Artist] = []
    drawn = [_samples(group, quantity, x, position) for group in curves.values()]
    for (label, group), worse, color in zip(curves.items(), drawn, style.COLORS, strict=False):
        for n, (side, of_side) in enumerate(sides.items()):
            # A lone curve has colours to spare, so each of its sides gets one.
            look = {**_SIDE_LOOKS[side], "color": color if len(curves) > 1 else style.COLORS[n]}
            samples = _samples(group, of_side, x, position) if side else worse
            line = draw(axes, samples, look, numeric)
            if len(curves) == 1 and side:
                line.set_label(f"{side} side")
                handles.append(line)
        _draw_exceptions(axes, worse, color, quantity)
        if label and len(curves) > 1:
            # With two sides, the entry gives only the colour. The sides have their own entries.
            plain = Line2D([], [], color=color) if len(sides) > 1 else line
            plain.set_label(style.literal(label))
            handles.append(plain)
    if len(curves) > 1:
        handles += [_side_key(side) for side in sides if side]
    lone = len(curves) * len(sides) == 1
    handles += _key(drawn, quantity, style.COLORS[0] if lone else style.GREY, draw is _draw_range)
    handles += _draw_limits(axes, quantity, points if with_limits else ())
    _label_x(axes, x, settings, numeric)
    style.add_legend(axes, handles)

    if len(settings) > MOST_POINTS:
        notes.append(f"Thinned from {len(settings):,} values; peaks and dips are kept.")
    if any(np.isfinite(kind).sum() > MOST_MARKS for s in drawn for kind in (s.bound, s.missing)):
        notes.append("Not every bound or point without a result has its own mark.")
    if len(sides) > 1 and any(_lacks_a_side(point, sides) for point in placed):
        notes.append("Where one side is missing, it is only a bound, or was not measured.")
    if unplaced := len(points) - sum(int(np.isfinite(samples.x).sum()) for samples in drawn):
        notes.append(f"Left out, for lack of a value on this axis: {unplaced:,} of the points.")
    return style.Plot(name, figure, " ".join(filter(None, notes)))


def is_numeric(values: Sequence[Setting]) -> bool:
    return not any(isinstance(value, str | bool) or abs(value) > 1e300 for value in values)


def _sides(quantity: Quantity, points: Sequence[Point]) -> dict[str, Quantity]:
    """Its two sides by name, if both were measured. Otherwise itself, without a name."""
    measured = [point.result for point in points if point.result.status == "ok"]
    sides = quantity.sides.items()
    found = {name: x for name, x in sides if any(x.value(r) is not None for r in measured)}
    return found if len(found) > 1 else {"": quantity}


def _lacks_a_side(point: Point, sides: Mapping[str, Quantity]) -> bool:
    result = point.result
    known = [side.value(result) is not None for side in sides.values()]
    return result.status == "ok" and any(known) and not all(known)


def _side_key(side: str) -> Line2D:
    look = {"color": style.GREY, "linewidth": 1.4, "markersize": 3.5, **_SIDE_LOOKS[side]}
    return Line2D([], [], label=f"{side} side", **look)


def _samples(
    points: Sequence[Point], quantity: Quantity, x: Abscissa, position: Mapping[Setting, float]
) -> _Samples:
    rows = []
    for point in sorted(points, key=lambda point: position[point.at[x.swept]]):
        result = point.result
        place = x.measured(point) if x.measured else position[point.at[x.swept]]
        value = quantity.value(result)
        measured, bound = (None, value) if quantity.is_bound(result) else (value, None)
        missing = 0.0 if value is None else None
        uncertainty = None if value is None else quantity.uncertainty_db(result)
        rows.append((place, uncertainty, measured, bound, missing))
    return _Samples(*np.array(rows, dtype=float).T)


def _draw_curve(axes: Axes, samples: _Samples, look: dict[str, Any], joined: bool) -> Line2D:
    kept = style.extremes(samples.value, MOST_POINTS)
    x, y, uncertainty = samples.x[kept], samples.value[kept], samples.uncertainty[kept]
    return _draw_band(axes, x, y, (y - uncertainty, y + uncertainty), look, joined)


def _draw_range(axes: Axes, samples: _Samples, look: dict[str, Any], joined: bool) -> Line2D:
    starts = np.unique(samples.x, return_index=True)[1]
    starts = starts[:: -(-len(starts) // MOST_POINTS)]
    parts = [part[np.isfinite(part)] for part in np.split(samples.value, starts[1:])]
    rows = [(p.min(), np.median(p), p.max()) if len(p) else (np.nan,) * 3 for p in parts]
    low, median, high = np.array(rows).T
    return _draw_band(axes, samples.x[starts], median, (low, high), look, joined)


def _draw_band(
    axes: Axes, x: Array, y: Array, band: tuple[Array, Array], look: dict[str, Any], joined: bool
) -> Line2D:
    """A line that breaks where there is no measurement; a point on its own gets a bar."""
    (low, high), color = band, look["color"]
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & (~(known[:-2] | known[2:]) | (not joined))
    if joined and np.isfinite(low).any():
        axes.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)
    if (bars := alone & np.isfinite(low)).any():
        width = 5 if len(x) <= MOST_MARKS else 1
        axes.vlines(x[bars], low[bars], high[bars], color=color, alpha=0.25, linewidth=width)
    (line,) = axes.plot(
        x,
        y,
        **(look if joined else {**look, "linestyle": ""}),
        linewidth=1.4,
        markersize=3.5,
        markevery=None if len(x) <= MOST_MARKS else alone.tolist(),
    )
    return line


def _draw_exceptions(axes: Axes, samples: _Samples, color: str, quantity: Quantity) -> None:
    for values, look in (
        (samples.bound, style.bound_look(color, upper=quantity.high_is_bad)),
        (samples.missing, {**style.MISSING_LOOK, "transform": axes.get_xaxis_transform()}),
    ):
        known = np.flatnonzero(np.isfinite(values))
        kept = known[style.extremes(values[known], MOST_MARKS)]
        if len(kept):
            axes.plot(samples.x[kept], values[kept], **look)


def _key(drawn: Sequence[_Samples], quantity: Quantity, color: str, ranges: bool) -> list[Artist]:
    """What the shading and the marks mean, for those that are there."""
    _, uncertain, measured, bound, missing = (
        np.isfinite(np.concatenate(column)).any() for column in zip(*drawn, strict=True)
    )
    key: list[Artist] = []
    if measured and (ranges or uncertain):
        label = "range and median" if ranges else "95 % uncertainty"
        key.append(Patch(color=color, alpha=0.2, linewidth=0, label=label))
    if bound:
        upper = quantity.high_is_bad
        label = "bound: at most" if upper else "bound: at least"
        key.append(Line2D([], [], label=label, **style.bound_look(color, upper=upper)))
    if missing:
        key.append(Line2D([], [], label="no result", **style.MISSING_LOOK))
    return key


def _draw_limits(axes: Axes, quantity: Quantity, points: Sequence[Point]) -> list[Artist]:
    """Also settles the y range, which the shading beyond a limit must not widen."""
    limited = [point for point in points if quantity.field in point.limits]
    limits = grouped(limited, lambda point: point.limits[quantity.field])
    handles: list[Artist] = []
    for limit, group in limits.items():
        label = f"limit {limit_text(quantity, limit)}"
        if len(group) < len(points):
            label += f" ({_owners(group, points)})"
        for n, level in enumerate(v for v in (limit.min, limit.max) if v is not None):
            line = axes.axhline(level, color=style.RED, linewidth=1.1, linestyle="--")
            line.set_label(style.literal(label))
            handles += [line] * (n == 0)
    low, high = axes.dataLim.intervaly
    half = 0.62 * max(high - low, _LEAST_SPAN_DB)
    bottom, top = axes.set_ylim((low + high) / 2 - half, (low + high) / 2 + half)
    if len(limits) == 1 and len(limited) == len(points):
        (limit,) = limits
        for value, edge in ((limit.min, bottom), (limit.max, top)):
            if value is not None:
                axes.axhspan(value, edge, color=style.RED, alpha=0.05, linewidth=0)
    return handles[:MOST_CURVES]


def _owners(group: Sequence[Point], points: Sequence[Point]) -> str:
    """The runs and the orders that tell `group` from the rest of the points."""

    def values(of: Sequence[Point], axis: Axis) -> dict[Setting, None]:
        return dict.fromkeys(point.at[axis] for point in of if axis in point.at)

    telling = (a for a in (RUN, ORDER) if len(values(group, a)) < len(values(points, a)))
    return ", ".join(axis.phrase(value) for axis in telling for value in values(group, axis))


def _label_x(axes: Axes, abscissa: Abscissa, settings: Sequence[Setting], numeric: bool) -> None:
    x = abscissa.shown
    name = style.literal(x.name)
    if not numeric:
        style.label_names(axes, name, [x.text(setting) for setting in settings])
        return
    log = x.unit != "dBm" and spaced_by_ratio(np.unique(np.array(settings, dtype=float)))
    if x.unit == "Hz":
        style.label_hz(axes, name, log=log)
        return
    axes.set_xlabel(f"{name} ({x.unit})" if x.unit else name)
    if log:
        style.label_log(axes, "{:g}".format)
    elif all(isinstance(setting, int) for setting in settings):
        axes.locator_params("x", integer=True)


def spaced_by_ratio(values: Array) -> bool:
    """Whether rising values lie more evenly on a logarithmic axis than on a linear one.

    >>> spaced_by_ratio(np.array([1e3, 2e3, 5e3, 1e4])), spaced_by_ratio(np.arange(1.0, 99))
    (True, False)
    """
    if len(values) < 3 or values[0] <= 0 or values[-1] < 4 * values[0]:
        return False
    linear, ratio = (np.std(d) / np.mean(d) for d in (np.diff(values), np.diff(np.log(values))))
    return bool(ratio < linear)
