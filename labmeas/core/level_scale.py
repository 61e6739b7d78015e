"""The noise of a receiver, from how its level reading flattens as a signal sinks into it.

A reading is some rising function of signal plus noise. No substitution can show the noise, so that
function must be assumed: a straight line in dB. A fit with a bend shows what that may cost.
"""

import math
from collections.abc import Sequence

import numpy as np

from labmeas.core.drive_fit import Normal
from labmeas.core.power import Array, to_db, to_linear

_LEAST_READINGS = 6  # two more than the bent fit has unknowns
# The noise is sought from this far under the weakest signal to this far over it.
_TRIED_DB = np.arange(-6.0, 15.0, 0.02)


def noise_dbm(
    readings: Sequence[float], signals_dbm: Sequence[tuple[float, float]]
) -> Normal | None:
    """The noise at the input. `signals_dbm` reach the `readings`, and come with their deviations.

    It is None if the readings do not flatten.

    >>> levels_dbm = range(-126, -104, 3)
    >>> readings = [2 * to_db(to_linear(float(dbm)) + 1e-12) for dbm in levels_dbm]
    >>> round(noise_dbm(readings, [(dbm, 0.01) for dbm in levels_dbm]).value, 1)
    -120.0
    """
    if len(readings) < _LEAST_READINGS:
        return None
    straight, bent = (_fit(np.array(readings), np.array(signals_dbm), n) for n in (1, 2))
    if not (straight and bent):
        return None
    return Normal(bent.value, math.hypot(bent.sigma, (straight.value - bent.value) / 2))


def _fit(readings: Array, signals: Array, degree: int) -> Normal | None:
    """For each noise that is tried, fit signal plus noise in dB as a polynomial of the reading."""
    signal_mw, tried_dbm = to_linear(signals[:, 0]), signals[:, 0].min() + _TRIED_DB
    powers = np.vander((readings - readings.mean()) / readings.std(), degree + 1)
    squares = []
    for noise_mw in to_linear(tried_dbm):
        sigma_db = signals[:, 1] * signal_mw / (signal_mw + noise_mw)
        total = to_db(signal_mw + noise_mw) / sigma_db
        squares.append(np.linalg.lstsq(powers / sigma_db[:, None], total, rcond=None)[1].sum())
    best = int(np.argmin(squares))
    misfit = max(squares[best] / (len(readings) - degree - 2), 1.0)
    within = np.flatnonzero(np.array(squares) <= squares[best] + misfit)
    if within[0] == 0 or within[-1] == len(tried_dbm) - 1:
        return None
    return Normal(float(tried_dbm[best]), float(np.ptp(tried_dbm[within])) / 2)
