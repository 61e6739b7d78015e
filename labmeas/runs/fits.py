"""The fitted intercept of each level sweep in a run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from labmeas.results import Flag, Result, Rung, Term
from labmeas.results.fit import fit_result
from labmeas.results.point import SAME_LEVEL_DB
from labmeas.results.referred import referred_to_input

_FITTED_TERMS = ("fit", "noise", "higher orders")  # the fit has its own


def fit_level_sweeps(results: Mapping[int, Result], levels: int) -> tuple[Result, ...]:
    """Fit an intercept to each level sweep.

    `results` go by their index in the plan. Each `levels` points in a row form one sweep.
    """
    sweeps = (
        [results[index] for index in indices]
        for _, indices in groupby(sorted(results), lambda index: index // levels)
    )
    return tuple(_fit(sweep) for sweep in sweeps if len({p.level_dbm for p in sweep}) > 1)


def _fit(points: Sequence[Result]) -> Result:
    # Only `ok` points are fitted. The analyzer's and the generators' own products have the right
    # slope too, so a fit alone would take for the DUT's what a point's checks have ruled out.
    good = [point for point in points if point.status == "ok"]
    first = points[0]
    fit = fit_result(
        [rung for point in good for rung in _own_rungs(point)],
        method=first.method,
        order=first.order or 3,
        frequency_hz=first.frequency_hz,
        spacing_hz=first.spacing_hz,
        terms=_largest_terms(good),
    )
    left_out = [
        replace(rung, used=False, note=rung.note or point.status)
        for point in points
        if point.status != "ok"
        for rung in _own_rungs(point)
    ]
    flags = (*fit.flags, *_shared_flags(good))
    if not good:
        message = (
            "No input level gave an ok result, so no intercept can be fitted. "
            "The flags of the points give the causes."
        )
        flags = (Flag("few-rows", message),)
    return replace(
        referred_to_input(fit, first.receiver) if first.receiver else fit,
        flags=flags,
        rungs=tuple(sorted((*fit.rungs, *left_out), key=lambda rung: (rung.side, rung.level_dbm))),
        axes=first.axes,
        lo_hz=first.lo_hz,
        lo_level_dbm=first.lo_level_dbm,
        output_frequency_hz=first.output_frequency_hz,
        receiver_gain_db=first.receiver_gain_db,
        simulated=first.simulated,
    )


def _own_rungs(point: Result) -> list[Rung]:
    """The readings at the point's own input level, without those that only checked its slope."""
    if point.level_dbm is None:
        return []
    own = (rung for rung in point.rungs if abs(rung.level_dbm - point.level_dbm) < SAME_LEVEL_DB)
    return list({rung.side: rung for rung in own}.values())  # the last trial's


def _largest_terms(points: Sequence[Result]) -> list[Term]:
    terms = sorted((t for p in points for t in p.uncertainty_terms), key=lambda t: t.value_db)
    return list({(t.name, t.port): t for t in terms if t.name not in _FITTED_TERMS}.values())


def _shared_flags(points: Sequence[Result]) -> list[Flag]:
    """The flags that every point has, such as `source-unverified`. They hold for the fit too."""
    return [
        flag
        for flag in (points[0].flags if points else ())
        if not flag.code.startswith("limit-")
        and all(any(other.code == flag.code for other in point.flags) for point in points)
    ]
