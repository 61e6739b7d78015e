"""The difference of a figure between two results, and whether chance explains it.

On one bench, an instrument's level error and a path's loss error are the same in both results, and
cancel. What remains is each run's own terms, linearity, because the drive and the attenuation are
chosen afresh, and drift.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist, fmean
from typing import Literal, NamedTuple

from labmeas.results.bounds import relation
from labmeas.results.point import Result, Term
from labmeas.results.run import Run
from labmeas.results.uncertainty import terms_of, total_db

# Assumed, at 95 %: a DUT that has cooled and warmed again, and cables that were touched.
DRIFT_DB = 0.15
FALSE_ALARM_RATE = 0.05  # that goes with an uncertainty at 95 %
_OF_A_PRODUCT = ("imd_", "product_")  # the beginnings of field names


class Shared(NamedTuple):
    """What two runs have in common."""

    bench: bool  # the same instruments, path losses and calibration
    dut: bool  # the same name and serial, and so the same mismatch

    def cancels(self, term: Term) -> bool:
        if not self.bench or term.source == "run" or "linearity" in term.name:
            return False
        if "since calibration" in term.name:  # the generator's linearity, by another name
            return False
        return self.dut or "mismatch" not in term.name


class Difference(NamedTuple):
    """The second result less the first. The parts of its uncertainty are at 95 %."""

    value: float
    random_db: float = 0.0  # new at each point, so that it averages out
    systematic_db: float = 0.0
    bound: Literal[">=", "<=", ""] = ""

    @property
    def uncertainty_db(self) -> float:
        """The whole uncertainty at 95 %. It is 0 if it is not known."""
        return math.hypot(self.random_db, self.systematic_db)

    def is_significant(self, among: int = 1) -> bool | None:
        """Whether the difference exceeds what chance explains. None if that cannot be told.

        The test is stricter for one difference `among` several, so that all of them together give
        no more false alarms than one would (Bonferroni).
        """
        if not self.uncertainty_db:
            return None
        z = NormalDist().inv_cdf
        widening = z(1 - FALSE_ALARM_RATE / 2 / among) / z(1 - FALSE_ALARM_RATE / 2)
        least = {">=": self.value, "<=": -self.value, "": abs(self.value)}[self.bound]
        if least > widening * self.uncertainty_db:
            return True
        return None if self.bound else False


def shared_by(first: Run, second: Run) -> Shared:
    def bench(run: Run) -> tuple[object, ...]:
        # A supply or a chamber has no path, and no part in the level errors.
        meters = {role: run.instruments.get(role) for role in (*run.paths, "receiver")}
        stated_losses = {role: words.partition(",")[0] for role, words in run.paths.items()}
        return meters, stated_losses, run.calibration, run.simulated

    return Shared(
        bench=bool(first.instruments) and bench(first) == bench(second),
        dut=(first.dut, first.serial) == (second.dut, second.serial),
    )


def difference(first: Result, second: Result, name: str, shared: Shared) -> Difference | None:
    """The change in the figure `name`. None if a result lacks it, or if both are bounds."""
    before, after = first.figure(name), second.figure(name)
    signs = relation(first, name), relation(second, name)
    if before is None or after is None or "invalid" in (first.status, second.status) or all(signs):
        return None
    bound: Literal[">=", "<=", ""] = signs[1]
    if signs[0]:  # subtracting a bound turns it round
        bound = "<=" if signs[0] == ">=" else ">="
    budgets = [terms_of(result, name) for result in (first, second) if not relation(result, name)]
    if not all(budgets):
        return Difference(after - before, bound=bound)
    left = [term for budget in budgets for term in budget if not shared.cancels(term)]
    random_db = total_db(term for term in left if term.name == "noise")
    others_db = total_db(term for term in left if term.name != "noise")
    drift_db = DRIFT_DB * max(_rate(second, name), 1)
    systematic_db = math.hypot(others_db, drift_db, _unequal_levels_db(first, second, name))
    return Difference(after - before, random_db, systematic_db, bound)


def mean_difference(differences: Sequence[Difference]) -> Difference | None:
    """The mean of the differences that are not bounds. Only noise is taken to average out."""
    if not (measured := [each for each in differences if not each.bound]):
        return None
    value = fmean(each.value for each in measured)
    if not all(each.uncertainty_db for each in measured):
        return Difference(value)
    random_db = math.hypot(*(each.random_db for each in measured)) / len(measured)
    return Difference(value, random_db, fmean(each.systematic_db for each in measured))


def _rate(result: Result, name: str) -> int:
    """The dB by which a product moves for each dB of the tones' level. 0 for any other figure."""
    if not name.startswith(_OF_A_PRODUCT):
        return 0
    return (result.order or 2) - name.endswith("_dbc")


def _unequal_levels_db(first: Result, second: Result, name: str) -> float:
    """How far a product moves because the tones' level was not quite the same in both results."""
    port = "level_dbm" if second.output_level_dbm is None else "tone_dbm"
    return _rate(second, name) * abs((first.figure(port) or 0.0) - (second.figure(port) or 0.0))
