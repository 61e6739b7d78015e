"""One run as a data sheet: minimum, typical and maximum, and a grid of frequency by condition."""

from collections.abc import Sequence

from labmeas.report.columns import UNCERTAINTY, Cell, Column, Table, column_of, table_of
from labmeas.report.points import FREQUENCY, METHOD, ORDER, Axis, Point, Setting, grouped
from labmeas.report.quantities import Quantity, limit_text, number, quantities

MOST_GRID_COLUMNS, MOST_GRID_ROWS = 12, 40


def figure_cell(quantity: Quantity, point: Point | None, note: str = "") -> Cell:
    """A point's figure, coloured by that figure's own limit."""
    if point is None or (value := quantity.value(point.result)) is None:
        return Cell()
    return Cell(quantity.text(point.result), value, note, quantity.state(point))


def end_cell(
    quantity: Quantity, points: Sequence[Point], sign: int, *, placed: bool = False
) -> Cell:
    """The lowest value for a `sign` of 1, or the highest for -1. `placed` adds its settings."""
    known = _with_value(quantity, points)
    point = min(known, key=lambda p: sign * (quantity.value(p.result) or 0.0), default=None)
    return figure_cell(quantity, point, point.place_without(ORDER) if point and placed else "")


def data_sheet(points: Sequence[Point]) -> Table:
    """A row for each figure. It is empty unless something was swept."""
    if not any(point.in_sweep for point in points):
        return Table([])
    rows = {q: known for q in quantities(points) if (known := _with_value(q, points))}

    def typical(quantity: Quantity) -> Cell:
        measured = [point for point in rows[quantity] if not quantity.is_bound(point.result)]
        point = _nearest_centre(measured or rows[quantity], points)
        return figure_cell(quantity, point, point.place_without(ORDER))

    def uncertainty(quantity: Quantity) -> Cell:
        largest_db = max(quantity.uncertainty_db(point.result) or 0 for point in rows[quantity])
        return Cell(number(largest_db), largest_db) if largest_db else Cell()

    def limit(quantity: Quantity) -> str:
        found = rows[quantity][0].limits.get(quantity.field)
        return limit_text(quantity, found) if found else ""

    columns = [
        Column("Parameter", [quantity.title for quantity in rows], "word"),
        column_of("Minimum", (end_cell(q, points, 1, placed=True) for q in rows)),
        column_of("Typical", map(typical, rows)),
        column_of("Maximum", (end_cell(q, points, -1, placed=True) for q in rows)),
        column_of(UNCERTAINTY, map(uncertainty, rows)),
        Column("Limit", list(map(limit, rows)), "word"),
        Column("Result", [_result(quantity, points) for quantity in rows], "state"),
    ]
    notes = [
        "Typical is this unit's value at the middle of each swept setting, or at the nearest "
        "point that was measured. \u00b1 is the largest uncertainty in the row."
    ]
    if any(quantity.is_bound(p.result) for quantity, known in rows.items() for p in known):
        notes.append("Some points are only bounds, so the true range may reach further.")
    if invalid := sum(point.result.status == "invalid" for point in points):
        notes.append(f"{invalid:,} of the points are left out, because they have no result.")
    return table_of(columns, " ".join(notes))


def _with_value(quantity: Quantity, points: Sequence[Point]) -> list[Point]:
    return [point for point in points if quantity.value(point.result) is not None]


def _result(quantity: Quantity, points: Sequence[Point]) -> str:
    """The figure's worst verdict against its own limit; empty without a limit."""
    states = {quantity.state(p) for p in points if quantity.order in (None, p.result.order)}
    return next((x for x in ("fail", "not proven", "marginal", "pass") if x in states), "")


def _swept(points: Sequence[Point]) -> dict[Axis, list[Setting]]:
    """The values of each swept setting. Numbers rise, and names keep their order."""
    found = {}
    for axis in (axis for axis in points[0].swept if axis not in (METHOD, ORDER)):
        values = list(dict.fromkeys(point.at[axis] for point in points if axis in point.at))
        found[axis] = values if any(isinstance(x, str) for x in values) else sorted(values)
    return found


def _nearest_centre(candidates: Sequence[Point], points: Sequence[Point]) -> Point:
    """The candidate nearest to the middle value of each number, and the first of each name."""
    steps: dict[tuple[Axis, Setting], int] = {}
    for axis, values in _swept(points).items():
        centre = 0 if isinstance(values[0], str | bool) else (len(values) - 1) // 2
        steps |= {(axis, value): abs(n - centre) for n, value in enumerate(values)}
    return min(candidates, key=lambda point: sum(steps.get(pair, 0) for pair in point.at.items()))


def grids(points: Sequence[Point]) -> dict[str, Table]:
    """By heading: the first figure and each limited one, if a condition and more were swept."""
    swept = _swept(points) if points else {}
    if len(swept) < 2 or not any(axis.own for axis in swept):
        return {}
    across = FREQUENCY if FREQUENCY in swept else max(swept, key=lambda axis: len(swept[axis]))
    return {
        quantity.title: _grid(quantity, points, across, swept)
        for n, quantity in enumerate(quantities(points))
        if n == 0 or any(quantity.field in point.limits for point in points)
    }


def _grid(
    quantity: Quantity, points: Sequence[Point], across: Axis, swept: dict[Axis, list[Setting]]
) -> Table:
    down = [axis for axis in swept if axis != across]
    own = [point for point in points if quantity.order in (None, point.result.order)]
    lines = grouped(own, lambda point: tuple(point.at.get(axis) for axis in down))
    cells = {key: grouped(line, lambda p: p.at.get(across)) for key, line in lines.items()}
    worst = quantity.worst(own) or own[0]
    keys = list(cells)
    rows = _sample(len(keys), MOST_GRID_ROWS, keys.index(tuple(map(worst.at.get, down))))
    values = swept[across]
    worst_column = values.index(worst.at[across]) if across in worst.at else 0
    shown = [values[n] for n in _sample(len(values), MOST_GRID_COLUMNS, worst_column)]

    def cell(row: int, value: Setting) -> Cell:
        if not (here := cells[keys[row]].get(value)):
            return Cell("\u2013")  # not measured
        found = figure_cell(quantity, quantity.worst(here))
        return found if found.text else Cell("invalid", state="not proven")

    columns = [
        Column(axis.name, [axis.text(keys[row][n]) for row in rows], axis.kind)
        for n, axis in enumerate(down)
    ]
    title = across.phrase if across.own else across.text
    columns += [column_of(title(value), (cell(row, value) for row in rows)) for value in shown]
    limit = worst.limits.get(quantity.field)
    notes = [f"Limit {limit_text(quantity, limit)}." if limit else ""]
    states = {each.state for column in columns for each in column.details}
    notes += ["A value in bold red fails its limit."] * ("fail" in states)
    notes += ["A value in amber italics is marginal or not proven."] * bool(
        states & {"marginal", "not proven"}
    )
    if len(shown) < len(values) or len(rows) < len(keys):
        notes.append("The grid shows an even sample of the points, which includes the worst point.")
    return Table(columns, " ".join(filter(None, notes)))


def _sample(count: int, most: int, kept: int) -> list[int]:
    """At most `most` of the indices under `count`: both ends, evenly between, and `kept`."""
    if count <= most:
        return list(range(count))
    return sorted({kept, *(round(n * (count - 1) / (most - 2)) for n in range(most - 1))})
