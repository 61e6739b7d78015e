"""From readings to powers with their standard deviations."""

import math

from labmeas.bench.reading import Reading
from labmeas.core.power import to_linear
from labmeas.core.uncertainty import SIGNIFICANT_SIGMAS, Estimate, mean_power

_UNSTEADY = 1.5  # a trace that scatters this much more than noise explains is believed
_BANDWIDTH_ERROR = 0.05  # between the noise bandwidths of two filters, as a fraction
_FLOOR_SIGMAS = 3.0  # the true floor lies at most this far above its reading


def drive_dbm(reading: Reading) -> float:
    """The level of the stronger tone at the DUT input."""
    return max((each for each in reading.drive_dbm if each is not None), default=-math.inf)


def noise(reading: Reading) -> Estimate:
    """The power of a reading that holds nothing but noise."""
    return _power(reading, to_linear(reading.level_dbm))


def density(reading: Reading) -> Estimate:
    """The noise density of a reading that holds nothing but noise, in mW/Hz."""
    return noise(reading).times(1 / reading.noise_bandwidth_hz)


def own_floor(reading: Reading) -> Estimate | None:
    """The floor that the meter read beside a line, if it read one."""
    if reading.floor_dbm is None:
        return None
    floor_mw = to_linear(reading.floor_dbm)
    return Estimate(floor_mw, floor_mw / math.sqrt(reading.floor_samples))


def above(reading: Reading, floor: Estimate) -> Estimate:
    """The line in a reading: the floor subtracted, in power."""
    total = _power(reading, max(floor.mw, 0.0))
    if floor.mw <= 0:
        return total.less(floor)
    # A floor of few samples that came out low also understates its own scatter.
    highest_mw = min(max(total.mw, floor.mw), floor.mw + _FLOOR_SIGMAS * floor.sigma_mw)
    return total.less(Estimate(floor.mw, floor.sigma_mw * highest_mw / floor.mw))


def exceeds(first: Estimate, second: Estimate) -> bool:
    """Whether one noise density is higher than another by more than chance."""
    chance = SIGNIFICANT_SIGMAS * math.hypot(first.sigma_mw / first.mw, second.sigma_mw / second.mw)
    return math.log(first.mw / second.mw) > chance + _BANDWIDTH_ERROR


def _power(reading: Reading, noise_mw: float) -> Estimate:
    """A reading's power, with the scatter of thermal noise, or the trace's if that is larger."""
    mw, sigma_mw = mean_power(to_linear(reading.level_dbm), noise_mw, reading.samples)
    shown_mw = reading.scatter * mw
    return Estimate(mw, shown_mw if shown_mw > _UNSTEADY * sigma_mw else sigma_mw)
