"""Decibels, and sums and differences of powers."""

import math
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Value = TypeVar("Value", float, Array)  # a scalar gives a scalar, an array an array

BOLTZMANN_J_PER_K = 1.380649e-23
T0_K = 290.0
THERMAL_MW_PER_HZ = BOLTZMANN_J_PER_K * T0_K * 1e3


def to_linear(level_db: Value) -> Value:
    """Power ratio of dB, or mW of dBm."""
    return cast(Value, 10.0 ** (level_db / 10.0))  # type: ignore[redundant-cast]


def to_db(power: Value) -> Value:
    """dB of a power ratio, or dBm of mW. No power at all is -inf."""
    if isinstance(power, float) and power > 0:  # the usual case, and many times quicker
        return 10.0 * math.log10(power)
    with np.errstate(divide="ignore"):
        level_db = 10.0 * np.log10(np.maximum(power, 0.0))
    return cast(Value, level_db if np.ndim(level_db) else float(level_db))


def add_db(*levels_db: float) -> float:
    """Sum of uncorrelated powers.

    >>> round(add_db(0.0, 0.0), 2)
    3.01
    """
    return to_db(float(sum(to_linear(level) for level in levels_db)))


def subtract_noise(reading_dbm: Value, floor_dbm: Value) -> Value:
    """The line that is left of a power-true reading; -inf at or under the floor.

    >>> round(subtract_noise(-97.0, -100.0), 2)
    -100.02
    """
    return to_db(to_linear(reading_dbm) - to_linear(floor_dbm))
