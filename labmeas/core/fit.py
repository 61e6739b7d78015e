"""The intercept of a level sweep, from the rows between the floor and compression.

This file finds those rows, and `plateau` the ones among them that agree. The figure itself comes
from `drive_fit`, as that of a measured point does.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from labmeas.core.drive_fit import Normal, Row, fit_drives, fit_slope
from labmeas.core.plateau import (
    LONG_DB,
    Mask,
    Plateau,
    Rows,
    agreeing,
    best_plateau,
    outliers,
    scatter,
)
from labmeas.core.power import Array, subtract_noise, to_db, to_linear
from labmeas.core.products import check_order
from labmeas.core.uncertainty import DB_PER_RATIO

Problem = Literal["", "no-product", "few-rows", "wrong-slope", "compression"]

_COMPRESSION_DB = 0.3
_CLEAR_DB = 5.0  # the product over a floor that we estimated ourselves
_HIGHER_ORDERS_DB = 0.25  # the most that they move a plateau, unless its rows show more
# A low row that is further off than this has another cause, and says no more about the plateau.
_OTHER_CAUSE_DB = 1.0
# Rows of a coarse table, such as levels copied from a screen, agree if they lie this close.
_COARSE_DB, _COARSE_SPAN_DB = 0.6, 11.8
# A third-order product on a floor goes from this slope to 5 dB over the floor in 3.4 dB of drive.
_RISING_SLOPE, _RISING_SPAN_DB = 0.7, 4.0
_SURELY_CLEAR_DB = 10.0  # no noise reads this far over the floor
_NOISIEST_ROW_DB = 0.4  # a row whose intercept has a larger standard deviation is not used
_CLIPPED_DB = 10.0  # a product this far over the line of slope n comes from clipping
_NO_FLOOR_DBM = -400.0  # stands for an unknown floor, and subtracts nothing
# Scatter beyond these is the DUT's own curve and not noise, so it must not widen any tolerance.
_MOST_INTERCEPT_SCATTER_DB, _MOST_GAIN_SCATTER_DB = 0.35, 0.25
_GAIN_DRIFT = 0.07  # dB per dB, by which the tones' slope may differ from 1
_BEST_READING_DB = 0.05  # a standard deviation; the fit widens it to what the readings show
_SLOPE_SPAN_DB = 1.5  # rows that span less cannot show a wrong slope
_SAME_GAIN_DB = 0.2  # rows whose gains differ by less, beyond their scatter, share one gain
_USUAL_RIPPLE = 0.05  # of a floor that was given, relative in power
# A faint row still says something if it is at most this far under the floor, and this uncertain.
_FAINT_DB, _FAINT_NOISE_DB = 3.0, 0.5
_CREST_DB = 0.4  # faint rows that are further off a short plateau, beyond their noise, refute it
# For a bound. A product shows once it is the first figure over the floor. One that does not show
# may still lie the second figure over its reading. Each unit of ripple adds the third to both.
_SHOWS_DB, _HIDDEN_DB, _RIPPLE_DB = 3.0, 2.0, 5.0
# A null can hide a product over this much drive. First rows that differ by the second show one.
_NULL_SPAN_DB, _NULL_SIGN_DB = 10.0, 2.0
# For a floor that is not given. Readings up to the first figure over the lowest ones are fitted,
# but none from the first reading that is the second figure over them.
_NEAR_FLOOR_DB, _RISEN_DB = 8.0, 18.0
_LEAST_FLOOR_SHARE = 0.25  # of the lowest reading's power; a weaker floor cannot be told from none


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The fit of one product's level sweep. Uncertainties are at 95 %.

    With a `problem`, `iip_dbm` is a lower bound, or None.
    """

    notes: tuple[str, ...]  # for each row: empty when it was used, else why it was not
    product_dbm: Array  # noise subtracted; NaN when not seen
    floor_dbm: Array  # NaN when unknown
    problem: Problem = ""
    iip_dbm: float | None = None
    gain_db: float | None = None
    tone_slope: float | None = None
    product_slope: float | None = None
    scatter_db: float = 0.0
    floor_db: float = 0.0
    higher_orders_db: float = 0.0
    disagreement_db: float = 0.0  # what it costs that clear rows under the window are off the line
    furthest_db: float = 0.0  # of those rows' intercepts, from the result


@dataclass(frozen=True, kw_only=True)
class _Product:
    """Each row's product, apart from its floor."""

    reading_dbm: Array
    level_dbm: Array
    floor_dbm: Array
    over_db: Array
    iip_dbm: Array  # of that row alone
    noise_db: Array  # its standard deviation from the floor's noise
    corrected_db: Array  # how far subtracting the floor moved it
    visible: Mask
    buried: Mask
    ripple: float  # of the floor's power, relative
    estimated: bool  # the floor was not given


def fit_sweep(
    order: int,
    drive_dbm: Array,
    tone_dbm: Array,
    product_dbm: Array,
    floor_dbm: Array,
    uncertainty_db: Array | None = None,
) -> Fit:
    """Fit one product against rising drive. NaN is "unknown", or for a product "not seen".

    A product whose floor is given is already free of noise. With no floor at all, it is estimated
    from the lowest rows and subtracted in power. `uncertainty_db` is that of each row's own
    intercept, where it is known: rows that all agree within it need no plateau.

    >>> drive = np.arange(-40.0, -20.0, 2.0)
    >>> fit = fit_sweep(3, drive, drive + 20, 3 * drive + 10, drive * np.nan)
    >>> round(fit.iip_dbm, 2), round(fit.product_slope, 2)
    (5.0, 3.0)
    """
    check_order(order)
    fit = _fit(order, drive_dbm, tone_dbm, product_dbm, floor_dbm, uncertainty_db)
    buried = np.array(fit.notes) == "noise"
    if fit.problem and np.isnan(floor_dbm).all() and _rises(drive_dbm[buried], product_dbm[buried]):
        # What was taken for the floor is a product of another slope, and proves no bound.
        no_floor_dbm = np.full(len(drive_dbm), -np.inf)
        return _fit(order, drive_dbm, tone_dbm, product_dbm, no_floor_dbm, uncertainty_db)
    return fit


def _rises(drive_dbm: Array, reading_dbm: Array) -> bool:
    """Whether readings follow the drive for longer than a product that leaves a floor does."""
    if len(drive_dbm) < 3 or np.ptp(drive_dbm) < _RISING_SPAN_DB:
        return False
    readings = [Normal(level_dbm, _BEST_READING_DB) for level_dbm in reading_dbm.tolist()]
    slope = fit_slope(drive_dbm.tolist(), readings).db_per_db
    return slope.value - 2 * slope.sigma > _RISING_SLOPE


def _fit(
    order: int,
    drive_dbm: Array,
    tone_dbm: Array,
    product_dbm: Array,
    floor_dbm: Array,
    uncertainty_db: Array | None,
) -> Fit:
    """Sort the rows into usable and not, find those that agree, and fit them."""
    gain_db = tone_dbm - drive_dbm
    small_signal_db, linear, compressed = _linear_rows(drive_dbm, gain_db)
    product = _separate(order, drive_dbm, tone_dbm, product_dbm, floor_dbm, ~compressed)
    # Noise that happens to read high below a buried row is still noise.
    above = drive_dbm > drive_dbm[product.buried & linear].max(initial=-np.inf)
    clear = np.flatnonzero(
        linear & product.visible & (above | (product.over_db > _SURELY_CLEAR_DB))
    )
    rows = Rows(
        clear,
        drive_dbm[clear],
        product.iip_dbm[clear],
        np.hypot(
            min(scatter(product.iip_dbm[clear]), _MOST_INTERCEPT_SCATTER_DB),
            product.noise_db[clear],
        ),
        product.corrected_db[clear] / 2 + np.abs(gain_db[clear] - small_signal_db) / 2,
    )
    rows = rows[~outliers(rows)]

    notes = np.full(len(drive_dbm), "noise", dtype=object)
    notes[clear] = "outlier"
    notes[rows.index] = "slope"
    notes[~linear & product.visible] = "gain"
    notes[compressed] = "compression"
    notes[np.isnan(tone_dbm) | ~(product.visible | product.buried)] = "no reading"

    found = best_plateau(rows, order)
    if found and _may_be_a_crest(found.rows, product, linear):
        found = None
    found = found or _all_agreeing(rows, order, uncertainty_db)
    used = found.rows if found else rows
    fit = Fit(
        notes=tuple(notes),
        product_dbm=np.where(product.over_db > -_CLEAR_DB, product.level_dbm, np.nan),
        floor_dbm=product.floor_dbm,
        tone_slope=used.slope(tone_dbm[used.index]),
        product_slope=used.slope(product.level_dbm[used.index]),
    )
    unsteady = found and not _follows_drive(used, gain_db[used.index])
    if unsteady or linear.sum() < 2 <= np.isfinite(gain_db).sum():
        return replace(fit, problem="compression")
    if not found:
        fit = replace(fit, gain_db=small_signal_db if linear.any() else None)
        if len(rows) >= 3 and np.ptp(rows.drive_dbm) > _SLOPE_SPAN_DB:
            return replace(fit, problem="wrong-slope")
        problem: Problem = "few-rows" if len(rows) or not product.buried.any() else "no-product"
        bound_dbm = _bound_dbm(order, drive_dbm[linear], tone_dbm[linear], product, linear)
        return replace(fit, problem=problem, iip_dbm=bound_dbm)

    higher = drive_dbm > used.drive_dbm[-1]
    notes[higher & (notes == "slope")] = "higher orders"
    notes[higher & ((used.mean_dbm - product.iip_dbm) * (order - 1) > _CLIPPED_DB)] = "clipped"
    notes[used.index] = ""
    floor_db = float(np.average(product.corrected_db[used.index], weights=used.weight))
    fit = _with_intercept(replace(fit, notes=tuple(notes), floor_db=floor_db), found, gain_db)
    return _with_disagreement(fit, rows, used, order)


def _all_agreeing(rows: Rows, order: int, uncertainty_db: Array | None) -> Plateau | None:
    """All the rows as one plateau, if they are too rough for the search but none disagrees."""
    if uncertainty_db is not None:
        return agreeing(rows, uncertainty_db[rows.index])
    if len(rows) < 3 or rows.span_db < _COARSE_SPAN_DB:
        return None
    found = agreeing(rows, _COARSE_DB + rows.doubt_db)
    return found if found and found.bend_db * (order - 1) < _COARSE_DB else None


def _with_intercept(fit: Fit, plateau: Plateau, gain_db: Array) -> Fit:
    """The small-signal figures. A short plateau cannot be extrapolated, and gives its mean."""
    rows, gain_db = plateau.rows, gain_db[plateau.rows.index]
    figures = rows.drive_dbm.tolist(), rows.normals(rows.iip_dbm + gain_db), rows.normals(gain_db)
    fitted = fit_drives(list(map(Row, *figures)), _HIGHER_ORDERS_DB)
    mean_sigma_db = float(np.hypot.reduce(rows.weight * rows.sigma_db) / rows.weight.sum())
    is_long = rows.span_db >= LONG_DB and len(rows) > 2
    return replace(
        fit,
        iip_dbm=fitted.iip_dbm if is_long else rows.mean_dbm,
        gain_db=fitted.gain_db.value if is_long else float(np.average(gain_db, None, rows.weight)),
        scatter_db=2 * (fitted.oip_dbm.sigma if is_long else mean_sigma_db),
        higher_orders_db=max(plateau.bend_db, abs(fitted.iip_dbm - rows.mean_dbm)),
    )


def _with_disagreement(fit: Fit, rows: Rows, used: Rows, order: int) -> Fit:
    """Allow for clear rows under the window that are off the line. No higher order explains them.

    They cost the scatter that they show. If they form a plateau of their own, that one may be the
    true intercept, and they cost the whole distance to it.
    """
    below = rows[rows.drive_dbm < used.drive_dbm[0]]
    off_db = below.iip_dbm - used.mean_dbm
    # One row just outside its tolerance is chance.
    if np.floor(np.abs(off_db) / below.tolerance_db).sum() < 2:
        return fit
    weight = np.concatenate([below.weight, used.weight])
    squares = (
        np.minimum(np.abs(np.append(off_db, used.iip_dbm - used.mean_dbm)), _OTHER_CAUSE_DB) ** 2
    )
    cost_db = float(np.sqrt(np.average(squares, weights=weight)))
    if rival := best_plateau(below, order):
        cost_db = max(cost_db, abs(rival.rows.mean_dbm - used.mean_dbm))
    furthest_db = float(off_db[np.argmax(np.abs(off_db))])
    return replace(fit, disagreement_db=cost_db, furthest_db=furthest_db)


def _separate(
    order: int,
    drive_dbm: Array,
    tone_dbm: Array,
    reading_dbm: Array,
    floor_dbm: Array,
    usable: Mask,
) -> _Product:
    """Separate each row's product from its noise floor, which is estimated if not given."""
    estimated = bool(np.isnan(floor_dbm).all())
    level_dbm, ripple = reading_dbm, _USUAL_RIPPLE
    if estimated:
        usable = usable & np.isfinite(reading_dbm + tone_dbm)
        floor, ripple = _estimate_floor(order, tone_dbm[usable], reading_dbm[usable])
        floor_dbm = np.full(len(drive_dbm), floor)
        level_dbm = subtract_noise(reading_dbm, np.nan_to_num(floor_dbm, nan=_NO_FLOOR_DBM))
        level_dbm[np.isinf(level_dbm)] = np.nan
    over_db = level_dbm - np.nan_to_num(floor_dbm, nan=_NO_FLOOR_DBM)
    noise = to_linear(-np.maximum(over_db, -100))
    noise_db = DB_PER_RATIO * ripple * np.sqrt(noise**2 + 2 * noise) / (order - 1)
    visible = (over_db >= (_CLEAR_DB if estimated else 0.0)) & (noise_db < _NOISIEST_ROW_DB)
    return _Product(
        reading_dbm=reading_dbm,
        level_dbm=level_dbm,
        floor_dbm=floor_dbm,
        over_db=over_db,
        iip_dbm=drive_dbm + (tone_dbm - level_dbm) / (order - 1),
        noise_db=noise_db,
        corrected_db=(reading_dbm - level_dbm) / (order - 1),
        visible=visible,
        buried=~visible & np.isfinite(floor_dbm + (reading_dbm if estimated else 0.0)),
        ripple=ripple,
        estimated=estimated,
    )


def _may_be_a_crest(window: Rows, product: _Product, linear: Mask) -> bool:
    """Whether a short plateau may be the crest beyond a null, and not the true intercept.

    Rows that are too near the floor to use can still show that.
    """
    if len(window) == 2 and product.buried.any():
        return True
    below = linear & (np.arange(len(linear)) < window.index[0])
    faint = below & (product.over_db > -_FAINT_DB) & (product.noise_db < _FAINT_NOISE_DB)
    if window.span_db >= LONG_DB or not faint.any():
        return False
    offset_db = np.mean(product.iip_dbm[faint]) - np.mean(window.iip_dbm)
    room_db = _CREST_DB + 2 * np.hypot.reduce(product.noise_db[faint]) / faint.sum()
    return not -room_db < offset_db < room_db + np.mean(product.corrected_db[faint])


def _bound_dbm(
    order: int, drive_dbm: Array, tone_dbm: Array, product: _Product, linear: Mask
) -> float | None:
    """A lower bound of the intercept, from the rows in which no product shows yet."""
    signs = np.isfinite(product.iip_dbm) & (
        product.visible | (product.over_db > _SHOWS_DB + _RIPPLE_DB * product.ripple)
    )
    quiet = product.buried[linear] & (np.cumsum(signs) == 0)[linear]
    if not quiet.any():
        return None
    # Noise can also cancel part of a line, so the line may lie above its reading.
    highest_dbm = np.fmax(product.reading_dbm, product.floor_dbm + _HIDDEN_DB)[linear][quiet]
    margin_db = _HIDDEN_DB + _RIPPLE_DB * min(product.ripple, 1.0)
    ceiling_dbm = np.maximum.accumulate(highest_dbm) + margin_db
    drive_dbm = drive_dbm[quiet]
    bounds_dbm = drive_dbm + (tone_dbm[quiet] - ceiling_dbm) / (order - 1)
    # A null can keep the product flat, or under the floor, for some dB before it shoots up.
    may_be_flat = product.estimated and np.ptp(drive_dbm) < _NULL_SPAN_DB
    shoots_up = signs.any() and np.ptp(product.iip_dbm[signs][:3]) > _NULL_SIGN_DB
    if may_be_flat or shoots_up:
        bounds_dbm = bounds_dbm[drive_dbm <= max(drive_dbm[0], drive_dbm[-1] - _NULL_SPAN_DB)]
    return float(product.iip_dbm[signs].min(initial=bounds_dbm.max()))


def _linear_rows(drive_dbm: Array, gain_db: Array) -> tuple[float, Mask, Mask]:
    """The small-signal gain, the rows that have it, and the rows compressed above them.

    It is the gain that most rows share, not the lowest row's: noise bends the gain there too.
    """
    known = np.sort(gain_db[np.isfinite(gain_db)])
    if not len(known):
        return np.nan, np.isfinite(gain_db), np.isfinite(gain_db)
    scatter_db = min(scatter(gain_db[np.isfinite(gain_db)]), _MOST_GAIN_SCATTER_DB)
    ends = np.searchsorted(known, known + _SAME_GAIN_DB + 2 * scatter_db, side="right")
    counts = ends - np.arange(len(known))
    first = int(np.flatnonzero(counts == counts.max())[-1])
    small_signal_db = float(np.median(known[first : ends[first]]))
    linear = np.abs(gain_db - small_signal_db) <= _COMPRESSION_DB + 2.5 * scatter_db
    compressed = (drive_dbm > drive_dbm[linear].max()) & (gain_db < small_signal_db)
    return small_signal_db, linear, compressed


def _follows_drive(rows: Rows, gain_db: Array) -> bool:
    """Whether the tones rise 1 dB per dB, as far as their scatter lets one tell."""
    drift = rows.slope(gain_db) or 0.0
    blur = min(scatter(gain_db), _MOST_GAIN_SCATTER_DB) / (
        np.std(rows.drive_dbm) * np.sqrt(len(rows))
    )
    return bool(abs(drift) <= _GAIN_DRIFT + 2 * blur)


def _estimate_floor(order: int, tone_dbm: Array, reading_dbm: Array) -> tuple[float, float]:
    """The floor under the lowest rows (NaN if none shows), and its relative scatter in power."""
    if len(reading_dbm) < 3 or np.ptp(tone_dbm) < 1:
        return np.nan, 0.0
    # Up to where the readings have left the floor for good, and not as far as a clipped row.
    low = np.flatnonzero(reading_dbm <= np.median(reading_dbm[:3]) + _NEAR_FLOOR_DB)
    risen = np.flatnonzero(
        reading_dbm > np.maximum(np.median(reading_dbm[:3]), reading_dbm[0]) + _RISEN_DB
    )
    count = max(3, min(low[-1] + 1, risen.min(initial=len(reading_dbm))))
    power = to_linear(reading_dbm[:count] - reading_dbm[0])
    line = to_linear(order * (tone_dbm[:count] - tone_dbm[:count].max()))
    terms = np.column_stack([np.ones(count), line])
    model = power
    for _ in range(4):  # least squares in relative error
        (floor, rise), *_ = np.linalg.lstsq(terms / model[:, None], power / model)
        if rise < 0:
            floor, rise = power.mean(), 0.0
        if floor <= 0:
            return np.nan, 0.0
        model = floor + rise * line
    share = floor / model
    if share.max() < _LEAST_FLOOR_SHARE:
        return np.nan, 0.0
    # A steady line beats with the noise: the variance is floor^2 + 2 x line x floor, over N.
    spread = np.sum((power / model - 1) ** 2) / np.sum(share * (2 - share)) * count / (count - 2)
    return float(reading_dbm[0] + to_db(floor)), float(np.sqrt(spread))
