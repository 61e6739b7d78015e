"""The plots that sum several runs up: a lot's histograms, and a comparison's differences."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from labmeas.report import style
from labmeas.report.comparison import Change, Comparison
from labmeas.report.curves import Abscissa, is_numeric, label_x
from labmeas.report.lot import LotFigure
from labmeas.report.points import RUN, Axis, Point, about, grouped
from labmeas.report.quantities import Quantity, limit_text, number
from labmeas.report.sweeps import swept_axes

_FEWEST_BINS, _MOST_BINS = 12, 60  # across the whole axis
_MOST_MARKS = 400  # of a difference plot
_MOST_NAMED = 4  # units, in a caption


def histogram(figure_of_lot: LotFigure) -> style.Plot:
    """Plot a figure's worst test, with its limits and the normal curve that Cpk assumes."""
    quantity, test = figure_of_lot.quantity, figure_of_lot.worst
    figure, axes = style.new_figure(
        style.literal(f"{quantity.name} over the lot"),
        style.literal(quantity.title),
        "Units",
        simulated=any(point.simulated for point in test.points),
        subtitle=style.conditions(about(test.points)),
    )
    limit, found, values = test.limit, test.statistics, np.array(test.values)
    ends = [end for end in ((limit.min, limit.max) if limit else ()) if end is not None]
    edges = _edges(values, ends, quantity.least_span(found.mean))
    fails = np.array([bool(limit and limit.margin(value) < 0) for value in values])
    axes.hist(
        [values[~fails], values[fails]],
        edges.tolist(),
        stacked=True,
        color=[style.BLUE, style.RED],
        edgecolor="white",
        linewidth=0.5,
    )
    handles: list[Artist] = [Patch(color=style.RED, label="outside the limit")] * int(fails.any())
    tallest = np.histogram(values, edges)[0].max()
    if sigma := found.sigma:
        x = np.linspace(edges[0], edges[-1], 200)
        peak = len(values) * (edges[1] - edges[0]) / (sigma * math.sqrt(2 * math.pi))
        label = f"mean {quantity.number(found.mean)}, sigma {quantity.number(sigma)}"
        label += f", Cpk {number(found.cpk)}" * (found.cpk is not None)
        curve = peak * np.exp(-(((x - found.mean) / sigma) ** 2) / 2)
        handles += axes.plot(x, curve, color=style.INK, linewidth=1, label=label)
    for end in ends:
        line = axes.axvline(end, color=style.RED, linewidth=1.1, linestyle="--")
    if limit and ends:
        line.set_label(style.literal(f"limit {limit_text(quantity, limit)}"))
        handles.append(line)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.25 * tallest))
    axes.locator_params("y", integer=True)
    style.space_x_labels(axes)
    style.add_legend(axes, handles)
    named = [f"{p.label} ({quantity.text(p.result)})" for p in test.outliers[:_MOST_NAMED]]
    more = len(test.outliers) - len(named)
    caption = f"Outliers: {', '.join(named)}{f', and {more} more' * bool(more)}." * bool(named)
    return style.Plot(f"{quantity.key}-histogram", figure, caption)


def _edges(values: np.ndarray, ends: Sequence[float], least_span: float) -> np.ndarray:
    """Bins that suit the bulk of the values (Freedman and Diaconis), and that cover the limits."""
    low, high = min([values.min(), *ends]), max([values.max(), *ends])
    span = max(high - low, least_span)
    quartiles = np.percentile(values, [25, 75])
    width = 2 * (quartiles[1] - quartiles[0]) / len(values) ** (1 / 3)
    width = float(np.clip(width, span / _MOST_BINS, span / _FEWEST_BINS))
    anchor = ends[0] if ends else low  # so that no bin straddles a limit
    if len(ends) > 1 and (between := ends[1] - ends[0]) > width:
        width = between / round(between / width)
    start, stop = (low + high - span) / 2, (low + high + span) / 2
    steps = np.arange(math.floor((start - anchor) / width) - 1, (stop - anchor) / width + 2)
    return np.asarray(anchor + width * steps)


def difference_plots(comparisons: Sequence[Comparison]) -> Iterator[style.Plot]:
    """For each figure that was compared at several points: every later run less the first."""
    found = ((each.label, change) for each in comparisons for change in each.changes)
    for quantity, changes in grouped(found, lambda pair: pair[1].quantity).items():
        points = [pair.second for _, change in changes for pair in change.pairs]
        axes = [axis for axis in swept_axes(points) if all(axis in p.at for p in points)]
        if axes and axes[0] != RUN and any(change.mean for _, change in changes):
            yield _difference_plot(quantity, axes[0], dict(changes), points)


def _difference_plot(
    quantity: Quantity, x: Axis, changes: dict[str, Change], points: Sequence[Point]
) -> style.Plot:
    first = next(iter(changes.values())).pairs[0].first
    figure, axes = style.new_figure(
        style.literal(f"{quantity.name}: difference"),
        "",
        style.literal(f"Difference ({quantity.step_unit})".removesuffix(" ()")),
        simulated=first.simulated or any(point.simulated for point in points),
        subtitle=style.conditions([f"against {first.label}", *about(points)[1:]]),
    )
    settings = list(dict.fromkeys(point.at[x] for point in points))
    numeric = is_numeric(settings)
    position = {s: float(s if numeric else n) for n, s in enumerate(settings)}
    handles: list[Artist] = []
    notes = {}
    for (label, change), color in zip(changes.items(), style.COLORS[1:], strict=False):
        pairs = [pair for pair in change.pairs if not pair.difference.bound]
        if len(pairs) < len(change.pairs):
            notes["Differences that are only bounds are left out."] = True
        if not pairs:
            continue
        pairs.sort(key=lambda pair: position[pair.second.at[x]])
        found = ((position[pair.second.at[x]], pair.difference) for pair in pairs)
        rows = np.array([(at, each.value, each.uncertainty_db) for at, each in found])
        place, value, uncertainty = rows[style.extremes(rows[:, 1], _MOST_MARKS)].T
        if len(place) < len(rows):
            notes[f"Thinned from {len(rows):,} points; peaks and dips are kept."] = True
        axes.vlines(place, value - uncertainty, value + uncertainty, color=color, alpha=0.25, lw=4)
        handles += axes.plot(place, value, "o", color=color, ms=3.5, label=style.literal(label))
    if not quantity.monitor:
        label = "95 % uncertainty of the difference"
        handles.append(Line2D([], [], color=style.GREY, alpha=0.4, lw=4, label=label))
    axes.axhline(0, color=style.INK, linewidth=0.9)
    label_x(axes, Abscissa(x, x), settings, numeric)
    style.make_room_for_y_labels(axes)
    style.add_legend(axes, handles)
    return style.Plot(f"{quantity.key}-difference", figure, " ".join(notes))
