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
from labmeas.procedures.response import Response, Step, without_spurs
from labmeas.procedures.search.belief import Belief, learn
from labmeas.procedures.search.check import Check
from labmeas.procedures.search.choice import choose
from labmeas.procedures.search.neighbour import Neighbour
from labmeas.procedures.search.setting import STEP_DB, Setting
from labmeas.procedures.station import Station
from labmeas.procedures.status import Finding, weigh
from labmeas.results import Flag, Result, Term

WORTHWHILE, _HOPELESS = 0.7, 6.0  # a new setting's error: over the old one's, and in tolerances


class TwoToneMethod(ABC):
    """A way to measure two tones' products, which `search/loop.py` runs.

    What is not abstract here is as an intercept needs it.
    """

    # In the order of their readings, which is also causes before symptoms: an invalid result
    # names the first that fails.
    checks: tuple[Check, ...]
    response_type = Response
    neighbour_type = Neighbour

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
    def approach(self, station: Station, belief: Belief, level_dbm: float) -> Belief:
        """Raise the tones from that safe drive, until enough is known to choose a setting."""

    def follow(self, station: Station, fresh: Belief, neighbour: Neighbour) -> Belief:
        """What `acquire` and `approach` would give, taken from the last point of a sweep."""
        return neighbour.start(station, fresh)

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

    def learn(self, belief: Belief, responses: Sequence[Response]) -> Belief:
        """Take in what a trial's readings show of the DUT."""
        return learn(belief, responses)

    def has_better_setting(
        self, station: Station, kept: Setting, began: Belief, belief: Belief
    ) -> bool:
        """Whether another setting would do much better than the one that was chosen on `began`."""
        tolerance_db = station.point.tolerance_db
        if belief.seen and kept.error_db <= tolerance_db:
            return False
        best = self.choose(station, belief)
        if not belief.seen:
            higher = best.top_dbm > kept.top_dbm + STEP_DB
            return higher or best.error_db < WORTHWHILE * kept.error_db
        return best.error_db < min(WORTHWHILE * kept.error_db, _HOPELESS * tolerance_db)

    def finish(self, station: Station, setting: Setting, part: Part) -> Part:
        """Read what the result shows besides the intercept."""
        return part

    @abstractmethod
    def step(self, trial: Trial, line: Line, reading: Reading) -> Step:
        """Put a product's reading together with the tones that it is compared with."""

    @abstractmethod
    def terms(self, accuracy: Accuracy, product: Product) -> list[Term]:
        """The data-sheet half of the uncertainty."""

    def figures(self, response: Response, result: Result) -> tuple[dict[str, Any], list[Flag]]:
        """The method's own fields and notes, for a result that has a number."""
        return {}, []

    def responses(self, trial: Trial) -> list[Response]:
        """One for each product that the trial has read."""

        def steps(trials: Sequence[Trial], line: Line) -> list[Step]:
            return [self.step(t, line, r) for t in trials for r in t.of("product", line.name)]

        return [
            self.response_type(trial, line, own, without_spurs(steps(trial.earlier, line), own))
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
