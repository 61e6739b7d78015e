"""A level sweep as one result: its fitted intercept, slopes and window."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from labmeas.core.fit import Fit, fit_sweep
from labmeas.core.intercept import power_mean_dbm
from labmeas.results.point import Flag, Result, Rung, Term, finite
from labmeas.results.uncertainty import total_db

_NEAR_SLOPE = 0.2  # an overall slope this close to n is not what is wrong with a sweep
_ROUGH_DB = 0.4  # higher orders that may cost this much rival the instruments' level accuracy


def fit_result(
    rungs: Sequence[Rung],
    *,
    method: str,
    order: int,
    frequency_hz: float | None = None,
    spacing_hz: float | None = None,
    terms: Sequence[Term] = (),
    uncertainties_db: Mapping[Rung, float] | None = None,
) -> Result:
    """Fit an intercept to a level sweep. Each rung of the result says whether it was used.

    Each `side` is fitted alone, and the worse one is the result; rungs of another order are left
    out. A product with a floor is taken as free of noise, and None as "not seen". Without floors,
    the floor is estimated and subtracted. `terms` join the uncertainty budget. `uncertainties_db`
    gives that of each rung's own intercept, where it is known.
    """
    sides: dict[str, list[Rung]] = {}
    for rung in sorted(rungs, key=lambda rung: rung.level_dbm):
        if rung.order in (None, order):
            sides.setdefault(rung.side, []).append(rung)
    fits = {side: _fit(order, sides[side], uncertainties_db) for side in sorted(sides)}
    point = Result(
        method=method,
        order=order,
        frequency_hz=frequency_hz,
        spacing_hz=spacing_hz,
        status="invalid",
        rungs=tuple(
            replace(
                rung,
                product_dbm=finite(product),
                floor_dbm=finite(floor),
                order=order,
                used=not note,
                note=note,
            )
            for side, fit in fits.items()
            for rung, product, floor, note in zip(
                sides[side], fit.product_dbm, fit.floor_dbm, fit.notes, strict=True
            )
        ),
        flags=tuple(_flag(order, side, fit) for side, fit in fits.items() if fit.problem),
    )
    if not fits:
        return replace(
            point,
            flags=(Flag("few-rows", "There are no readings, so no intercept can be fitted."),),
        )

    side = min(fits, key=lambda side: -math.inf if (iip := fits[side].iip_dbm) is None else iip)
    fit = fits[side]
    point = replace(
        point, gain_db=fit.gain_db, tone_slope=fit.tone_slope, product_slope=fit.product_slope
    )
    if fit.iip_dbm is None or fit.gain_db is None:
        return replace(point, rungs=tuple(replace(rung, used=False) for rung in point.rungs))
    if fit.problem:
        lowest_dbm = min(
            other.iip_dbm - total_db([*_terms(other), *terms])
            for other in fits.values()
            if other.iip_dbm is not None
        )
        return replace(point, status="bound", iip_dbm=lowest_dbm, oip_dbm=lowest_dbm + fit.gain_db)

    used = [rung for rung in point.rungs if rung.used and rung.side == side]
    budget = (*_terms(fit), *terms)
    iip_db = total_db([term for term in budget if term.port != "output"])
    oip_db = total_db([term for term in budget if term.port != "input"])
    return replace(
        _with_sides(point, order, fits),
        status="ok",
        iip_dbm=fit.iip_dbm,
        oip_dbm=fit.iip_dbm + fit.gain_db,
        uncertainty_db=max(iip_db, oip_db),
        iip_uncertainty_db=iip_db,
        oip_uncertainty_db=oip_db,
        run_uncertainty_db=total_db([term for term in budget if term.source == "run"]),
        uncertainty_terms=budget,
        floor_dbm=used[0].floor_dbm,
        window_low_dbm=used[0].level_dbm,
        window_high_dbm=used[-1].level_dbm,
        flags=(*point.flags, *_rough(fit, len(used)), *_disagreeing(order, fit, used)),
    )


def _fit(order: int, rungs: list[Rung], uncertainties_db: Mapping[Rung, float] | None) -> Fit:
    rows = [(r.level_dbm, r.tone_dbm, r.product_dbm, r.floor_dbm) for r in rungs]
    drive_dbm, tone_dbm, product_dbm, floor_dbm = np.array(rows, dtype=float).T
    own_db = np.array([uncertainties_db.get(r, 0.0) for r in rungs]) if uncertainties_db else None
    return fit_sweep(order, drive_dbm, tone_dbm, product_dbm, floor_dbm, own_db)


def _with_sides(point: Result, order: int, fits: dict[str, Fit]) -> Result:
    measured = {
        side: (fit.iip_dbm, fit.iip_dbm + fit.gain_db)
        for side, fit in fits.items()
        if not fit.problem and fit.iip_dbm is not None and fit.gain_db is not None
    }
    lower, upper = measured.get("lower"), measured.get("upper")
    if lower:
        point = replace(point, iip_lower_dbm=lower[0], oip_lower_dbm=lower[1])
    if upper:
        point = replace(point, iip_upper_dbm=upper[0], oip_upper_dbm=upper[1])
    if lower and upper:
        iip_dbm, oip_dbm = (power_mean_dbm(order, *pair) for pair in zip(lower, upper, strict=True))
        point = replace(point, iip_mean_dbm=iip_dbm, oip_mean_dbm=oip_dbm)
    return point


def _terms(fit: Fit) -> list[Term]:
    return [
        Term("fit", fit.scatter_db, "run"),
        Term("noise", fit.floor_db, "run"),
        Term("higher orders", fit.higher_orders_db, "run"),
        *[Term("rows that disagree", fit.disagreement_db, "run")] * bool(fit.disagreement_db),
    ]


def _rough(fit: Fit, rows: int) -> list[Flag]:
    if fit.higher_orders_db < _ROUGH_DB:
        return []
    message = (
        f"Only {rows} input levels are usable, and the product rises {fit.product_slope:.2f} dB "
        f"per dB over them. Higher orders may move the intercept by {fit.higher_orders_db:.1f} dB. "
        "For a closer figure, lower the noise floor with a narrower RBW, and add lower input "
        "levels."
    )
    return [Flag("rough-fit", message)]


def _disagreeing(order: int, fit: Fit, used: list[Rung]) -> list[Flag]:
    if not fit.disagreement_db:
        return []
    message = (
        f"The slope is {order} from {used[0].level_dbm:.1f} to {used[-1].level_dbm:.1f} dBm, but "
        f"lower input levels give intercepts up to {abs(fit.furthest_db):.1f} dB "
        f"{'higher' if fit.furthest_db > 0 else 'lower'}. That adds {fit.disagreement_db:.1f} dB "
        "to the uncertainty. At those levels, look for a spur, leakage or an attenuator that "
        "switches."
    )
    return [Flag("rows-disagree", message)]


def _flag(order: int, side: str, fit: Fit) -> Flag:
    product = f"{side} product".strip()
    if fit.problem == "no-product":
        message = (
            f"The {product} never rises clear of the noise floor while the gain is linear, so no "
            "intercept can be measured. Raise the input level, or use a narrower RBW."
        )
    elif fit.problem == "few-rows":
        message = (
            f"Too few input levels show the {product} above the noise floor and below compression, "
            "so its slope is not proven. Measure three or more levels over at least 2 dB, with a "
            "narrower RBW if necessary."
        )
    elif fit.problem == "compression":
        message = (
            "The output tones do not rise 1 dB per dB of input level, so the sweep has no "
            "small-signal region. The DUT or the analyzer compresses, or an AGC acts. Lower the "
            "input level, and switch any AGC off."
        )
    elif abs((fit.product_slope or 0.0) - order) < _NEAR_SLOPE:
        message = (
            f"The {product} rises about {order} dB per dB overall, but it bends or scatters so "
            "much that the input levels do not agree on an intercept. Look for a null or an "
            "attenuator that switches, and add lower input levels with more averaging."
        )
    else:
        message = (
            f"The {product} rises {fit.product_slope:.1f} dB per dB overall. An intercept needs a "
            f"region of slope {order}, and there is none. Check the order, and look for a spur or "
            "leakage at the product's frequency. Then add lower input levels with more averaging."
        )
    return Flag(fit.problem, message)
