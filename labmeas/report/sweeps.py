"""Which plots a sweep gets: what is drawn against which axis, and what makes a curve."""

from collections.abc import Iterator, Sequence

from labmeas.report import style
from labmeas.report.curves import Abscissa, is_numeric, plot_curves
from labmeas.report.looks import MOST_CURVES, Settings, can_tell_apart
from labmeas.report.points import (
    LEVEL,
    LO,
    METHOD,
    ORDER,
    OUTPUT_FREQUENCY,
    OUTPUT_LEVEL,
    RUN,
    Axis,
    Point,
    grouped,
)
from labmeas.report.quantities import Quantity, quantities

MOST_AXES = 3
_FEWEST_VALUES = 3  # of a further axis: two values are better seen as two curves
_LEVELS = (LEVEL, OUTPUT_LEVEL)  # one setting, stated at either port
_OUTPUT_POWER = Axis("Output power per tone", "dBm")


def sweep_plots(points: Sequence[Point]) -> Iterator[style.Plot]:
    """Each quantity against the main axis, and some against others where that shows more."""
    axes = swept_axes(points)
    found = quantities(points) if axes else []
    yield from _all_orders(found, axes, points)
    for n, quantity in enumerate(found):
        known = [point for point in points if quantity.value(point.result) is not None]
        # A result of another order or method is not a gap in this curve.
        kinds = {point.kind for point in known}
        shown = _lowest_orders([point for point in points if point.kind in kinds], quantity)
        placed = [axis for axis in axes if any(axis in point.at for point in known)][:MOST_AXES]
        name = "fitted-" * known[0].fitted + quantity.key
        wanted = quantity.field in known[0].layout.against_each_axis
        for k, axis in enumerate(placed):
            needed = n == 0 and not any(_is_clear(shown, earlier) for earlier in placed[:k])
            worthwhile = wanted and _count(shown, axis) >= _FEWEST_VALUES and _is_clear(shown, axis)
            if k == 0 or needed or worthwhile:
                yield _plot(name + f"-axis{k + 1}" * (k > 0), quantity, axis, shown)


def _all_orders(
    found: Sequence[Quantity], axes: Sequence[Axis], points: Sequence[Point]
) -> Iterator[style.Plot]:
    """The first quantity of every order in one plot, if a run has several and they fit."""
    if not found or not found[0].order:
        return
    quantity = found[0]._replace(order=None)
    orders = {each.order for each in found if each.field == quantity.field}
    shown = [p for p in points if p.result.order in orders and ORDER in p.swept]
    if len(orders) > 1 and 1 < len(_curves(shown, axes[0], by_order=True)) <= MOST_CURVES:
        name = "fitted-" * shown[0].fitted + quantity.key
        yield _plot(name, quantity, axes[0], shown, by_order=True)


def _plot(
    name: str, quantity: Quantity, x: Axis, points: Sequence[Point], *, by_order: bool = False
) -> style.Plot:
    curves = _curves(points, x, by_order=by_order)
    # The median of many curves is taken at each setting, so it is drawn there too.
    abscissa = _abscissa(x, points) if can_tell_apart(curves) else Abscissa(x, x)
    # Among other orders' curves, the limit of one order would look exceeded.
    return plot_curves(name, quantity, abscissa, curves, points, with_limits=not by_order)


def swept_axes(points: Sequence[Point]) -> list[Axis]:
    """The swept axes: those with the most points first, then numbers, then the longest."""

    def rank(axis: Axis) -> tuple[int, bool, int]:
        values = [point.at[axis] for point in points if axis in point.at]
        return -len(values), not is_numeric(values), -len(set(values))

    swept = dict.fromkeys(a for point in points for a in point.swept if a not in (METHOD, ORDER))
    several_runs = len({point.label for point in points}) > 1
    ranked = sorted(swept, key=rank)
    distinct = [axis for n, axis in enumerate(ranked) if not _same_as(axis) & set(ranked[:n])]
    return distinct or [RUN] * several_runs


def _count(points: Sequence[Point], axis: Axis) -> int:
    """The most values that a run sweeps the axis through."""
    runs = grouped((p for p in points if axis in p.swept), lambda point: point.label).values()
    return max((len({point.at.get(axis) for point in run}) for run in runs), default=0)


def _is_clear(points: Sequence[Point], x: Axis) -> bool:
    """Whether a plot against `x` shows every sweep, each as a curve of its own."""
    sweeps = (set(point.swept) - {ORDER} for point in points)
    along = all(not swept or swept & _same_as(x) for swept in sweeps)
    return along and can_tell_apart(_curves(points, x))


def _same_as(axis: Axis) -> set[Axis]:
    return set(_LEVELS) if axis in _LEVELS else {axis}


def _settings(point: Point, but: set[Axis]) -> Settings:
    axes = (RUN, *point.swept)
    return tuple((axis, point.at[axis]) for axis in axes if axis in point.at and axis not in but)


def _curves(
    points: Sequence[Point], x: Axis, *, by_order: bool = False
) -> dict[Settings, list[Point]]:
    """By their other settings, the points that differ only in `x`."""
    along = _same_as(x) if by_order else _same_as(x) | {ORDER}
    return grouped((p for p in points if x in p.at), lambda point: _settings(point, along))


def _lowest_orders(points: Sequence[Point], quantity: Quantity) -> list[Point]:
    """One result for each point, since its orders share a figure like the gain.

    The lowest order that is `ok` stands for all.
    """

    def rank(point: Point) -> tuple[bool, bool, int]:
        result = point.result
        return quantity.value(result) is None, result.status != "ok", result.order or 0

    spare: set[int] = set()
    several = (point for point in points if ORDER in point.swept)
    for group in grouped(several, lambda point: _settings(point, {ORDER})).values():
        order = min(group, key=rank).result.order
        spare.update(id(point) for point in group if point.result.order != order)
    return [point for point in points if id(point) not in spare]


def _abscissa(x: Axis, points: Sequence[Point]) -> Abscissa:
    """The setting itself, unless data sheets draw such a sweep against what it gives."""
    valid = [point for point in points if point.result.status != "invalid"]
    if x in _LEVELS and all(
        point.layout.at_output_power and point.result.tone_dbm is not None for point in valid
    ):
        return Abscissa(x, _OUTPUT_POWER, _output_power_dbm)
    if x == LO and all(map(_converts_up, valid)):
        return Abscissa(x, OUTPUT_FREQUENCY, lambda point: point.result.output_frequency_hz)
    return Abscissa(x, x)


def _output_power_dbm(point: Point) -> float | None:
    result = point.result
    return result.output_level_dbm if result.tone_dbm is None else result.tone_dbm


def _converts_up(point: Point) -> bool:
    return (point.result.output_frequency_hz or 0.0) > (point.result.frequency_hz or 0.0)
