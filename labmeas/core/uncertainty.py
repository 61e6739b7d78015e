"""What noise, interference and mismatch can do to a level."""

import math
from typing import NamedTuple

DB_PER_RATIO = 10 / math.log(10)  # dB per unit of small relative change in power
# A line counts as seen at this many standard deviations: noise gets there once in 30,000 readings.
SIGNIFICANT_SIGMAS = 4.0
# A change counts as real at this many: chance gets there once in 370 comparisons.
CHANGE_SIGMAS = 3.0
# A change of this many is a hint, which is worth a closer look: chance gets there once in 22.
HINT_SIGMAS = 2.0
# Limits for bounds lie this many standard deviations out: they fail once in 4,000 readings.
LIMIT_SIGMAS = 3.5


class Estimate(NamedTuple):
    """A power and its standard deviation, in mW."""

    mw: float
    sigma_mw: float

    def less(self, other: "Estimate", weight: float = 1.0) -> "Estimate":
        return Estimate(
            self.mw - weight * other.mw, math.hypot(self.sigma_mw, weight * other.sigma_mw)
        )

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * self.mw, abs(factor) * self.sigma_mw)

    @property
    def significant(self) -> bool:
        return self.mw > SIGNIFICANT_SIGMAS * self.sigma_mw

    @property
    def upper_mw(self) -> float:
        """An upper limit. A negative difference counts as nothing, never as its absolute value."""
        return max(self.mw, 0.0) + LIMIT_SIGMAS * self.sigma_mw

    @property
    def sigma_db(self) -> float:
        return DB_PER_RATIO * self.sigma_mw / self.mw if self.mw > 0 else math.inf


def mean_power(total_mw: float, noise_mw: float, samples: float) -> Estimate:
    """A power-true mean of a line S in noise N. Its variance is (2*S*N + N^2) / samples.

    >>> mean_power(1.0, 1.0, 100).sigma_mw
    0.1
    """
    line_mw = max(total_mw - noise_mw, 0.0)
    return Estimate(total_mw, math.sqrt((2 * line_mw + noise_mw) * noise_mw / samples))


def interference_db(amplitude_ratio: float) -> float:
    """The most that a line of unknown phase can move a reading: -20*log(1 - ratio).

    >>> round(interference_db(10 ** (-20 / 20)), 1), round(interference_db(10 ** (-30 / 20)), 2)
    (0.9, 0.28)
    """
    return 20 * math.log10(1 / (1 - amplitude_ratio)) if amplitude_ratio < 1 else math.inf


def mismatch_db(swr_a: float, swr_b: float) -> float:
    """The limit of the mismatch error between two ports. It is U-shaped, so also its 95 % figure.

    >>> round(mismatch_db(1.2, 1.4), 2)
    0.13
    """
    return interference_db((swr_a - 1) / (swr_a + 1) * (swr_b - 1) / (swr_b + 1))


def padded_swr(swr: float, loss_db: float) -> float:
    """A port seen through a path. Cables and pads themselves are no better than 1.2."""
    reflection = (swr - 1) / (swr + 1) * 10 ** (-max(loss_db, 0.0) / 10)
    return max(min(swr, 1.2), (1 + reflection) / (1 - reflection))
