"""What a meter is asked and what it answers, and how long a line in noise takes to read."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from labmeas.core.power import Value, to_db, to_linear
from labmeas.core.uncertainty import DB_PER_RATIO, SIGNIFICANT_SIGMAS

# In a filter that puts a line this far above the noise, the floor hardly needs reading. A narrower
# filter gains nothing, and must be tuned more finely.
CLEAR_SNR_DB = 23.0
# Noise under a line counts once in the line's reading, and again in the reading of the floor.
_FLOOR_COST = 2.5

ASSUMED_WIDTH_HZ = 40e3  # of a receiver's channel whose bandwidth is not stated

ReceiverKind = Literal["iq", "audio", "level"]
MeterKind = Literal["analyzer", ReceiverKind]


class Unmeasurable(Exception):
    """Ends a part of a point early. The code and the message are those of its flag."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code, self.message = code, message


@dataclass(frozen=True)
class Abilities:
    """What a meter can do, and how good it is said to be. Levels are behind its attenuator."""

    attenuations_db: tuple[float, ...]  # only 0 dB for a meter without an attenuator
    bandwidths_hz: tuple[float, ...]
    noise_dbm_hz: float
    linear_dbm: float  # the most power that it reads truly
    odd_intercept_dbm: float  # its own IP3
    even_intercept_dbm: float  # its own IP2
    overhead_s: float  # what any reading costs, however short
    band_gaps: float  # the next line must be this many bandwidths away from a reading of noise
    most_samples: float = math.inf  # of noise in one sweep; a longer reading takes several

    def samples_in(self, time_s: float, bandwidth_hz: float) -> float:
        """The noise samples that it gets in this time, with the overheads of repeated sweeps."""
        return time_s / (1 / bandwidth_hz + self.overhead_s / self.most_samples)


class Wanted(NamedTuple):
    """A line to read."""

    frequency_hz: float
    expected_dbm: float  # a guess, from which the meter decides how long to read
    precision_db: float  # the standard deviation to aim at
    widest_hz: float = math.inf  # of its filter, if that must be narrower than `Conditions` allow


@dataclass(frozen=True)
class Conditions:
    """What limits the meter's choice of how to read."""

    noise_mw_hz: float  # the expected floor
    narrowest_hz: float  # a narrower filter might miss a line
    widest_hz: float  # a wider filter would take in the next line, or the channel's edge
    longest_s: float  # the most time to spend on one line
    enough_hz: float = math.inf  # for a line that is read by itself, a wider filter is not wanted


class Floor(NamedTuple):
    """The noise beside a line."""

    mw_hz: float
    samples: float  # it is as sure as the mean of this many independent samples


@dataclass(frozen=True, slots=True)
class Level:
    """The mean power in a filter: a line, if there is one, and the noise that shares the filter."""

    frequency_hz: float
    level_dbm: float
    rbw_hz: float
    noise_bandwidth_hz: float
    samples: float  # independent noise samples in the mean
    overload: bool
    scatter: float = 0.0  # the standard error of the mean over the mean, as the samples show it
    floor: Floor | None = None


class Sighting(NamedTuple):
    """A line that a search has found."""

    level: Level  # at the frequency where it really is
    sigma_hz: float


def mean_level(levels: Sequence[Level]) -> Level:
    """The mean of several equally long readings of one line, each with its floor."""
    count, floors = len(levels), [level.floor for level in levels if level.floor]
    powers_mw = [to_linear(level.level_dbm) for level in levels]
    errors_mw = (mw * level.scatter for mw, level in zip(powers_mw, levels, strict=True))
    return replace(
        levels[0],
        level_dbm=to_db(sum(powers_mw) / count),
        samples=sum(level.samples for level in levels),
        overload=any(level.overload for level in levels),
        scatter=math.hypot(*errors_mw) / sum(powers_mw),
        floor=Floor(sum(x.mw_hz for x in floors) / count, sum(x.samples for x in floors)),
    )


def step_at_most(steps: Sequence[float], value: float) -> float:
    """The highest of rising `steps` that is not above `value`, or else the lowest."""
    return steps[max(bisect_right(steps, value * 1.001) - 1, 0)]


def reading_variance_db2_s(line_over_noise_hz: Value, bandwidth_hz: Value | float) -> Value:
    """The variance in dB^2 of a line that is read for one second, with its floor subtracted.

    `line_over_noise_hz` is the line's power over the noise density. Twice the time halves it.

    >>> round(reading_variance_db2_s(1e6, 1e3) ** 0.5, 4)
    0.0061
    """
    ratio_hz = line_over_noise_hz
    variance: Value = DB_PER_RATIO**2 * (2 / ratio_hz + _FLOOR_COST * bandwidth_hz / ratio_hz**2)
    return variance


def clear_bandwidth_hz(line_over_noise_hz: Value, narrowest_hz: float, widest_hz: float) -> Value:
    """The bandwidth that puts a line `CLEAR_SNR_DB` above the noise, within these limits."""
    clear_hz = line_over_noise_hz * to_linear(-CLEAR_SNR_DB)
    bandwidth_hz: Value = np.minimum(np.maximum(clear_hz, narrowest_hz), widest_hz)
    return bandwidth_hz


def floor_between(below: Floor, above: Floor, steepest_db: float) -> Floor:
    """The floor under a line, from the floors on its two sides.

    Phase noise slopes across the line, and the geometric mean follows a slope well. If the sides
    differ by more than chance and `steepest_db`, the higher one holds a spur, and is left out.
    """
    chance = SIGNIFICANT_SIGMAS * math.sqrt(1 / below.samples + 1 / above.samples)
    if abs(math.log(below.mw_hz / above.mw_hz)) > chance + steepest_db / DB_PER_RATIO:
        return min(below, above)
    return Floor(math.sqrt(below.mw_hz * above.mw_hz), 4 / (1 / below.samples + 1 / above.samples))
