"""What a reader needs first: the outcome in a word, and the figures that it rests on."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from labmeas.report.points import Key, Point
from labmeas.report.quantities import Quantity, limit_text, number, quantities
from labmeas.results import Run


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


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def verdict(runs: Sequence[Run]) -> Verdict:
    """The gravest thing that is true of the runs. A pass needs every planned point judged."""
    results = [result for run in runs for result in run.results]
    fits = [fit for run in runs for fit in run.fits]
    planned = sum(max(run.planned or 0, len(run.results)) for run in runs)
    status, limits = Counter(r.status for r in results), Counter(r.limits for r in results)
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

    if limits["fail"] or fit_limits["fail"]:
        return Verdict("Fail", "bad", reason)
    if status["invalid"] == len(results) and fit_status["invalid"] == len(fits):
        return Verdict("No result", "bad", reason)
    if planned > len(results):
        return Verdict("Incomplete", "doubt", reason)
    if status["invalid"] or fit_status["invalid"]:
        return Verdict("Partly invalid", "doubt", reason)
    if limits["marginal"] or fit_limits["marginal"]:
        return Verdict(
            "Marginal", "doubt", f"{reason} Marginal is within the uncertainty of a limit."
        )
    if limits["pass"] == len(results):
        return Verdict("Pass", "good", reason)
    if status["bound"] or fit_status["bound"]:
        word = "Some bounds" if status["ok"] or fit_status["ok"] else "Bound only"
        return Verdict(word, "doubt", f"{reason} A bound says that the device is at least so good.")
    return Verdict("Measured", "good", reason)


def _tally(counts: Counter[Key]) -> str:
    order = ("ok", "bound", "invalid", "pass", "marginal", "fail", None)
    found = sorted(counts.items(), key=lambda item: order.index(item[0]))
    return ", ".join(f"{n:,} {key or 'not judged'}" for key, n in found)


def headlines(points: Sequence[Point]) -> list[Headline]:
    """Each quantity where it is worst."""
    worst = ((quantity, quantity.worst(points)) for quantity in quantities(points))
    return [_headline(quantity, point, points) for quantity, point in worst if point]


def _headline(quantity: Quantity, worst: Point, points: Sequence[Point]) -> Headline:
    name, notes = quantity.name, []
    known = [(v, p) for p in points if (v := quantity.value(p.result)) is not None]
    if len(known) > 1:
        worse, better = ("highest", "lowest") if quantity.high_is_bad else ("lowest", "highest")
        best = (min if quantity.high_is_bad else max)(known, key=lambda pair: pair[0])[1]
        name += f", {worse}"
        notes += [worst.place, f"{better} {quantity.text(best.result)}\u00a0{quantity.unit}"]
    if limit := worst.run.limits.get(quantity.field):
        notes.append(f"limit {limit_text(quantity, limit)}")
    uncertainty = number(quantity.uncertainty_db(worst.result))
    return Headline(name, quantity.text(worst.result), quantity.unit, uncertainty, notes)
