"""What the shared code asks of a method. The methods themselves are in `methods/`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from labmeas.bench.bench import Bench
from labmeas.bench.reading import Accuracy, Reading
from labmeas.core.products import Product
from labmeas.procedures.evidence import Part, Trial
from labmeas.procedures.plan import Line, TonePlan
from labmeas.procedures.point import Point
from labmeas.procedures.response import Response, Step
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.search.choice import choose
from labmeas.procedures.search.setting import Setting
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding, weigh
from labmeas.results import Flag, Result, Term


class InterceptMethod(ABC):
    """A way to measure an intercept. `search/loop.py` runs it, and `verdict.py` judges it."""

    # In the order of their readings, which is also causes before symptoms: an invalid result
    # names the first that fails.
    checks: tuple[Check, ...]

    @abstractmethod
    def plans(self, bench: Bench, point: Point) -> tuple[TonePlan, ...]:
        """Where the tones go. Raises InputError if this bench cannot do it."""

    @abstractmethod
    def outputs_hz(self, plan: TonePlan) -> list[float]:
        """The frequencies that are read, a product first."""

    @abstractmethod
    def acquire(self, station: Station, belief: Belief) -> tuple[Belief, float]:
        """Find the generators from nothing. Also gives a safe drive for the two tones."""

    @abstractmethod
    def trimmed(self, station: Station) -> Station:
        """With the tones corrected for the generators' reference errors, and with its beacons."""

    @abstractmethod
    def read_lines(self, station: Station, setting: Setting, level_dbm: float) -> None:
        """Read the products at one drive, each as a line with the floor beside it."""

    def read_drive(self, station: Station, setting: Setting, level_dbm: float) -> None:
        """Take the readings at one drive that the result will rest on."""
        self.read_lines(station, setting, level_dbm)

    def choose(self, station: Station, belief: Belief, keep: Setting | None = None) -> Setting:
        """The best setting. With one to `keep`, the best that its readings so far allow."""
        return choose(station, belief, keep)

    def finish(self, station: Station, setting: Setting, part: Part) -> Part:
        """Read what the result shows besides the intercept."""
        return part

    @abstractmethod
    def step(self, trial: Trial, line: Line, reading: Reading) -> Step:
        """Put a product's reading together with the tones that it is compared with."""

    @abstractmethod
    def terms(self, accuracy: Accuracy, product: Product) -> list[Term]:
        """The data-sheet half of the uncertainty."""

    @abstractmethod
    def figures(self, response: Response, result: Result) -> tuple[dict[str, Any], list[Flag]]:
        """The method's own fields and notes, for a result that has a number."""

    def responses(self, trial: Trial) -> list[Response]:
        """One for each product that the trial has read."""

        def steps(trials: Sequence[Trial], line: Line) -> list[Step]:
            return [self.step(t, line, r) for t in trials for r in t.of("product", line.name)]

        return [
            Response(trial, line, own, steps(trial.earlier, line))
            for line in trial.part.plan.lines
            if (own := steps([trial], line))
        ]

    def examine(self, response: Response) -> list[Finding]:
        return [finding for check in self.checks for finding in check.judge(response)]

    def is_ok(self, responses: Sequence[Response]) -> bool:
        return all(weigh(self.examine(each), each.trial.point)[0] == "ok" for each in responses)

    def is_surely_invalid(self, responses: Sequence[Response]) -> bool:
        """Whether the result is invalid, whatever else is read."""
        finals = (([f for f in self.examine(x) if f.final], x.trial.point) for x in responses)
        return any(weigh(*each)[0] == "invalid" for each in finals)
