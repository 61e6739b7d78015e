"""Where to put a receiver's lines in its samples, so that nothing else falls on them.

An IQ receiver has an offset at 0 Hz, and an image of every line at the opposite frequency. Audio
has no negative frequencies, so the other sideband folds onto the wanted one. Both make harmonics
and difference products of their own after the last mixer, and both alias.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labmeas.core.power import Array

_PLACES = 201  # that are tried
# A weak line need only keep out of a filter and the floors beside it, so half the distance will do.
_WEAK = 2.0
_NEARLY = 0.9  # a place with this much of the best clearance is as good
# Products of the tones that are made at baseband, as multiples of each.
_AT_BASEBAND = ((1, -1), (1, 1), (2, 0), (0, 2), (3, 0), (0, 3), (2, 1), (1, 2))


class Band(NamedTuple):
    """The frequencies in a receiver's samples that may be used."""

    rate_hz: float
    low_hz: float
    high_hz: float
    best_hz: float  # for the middle of the lines, if nothing is in the way
    ample_hz: float  # no more clearance is worth moving further from there
    width_hz: float  # of the channel, in which the gain is taken to be flat


@dataclass(frozen=True)
class Tuning:
    """A place in the samples for a frequency at the receiver's input."""

    input_hz: float
    baseband_hz: float
    clear_hz: float  # from each line that is read to the nearest unwanted one
    width_hz: float


def place(
    band: Band, input_hz: float, read_hz: Sequence[float], tones_hz: Sequence[float]
) -> Tuning | None:
    """The tuning that keeps the lines at `read_hz` clearest. None if they do not fit the band.

    `tones_hz` are the two tones, or none. All are signed distances from `input_hz`.
    """
    low_hz, high_hz = band.low_hz - min(read_hz), band.high_hz - max(read_hz)
    if low_hz > high_hz:
        return None
    reach_hz = 4 * band.ample_hz
    best_hz = min(max(band.best_hz, low_hz), high_hz)
    places_hz = np.linspace(
        max(low_hz, best_hz - reach_hz), min(high_hz, best_hz + reach_hz), _PLACES
    )
    places_hz = np.round([best_hz, *places_hz])
    clear_hz = _clearance_hz(band.rate_hz, places_hz, read_hz, tones_hz)
    good = np.flatnonzero(clear_hz >= _NEARLY * min(clear_hz.max(), band.ample_hz))
    chosen = good[np.argmin(np.abs(places_hz[good] - band.best_hz))]
    return Tuning(input_hz, float(places_hz[chosen]), float(clear_hz[chosen]), band.width_hz)


def _clearance_hz(
    rate_hz: float, places_hz: Array, read_hz: Sequence[float], tones_hz: Sequence[float]
) -> Array:
    """For each place of the input frequency, how near an unwanted line comes to a wanted one."""
    wanted = places_hz + np.array(read_hz)[:, None]
    tones = places_hz + np.array(tones_hz).reshape(-1, 1)
    # A line's own image is a weak one; a tone's image is strong against a product.
    weak = [0 * places_hz, *-wanted]
    for a, b in _AT_BASEBAND if len(tones_hz) else ():
        made = a * tones[0] + b * tones[1]
        weak += [made, -made]
    aliased = [tone for tone, hz in zip(tones, tones_hz, strict=True) if hz not in read_hz]

    def nearest_hz(lines: list[Array]) -> Array:
        if not lines:
            return np.full(len(places_hz), np.inf)
        apart_hz = (wanted[:, None] - np.array(lines) + rate_hz / 2) % rate_hz - rate_hz / 2
        least_hz: Array = np.abs(apart_hz).min(axis=(0, 1))
        return least_hz

    # The input frequency itself is used to find the generators, so it keeps off 0 Hz too.
    weak_hz = np.minimum(nearest_hz(weak), 2 * np.abs(places_hz))
    return np.asarray(np.minimum(nearest_hz([*-tones, *aliased]), _WEAK * weak_hz))
