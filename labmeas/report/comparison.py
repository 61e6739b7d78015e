"""Later runs against the first: each figure's difference, and whether it is significant."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from labmeas.report.columns import UNCERTAINTY, Cell, Column, Table, column_of, table_of
from labmeas.report.points import ORDER, RUN, Point, grouped, matching
from labmeas.report.quantities import SIGNS, Quantity, number, quantities
from labmeas.report.verdict import Verdict, count
from labmeas.results import Run
from labmeas.results.difference import (
    DRIFT_DB,
    Difference,
    Shared,
    difference,
    mean_difference,
    shared_by,
)

_WORDS = {True: "yes", False: "no", None: "not known"}


class Pair(NamedTuple):
    first: Point
    second: Point
    difference: Difference


class Change(NamedTuple):
    """The change of one figure, over the points that both runs have."""

    quantity: Quantity
    pairs: list[Pair]
    mean: Difference | None

    def at_point(self, pair: Pair) -> bool | None:
        return pair.difference.is_significant(among=len(self.pairs))

    @property
    def largest(self) -> Pair:
        """The pair with the largest difference. A significant difference is preferred."""
        return max(self.pairs, key=lambda x: (bool(self.at_point(x)), abs(x.difference.value)))

    @property
    def is_significant(self) -> bool | None:
        """Whether the mean or any point has changed significantly. None if that is not known."""
        tests = [self.mean and self.mean.is_significant(), self.at_point(self.largest)]
        return True if any(tests) else False if False in tests else None


class Comparison(NamedTuple):
    reference: str  # the runs' labels
    label: str
    shared: Shared
    changes: list[Change]
    left_out: int  # results of either run that have nothing to be compared with


def compare(
    runs: Sequence[Run], labels: Sequence[str], points: Sequence[Point]
) -> list[Comparison]:
    of_run = grouped(points, lambda point: point.label)
    return [
        Comparison(labels[0], label, shared, *_changes(of_run, labels[0], label, shared))
        for run, label in zip(runs[1:], labels[1:], strict=True)
        for shared in [shared_by(runs[0], run)]
    ]


def _changes(
    of_run: dict[str, list[Point]], reference: str, label: str, shared: Shared
) -> tuple[list[Change], int]:
    both = [*of_run.get(reference, ()), *of_run.get(label, ())]
    changes, used = [], set()
    for quantity in quantities(both):
        pairs: list[Pair] = []
        for alike in matching(both, quantity.order):
            sides = grouped(alike, lambda point: point.label)
            for first, second in zip(sides.get(reference, ()), sides.get(label, ()), strict=False):
                if found := difference(first.result, second.result, quantity.field, shared):
                    pairs.append(Pair(first, second, found))
                    if not quantity.order:  # a point's orders share such a figure
                        break
        if pairs:
            changes.append(Change(quantity, pairs, mean_difference([x.difference for x in pairs])))
            used |= {id(point) for pair in pairs for point in (pair.first, pair.second)}
    return changes, len(both) - len(used)


def _text(quantity: Quantity, found: Difference) -> str:
    text = quantity.number(found.value)
    return SIGNS[found.bound] + "+" * (found.value > 0 and text != quantity.number(0.0)) + text


def _with_uncertainty(quantity: Quantity, found: Difference) -> str:
    uncertainty = number(found.uncertainty_db or None)
    return _text(quantity, found) + f" \u00b1{uncertainty}" * bool(uncertainty)


def conclusion(comparison: Comparison) -> Verdict:
    """What changed, in a word and a sentence."""
    changes = comparison.changes
    if not changes:
        reason = "The runs have no figure that both measured at the same settings."
        return Verdict("Not comparable", "doubt", reason)
    if phrases := [_phrase(change) for change in changes if change.is_significant]:
        return Verdict("Changed", "doubt", " ".join(phrases))
    if all(change.is_significant is None for change in changes):
        return Verdict(
            "Not known",
            "doubt",
            "Some results are only bounds, which cannot show whether anything has changed.",
        )
    return Verdict(
        "No significant change", "good", "The measurement uncertainty can explain every difference."
    )


def _phrase(change: Change) -> str:
    """The mean change or else the largest one, and then the points that it would hide."""

    def at(pair: Pair) -> str:
        return f" at {pair.second.place_without(RUN, ORDER)}".removesuffix(" at ")

    if change.mean and change.mean.is_significant():
        main, where = change.mean, " on average" * (len(change.pairs) > 1)
    else:
        main, where = change.largest.difference, at(change.largest)
    hidden = " and ".join(_in_words(x.difference) + at(x) for x in _hidden_by(main, change))
    return f"{change.quantity.name} is {_in_words(main)}{where}{f', but {hidden}' * bool(hidden)}."


def _hidden_by(main: Difference, change: Change) -> Iterator[Pair]:
    """The largest significant change against `main`, and the largest that goes clearly further."""
    sign = math.copysign(1, main.value)
    changed = sorted(filter(change.at_point, change.pairs), key=lambda x: sign * x.difference.value)
    if changed and sign * changed[0].difference.value < 0:
        yield changed[0]
    if changed:
        furthest = changed[-1].difference
        excess = furthest._replace(value=sign * (furthest.value - main.value), bound=">=")
        if excess.is_significant(among=len(change.pairs)):
            yield changed[-1]


def _in_words(found: Difference) -> str:
    size = f"at least {number(abs(found.value))}" if found.bound else number(abs(found.value))
    direction = "higher" if found.value > 0 else "lower"
    return f"{size} \u00b1{number(found.uncertainty_db)}\u00a0dB {direction}"


def summary_table(comparison: Comparison) -> Table:
    """A row for each figure."""
    changes = comparison.changes
    several = any(len(change.pairs) > 1 for change in changes)

    def mean(change: Change, side: int) -> Cell:
        points = [(x.first, x.second)[side] for x in change.pairs if not x.difference.bound]
        if not points:
            point = (change.largest.first, change.largest.second)[side]
            return Cell(change.quantity.text(point.result), change.quantity.value(point.result))
        value = fmean(change.quantity.value(point.result) or 0.0 for point in points)
        return Cell(change.quantity.number(value), value)

    def largest(change: Change) -> Cell:
        _, point, found = change.largest
        text = _text(change.quantity, found)
        return Cell(text, found.value, point.place_without(RUN, ORDER)) if several else Cell()

    found = [change.mean or change.largest.difference for change in changes]
    cells = (Cell(_text(c.quantity, x), x.value) for c, x in zip(changes, found, strict=True))
    columns = [
        Column("Figure", [change.quantity.title for change in changes], "word"),
        column_of(comparison.reference, (mean(change, 0) for change in changes)),
        column_of(comparison.label, (mean(change, 1) for change in changes)),
        column_of("Difference", cells),
        column_of(
            UNCERTAINTY,
            (Cell(number(x.uncertainty_db or None), x.uncertainty_db or None) for x in found),
        ),
        column_of("Largest difference", map(largest, changes)),
        Column("Significant", [_significance(change) for change in changes], "text"),
    ]
    return table_of(columns, " ".join(_notes(comparison, several)))


def _significance(change: Change) -> str:
    if not change.is_significant or len(change.pairs) == 1:
        return _WORDS[change.is_significant]
    places = ["in the mean"] * bool(change.mean and change.mean.is_significant())
    if points := sum(bool(change.at_point(pair)) for pair in change.pairs):
        places.append(f"at {points:,} of {count(len(change.pairs), 'point')}")
    return f"yes, {' and '.join(places)}"


def _notes(comparison: Comparison, several: bool) -> Iterator[str]:
    if several:
        yield "The values and the difference are means over the points that both runs measured."
    yield bench_note(comparison.shared)
    if comparison.left_out:
        yield (
            f"Left out: {count(comparison.left_out, 'result')} that cannot be compared. The other "
            "run lacks that point, or one result is invalid, or both are bounds."
        )


def bench_note(shared: Shared) -> str:
    """Which errors were taken to cancel."""
    if not shared.bench:
        return (
            "The instruments, the path losses or the calibration differ between the runs, so no "
            "error cancels. The whole uncertainty of each run counts."
        )
    errors = "level, loss and mismatch" if shared.dut else "level and loss"
    return (
        f"Both runs used one bench, so its {errors} errors cancel. That assumes the same cables, "
        f"and a drift of at most {DRIFT_DB:g} dB between the runs."
    )


def points_table(comparison: Comparison) -> Table:
    """A row for each point that both runs have, those with a significant difference first."""
    changes = comparison.changes
    by_place = [{x.second.place_without(RUN, ORDER): x for x in c.pairs} for c in changes]
    places = list(dict.fromkeys(place for pairs in by_place for place in pairs))
    if len(places) < 2:
        return Table([])

    def cell(change: Change, pair: Pair | None) -> Cell:
        if pair is None:
            return Cell()
        text = _with_uncertainty(change.quantity, pair.difference)
        return Cell(text, pair.difference.value, state="changed" * bool(change.at_point(pair)))

    rows = {
        place: [cell(c, pairs.get(place)) for c, pairs in zip(changes, by_place, strict=True)]
        for place in places
    }
    places.sort(key=lambda place: not any(each.state for each in rows[place]))
    columns = [Column("Point", places, "text")]
    for n, change in enumerate(changes):
        title = f"\u0394 {change.quantity.name} ({change.quantity.step_unit})".removesuffix(" ()")
        columns.append(column_of(title, (rows[place][n] for place in places)))
    note = (
        "Bold differences are significant, and come first. Among many points, a few exceed their "
        "uncertainty by chance, so the threshold rises with the number of points."
    )
    return Table(columns, note)


def as_json(comparison: Comparison) -> dict[str, Any]:
    def figure(change: Change) -> dict[str, Any]:
        found = change.mean or change.largest.difference
        return {
            "figure": change.quantity.field,
            "order": change.quantity.order,
            "points": len(change.pairs),
            "difference": found.value,
            "bound": found.bound or None,
            "uncertainty_db": found.uncertainty_db or None,
            "largest_difference": change.largest.difference.value,
            "significant": change.is_significant,
        }

    return {
        "reference": comparison.reference,
        "run": comparison.label,
        "same_bench": comparison.shared.bench,
        "figures": list(map(figure, comparison.changes)),
    }
