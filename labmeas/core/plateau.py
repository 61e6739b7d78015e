"""The rows of a level sweep that agree on the intercept.

Each row has an intercept of its own, drive + (tone - product)/(n - 1). Noise pulls it down in the
low rows; compression and higher orders push it either way in the high ones. The true intercept is
the plateau between them, and only the lowest one: past a null the slope can be n again.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labmeas.core.power import Array, to_linear

Mask = NDArray[np.bool_]

DB_PER_UNIT = 10 / np.log(10)  # dB for a small relative change of power
_PLATEAU_DB = 0.25  # a row's distance from the plateau, beyond its noise
_WORST_DB = 1.2  # a fit less certain than this is no measurement


@dataclass(frozen=True)
class Rows:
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

    def __getitem__(self, which: slice | Mask) -> "Rows":
        return Rows(*(values[which] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.index)


def scatter(values_db: Array) -> float:
    """The standard deviation from row to row, unmoved by a smooth bend or a few wild rows."""
    if len(values_db) < 5:
        return 0.03
    return max(0.01, float(np.quantile(np.abs(np.diff(values_db, 2)), 0.4)) / 0.524 / np.sqrt(6))


def outliers(rows: Rows) -> Mask:
    """Rows that stand alone off a plateau formed by the two rows on either side."""
    wild = np.zeros(len(rows), dtype=bool)
    if len(rows) >= 5:
        near = np.lib.stride_tricks.sliding_window_view(rows.iip_dbm, 5)[:, [0, 1, 3, 4]]
        tolerance_db = rows.tolerance_db[2:-2]
        apart = np.abs(rows.iip_dbm[2:-2] - near.mean(axis=1)) > 1.5 * tolerance_db
        wild[2:-2] = apart & (np.ptp(near, axis=1) < tolerance_db)
    return wild


def other_power_law(rows: Rows, order: int) -> bool:
    """Whether the product keeps to another slope; a higher order's effect would fade with drive."""
    rows = rows[rows.drive_dbm <= rows.drive_dbm.min(initial=np.inf) + 15]
    if len(rows) < 4 or np.ptp(rows.drive_dbm) < 5:
        return False
    misfit = []
    for x in (rows.drive_dbm, to_linear(rows.drive_dbm - rows.drive_dbm[-1])):
        rest = rows.iip_dbm - (slope(x, rows.iip_dbm, rows.weight) or 0.0) * x
        misfit.append(np.mean(rows.weight * (rest - np.average(rest, weights=rows.weight)) ** 2))
    drift = abs(slope(rows.drive_dbm, rows.iip_dbm, rows.weight) or 0.0)
    steady = drift * (order - 1) > 0.15 and drift * np.ptp(rows.drive_dbm) > 0.7
    return bool(steady and misfit[0] < min(misfit[1], 4.0))


def plateau(rows: Rows, order: int) -> tuple[Rows, float] | None:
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
        bias_db = DB_PER_UNIT * np.hypot(drift, 2 * blur)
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
            window, above = run[: end + 1], run[end + 1 :]
            traced_db = _traced_back_db(above, run.drive_dbm[0] + mean_x[end], mean_dbm[end])
            if traced_db > _WORST_DB and x[end] < 6:
                return None  # a short shelf on a steady bend
            return window, max(float(bias_db[end]), traced_db)
    return None


def _traced_back_db(above: Rows, drive_dbm: float, iip_dbm: float) -> float:
    """What the bend in the rows above leaves at this drive, if it grows in step with power."""
    rise_db, off_db = above.drive_dbm - drive_dbm, np.abs(above.iip_dbm - iip_dbm)
    near = (rise_db > 3) & (rise_db < 10) & (off_db < 5)
    if (
        near.sum() < 2
        or (np.diff(off_db[rise_db < 10]) > 1.5 * np.diff(rise_db[rise_db < 10]) + 0.5).any()
    ):
        return 0.0  # no bend, or one too sudden for anything but clipping
    share = (to_linear(off_db[near]) - 1) / (to_linear(rise_db[near]) - 1)
    return min(DB_PER_UNIT * float(np.quantile(share, 0.3)), 2.0)


def slope(x: Array, y: Array, weight: Array) -> float | None:
    if len(x) < 2 or np.ptp(x) < 1e-6:
        return None
    x = x - np.average(x, weights=weight)
    return float(np.sum(weight * x * y) / np.sum(weight * x * x))
