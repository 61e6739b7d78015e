"""Results against the swept axes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from labmeas.core.power import Array
from labmeas.report import style
from labmeas.report.points import METHOD, RUN, Axis, Point, Setting, grouped
from labmeas.report.quantities import Quantity, limit_text, quantities

MOST_CURVES = len(style.COLORS)
MOST_POINTS = 400  # of one curve
MOST_MARKS = 60  # on one curve
MOST_AXES = 3
_LEAST_SPAN_DB = 1.0  # or a flat result would show its noise as mountains


class _Samples(NamedTuple):
    """Points by rising x. Each is in one of the last three; NaN stands for "not this kind"."""

    x: Array
    uncertainty: Array
    value: Array
    bound: Array
    missing: Array


def sweep_plots(points: Sequence[Point]) -> Iterator[style.Plot]:
    """Each quantity against the main axis, and the first against others where that shows more."""
    axes = _axes(points)
    for n, quantity in enumerate(quantities(points) if axes else ()):
        known = [point for point in points if quantity.value(point.result) is not None]
        # A result of another order or method is not a gap in this curve.
        kinds = {point.at[METHOD] for point in known}
        shown = [point for point in points if point.at[METHOD] in kinds]
        name = "fitted-" * known[0].fitted + re.sub(r"\W+", "-", quantity.name.lower())
        placed = [axis for axis in axes if any(axis in point.at for point in known)]
        for k, axis in enumerate(placed[:MOST_AXES]):
            yield _plot(name + f"-axis{k + 1}" * (k > 0), quantity, axis, shown)
            clear = all(axis in p.swept or not p.swept for p in shown)
            if n > 0 or (clear and len(_curves(shown, axis)) <= MOST_CURVES):
                break


def _axes(points: Sequence[Point]) -> list[Axis]:
    """First the axis that places the most points; then numbers before names; then the longest."""

    def rank(axis: Axis) -> tuple[int, bool, int]:
        values = [point.at[axis] for point in points if axis in point.at]
        return -len(values), not _numeric(values), -len(set(values))

    swept = dict.fromkeys(axis for point in points for axis in point.swept if axis != METHOD)
    several_runs = len({point.label for point in points}) > 1
    return sorted(swept, key=rank) or [RUN] * several_runs


def _numeric(values: Sequence[Setting]) -> bool:
    return not any(isinstance(value, str | bool) or abs(value) > 1e300 for value in values)


def _curves(points: Sequence[Point], x: Axis) -> dict[str, list[Point]]:
    def settings(point: Point) -> tuple[tuple[Axis, Setting], ...]:
        axes = (RUN, *point.swept)
        return tuple((axis, point.at[axis]) for axis in axes if axis != x and axis in point.at)

    return {
        ", ".join(axis.phrase(value) for axis, value in key): group
        for key, group in grouped((p for p in points if x in p.at), settings).items()
    }


def _plot(name: str, quantity: Quantity, x: Axis, points: Sequence[Point]) -> style.Plot:
    figure, axes = style.new_figure(
        quantity.name + " (fit)" * points[0].fitted,
        "",
        f"{quantity.name} ({quantity.unit})" if quantity.unit else quantity.name,
        simulated=any(point.simulated for point in points),
    )
    settings = list(dict.fromkeys(point.at[x] for point in points if x in point.at))
    numeric = _numeric(settings)
    position = {s: float(s if numeric else n) for n, s in enumerate(settings)}
    curves, notes = _curves(points, x), []
    draw = _draw_curve
    if len(curves) > MOST_CURVES:
        notes.append(f"The {len(curves):,} curves are drawn as their median and range.")
        curves, draw = grouped((p for p in points if x in p.at), lambda p: p.label), _draw_range
        if len(curves) > MOST_CURVES or x == RUN:
            curves = {"": [point for group in curves.values() for point in group]}
    handles: list[Artist] = []
    drawn = [_samples(group, quantity, x, position) for group in curves.values()]
    for label, samples, color in zip(curves, drawn, style.COLORS, strict=False):
        line = draw(axes, samples, color, numeric)
        _draw_exceptions(axes, samples, color, quantity)
        if label and len(curves) > 1:
            line.set_label(style.literal(label))
            handles.append(line)
    handles += _key(drawn, quantity, ranges=draw is _draw_range)
    handles += _draw_limits(axes, quantity, points)
    _label_x(axes, x, settings, numeric)
    style.add_legend(axes, handles)

    if len(settings) > MOST_POINTS:
        notes.append(f"Thinned from {len(settings):,} values; peaks and dips are kept.")
    if any(np.isfinite(kind).sum() > MOST_MARKS for s in drawn for kind in (s.bound, s.missing)):
        notes.append("Not every bound or point without a result has its own mark.")
    if unplaced := sum(x not in point.at for point in points):
        notes.append(f"Left out, for lack of a value on this axis: {unplaced:,} of the points.")
    return style.Plot(name, figure, " ".join(notes))


def _samples(
    points: Sequence[Point], quantity: Quantity, x: Axis, position: Mapping[Setting, float]
) -> _Samples:
    rows = []
    for point in points:
        result = point.result
        value = quantity.value(result)
        measured, bound = (None, value) if quantity.is_bound(result) else (value, None)
        missing = 0.0 if value is None else None
        uncertainty = None if value is None else quantity.uncertainty_db(result)
        rows.append((position[point.at[x]], uncertainty, measured, bound, missing))
    table = np.array(rows, dtype=float)
    return _Samples(*table[np.argsort(table[:, 0], kind="stable")].T)


def _draw_curve(axes: Axes, samples: _Samples, color: str, joined: bool) -> Line2D:
    kept = style.extremes(samples.value, MOST_POINTS)
    x, y, uncertainty = samples.x[kept], samples.value[kept], samples.uncertainty[kept]
    return _draw_band(axes, x, y, (y - uncertainty, y + uncertainty), color, joined)


def _draw_range(axes: Axes, samples: _Samples, color: str, joined: bool) -> Line2D:
    starts = np.unique(samples.x, return_index=True)[1]
    starts = starts[:: -(-len(starts) // MOST_POINTS)]
    parts = [part[np.isfinite(part)] for part in np.split(samples.value, starts[1:])]
    rows = [(p.min(), np.median(p), p.max()) if len(p) else (np.nan,) * 3 for p in parts]
    low, median, high = np.array(rows).T
    return _draw_band(axes, samples.x[starts], median, (low, high), color, joined)


def _draw_band(
    axes: Axes, x: Array, y: Array, band: tuple[Array, Array], color: str, joined: bool
) -> Line2D:
    """A line that breaks where there is no measurement; a point on its own gets a bar."""
    low, high = band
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
        "o-" if joined else "o",
        color=color,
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


def _key(drawn: Sequence[_Samples], quantity: Quantity, *, ranges: bool) -> list[Artist]:
    """What the shading and the marks mean, for those that are there."""
    _, uncertain, measured, bound, missing = (
        np.isfinite(np.concatenate(column)).any() for column in zip(*drawn, strict=True)
    )
    color = style.COLORS[0] if len(drawn) == 1 else style.GREY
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
    limited = [point for point in points if quantity.field in point.run.limits]
    limits = grouped(limited, lambda point: point.run.limits[quantity.field])
    handles: list[Artist] = []
    for limit, group in limits.items():
        label = f"limit {limit_text(quantity, limit)}"
        if len(group) < len(points):
            label += f" ({', '.join(dict.fromkeys(point.label for point in group))})"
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


def _label_x(axes: Axes, x: Axis, settings: Sequence[Setting], numeric: bool) -> None:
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
