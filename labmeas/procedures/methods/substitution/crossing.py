"""Finding the setting at which a level reading reaches a given value.

Role: `level`, a reading on the receiver's own scale. Its name says what was on.
"""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass

from labmeas.bench.sources import Tone
from labmeas.core.drive_fit import Normal
from labmeas.procedures.station import Station

_FIRST_STEP = 24.0  # in resolutions: the search for a bracket begins with this step, and doubles it
_FEWEST, _MOST = 3, 10  # searches for one crossing
# Each search starts this many resolutions further on, so that no two end on the same settings.
_SHIFTS = (0.0, 5.3, -8.6, 2.9, -3.7, 7.4, -6.2, 1.6, -1.2, 9.1)


@dataclass(frozen=True)
class Meter:
    """A receiver's level reading, with the generators in any state."""

    station: Station
    averages: int = 1  # readings in each mean

    @property
    def channel_hz(self) -> float:
        assert self.station.plan.tuning
        return self.station.plan.tuning.input_hz

    def read(self, name: str, first: Tone | None, second: Tone | None) -> float:
        """The reading with these tones on, each kept within its generator's range."""
        station = self.station
        first, second = (x and station.settable(k, *x) for k, x in enumerate((first, second)))
        station.bench.drive(first, second)
        return station.read_band("level", name, self.channel_hz, 1.0, self.averages).level_dbm

    def noise(self) -> float:
        return self.read("off", None, None)

    def signal(
        self, k: int, level_dbm: float, offset_hz: float = 0.0, beside: Tone | None = None
    ) -> float:
        """With generator k on the channel, and the other one off or `beside` it."""
        signal = Tone(self.channel_hz + round(offset_hz), level_dbm)
        return self.read("signal", *((beside, signal) if k else (signal, beside)))

    def tones(self, level_dbm: float) -> float:
        return self.read("tones", *(Tone(hz, level_dbm) for hz in self.station.plan.tones_hz))


def crossing(
    reaches: Callable[[float], bool],
    guess: float,
    limits: tuple[float, float],
    resolution: float,
    aim: float = math.inf,
) -> Normal | None:
    """The setting from which on `reaches` holds. None if that does not lie within the limits.

    Noise makes the answer differ from search to search. With an `aim` for the standard deviation,
    the search is repeated until the mean is that sure.
    """
    found: list[float] = []
    for shift in _SHIFTS[: _MOST if math.isfinite(aim) else 1]:
        start = (statistics.fmean(found) if found else guess) + shift * resolution
        if (setting := _bisect(reaches, start, limits, resolution)) is None:
            return None
        found.append(setting)
        if len(found) >= _FEWEST and _sigma(found, resolution) <= aim:
            break
    return Normal(statistics.fmean(found), _sigma(found, resolution))


def _sigma(found: list[float], resolution: float) -> float:
    """The standard deviation of the searches' mean.

    Few searches understate their own scatter, which Student's t makes up for.
    """
    count = len(found)
    variance = statistics.variance(found) * (1 + 2 / (count - 1)) if count > 1 else 0.0
    return math.sqrt((variance + resolution**2 / 12) / count)


def _bisect(
    reaches: Callable[[float], bool], start: float, limits: tuple[float, float], resolution: float
) -> float | None:
    lowest, highest = limits
    near, step = min(max(start, lowest), highest), _FIRST_STEP * resolution / 2
    above = reaches(near)
    while True:
        far = max(near - step, lowest) if above else min(near + step, highest)
        if far == near:
            return None
        if reaches(far) != above:
            break
        near, step = far, 2 * step
    low, high = sorted((near, far))
    while high - low > resolution:
        middle = (low + high) / 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return (low + high) / 2
