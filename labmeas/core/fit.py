"""The intercept of a level sweep, from the rows between the floor and compression."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from labmeas.core.plateau import (
    DB_PER_UNIT,
    Mask,
    Rows,
    other_power_law,
    outliers,
    plateau,
    scatter,
    slope,
)
from labmeas.core.power import Array, subtract_noise, to_db, to_linear
from labmeas.core.products import check_order

Problem = Literal["", "no-product", "few-rows", "wrong-slope", "compression"]

_COMPRESSION_DB = 0.3
_CLEAR_DB = 5.0  # the product over a floor that we estimated ourselves


@dataclass(frozen=True, kw_only=True)
class Fit:
    """With a `problem`, `iip_dbm` is a lower bound, or None. Uncertainties are at 95 %."""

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
    order: int, drive_dbm: Array, tone_dbm: Array, product_dbm: Array, floor_dbm: Array
) -> Fit:
    """Fit one product against rising drive. NaN is "unknown", or for a product "not seen".

    A product whose floor is given is already free of noise. With no floor at all, it is estimated
    from the lowest rows and subtracted in power.

    >>> drive = np.arange(-40.0, -20.0, 2.0)
    >>> fit = fit_sweep(3, drive, drive + 20, 3 * drive + 10, drive * np.nan)
    >>> round(fit.iip_dbm, 2), round(fit.product_slope, 2)
    (5.0, 3.0)
    """
    check_order(order)
    gain_db = tone_dbm - drive_dbm
    small_signal_db, linear, compressed = _linear_rows(drive_dbm, gain_db)
    product = _separate(order, drive_dbm, tone_dbm, product_dbm, floor_dbm, ~compressed)
    # Noise that happens to read high below a buried row is still noise.
    above = drive_dbm > drive_dbm[product.buried & linear].max(initial=-np.inf)
    clear = np.flatnonzero(linear & product.visible & (above | (product.over_db > 10)))
    rows = Rows(
        clear,
        drive_dbm[clear],
        product.iip_dbm[clear],
        np.hypot(min(scatter(product.iip_dbm[clear]), 0.35), product.noise_db[clear]),
        product.corrected_db[clear] / 2 + np.abs(gain_db[clear] - small_signal_db) / 2,
    )
    rows = rows[~outliers(rows)]

    notes = np.full(len(drive_dbm), "noise", dtype=object)
    notes[clear] = "outlier"
    notes[rows.index] = "slope"
    notes[~linear & product.visible] = "gain"
    notes[compressed] = "compression"
    notes[np.isnan(tone_dbm) | ~(product.visible | product.buried)] = "no reading"

    found = None if other_power_law(rows, order) else plateau(rows, order)
    if found and _may_be_a_crest(found[0], product, linear & (drive_dbm < found[0].drive_dbm[0])):
        found = None
    used = found[0] if found else rows
    fit = Fit(
        notes=tuple(notes),
        product_dbm=np.where(product.over_db > -_CLEAR_DB, product.level_dbm, np.nan),
        floor_dbm=product.floor_dbm,
        tone_slope=slope(used.drive_dbm, tone_dbm[used.index], used.weight),
        product_slope=slope(used.drive_dbm, product.level_dbm[used.index], used.weight),
    )
    unsteady = found and not _follows_drive(used, gain_db[used.index])
    if unsteady or linear.sum() < 2 <= np.isfinite(gain_db).sum():
        return replace(fit, problem="compression")
    if not found:
        fit = replace(fit, gain_db=small_signal_db if linear.any() else None)
        if len(rows) >= 3 and np.ptp(rows.drive_dbm) > 1.5:
            return replace(fit, problem="wrong-slope")
        problem: Problem = "few-rows" if len(rows) or not product.buried.any() else "no-product"
        bound_dbm = _bound_dbm(order, drive_dbm[linear], tone_dbm[linear], product, linear)
        return replace(fit, problem=problem, iip_dbm=bound_dbm)

    def mean(values: Array) -> float:
        return float(np.average(values[used.index], weights=used.weight))

    higher = drive_dbm > used.drive_dbm[-1]
    notes[higher & (notes == "slope")] = "higher orders"
    notes[higher & ((mean(product.iip_dbm) - product.iip_dbm) * (order - 1) > 10)] = "clipped"
    notes[used.index] = ""
    return replace(
        fit,
        notes=tuple(notes),
        iip_dbm=mean(product.iip_dbm),
        gain_db=mean(gain_db),
        scatter_db=2 * float(np.hypot.reduce(used.weight * used.sigma_db) / used.weight.sum()),
        floor_db=mean(product.corrected_db),
        higher_orders_db=found[1],
    )


def _separate(
    order: int,
    drive_dbm: Array,
    tone_dbm: Array,
    reading_dbm: Array,
    floor_dbm: Array,
    usable: Mask,
) -> _Product:
    estimated = bool(np.isnan(floor_dbm).all())
    level_dbm, ripple = reading_dbm, 0.05
    if estimated:
        usable = usable & np.isfinite(reading_dbm + tone_dbm)
        floor, ripple = _estimate_floor(order, tone_dbm[usable], reading_dbm[usable])
        floor_dbm = np.full(len(drive_dbm), floor)
        level_dbm = subtract_noise(reading_dbm, np.nan_to_num(floor_dbm, nan=-400))
        level_dbm[np.isinf(level_dbm)] = np.nan
    over_db = level_dbm - np.nan_to_num(floor_dbm, nan=-400)
    noise = to_linear(-np.maximum(over_db, -100))
    noise_db = DB_PER_UNIT * ripple * np.sqrt(noise**2 + 2 * noise) / (order - 1)
    visible = (over_db >= (_CLEAR_DB if estimated else 0.0)) & (noise_db < 0.4)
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


def _may_be_a_crest(window: Rows, product: _Product, below: Mask) -> bool:
    """Rows too near the floor to use can still show that a short plateau is not the lowest."""
    if len(window) == 2 and product.buried.any():
        return True
    faint = below & (product.over_db > -3) & (product.noise_db < 0.5)
    if np.ptp(window.drive_dbm) >= 6 or not faint.any():
        return False
    offset_db = np.mean(product.iip_dbm[faint]) - np.mean(window.iip_dbm)
    room_db = 0.4 + 2 * np.hypot.reduce(product.noise_db[faint]) / faint.sum()
    return not -room_db < offset_db < room_db + np.mean(product.corrected_db[faint])


def _bound_dbm(
    order: int, drive_dbm: Array, tone_dbm: Array, product: _Product, linear: Mask
) -> float | None:
    """What the buried rows prove, among those below any sign of a product."""
    signs = np.isfinite(product.iip_dbm) & (
        product.visible | (product.over_db > 3 + 5 * product.ripple)
    )
    quiet = product.buried[linear] & (np.cumsum(signs) == 0)[linear]
    if not quiet.any():
        return None
    # Noise can also cancel part of a line, so the line may lie above its reading.
    highest_dbm = np.fmax(product.reading_dbm, product.floor_dbm + 2)[linear][quiet]
    ceiling_dbm = np.maximum.accumulate(highest_dbm) + 2 + 5 * min(product.ripple, 1.0)
    drive_dbm = drive_dbm[quiet]
    bounds_dbm = drive_dbm + (tone_dbm[quiet] - ceiling_dbm) / (order - 1)
    # A null can keep the product flat, or under the floor, for some dB before it shoots up.
    if (product.estimated and np.ptp(drive_dbm) < 10) or np.ptp(
        product.iip_dbm[signs][:3] if signs.any() else 0
    ) > 2:
        bounds_dbm = bounds_dbm[drive_dbm <= max(drive_dbm[0], drive_dbm[-1] - 10)]
    return float(product.iip_dbm[signs].min(initial=bounds_dbm.max()))


def _linear_rows(drive_dbm: Array, gain_db: Array) -> tuple[float, Mask, Mask]:
    """The small-signal gain, the rows that have it, and the rows compressed above them.

    It is the gain that most rows share, not the lowest row's: noise bends the gain there too.
    """
    known = np.sort(gain_db[np.isfinite(gain_db)])
    if not len(known):
        return np.nan, np.isfinite(gain_db), np.isfinite(gain_db)
    scatter_db = min(scatter(gain_db[np.isfinite(gain_db)]), 0.25)
    ends = np.searchsorted(known, known + 0.2 + 2 * scatter_db, side="right")
    counts = ends - np.arange(len(known))
    first = int(np.flatnonzero(counts == counts.max())[-1])
    small_signal_db = float(np.median(known[first : ends[first]]))
    linear = np.abs(gain_db - small_signal_db) <= _COMPRESSION_DB + 2.5 * scatter_db
    compressed = (drive_dbm > drive_dbm[linear].max()) & (gain_db < small_signal_db)
    return small_signal_db, linear, compressed


def _follows_drive(rows: Rows, gain_db: Array) -> bool:
    """Whether the tones rise 1 dB per dB, as far as their scatter lets one tell."""
    drift = slope(rows.drive_dbm, gain_db, np.ones(len(rows))) or 0.0
    blur = min(scatter(gain_db), 0.25) / (np.std(rows.drive_dbm) * np.sqrt(len(rows)))
    return bool(abs(drift) <= 0.07 + 2 * blur)


def _estimate_floor(order: int, tone_dbm: Array, reading_dbm: Array) -> tuple[float, float]:
    """The floor under the lowest rows (NaN if none shows), and its relative scatter in power."""
    if len(reading_dbm) < 3 or np.ptp(tone_dbm) < 1:
        return np.nan, 0.0
    # Up to where the readings have left the floor for good, and not as far as a clipped row.
    low = np.flatnonzero(reading_dbm <= np.median(reading_dbm[:3]) + 8)
    risen = np.flatnonzero(
        reading_dbm > np.maximum(np.median(reading_dbm[:3]), reading_dbm[0]) + 18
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
    if share.max() < 0.25:
        return np.nan, 0.0
    # A steady line beats with the noise: the variance is floor^2 + 2 x line x floor, over N.
    spread = np.sum((power / model - 1) ** 2) / np.sum(share * (2 - share)) * count / (count - 2)
    return float(reading_dbm[0] + to_db(floor)), float(np.sqrt(spread))
