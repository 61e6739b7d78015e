"""Rounding a frequency and a level to a generator's steps."""

import math

_ON_A_STEP = 1e-6  # in steps: a level that floating point puts this far under a step is on it


def nearest_step_hz(frequency_hz: float, step_hz: float) -> float:
    """Round a frequency to the nearest step.

    >>> nearest_step_hz(433_920_623.0, 1e3)
    433921000.0
    """
    return round(round(frequency_hz / step_hz) * step_hz, 2)


def step_below_dbm(level_dbm: float, step_db: float, min_dbm: float) -> float:
    """Round a level down to a step, so that the instrument cannot round it over a limit.

    >>> step_below_dbm(-10.1, 0.5, -70.0)
    -10.5
    """
    return max(round(math.floor(level_dbm / step_db + _ON_A_STEP) * step_db, 4), min_dbm)
