"""The intercept of a level sweep, from the rows that show the order's slope.

Each row has an intercept of its own, drive + (tone - product)/(n - 1). Noise pulls it down in the
low rows; compression and higher orders push it either way in the high ones. The true intercept is
the plateau between them, and only the lowest one: past a null the slope can be n again.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from labmeas.core.power import Array, subtract_noise, to_db, to_linear
from labmeas.core.products import check_order

Mask = NDArray[np.bool_]
Problem = Literal["", "no-product", "few-rows", "wrong-slope", "compression"]

_DB = 10 / np.log(10)  # dB for a small relative change of power
_COMPRESSION_DB = 0.3
_CLEAR_DB = 5.0  # the product over a floor that we estimated ourselves
_PLATEAU_DB = 0.25  # a row's distance from the plateau, beyond its noise
_WORST_DB = 1.2  # a fit less certain than this is no measurement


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


@dataclass(frozen=True)
class _Rows:
    """The rows that are linear and clear of the noise, by rising drive."""

    index: NDArray[np.intp]
    drive_dbm: Array
    iip_dbm: Array
    sigma_db: Array  # random
    doubt_db: Array  # systematic: what the floor correction and compression may leave

    @property
    def weight(self) -> Array:
        return 1 / (self.sigma_db**2 + self.doubt_db**2 + 0.05**2)

    @property
    def tolerance_db(self) -> Array:
        return _PLATEAU_DB + 2.5 * self.sigma_db + self.doubt_db

    def __getitem__(self, which: slice | Mask) -> "_Rows":
        return _Rows(*(values[which] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.index)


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
    reading_dbm = product_dbm
    if np.isnan(floor_dbm).all():
        seen = np.isfinite(product_dbm + tone_dbm) & ~compressed
        floor, ripple = _estimate_floor(order, tone_dbm[seen], product_dbm[seen])
        floor_dbm = np.full(len(drive_dbm), floor)
        product_dbm = subtract_noise(product_dbm, np.nan_to_num(floor_dbm, nan=-np.inf))
        product_dbm[np.isinf(product_dbm)] = np.nan
        clear_db, corrected_db = _CLEAR_DB, (product_dbm - reading_dbm) / (1 - order)
    else:
        ripple, clear_db, corrected_db = 0.05, 0.0, np.zeros(len(drive_dbm))

    noise = np.nan_to_num(to_linear(np.minimum(floor_dbm - product_dbm, 100.0)))
    noise_db = _DB * ripple * np.sqrt(noise**2 + 2 * noise) / (order - 1)
    visible = np.isfinite(product_dbm) & (noise <= to_linear(-clear_db)) & (noise_db < 0.4)
    buried = ~visible & np.isfinite(floor_dbm) & (np.isfinite(reading_dbm) | (clear_db == 0))
    # Noise that happens to read high below a buried row is still noise.
    above = drive_dbm > drive_dbm[buried & linear].max(initial=-np.inf)
    over_db = product_dbm - np.nan_to_num(floor_dbm, nan=-np.inf)
    clear = np.flatnonzero(linear & visible & (above | (over_db > 10)))
    iip_dbm = drive_dbm + (tone_dbm - product_dbm) / (order - 1)
    rows = _Rows(
        clear,
        drive_dbm[clear],
        iip_dbm[clear],
        np.hypot(min(_scatter(iip_dbm[clear]), 0.35), noise_db[clear]),
        corrected_db[clear] / 2 + np.abs(gain_db[clear] - small_signal_db) / 2,
    )
    rows = rows[~_outliers(rows)]

    notes = np.full(len(drive_dbm), "noise", dtype=object)
    notes[clear] = "outlier"
    notes[rows.index] = "slope"
    notes[~linear & visible] = "gain"
    notes[compressed] = "compression"
    notes[np.isnan(tone_dbm) | ~(np.isfinite(reading_dbm) | buried)] = "no reading"

    found = None if _other_power_law(rows, order) else _plateau(rows, order)
    if found and len(rows) == 2 and buried.any():
        found = None  # two rows just out of the noise may be the two sides of a crest
    if found and np.ptp(found[0].drive_dbm) < 6:
        # Rows too near the floor to use can still show that a short plateau is not the lowest.
        faint = linear & (drive_dbm < found[0].drive_dbm[0]) & (noise < 2) & (noise_db < 0.5)
        faint &= np.isfinite(iip_dbm)
        if faint.any():
            offset_db = np.mean(iip_dbm[faint]) - np.mean(found[0].iip_dbm)
            room_db = 0.4 + 2 * np.hypot.reduce(noise_db[faint]) / faint.sum()
            if not -room_db < offset_db < room_db + np.mean(corrected_db[faint]):
                found = None
    used = found[0] if found else rows
    tone_slope = _slope(used.drive_dbm, tone_dbm[used.index], used.weight)
    product_slope = _slope(used.drive_dbm, product_dbm[used.index], used.weight)
    bound_dbm = None
    problem: Problem
    if found and tone_slope is not None and _follows_drive(used, gain_db[used.index]):
        intercept_dbm = float(np.average(used.iip_dbm, weights=used.weight))
        higher = (drive_dbm > used.drive_dbm[-1]) & np.isfinite(iip_dbm)
        notes[higher & (notes == "slope")] = "higher orders"
        notes[higher & ((intercept_dbm - iip_dbm) * (order - 1) > 10)] = "clipped"
        notes[used.index] = ""
        return Fit(
            notes=tuple(notes),
            product_dbm=product_dbm,
            floor_dbm=floor_dbm,
            iip_dbm=intercept_dbm,
            gain_db=float(np.average(gain_db[used.index], weights=used.weight)),
            tone_slope=tone_slope,
            product_slope=product_slope,
            scatter_db=2 * float(np.hypot.reduce(used.weight * used.sigma_db) / used.weight.sum()),
            floor_db=float(np.average(corrected_db[used.index], weights=used.weight)),
            higher_orders_db=found[1],
        )
    if found or (linear.sum() < 2 <= np.isfinite(gain_db).sum()):
        problem = "compression"
    elif len(rows) >= 3 and np.ptp(rows.drive_dbm) > 1.5:
        problem = "wrong-slope"
    else:
        problem = "few-rows" if len(rows) or not buried.any() else "no-product"
        # Only below any sign of a product: above one, a buried row may be a null.
        signs = np.isfinite(iip_dbm) & (visible | (over_db > 3 + 5 * ripple))
        quiet = linear & buried & (drive_dbm < drive_dbm[signs].min(initial=np.inf))
        if quiet.any():
            # Noise can also cancel part of a line, so the line may lie above its reading.
            highest_dbm = np.maximum.accumulate(np.fmax(reading_dbm, floor_dbm + 2)[quiet])
            ceiling_dbm = highest_dbm + 2 + 5 * min(ripple, 1.0)
            bound_dbm = float(max(drive_dbm[quiet] + (tone_dbm[quiet] - ceiling_dbm) / (order - 1)))
            bound_dbm = float(iip_dbm[signs].min(initial=bound_dbm))
    return Fit(
        notes=tuple(notes),
        product_dbm=product_dbm,
        floor_dbm=floor_dbm,
        problem=problem,
        iip_dbm=bound_dbm,
        gain_db=small_signal_db if linear.any() and problem != "compression" else None,
        tone_slope=tone_slope,
        product_slope=product_slope,
    )


def _linear_rows(drive_dbm: Array, gain_db: Array) -> tuple[float, Mask, Mask]:
    """The small-signal gain, the rows that have it, and the rows compressed above them.

    It is the gain that most rows share, not the lowest row's: noise bends the gain there too.
    """
    known = np.sort(gain_db[np.isfinite(gain_db)])
    if not len(known):
        return np.nan, np.isfinite(gain_db), np.isfinite(gain_db)
    scatter_db = min(_scatter(gain_db[np.isfinite(gain_db)]), 0.25)
    ends = np.searchsorted(known, known + 0.2 + 2 * scatter_db, side="right")
    counts = ends - np.arange(len(known))
    first = int(np.flatnonzero(counts == counts.max())[-1])
    small_signal_db = float(np.median(known[first : ends[first]]))
    linear = np.abs(gain_db - small_signal_db) <= _COMPRESSION_DB + 2.5 * scatter_db
    compressed = (drive_dbm > drive_dbm[linear].max()) & (gain_db < small_signal_db)
    return small_signal_db, linear, compressed


def _follows_drive(rows: _Rows, gain_db: Array) -> bool:
    """Whether the tones rise 1 dB per dB, as far as their scatter lets one tell."""
    drift = _slope(rows.drive_dbm, gain_db, np.ones(len(rows))) or 0.0
    blur = min(_scatter(gain_db), 0.25) / (np.std(rows.drive_dbm) * np.sqrt(len(rows)))
    return bool(abs(drift) <= 0.07 + 2 * blur)


def _estimate_floor(order: int, tone_dbm: Array, reading_dbm: Array) -> tuple[float, float]:
    """The floor under the lowest rows (NaN if none shows), and its relative scatter in power."""
    if len(reading_dbm) < 3:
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


def _scatter(values_db: Array) -> float:
    """The standard deviation from row to row, unmoved by a smooth bend or a few wild rows."""
    if len(values_db) < 5:
        return 0.03
    return max(0.01, float(np.quantile(np.abs(np.diff(values_db, 2)), 0.4)) / 0.524 / np.sqrt(6))


def _outliers(rows: _Rows) -> Mask:
    """Rows that stand alone off a plateau formed by the two rows on either side."""
    wild = np.zeros(len(rows), dtype=bool)
    if len(rows) >= 5:
        near = np.lib.stride_tricks.sliding_window_view(rows.iip_dbm, 5)[:, [0, 1, 3, 4]]
        tolerance_db = rows.tolerance_db[2:-2]
        apart = np.abs(rows.iip_dbm[2:-2] - near.mean(axis=1)) > 1.5 * tolerance_db
        wild[2:-2] = apart & (np.ptp(near, axis=1) < tolerance_db)
    return wild


def _other_power_law(rows: _Rows, order: int) -> bool:
    """Whether the product keeps to another slope; a higher order's effect would fade with drive."""
    rows = rows[rows.drive_dbm <= rows.drive_dbm.min(initial=np.inf) + 15]
    if len(rows) < 4 or np.ptp(rows.drive_dbm) < 5:
        return False
    misfit = []
    for x in (rows.drive_dbm, to_linear(rows.drive_dbm - rows.drive_dbm[-1])):
        rest = rows.iip_dbm - (_slope(x, rows.iip_dbm, rows.weight) or 0.0) * x
        misfit.append(np.mean(rows.weight * (rest - np.average(rest, weights=rows.weight)) ** 2))
    drift = abs(_slope(rows.drive_dbm, rows.iip_dbm, rows.weight) or 0.0)
    steady = drift * (order - 1) > 0.15 and drift * np.ptp(rows.drive_dbm) > 0.7
    return bool(steady and misfit[0] < min(misfit[1], 4.0))


def _plateau(rows: _Rows, order: int) -> tuple[_Rows, float] | None:
    """The lowest run of rows that agree on the intercept, and what higher orders may cost there."""
    for start in range(0, len(rows) - 1, 1 + len(rows) // 200):
        run, below = rows[start:], rows[:start]
        # Every candidate window at once: element k describes the first k + 1 rows of the run.
        x, y, w = run.drive_dbm - run.drive_dbm[0], run.iip_dbm, run.weight
        count, total = np.arange(1, len(run) + 1), np.cumsum(w)
        mean_x, mean_dbm = np.cumsum(w * x) / total, np.cumsum(w * y) / total
        moment = np.maximum(np.cumsum(w * x * x) - total * mean_x**2, 1e-9)
        drift = (np.cumsum(w * x * y) - total * mean_x * mean_dbm) / moment
        sigma_db = np.sqrt(np.cumsum(w * run.sigma_db**2) / total)
        blur = sigma_db * np.sqrt(total / count / moment)
        # An error that grows with power is 4.34 times its own slope in dB per dB.
        bias_db = _DB * np.hypot(drift, 2 * blur)
        cost_db = np.hypot(bias_db, 2 * sigma_db / np.sqrt(count))

        agree = (np.maximum.accumulate(y - run.tolerance_db) <= mean_dbm) & (
            mean_dbm <= np.minimum.accumulate(y + run.tolerance_db)
        )
        # Too low a slope is the way into a null, which flatters the DUT: it gets less room.
        excess = -drift * (order - 1)
        good = agree & (excess > -0.2) & (excess < 0.5) & (cost_db < _WORST_DB)
        good &= np.where(
            count > 2, x >= 1.8, (x >= 2.8) & (np.abs(excess) < 0.15) & (len(rows) == 2)
        )
        if start:
            # Rows left out below may read high (noise that grows with the tones), but not low.
            good &= mean_dbm >= (below.iip_dbm - below.tolerance_db)[1:].max(initial=-np.inf)
            # The crest beside a null is flat too, but only for a few dB.
            wide = (x >= 6) & (np.abs(excess) < 0.12) & (count > 3)
            good &= wide | (np.abs(below.iip_dbm[0] - mean_dbm) <= below.tolerance_db[0])
        if good.any():
            good &= count >= min(4, count[good].max())
            end = int(np.argmin(np.where(good, cost_db, np.inf)))
            return run[: end + 1], float(bias_db[end])
    return None


def _slope(x: Array, y: Array, weight: Array) -> float | None:
    if len(x) < 2 or np.ptp(x) < 1e-6:
        return None
    x = x - np.average(x, weights=weight)
    return float(np.sum(weight * x * y) / np.sum(weight * x * x))
