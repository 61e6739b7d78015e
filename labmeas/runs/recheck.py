"""Whether a point that was measured again shows the same DUT, on the same bench, as before.

Each figure's difference is tested against what can differ between two honest measurements.
Level accuracy, path loss and mismatch are the same both times, and cancel. What remains is each
measurement's own uncertainty, the instruments' linearity, because the drive and the attenuation
are chosen afresh, and drift.
"""

import math
from statistics import NormalDist

from labmeas.results import Result
from labmeas.results.bounds import relation
from labmeas.results.difference import DRIFT_DB

# An output figure is the input figure plus the gain, and would only repeat their test.
_FIGURES = ("gain_db", "iip_dbm", "iip_at_level_dbm", "iip2_dbm", "ip1db_dbm", "nf_db")

FALSE_ALARM_RATE = 0.001  # of one figure, with nothing changed

_FROM_95_PERCENT = NormalDist().inv_cdf(1 - FALSE_ALARM_RATE / 2) / NormalDist().inv_cdf(0.975)


def disagreements(before: Result, now: Result, tolerance_db: float) -> list[str]:
    """A phrase for each figure that has moved by more than chance explains.

    `tolerance_db` is the procedure's: the error that the measurement did not try to get under.
    """
    if now.status == "invalid":
        cause = now.flags[0] if now.flags else None
        why = f" ({cause.code}: {cause.message})" if cause else ""
        return [f"the result is now invalid{why}"]
    own_db = (_own_uncertainty_db(result, tolerance_db) for result in (before, now))
    allowed_db = _FROM_95_PERCENT * math.hypot(*own_db, DRIFT_DB)
    return [
        f"{name} was {_words(before, name)} and is {_words(now, name)} "
        f"(chance explains up to {allowed_db:.2f} dB)"
        for name in _FIGURES
        if _gap_db(before, now, name) > allowed_db
    ]


def _own_uncertainty_db(result: Result, tolerance_db: float) -> float:
    """The part of a result's uncertainty, at 95 %, that a second measurement does not share."""
    linearity_db = (term.value_db for term in result.uncertainty_terms if "linearity" in term.name)
    return math.hypot(max(result.run_uncertainty_db or 0.0, tolerance_db), *linearity_db)


def _gap_db(first: Result, second: Result, name: str) -> float:
    """How far apart the values are that the two results allow. Negative if they overlap."""
    (low1, high1), (low2, high2) = _allowed_values(first, name), _allowed_values(second, name)
    return max(low1 - high2, low2 - high1)


def _allowed_values(result: Result, name: str) -> tuple[float, float]:
    """The lowest and highest value that a result allows. A bound leaves one side open."""
    value: float | None = getattr(result, name)
    if value is None:
        return -math.inf, math.inf
    sign = relation(result, name)
    return -math.inf if sign == "<=" else value, math.inf if sign == ">=" else value


def _words(result: Result, name: str) -> str:
    return f"{relation(result, name)}{getattr(result, name):.2f}"
