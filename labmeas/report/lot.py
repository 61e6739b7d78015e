"""A lot's yield, its statistics and its units, as words and tables."""

from collections import Counter
from collections.abc import Iterator, Sequence, Sized
from statistics import median
from typing import Any, NamedTuple, get_args

from labmeas.report.columns import Cell, Column, Table, column_of, table_of
from labmeas.report.datasheet import end_cell, figure_cell
from labmeas.report.points import ORDER, RUN, Point, grouped, matching
from labmeas.report.quantities import Quantity, limit_text, number, quantities
from labmeas.report.verdict import Verdict, count
from labmeas.results import Limit, Run
from labmeas.results.limit import format_margin
from labmeas.results.lot import Lot, Outcome, Statistics, outcome, outliers, statistics
from labmeas.results.worst import merit

# A spread under these is the bench's own, and makes no unit an outlier.
_LEAST_SIGMA_DB = 0.05
_LEAST_SIGMA_OF_VALUE = 0.005  # for a monitor


class Test(NamedTuple):
    """One figure at one setting, over the units. Bounds are no part of its statistics."""

    points: list[Point]  # that measured it, one for each unit
    values: list[float]
    limit: Limit | None
    statistics: Statistics
    outliers: list[Point]

    @property
    def place(self) -> str:
        return self.points[0].place_without(RUN, ORDER)


class LotFigure(NamedTuple):
    quantity: Quantity
    tests: list[Test]

    @property
    def worst(self) -> Test:
        """The test with the lowest Cpk or, failing that, the poorest mean."""

        def rank(test: Test) -> tuple[bool, float]:
            mean, cpk = test.statistics.mean, test.statistics.cpk
            poorest = -mean if self.quantity.high_is_bad else mean
            return cpk is None, poorest if cpk is None else cpk

        return min(self.tests, key=rank)


def lot_figures(points: Sequence[Point]) -> list[LotFigure]:
    found = (LotFigure(quantity, tests_of(quantity, points)) for quantity in quantities(points))
    return [figure for figure in found if figure.tests]


def tests_of(quantity: Quantity, points: Sequence[Point]) -> list[Test]:
    tests = []
    for alike in matching(points, quantity.order):
        measured: dict[str, tuple[Point, float]] = {}
        for point in alike:
            value = quantity.value(point.result)
            if value is not None and not quantity.is_bound(point.result):
                measured.setdefault(point.label, (point, value))  # orders may share the figure
        if not measured:
            continue
        units, values = [p for p, _ in measured.values()], [v for _, v in measured.values()]
        limits = {point.limits.get(quantity.field) for point in units}
        limit = limits.pop() if len(limits) == 1 else None
        least = _LEAST_SIGMA_OF_VALUE * abs(median(values)) if quantity.monitor else _LEAST_SIGMA_DB
        far = [
            point for point, is_far in zip(units, outliers(values, least), strict=True) if is_far
        ]
        tests.append(Test(units, values, limit, statistics(values, limit), far))
    return tests


def yield_verdict(lot: Lot) -> Verdict:
    units, outcomes = len(lot.units), Counter(map(outcome, lot.units))
    parts = [f"{lot.passed:,} of {count(units, 'unit')} passed"]
    if marginal := outcomes["marginal"]:
        parts[0] += f" ({marginal:,} marginally)"
    others = ((outcomes["fail"], "failed"), (outcomes["not proven"], "not proven"))
    sentences = [", ".join(parts + [f"{n:,} {word}" for n, word in others if n]) + "."]
    if lot.earlier:
        sentences.append(
            f"Units tested again: {len(lot.earlier):,}. The first-pass yield is "
            f"{_percent(lot.passed_first_time, units)}."
        )
    if not any(unit.limits for unit in lot.units):
        sentences.append("There are no limits, so a unit passes if every point was measured.")
    word, reason = f"Yield {_percent(lot.passed, units)}", " ".join(sentences)
    if outcomes["fail"]:
        return Verdict(word, "bad", reason)
    return Verdict(word, "good" if outcomes["pass"] == units else "doubt", reason)


def _percent(part: int, whole: int) -> str:
    """A percentage, rounded down so that one failure in thousands never reads as 100 %."""
    return f"{1000 * part // whole / 10:g}\u00a0%"


def cautions(lot: Lot) -> list[str]:
    """What makes the lot's figures doubtful."""
    runs = [*lot.units, *(run for earlier in lot.earlier.values() for run in earlier)]
    aspects: dict[str, Sized] = {
        "DUT name": {run.dut for run in runs},
        "method": {result.method for run in runs for result in run.results[:1]},
        "number of points": {run.planned or len(run.results) for run in runs},
        "limits": {frozenset(run.limits.items()) for run in runs},
        "instruments": {frozenset(run.instruments.items()) for run in runs},
    }
    found = []
    if differing := [name for name, values in aspects.items() if len(values) > 1]:
        found.append(
            "The runs were not all made alike, so their statistics may mislead. They differ in: "
            f"{', '.join(differing)}."
        )
    if unnamed := sum(not unit.serial for unit in lot.units):
        found.append(f"Runs without a serial, each counted as a unit: {unnamed:,}.")
    if lot.dry_runs:
        found.append(f"Dry runs that were left out: {lot.dry_runs:,}.")
    return found


def statistics_table(figures: Sequence[LotFigure], *, every_test: bool = False) -> Table:
    """A row for each figure at its worst test, or else for every test."""
    rows = [(f.quantity, t) for f in figures for t in (f.tests if every_test else [f.worst])]

    def figure(title: str, name: str, *, is_ratio: bool = False) -> Column:
        values = ((quantity, getattr(test.statistics, name)) for quantity, test in rows)
        return column_of(
            title, (Cell(number(x) if is_ratio else q.number(x), x) for q, x in values)
        )

    columns = [
        Column("Figure", [quantity.title for quantity, _ in rows], "word"),
        Column("Test point", [test.place for _, test in rows], "text"),
        column_of("Units", (Cell(f"{len(t.values):,}", len(t.values)) for _, t in rows)),
        figure("Mean", "mean"),
        figure("Sigma", "sigma"),
        figure("Minimum", "lowest"),
        figure("Maximum", "highest"),
        Column("Limit", [limit_text(q, t.limit) if t.limit else "" for q, t in rows], "word"),
        figure("Cpk", "cpk", is_ratio=True),
        figure("\u00b1", "cpk_uncertainty", is_ratio=True),
    ]
    notes = []
    if not every_test and any(len(each.tests) > 1 for each in figures):
        notes.append(
            "Each figure is shown at the test point with the lowest Cpk. A figure without a limit "
            "is shown where its mean is poorest."
        )
    notes.append(
        "The statistics include failing units, but not bounds or invalid points. Sigma includes "
        "the bench's repeatability."
    )
    if any(test.statistics.cpk is not None for _, test in rows):
        notes.append(
            "Cpk assumes a normal distribution. Its \u00b1 comes from the number of units."
        )
    return table_of(columns, " ".join(notes))


def remarks(
    lot: Lot, labels: Sequence[str], points: Sequence[Point], figures: Sequence[LotFigure]
) -> list[str]:
    """For each unit: why it did not pass, where it stands out, and its earlier tests."""
    of_unit = grouped(points, lambda point: point.label)
    far: dict[str, dict[str, None]] = {label: {} for label in labels}
    for figure in figures:
        for point in (point for test in figure.tests for point in test.outliers):
            far[point.label][figure.quantity.phrase] = None
    found = []
    for unit, label in zip(lot.units, labels, strict=True):
        parts = list(_causes(unit, of_unit.get(label, [])))
        parts += [f"Outlier in {', '.join(far[label])}."] * bool(far[label])
        if earlier := lot.earlier.get(unit.serial):
            parts.append(f"Tested again; before: {', '.join(map(outcome, earlier))}.")
        found.append(" ".join(parts))
    return found


def _causes(unit: Run, points: Sequence[Point]) -> Iterator[str]:
    wanted = "marginal" if outcome(unit) == "marginal" else "fail"
    for quantity in quantities(points):
        if found := [point for point in points if quantity.state(point) == wanted]:
            limit = found[0].limits[quantity.field]
            point = min(found, key=lambda p: merit(p.result, quantity.field, limit))
            margin = merit(point.result, quantity.field, limit)
            digits = quantity.number(abs(margin)) if quantity.monitor else format_margin(margin)
            size = f"{digits}\u00a0{quantity.step_unit}".strip()
            where = f" at {point.place_without(RUN, ORDER)}" * point.in_sweep
            verb = "misses its limit by" if wanted == "fail" else "meets its limit by only"
            yield f"{quantity.name} {verb} {size}{where}."
    if not unit.complete:
        yield f"Stopped after {len(unit.results):,} of {count(unit.planned or 0, 'point')}."
    for status in ("invalid", "bound") if outcome(unit) != "pass" else ():
        if results := [result for result in unit.results if result.status == status]:
            codes = dict.fromkeys(flag.code for result in results for flag in result.flags[:1])
            yield f"{count(len(results), f'{status} point')} ({', '.join(codes)})."


def units_table(
    lot: Lot, labels: Sequence[str], points: Sequence[Point], figures: Sequence[LotFigure]
) -> Table:
    """A row for each unit, with each figure at its worst."""
    of_unit = grouped(points, lambda point: point.label)
    columns = [
        Column("Unit", list(labels), "word"),
        Column("Result", [outcome(unit) for unit in lot.units], "state"),
    ]
    swept = any(point.in_sweep for point in points)
    for quantity in quantities(points):
        limits = (point.limits.get(quantity.field) for point in points)
        if swept and any(limit and None not in (limit.min, limit.max) for limit in limits):
            for word, sign in (("lowest", 1), ("highest", -1)):
                cells = (end_cell(quantity, of_unit.get(label, ()), sign) for label in labels)
                columns.append(column_of(f"{quantity.title}, {word}", cells))
        else:
            worst = (quantity.worst(of_unit.get(label, ())) for label in labels)
            columns.append(column_of(quantity.title, (figure_cell(quantity, p) for p in worst)))
    columns.append(Column("Remarks", remarks(lot, labels, points, figures), "text"))
    note = (
        "Each figure is the unit's worst value. A figure with two limits shows its lowest and its "
        "highest value."
    )
    return table_of(columns, note * swept)


def as_json(lot: Lot, figures: Sequence[LotFigure]) -> dict[str, Any]:
    def entry(quantity: Quantity, test: Test) -> dict[str, Any]:
        result = test.points[0].result
        return {
            "figure": quantity.field,
            "order": quantity.order,
            "frequency_hz": result.frequency_hz,
            "axes": dict(result.axes),
            "test_point": test.place.replace("\u00a0", " ").replace("\u2212", "-"),
            **test.statistics._asdict(),
            "outliers": [point.label for point in test.outliers],
        }

    outcomes = Counter(map(outcome, lot.units))
    return {
        "yield": lot.passed / len(lot.units),
        "first_pass_yield": lot.passed_first_time / len(lot.units),
        "outcomes": {word: outcomes[word] for word in get_args(Outcome)},
        "statistics": [entry(each.quantity, test) for each in figures for test in each.tests],
        "warnings": cautions(lot),
    }
