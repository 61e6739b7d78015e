"""Which results are the worst, and which case of a flag should speak for the others."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from labmeas.results.limit import Limit
from labmeas.results.point import Flag, Result

# The beginnings of field names.
_HIGH_IS_BAD = (
    "nf_",
    "noise_floor",
    "sensitivity",
    "mds_dbm",
    "imd_",
    "product_",
    "compression",
    "phase_",
)
# What stands for a bound: the first of these that it has.
_BOUNDED = ("iip_dbm", "oip_dbm", "imd_dbc", "ip1db_dbm", "nf_db")
_DECIBELS = re.compile(r"(\d+(?:\.\d+)?) dB\b")
# Flags' messages are read for their size, so keep these phrases when you reword one.
_COST = re.compile(r"(?:adds|which is) (\d+\.\d+) dB")  # to the uncertainty; or off the nominal
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?: [kMG]?Hz)?")  # 900 MHz and 1.8 GHz are worded alike

Judged = tuple[Result, Mapping[str, Limit]]  # a result, and by field the limits of its order


class Case(NamedTuple):
    """One flag on results of one status. Places are positions in the list that was given."""

    flag: Flag  # as the worst of them has it
    worst: int
    places: list[int]
    alike: bool  # they all have the same message, so none is worse


def high_is_bad(name: str) -> bool:
    return "uncertainty" in name or (name.startswith(_HIGH_IS_BAD) and "slope" not in name)


def merit(result: Result, name: str, limit: Limit | None = None) -> float:
    """A figure's margin to its limit. Without a limit, a number that is lower for a poorer DUT.

    It is infinite if the result has no such figure.
    """
    value = None if result.status == "invalid" else result.figure(name)
    if value is None:
        return math.inf
    return limit.margin(value) if limit else -value if high_is_bad(name) else value


def least_margin(result: Result, limits: Mapping[str, Limit]) -> float:
    """The smallest margin to a limit in dB. A margin in another unit cannot be compared."""
    in_db = (name for name in limits if name.endswith(("_db", "_dbm", "_dbc")))
    return min((merit(result, name, limits[name]) for name in in_db), default=math.inf)


def gravity(result: Result, limits: Mapping[str, Limit]) -> tuple[int, float]:
    """Sorts the worst first: failed, invalid, not proven, marginal, a bound, and then the rest."""
    facts = (
        any(flag.code == "limit-failed" for flag in result.flags),
        result.status == "invalid",
        result.limits == "fail",
        result.limits == "marginal",
        result.status == "bound",
        True,
    )
    return facts.index(True), least_margin(result, limits)


def flag_cases(results: Sequence[Judged], *, by_wording: bool = False) -> list[Case]:
    """Group the flags by code, status and limit. Failed limits come first, and then by status.

    `by_wording` also keeps messages apart that differ in more than their numbers.
    """
    found: dict[tuple[str, ...], list[tuple[int, Flag]]] = defaultdict(list)
    for place, (result, _) in enumerate(results):
        for flag in result.flags:
            wording = _NUMBER.sub("", flag.message) if by_wording else ""
            subject = limited_figure(flag) or wording
            found[result.status, flag.code, subject].append((place, flag))
    cases = []
    statuses = ("invalid", "bound", "ok")
    for key in sorted(found, key=lambda key: (key[1] != "limit-failed", statuses.index(key[0]))):
        worst, flag = max(found[key], key=lambda pair: _size(pair[1], *results[pair[0]]))
        places = list(dict.fromkeys(place for place, _ in found[key]))
        cases.append(Case(flag, worst, places, all(x == flag for _, x in found[key])))
    return _joined(cases)


def _joined(cases: Sequence[Case]) -> list[Case]:
    """A message that is the same for several statuses is given once."""
    joined: dict[object, Case] = {}
    for number, case in enumerate(cases):
        key = case.flag if case.alike else number
        earlier = joined.get(key)
        places = sorted({*case.places, *(earlier.places if earlier else ())})
        joined[key] = (earlier or case)._replace(places=places)
    return list(joined.values())


def limited_figure(flag: Flag) -> str:
    """The figure that a limit's flag is about, which starts its message. Empty for other flags."""
    return flag.message.partition(" ")[0] if flag.code.startswith("limit-") else ""


def _size(flag: Flag, result: Result, limits: Mapping[str, Limit]) -> float:
    """How bad this case of a flag is, among those with the same status."""
    if name := limited_figure(flag):
        return -merit(result, name, limits.get(name))
    if cost := _COST.search(flag.message):
        return float(cost[1])
    if result.status == "bound":  # the one that proves least
        name = next((name for name in _BOUNDED if result.figure(name) is not None), "")
        return -merit(result, name)
    stated = _DECIBELS.search(flag.message)  # a message states the size of its fault first
    return float(stated[1]) if stated else 0.0
