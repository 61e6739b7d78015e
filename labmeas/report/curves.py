"""Drawing one quantity against one axis: its curves, their uncertainty, bounds and limits."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from labmeas.core.power import Array
from labmeas.report import style
from labmeas.report.looks import MOST_CURVES, Crossed, Settings, can_tell_apart, crossed, label_of
from labmeas.report.lot import tests_of
from labmeas.report.points import ORDER, RUN, Axis, Point, Setting, about, grouped
from labmeas.report.quantities import Quantity, limit_text, number

MOST_POINTS = 400  # of one curve
MOST_MARKS = 60  # on one curve
_MOST_SHADED = 3  # curves; the bands of more would hide each other
_MOST_CROWD_POINTS, _FEWEST_CROWD_POINTS = 8000, 20  # of all unnamed units, and of each
_UNIT_COLORS = tuple(style.COLORS[n] for n in (1, 6, 3, 7, 0, 4, 5, 2))  # green, as if good, last
_UNCERTAINTY = "95 % uncertainty"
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


class _Drawn(NamedTuple):
    samples: list[_Samples]
    legend: list[Artist]
    notes: list[str]
    band: str = _UNCERTAINTY  # what the shading means; empty if there is none
    color: str = style.GREY  # of the key to the shading and the marks
    rows: int = 1  # of the legend, at least


class _Canvas(NamedTuple):
    """One plot in the making."""

    axes: Axes
    quantity: Quantity
    x: Abscissa
    position: Mapping[Setting, float]
    numeric: bool

    def samples(self, points: Sequence[Point], side: Quantity | None = None) -> _Samples:
        return _samples(points, side or self.quantity, self.x, self.position)


def plot_curves(
    name: str,
    quantity: Quantity,
    x: Abscissa,
    curves: Mapping[Settings, Sequence[Point]],
    points: Sequence[Point],
    *,
    with_limits: bool = True,
) -> style.Plot:
    """Draw the curves in the form that suits their number. `points` has those left out too."""
    figure, axes = style.new_figure(
        style.literal(quantity.name) + " (fit)" * points[0].fitted,
        "",
        style.literal(quantity.title),
        simulated=any(point.simulated for point in points),
        subtitle=style.conditions(about(points)),
    )
    placed = [point for group in curves.values() for point in group]
    settings = list(dict.fromkeys(p.at[x.swept] for p in points if x.swept in p.at))
    numeric = is_numeric(settings)
    position = {s: float(s if numeric else n) for n, s in enumerate(settings)}
    canvas = _Canvas(axes, quantity, x, position, numeric)

    runs = grouped(placed, lambda point: point.label)
    if len(runs) > MOST_CURVES or (len(runs) > 2 and not can_tell_apart(curves)):
        drawn = _draw_units(canvas, runs)
    elif not can_tell_apart(curves):
        drawn = _draw_ranges(canvas, runs if x.swept != RUN else {"": placed}, len(curves))
    elif (looks := crossed(curves)) and (len(curves) > MOST_CURVES or not quantity.sides):
        drawn = _draw_crossed(canvas, curves, looks)
    else:
        drawn = _draw_each(canvas, curves)
    handles = drawn.legend + _key(drawn, quantity)
    handles += _draw_limits(axes, quantity, points if with_limits else ())
    label_x(axes, x, settings, numeric)
    style.make_room_for_y_labels(axes)
    style.add_legend(axes, handles, rows=drawn.rows)

    notes = [quantity.remark, *drawn.notes]
    if len(settings) > MOST_POINTS:
        notes.append(f"Thinned from {len(settings):,} values; peaks and dips are kept.")
    marks = (kind for each in drawn.samples for kind in (each.bound, each.missing))
    if any(np.isfinite(kind).sum() > MOST_MARKS for kind in marks):
        notes.append("There are too many bounds or missing results to mark each one.")
    if unplaced := len(points) - int(np.isfinite(canvas.samples(placed).x).sum()):
        notes.append(
            f"{unplaced:,} of the points are left out, because they have no value on this axis."
        )
    return style.Plot(name, figure, " ".join(filter(None, notes)))


def _draw_each(canvas: _Canvas, curves: Mapping[Settings, Sequence[Point]]) -> _Drawn:
    """Each curve in a colour of its own, and with both its sides if it has two."""
    placed = [point for group in curves.values() for point in group]
    sides, shaded = _sides(canvas.quantity, placed), len(curves) <= _MOST_SHADED
    legend: list[Artist] = []
    drawn = [canvas.samples(group) for group in curves.values()]
    for (settings, group), worse, color in zip(curves.items(), drawn, style.COLORS, strict=False):
        for n, (side, of_side) in enumerate(sides.items()):
            # A lone curve has colours to spare, so each of its sides gets one.
            look = {**_SIDE_LOOKS[side], "color": color if len(curves) > 1 else style.COLORS[n]}
            samples = canvas.samples(group, of_side) if side else worse
            line = _draw_curve(canvas, samples, look, shaded=shaded)
            if len(curves) == 1 and side:
                line.set_label(f"{side} product")
                legend.append(line)
        _draw_exceptions(canvas, worse, color)
        if settings and len(curves) > 1:
            # With two sides, the entry gives only the colour. The sides have their own entries.
            plain = Line2D([], [], color=color) if len(sides) > 1 else line
            plain.set_label(style.literal(label_of(settings)))
            legend.append(plain)
    if len(curves) > 1:
        legend += [_side_key(side) for side in sides if side]
    lacking = len(sides) > 1 and any(_lacks_a_side(point, sides) for point in placed)
    notes = [
        "Where one product is missing, that product is only a bound, or was not measured."
    ] * lacking
    color = style.COLORS[0] if len(curves) * len(sides) == 1 else style.GREY
    return _Drawn(drawn, legend, notes, _UNCERTAINTY * shaded, color)


def _draw_crossed(
    canvas: _Canvas, curves: Mapping[Settings, Sequence[Point]], looks: Crossed
) -> _Drawn:
    """Curves over two or more settings, such as temperature and supply."""
    drawn = [canvas.samples(group) for group in curves.values()]
    for settings, samples in zip(curves, drawn, strict=True):
        _draw_curve(canvas, samples, looks.looks[settings], shaded=False)
        _draw_exceptions(canvas, samples, looks.looks[settings]["color"])
    notes = ["Each curve shows the worse of the lower and the upper product."] * bool(
        canvas.quantity.sides
    )
    return _Drawn(drawn, list(looks.legend), notes, band="", rows=looks.rows)


def _draw_ranges(canvas: _Canvas, runs: Mapping[str, Sequence[Point]], curves: int) -> _Drawn:
    """For each run, the median and the range of its many curves."""
    legend: list[Artist] = []
    drawn = [canvas.samples(group) for group in runs.values()]
    for label, samples, color in zip(runs, drawn, style.COLORS, strict=False):
        line = _draw_range(canvas, samples, {**_SIDE_LOOKS[""], "color": color})
        _draw_exceptions(canvas, samples, color)
        line.set_label(style.literal(label))
        legend += [line] * (len(runs) > 1)
    note = f"The {curves:,} curves are drawn as their median and range."
    color = style.COLORS[0] if len(runs) == 1 else style.GREY
    return _Drawn(drawn, legend, [note], "range and median", color)


def _draw_units(canvas: _Canvas, runs: Mapping[str, Sequence[Point]]) -> _Drawn:
    """A curve for each run. Among many, only those that fail or stand out get a colour."""
    quantity, swept = canvas.quantity, canvas.x.swept
    worst = {
        label: [quantity.worst(x) or x[0] for x in grouped(points, lambda p: p.at[swept]).values()]
        for label, points in runs.items()
    }
    drawn = {label: canvas.samples(points) for label, points in worst.items()}
    notable = _notable(quantity, runs) if len(runs) > MOST_CURVES else dict.fromkeys(runs, "")
    named = _unit_colors(list(runs), notable)
    crowds = {
        (style.CROWD, "other units" if notable else "units"): [x for x in runs if x not in notable],
        (style.RED, "more that fail or stand out"): [x for x in notable if x not in named],
    }
    legend: list[Artist] = []
    for label, color in named.items():
        look = {**_SIDE_LOOKS[""], "color": color, "zorder": 3}
        line = _draw_curve(canvas, drawn[label], look, shaded=False)
        _draw_exceptions(canvas, drawn[label], color)
        line.set_label(style.literal(label, 30) + notable[label])
        legend.append(line)
    for (color, words), labels in crowds.items():
        if labels:
            line = _draw_crowd(canvas, [drawn[label] for label in labels], color)
            line.set_label(f"{len(labels):,} {words}")
            legend.append(line)
    reduced = any(len(worst[label]) < len(points) for label, points in runs.items())
    notes = ["Each unit is drawn at its worst value over the other settings."] * reduced
    return _Drawn(list(drawn.values()), legend, notes, band="")


def _unit_colors(labels: Sequence[str], notable: Collection[str]) -> dict[str, str]:
    """The first units, which are a lot's worst, keep their colours from plot to plot."""
    own = {label: c for label, c in zip(labels, _UNIT_COLORS, strict=False) if label in notable}
    spare = (color for color in reversed(_UNIT_COLORS) if color not in own.values())
    return own | dict(zip((x for x in notable if x not in own), spare, strict=False))


def _notable(quantity: Quantity, runs: Mapping[str, Sequence[Point]]) -> dict[str, str]:
    """By label, with a word for the legend: the runs that fail in this figure, and the outliers."""
    points = [point for group in runs.values() for point in group]
    found = {point.label: " (fails)" for point in points if quantity.state(point) == "fail"}
    far = (point.label for test in tests_of(quantity, points) for point in test.outliers)
    return found | {label: " (outlier)" for label in far if label not in found}


def _draw_crowd(canvas: _Canvas, crowd: Sequence[_Samples], color: str) -> Line2D:
    """Many curves as one thin line with breaks, which keeps the page small."""
    most = max(_MOST_CROWD_POINTS // len(crowd), _FEWEST_CROWD_POINTS)
    kept = [(each, style.extremes(each.value, most)) for each in crowd]
    x = np.concatenate([np.append(each.x[indices], np.nan) for each, indices in kept])
    y = np.concatenate([np.append(each.value[indices], np.nan) for each, indices in kept])
    joined = canvas.numeric and len(canvas.position) > 1
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & (~(known[:-2] | known[2:]) | (not joined))
    look: dict[str, Any] = {"linestyle": "-" * joined, "marker": "o" * bool(alone.any())}
    (line,) = canvas.axes.plot(x, y, color=color, lw=0.7, ms=3.5, markevery=alone.tolist(), **look)
    pooled = _Samples(*(np.concatenate(column) for column in zip(*crowd, strict=True)))
    _draw_exceptions(canvas, pooled, color)
    return line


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
    return Line2D([], [], label=f"{side} product", **look)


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


def _draw_curve(
    canvas: _Canvas, samples: _Samples, look: dict[str, Any], *, shaded: bool
) -> Line2D:
    kept = style.extremes(samples.value, MOST_POINTS)
    x, y, uncertainty = samples.x[kept], samples.value[kept], samples.uncertainty[kept]
    half = uncertainty if shaded else np.nan
    return _draw_band(canvas.axes, x, y, (y - half, y + half), look, canvas.numeric)


def _draw_range(canvas: _Canvas, samples: _Samples, look: dict[str, Any]) -> Line2D:
    starts = np.unique(samples.x, return_index=True)[1]
    starts = starts[:: -(-len(starts) // MOST_POINTS)]
    parts = [part[np.isfinite(part)] for part in np.split(samples.value, starts[1:])]
    rows = [(p.min(), np.median(p), p.max()) if len(p) else (np.nan,) * 3 for p in parts]
    low, median, high = np.array(rows).T
    return _draw_band(canvas.axes, samples.x[starts], median, (low, high), look, canvas.numeric)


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


def _draw_exceptions(canvas: _Canvas, samples: _Samples, color: str) -> None:
    """Mark the bounds, and the points that have no result."""
    axes, quantity = canvas.axes, canvas.quantity
    for values, look in (
        (samples.bound, style.bound_look(color, upper=quantity.high_is_bad)),
        (samples.missing, {**style.MISSING_LOOK, "transform": axes.get_xaxis_transform()}),
    ):
        known = np.flatnonzero(np.isfinite(values))
        kept = known[style.extremes(values[known], MOST_MARKS)]
        if len(kept):
            axes.plot(samples.x[kept], values[kept], **look)


def _key(drawn: _Drawn, quantity: Quantity) -> list[Artist]:
    """What the shading and the marks mean, for those that are there."""
    pooled = _Samples(*(np.concatenate(column) for column in zip(*drawn.samples, strict=True)))
    _, uncertain, measured, bound, missing = (np.isfinite(column).any() for column in pooled)
    color = drawn.color
    key: list[Artist] = []
    if measured and drawn.band and (uncertain or drawn.band != _UNCERTAINTY):
        key.append(Patch(color=color, alpha=0.2, linewidth=0, label=drawn.band))
    elif measured and uncertain:
        label = f"uncertainty \u00b1{number(float(np.nanmax(pooled.uncertainty)))} dB"
        key.append(Line2D([], [], linestyle="", label=label))
    if bound:
        upper = quantity.high_is_bad
        label = "bound: at most" if upper else "bound: at least"
        key.append(Line2D([], [], label=label, **style.bound_look(color, upper=upper)))
    if missing:
        key.append(Line2D([], [], label="no result", **style.MISSING_LOOK))
    return key


def _draw_limits(axes: Axes, quantity: Quantity, points: Sequence[Point]) -> list[Artist]:
    """Draw the limits, set the y range, and return the entries for the legend."""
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
    half = 0.62 * max(high - low, quantity.least_span(high))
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


def label_x(axes: Axes, abscissa: Abscissa, settings: Sequence[Setting], numeric: bool) -> None:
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
    else:
        style.space_x_labels(axes, integer=all(isinstance(setting, int) for setting in settings))


def spaced_by_ratio(values: Array) -> bool:
    """Whether rising values lie more evenly on a logarithmic axis than on a linear one.

    >>> spaced_by_ratio(np.array([1e3, 2e3, 5e3, 1e4])), spaced_by_ratio(np.arange(1.0, 99))
    (True, False)
    """
    if len(values) < 3 or values[0] <= 0 or values[-1] < 4 * values[0]:
        return False
    linear, ratio = (np.std(d) / np.mean(d) for d in (np.diff(values), np.diff(np.log(values))))
    return bool(ratio < linear)
