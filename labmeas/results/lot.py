"""A lot: one run for each unit, the units' outcomes, and the statistics of a figure."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from statistics import NormalDist, fmean, median, stdev
from typing import Literal, NamedTuple, get_args

from labmeas.results.limit import Limit, limits_of_order
from labmeas.results.run import Run
from labmeas.results.worst import gravity

Outcome = Literal["fail", "not proven", "marginal", "pass"]  # the worst first

FEWEST_SERIALS = 3  # among runs that are named one by one; fewer are a comparison
# An outlier lies this far from the median, in deviations that are estimated from the median
# distance. That estimate is rough for a small lot, so fewer would often name an ordinary unit.
OUTLIER_SIGMAS = 6.0
_FEWEST_FOR_OUTLIERS = 5
_SIGMA_PER_MEDIAN_DISTANCE = 1 / NormalDist().inv_cdf(0.75)
_SIGMAS_AT_95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Lot:
    name: str
    units: tuple[Run, ...]  # the run that counts for each, the worst first
    earlier: dict[str, list[Run]] = field(default_factory=dict)  # by serial: tests since replaced
    dry_runs: int = 0  # that were left out

    @property
    def passed(self) -> int:
        return sum(map(unit_passed, self.units))

    @property
    def passed_first_time(self) -> int:
        return sum(unit_passed(self.earlier.get(unit.serial, [unit])[0]) for unit in self.units)


def lot_of(runs: Sequence[Run], name: str = "") -> Lot:
    """Group runs into units. Of the runs that share a serial number, the latest counts.

    A run without a serial number is a unit by itself. Dry runs count only if there is no other run.
    """
    real = [run for run in runs if not run.dry_run] or list(runs)
    tests: dict[str | int, list[Run]] = defaultdict(list)
    for number, run in enumerate(sorted(real, key=_start_s)):
        tests[run.serial or number].append(run)
    return Lot(
        name=name,
        units=tuple(sorted((each[-1] for each in tests.values()), key=_worst_first)),
        earlier={each[-1].serial: each[:-1] for each in tests.values() if len(each) > 1},
        dry_runs=len(runs) - len(real),
    )


def is_a_lot(runs: Sequence[Run]) -> bool:
    """Whether runs that were named one by one are units of one product."""
    serials = {run.serial for run in runs}
    return all(serials) and len(serials) >= FEWEST_SERIALS and len({r.dut for r in runs}) == 1


def outcome(run: Run) -> Outcome:
    """Judge a unit of a lot by its run.

    A lot asks whether the unit is good, so a bound that meets its limits passes: the true figure
    is better still. A point without limits must be `ok`. `Run.passed` asks whether every figure
    was measured too, and so is false for any bound.
    """
    results = run.results
    if any(flag.code == "limit-failed" for result in results for flag in result.flags):
        return "fail"
    in_doubt = (r.limits == "fail" or (r.limits is None and r.status != "ok") for r in results)
    if not run.complete or not results or any(in_doubt):
        return "not proven"
    return "marginal" if any(result.limits == "marginal" for result in results) else "pass"


def unit_passed(run: Run) -> bool:
    return outcome(run) in ("pass", "marginal")


def _start_s(run: Run) -> float:
    try:
        return datetime.fromisoformat(run.started).timestamp()
    except ValueError:
        return 0.0


def _worst_first(run: Run) -> tuple[int, float]:
    """The sort key of a unit. Units that pass stay in the order of testing."""
    rank = get_args(Outcome).index(outcome(run))
    if outcome(run) == "pass":
        return rank, 0.0
    margins = (gravity(r, limits_of_order(run.limits, r.order))[1] for r in run.results)
    return rank, min(margins, default=0.0)


class Statistics(NamedTuple):
    """The statistics of one figure at one test point, over the units."""

    units: int
    mean: float
    sigma: float | None  # the sample's, which needs two units
    lowest: float
    highest: float
    cpk: float | None

    @property
    def cpk_uncertainty(self) -> float | None:
        """Cpk's uncertainty at 95 %, from the sample's size alone (Bissell's approximation)."""
        if self.cpk is None:
            return None
        variance = 1 / (9 * self.units) + self.cpk**2 / (2 * (self.units - 1))
        return _SIGMAS_AT_95 * math.sqrt(variance)


def statistics(values: Sequence[float], limit: Limit | None) -> Statistics:
    """Cpk is the distance from the mean to the nearer limit, over three sigma.

    >>> statistics([24.0, 25.0, 26.0], Limit(min=22, max=31))
    Statistics(units=3, mean=25.0, sigma=1.0, lowest=24.0, highest=26.0, cpk=1.0)
    """
    mean, sigma = fmean(values), stdev(values) if len(values) > 1 else None
    cpk = limit.margin(mean) / (3 * sigma) if limit and sigma else None
    return Statistics(len(values), mean, sigma, min(values), max(values), cpk)


def outliers(values: Sequence[float], least_sigma: float) -> list[bool]:
    """Which values lie far from the rest. `least_sigma` is the spread that is of no interest.

    >>> outliers([5.0, 5.1, 4.9, 5.2, 1.0], 0.05)
    [False, False, False, False, True]
    """
    if len(values) < _FEWEST_FOR_OUTLIERS:
        return [False] * len(values)
    centre = median(values)
    distances = [abs(value - centre) for value in values]
    sigma = max(_SIGMA_PER_MEDIAN_DISTANCE * median(distances), least_sigma)
    return [distance > OUTLIER_SIGMAS * sigma for distance in distances]
