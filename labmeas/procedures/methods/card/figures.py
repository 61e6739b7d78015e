"""From a receiver's noise, its intercept and what a blocker does to it, to the card's figures."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from labmeas.core.dynamic_range import sfdr_db
from labmeas.core.power import THERMAL_MW_PER_HZ, to_db
from labmeas.procedures.budget import input_terms
from labmeas.procedures.evidence import DriveLimit, Part
from labmeas.procedures.methods.receiver.curve import mds_bandwidth_hz
from labmeas.procedures.point import Point
from labmeas.procedures.station import Station
from labmeas.results import Flag, Result, Term
from labmeas.results.bounds import relation
from labmeas.results.point import Bound
from labmeas.results.table import FIGURES

BLOCKING_DB = 1.0  # the change of gain at which a receiver counts as blocked

_KT_DBM_HZ = to_db(THERMAL_MW_PER_HZ)
_SIGNAL_ROOM_DB = 0.2  # under max_input, for a signal that is 20 dB weaker than the blocker
_READING_DB = 0.5  # at 95 %: what the readings themselves leave in a range
_FROM_MDS_DB = 1.5  # at 95 %: a generator's level, and a noise that was read only roughly
_MASKED = "Above that level, the tone's noise hides the on-channel signal: widen the spacing."
_LIMITS = {
    "two_tone_range_db": "intermodulation",
    "blocking_range_db": "blocking",
    "reciprocal_range_db": "reciprocal mixing",
}


class Blocker(NamedTuple):
    """What one strong tone does to the channel."""

    blocking_dbm: float | None  # None if it does not block at any level that it can have
    masked_dbm: float | None  # above this level, its own noise would hide blocking
    noise_dbc_hz: float
    noise_is_bound: bool


def blocker_hz(station: Station) -> float:
    """The nearer of the two tones. Generator 2 plays it."""
    return min(station.plan.tones_hz, key=lambda hz: abs(hz - station.point.centre_hz))


def highest_blocker(station: Station) -> DriveLimit:
    bench, tone_hz = station.bench, blocker_hz(station)
    highest_hz = max(tone_hz, station.point.centre_hz)
    safe_dbm = bench.safe_level_dbm(station.point.dut.max_input_dbm, 1, highest_hz)
    generator_dbm = math.floor(100 * bench.generator_range_dbm(1, tone_hz)[1]) / 100
    return min(
        DriveLimit(round(safe_dbm - _SIGNAL_ROOM_DB, 2), "max_input"),
        DriveLimit(generator_dbm, "generator"),
    )


def ranges(result: Result, part: Part, blocker: Blocker, noise_db: float = 0.0) -> Result:
    """The result of a part that has measured a blocker. It lacks what needs the receiver's noise.

    `noise_db` is what noise on the signal may cost the blocking level, at 95 %.
    """
    bounds: dict[str, Bound] = {}
    flags, limit = [], part.limit
    level_dbm = limit.level_dbm if blocker.masked_dbm is None else blocker.masked_dbm
    if blocker.blocking_dbm is None and blocker.masked_dbm is None and limit.cause == "clipping":
        message = (
            f"the samples clip with a tone of {limit.level_dbm:.1f} dBm, before the gain falls by "
            f"{BLOCKING_DB:g} dB, so the blocking range ends there. A lower receiver gain moves "
            "that limit up."
        )
        flags.append(Flag("clips-first", message))
    elif blocker.blocking_dbm is None:
        bounds |= dict.fromkeys(("blocking_dbm", "blocking_range_db"), ">=")
        remedy = part.remedy(limit.cause) if blocker.masked_dbm is None else _MASKED
        message = (
            f"a tone of {level_dbm:.1f} dBm does not lower the gain by {BLOCKING_DB:g} dB, so the "
            f"blocking level is only a bound. {remedy}"
        )
        flags.append(Flag("not-blocked", message))
    if blocker.noise_is_bound:
        bounds |= {"phase_noise_dbc_hz": "<=", "reciprocal_range_db": ">="}
        message = (
            "a strong tone beside the channel raises the noise too little to measure, so "
            "reciprocal mixing is only a bound. Raise 'max_time', or narrow the spacing."
        )
        flags.append(Flag("no-noise-rise", message))
    # A range compares generator 2's level with generator 1's.
    ratio, reading = input_terms(part.accuracy, (1.0, -1.0)), Term("readings", _READING_DB, "run")
    noise = Term("noise on the signal", noise_db, "run")
    return replace(
        result,
        flags=(*flags, *result.flags),
        blocking_dbm=level_dbm if blocker.blocking_dbm is None else blocker.blocking_dbm,
        phase_noise_dbc_hz=blocker.noise_dbc_hz,
        budgets={
            "blocking_dbm": (*input_terms(part.accuracy, (0.0, 1.0)), reading, noise),
            "blocking_range_db": (*ratio, reading, noise),
            "phase_noise_dbc_hz": (*ratio, reading),
        },
        bounds=bounds,
    )


def combine(point: Point, intercept: Result, noise: Result, blockers: Sequence[Result]) -> Result:
    """The card, from the worse side's intercept and blocker. `noise` has the noise figure."""
    has_curve = intercept.status == "invalid" and intercept.two_tone_range_db is not None
    if has_curve and noise.status == "invalid":  # a converter's steps upset so weak a signal
        noise = noise_from_mds(point, intercept)
    needed = (noise, *blockers) if has_curve else (intercept, noise, *blockers)
    failed = [part for part in needed if part.status == "invalid"]
    if noise.status == "ok":  # what its flags say of tenths of a dB is nothing to a card
        noise = replace(noise, flags=tuple(f for f in noise.flags if f.code != "near-noise"))
    parts = (*failed, intercept, noise, *blockers)
    flags = tuple(dict.fromkeys(flag for part in parts for flag in part.flags))
    if failed or noise.nf_db is None:
        return Result(
            method=point.method,
            order=intercept.order,
            frequency_hz=intercept.frequency_hz,
            spacing_hz=intercept.spacing_hz,
            status="invalid",
            flags=flags,
        )
    blocking = min(blockers, key=lambda each: each.blocking_dbm or 0.0)
    mixing = max(blockers, key=lambda each: each.phase_noise_dbc_hz or 0.0)
    assert blocking.blocking_dbm is not None and mixing.phase_noise_dbc_hz is not None
    width_db = to_db(mds_bandwidth_hz(point))
    mds_dbm = _KT_DBM_HZ + noise.nf_db + width_db
    range_db = intercept.two_tone_range_db  # from the curve, if there is no intercept
    if intercept.iip_dbm is not None:
        range_db = sfdr_db(intercept.order or 3, intercept.iip_dbm, mds_dbm)
    bounds = _bounds(intercept, noise, blocking, mixing)
    card = replace(
        intercept,
        method=point.method,
        status="bound" if bounds else "ok",
        flags=flags,
        bounds=bounds,
        nf_db=noise.nf_db,
        mds_dbm=mds_dbm,
        mds_bandwidth_hz=mds_bandwidth_hz(point),
        two_tone_range_db=range_db,
        blocking_dbm=blocking.blocking_dbm,
        blocking_range_db=blocking.blocking_dbm - mds_dbm,
        phase_noise_dbc_hz=mixing.phase_noise_dbc_hz,
        reciprocal_range_db=-mixing.phase_noise_dbc_hz - width_db,
        budgets=_budgets(intercept, noise, blocking),
    )
    return replace(card, limited_by=_limited_by(card))


def noise_from_mds(point: Point, result: Result) -> Result:
    """The noise figure that a result's minimum discernible signal stands for."""
    if result.mds_dbm is None or not result.mds_bandwidth_hz:
        return Result(method=point.method, status="invalid")
    nf_db = result.mds_dbm - to_db(result.mds_bandwidth_hz) - _KT_DBM_HZ
    terms = (Term("noise, read roughly", _FROM_MDS_DB, "run"),)
    return Result(method="noise-figure", status="ok", nf_db=nf_db, uncertainty_terms=terms)


def _budgets(intercept: Result, noise: Result, blocker: Result) -> dict[str, tuple[Term, ...]]:
    """The uncertainty of each figure that the intercept's own budget does not give."""
    ratio = tuple(blocker.budgets["phase_noise_dbc_hz"])
    of_mds = tuple(term for term in noise.uncertainty_terms if term.source == "run")
    return {
        **intercept.budgets,
        **blocker.budgets,
        **dict.fromkeys(("nf_db", "mds_dbm"), noise.uncertainty_terms),
        "two_tone_range_db": (*ratio, *of_mds),
        "blocking_range_db": (*blocker.budgets["blocking_range_db"], *of_mds),
        "reciprocal_range_db": ratio,
    }


def _bounds(intercept: Result, noise: Result, blocking: Result, mixing: Result) -> dict[str, Bound]:
    """The card's figures that are only bounds, as they rest on one."""
    bounds: dict[str, Bound] = {}
    if noise.status == "bound":
        bounds |= {"nf_db": "<=", "mds_dbm": "<="}
        bounds |= {"two_tone_range_db": ">=", "blocking_range_db": ">="}
    for name in FIGURES:
        if getattr(intercept, name) is not None and (sign := relation(intercept, name)):
            bounds[name] = sign
    if intercept.status == "bound":
        bounds["two_tone_range_db"] = ">="
    bounds |= {name: sign for name, sign in blocking.bounds.items() if name.startswith("blocking")}
    return bounds | {n: sign for n, sign in mixing.bounds.items() if not n.startswith("blocking")}


def _limited_by(card: Result) -> str | None:
    """What makes the smallest range. It is unknown if that range may really be larger."""
    smallest = min(_LIMITS, key=lambda name: getattr(card, name))
    if card.bounds.get(smallest) == ">=":
        return None
    clips = any(flag.code == "clips-first" for flag in card.flags)
    return "clipping" if clips and smallest == "blocking_range_db" else _LIMITS[smallest]
