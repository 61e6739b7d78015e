"""What a reader needs first: the outcome in a word, and the figures that it rests on."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from labmeas.report.layouts import layout_of
from labmeas.report.points import ORDER, Key, Point
from labmeas.report.quantities import Quantity, limit_text, number, quantities, quantity_of
from labmeas.results import Result, Run
from labmeas.results.limit import limits_of_order

_NO_LIMIT = "without a limit"
# These flags change no status, although every level on the page may be wrong by many dB.
_LOSS_CAUTIONS = {
    "loss-unstated": "A path loss was not stated, so the levels are wrong by that loss",
    "gain-unexpected": "The gain is far from its nominal value, so a path loss may be wrong",
}


class Verdict(NamedTuple):
    word: str
    mood: Literal["good", "doubt", "bad"]
    reason: str


class Headline(NamedTuple):
    name: str
    value: str
    unit: str
    uncertainty: str
    notes: list[str]
    outside: bool  # its limit


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def verdict(runs: Sequence[Run]) -> Verdict:
    """The gravest thing that is true of the runs.

    A pass needs every planned point judged, except those of an order that was given no limit.
    """
    results = [result for run in runs for result in run.results]
    fits = [fit for run in runs for fit in run.fits]
    planned = sum(max(run.planned or 0, len(run.results)) for run in runs)
    status = Counter(result.status for result in results)
    limits = Counter(_against_limits(result, run) for run in runs for result in run.results)
    fit_status, fit_limits = Counter(f.status for f in fits), Counter(f.limits for f in fits)

    sentences = [f"{count(len(results), 'point')}: {_tally(status)}." if results else "No points."]
    if planned > len(results):
        sentences.insert(0, f"Stopped after {len(results):,} of {count(planned, 'planned point')}.")
    if any(run.limits for run in runs) and results:
        sentences.append(f"Limits: {_tally(limits)}.")
    if fits:
        judged = f"; limits: {_tally(fit_limits)}" if set(fit_limits) != {None} else ""
        sentences.append(
            f"{count(len(fits), 'fit')} to a level sweep: {_tally(fit_status)}{judged}."
        )
    reason = " ".join(sentences)

    if status["invalid"] == len(results) and fit_status["invalid"] == len(fits):
        return Verdict("No result", "bad", reason)
    if failed := [result for result in (*results, *fits) if result.limits == "fail"]:
        if all(map(_unproven, failed)):  # the bench's doing, perhaps, and not the device's
            return Verdict("Not proven", "bad", f"{reason} No measurement is outside a limit.")
        return Verdict("Fail", "bad", reason)
    if planned > len(results):
        return Verdict("Incomplete", "doubt", reason)
    if status["invalid"] or fit_status["invalid"]:
        return Verdict("Partly invalid", "doubt", reason)
    if limits["marginal"] or fit_limits["marginal"]:
        return Verdict(
            "Marginal",
            "doubt",
            f"{reason} A marginal result meets its limit by less than its uncertainty.",
        )
    if limits["pass"] and limits["pass"] + limits[_NO_LIMIT] == len(results):
        return Verdict("Pass", "good", reason)
    if status["bound"] or fit_status["bound"]:
        word = "Some bounds" if status["ok"] or fit_status["ok"] else "Bound only"
        return Verdict(word, "doubt", f"{reason} The true value is at least as good as a bound.")
    return Verdict("Measured", "good", reason)


def loss_cautions(runs: Sequence[Run]) -> list[str]:
    """A line for each sign of a wrong path loss, to stand under the verdict."""
    codes = [{flag.code for flag in result.flags} for run in runs for result in run.results]
    return [
        f"{words}. See the flag {code}"
        + f", on {flagged:,} of {len(codes):,} points" * (flagged < len(codes))
        + "."
        for code, words in _LOSS_CAUTIONS.items()
        if (flagged := sum(code in each for each in codes))
    ]


def _against_limits(result: Result, run: Run) -> str | None:
    exempt = run.limits and not limits_of_order(run.limits, result.order)
    return result.limits or (_NO_LIMIT if exempt else None)


def _unproven(result: Result) -> bool:
    codes = {flag.code for flag in result.flags}
    return "limit-unproven" in codes and "limit-failed" not in codes


def _tally(counts: Counter[Key]) -> str:
    order = ("ok", "bound", "invalid", "pass", "marginal", "fail", _NO_LIMIT, None)
    found = sorted(counts.items(), key=lambda item: order.index(item[0]))
    if len(found) == 1:
        return "all " * (counts.total() > 1) + str(found[0][0] or "not judged")
    return ", ".join(f"{n:,} {key or 'not judged'}" for key, n in found)


def headlines(points: Sequence[Point]) -> list[Headline]:
    """Each quantity where it is worst."""
    worst = ((quantity, quantity.worst(points)) for quantity in quantities(points))
    return [_headline(quantity, point, points) for quantity, point in worst if point]


def _headline(quantity: Quantity, worst: Point, points: Sequence[Point]) -> Headline:
    name, notes, result = quantity.name + " (fit)" * worst.fitted, [], worst.result
    known = {v: p.result for p in points if (v := quantity.value(p.result)) is not None}
    value = quantity.value(result) or 0.0
    if len(known) > 1:
        ends = {"lowest": min(known), "highest": max(known)}
        name += next((f", {word}" for word, end in ends.items() if end == value), ", worst")
        notes.append(worst.place_without(ORDER))
        notes += [
            f"{word} {quantity.text(known[end])}\u00a0{quantity.unit}"
            for word, end in ends.items()
            if end != value
        ]
    if limit := worst.limits.get(quantity.field):
        notes.append(f"limit {limit_text(quantity, limit)}")
    outside = limit is not None and limit.margin(value) < 0
    uncertainty = number(quantity.uncertainty_db(result))
    return Headline(name, quantity.text(result), quantity.unit, uncertainty, notes, outside)


def sentences(result: Result) -> str:
    """The figures of one result that its headlines leave out, such as both sides."""

    def stated(field: str) -> str:
        quantity = quantity_of(field, result)
        text = quantity.text(result)
        return text and f"{quantity.phrase} {text}\u00a0{quantity.unit}"

    found = []
    for group in layout_of(result).sentences:
        choices = (list(filter(None, map(stated, fields))) for fields in group)
        found += [", ".join(parts) for parts in choices if len(parts) > 1][:1]
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in found)
