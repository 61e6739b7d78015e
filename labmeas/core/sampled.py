"""Lines and noise in a record of samples, read as a spectrum analyzer would read them.

The record is cut into overlapping segments under a Kaiser window (Welch's method). That window is
the resolution filter. It is nearly Gaussian, and its side lobes lie 120 dB down. A line is read at
its own frequency and not in the nearest bin, so there is no scalloping.

Complex samples are IQ, with signed frequencies. Powers are against full scale, which is a complex
or a real sine wave of amplitude 1.
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from labmeas.core.metering import Floor, Level, Sighting, floor_between
from labmeas.core.power import Array, to_db, to_linear

Samples = NDArray[Any]  # float64 or complex128

CLIPPED = 0.98  # of full scale. An 8-bit converter's highest code is 0.992
BESIDE_RBWS = (2.5, 5.0)  # a floor is read between these distances: the main lobe ends at 2.4

_BETA = 16.0
_RBW_BINS = 2.2  # the window's width at 3 dB
_HOPS = 4  # segments start this many times in a window's length, which loses 2 % of the information
LEAST_DENSITY = 1e-21  # per hertz. Computed samples may have no noise at all
_STEEPEST_FLOOR_DB = 6.0  # between its two sides, which lie on an audio filter's slope at worst
_AT_ONCE = 32  # segments, to keep the memory small
_SCATTER_SAMPLES = 4.0  # with fewer, their scatter says nothing

# A search: noise in three samples gets this far over its median once in 10^20 bins.
_VISIBLE_DB = 13.0
_RISEN_DB = 8.0  # over what was there with RF off
_FLOOR_BINS = 26  # to each side of a line, for the median. Another line takes up 11 of them
_FREQUENCY_SIGMA = 0.2  # in RBWs, for an S/N of 1 in one sample
_BEST_FREQUENCY_SIGMA = 0.002

# A gap in the samples makes a line dip for one segment, and spreads its power over the floor.
_STEADY_SNR_DB, _DIP, _RISE, _DIP_SIGMAS = 17.0, 0.15, 0.05, 5.0  # in amplitude
# The mean power of this many noise samples gets this far up less than once in 10^9 segments.
_BURST_SAMPLES, _BURST = 3.0, 12.0
# A signal that spans fewer of a converter's codes, in this many samples, makes bursts of its own.
_LEAST_CODES, _CODES_SAMPLES = 16, 1024


class _Window(NamedTuple):
    weights: Array  # they add up to 1
    hop: int
    noise_bins: float
    overlaps: Array  # the correlation of noise between segments that lie 1, 2, ... hops apart


@lru_cache(16)
def _window(length: int) -> _Window:
    from scipy.special import i0

    weights = i0(_BETA * np.sqrt(1 - np.linspace(-1, 1, length) ** 2))
    weights /= weights.sum()
    hop, energy = length // _HOPS, float(weights @ weights)
    overlaps = [weights[k * hop :] @ weights[: -k * hop] / energy for k in range(1, _HOPS)]
    return _Window(weights, hop, length * energy, np.array(overlaps))


def _segment_length(rate_hz: float, rbw_hz: float) -> int:
    from scipy.fft import next_fast_len

    return int(next_fast_len(round(_RBW_BINS * rate_hz / rbw_hz)))


def record_length(rate_hz: float, rbw_hz: float, samples: float) -> int:
    """The length of a record that gives this many independent samples in this filter."""
    length = _segment_length(rate_hz, rbw_hz)
    hops = math.ceil(max(samples - 1, 0.0) * _HOPS / _RBW_BINS)
    return length + hops * (length // _HOPS)


def record_rbw_hz(rate_hz: float, count: int, samples: float) -> float:
    """The narrowest filter in which a record of this length gives about this many samples."""
    return rate_hz / count * (_RBW_BINS + max(samples - 1, 0.0)) * 1.1  # lengths are rounded up


def peak(samples: Samples) -> float:
    """The highest magnitude of I, of Q, or of a real sample."""
    parts = np.ascontiguousarray(samples).view(np.float64)
    return float(max(parts.max(), -parts.min()))


class Spectrogram:
    """One record in one filter. The record must be at least `record_length` for one sample."""

    def __init__(self, samples: Samples, rate_hz: float, rbw_hz: float) -> None:
        self.rate_hz, self.rbw_hz = rate_hz, rbw_hz
        self.is_iq = np.iscomplexobj(samples)
        self.clipped = peak(samples) >= CLIPPED
        self._codes = np.unique(samples.real[:_CODES_SAMPLES])
        length = _segment_length(rate_hz, rbw_hz)
        self._window = window = _window(length)
        # A real sine wave has half of its amplitude at the negative frequency.
        weights = window.weights if self.is_iq else 2 * window.weights
        self._segments = sliding_window_view(samples, length)[:: window.hop] * weights
        self._bin_hz = rate_hz / length
        self.noise_bandwidth_hz = window.noise_bins * self._bin_hz
        self._least_power = LEAST_DENSITY * self.noise_bandwidth_hz
        count = len(self._segments)
        shares = np.maximum(1 - np.arange(1, _HOPS) / count, 0.0)
        # A line's power varies with the noise's amplitude, so the overlaps count unsquared.
        self.samples = count / (1 + 2 * float(shares @ window.overlaps))

    @cached_property
    def frequency_hz(self) -> Array:
        """The frequencies of the bins, rising."""
        length = self._segments.shape[1]
        bins = np.arange(length) - length // 2 if self.is_iq else np.arange(length // 2 + 1)
        return bins * self._bin_hz

    @cached_property
    def _powers(self) -> Array:
        """A row for each segment, and a column for each bin."""
        from scipy import fft

        if self.is_iq:
            spectra = fft.fftshift(fft.fft(self._segments), axes=1)
        else:
            spectra = fft.rfft(self._segments)
        powers: Array = spectra.real**2 + spectra.imag**2 + self._least_power
        return powers

    @cached_property
    def power(self) -> Array:
        """The mean power in the filter, at each bin. A line between two bins reads 0.6 dB low."""
        power: Array = self._powers.mean(axis=0)
        return power

    def power_between(self, low_hz: float, high_hz: float, points: int) -> Array:
        """The mean power in the filter at evenly spaced frequencies, which need not be bins."""
        from scipy.signal import ZoomFFT

        length = self._segments.shape[1]
        zoom = ZoomFFT(length, (low_hz, high_hz), points, fs=self.rate_hz, endpoint=True)
        total = np.zeros(points)
        for segments in np.array_split(self._segments, math.ceil(len(self._segments) / _AT_ONCE)):
            total += (np.abs(zoom(segments)) ** 2).sum(axis=0)
        return total / len(self._segments) + self._least_power

    def _envelope(self, frequency_hz: float) -> NDArray[np.complex128]:
        """The filter's output at this frequency, once for each segment."""
        turn = -2j * np.pi * frequency_hz / self.rate_hz
        count, length = self._segments.shape
        starts = np.exp(turn * self._window.hop * np.arange(count))
        # Not a matrix product, whose threads take many times longer on a busy computer.
        return np.asarray(
            np.einsum("ij,j->i", self._segments, np.exp(turn * np.arange(length))) * starts
        )

    def band(self, frequency_hz: float) -> Level:
        """All the power in the filter, at this frequency."""
        powers = np.abs(self._envelope(frequency_hz)) ** 2 + self._least_power
        mean = float(powers.mean())
        scatter = float(powers.std()) / mean / math.sqrt(self.samples)
        return Level(
            frequency_hz=frequency_hz,
            level_dbm=to_db(mean),
            rbw_hz=self.rbw_hz,
            noise_bandwidth_hz=self.noise_bandwidth_hz,
            samples=self.samples,
            overload=self.clipped,
            scatter=scatter if self.samples >= _SCATTER_SAMPLES else 0.0,
        )

    def line(self, frequency_hz: float) -> Level:
        """The power in the filter at this frequency, with the noise floor beside it."""
        return replace(self.band(frequency_hz), floor=self.floor(frequency_hz))

    def _beside(self, frequency_hz: float, side: int) -> Array:
        """The powers of the bins on one side of a line, with a row for each segment."""
        distance = side * (self.frequency_hz - frequency_hz) / self.rbw_hz
        return self._powers[:, (distance >= BESIDE_RBWS[0]) & (distance <= BESIDE_RBWS[1])]

    def floor(self, frequency_hz: float) -> Floor:
        """The noise under a line. The more it slopes across the line, the less sure it is."""
        sides = [
            Floor(
                float(powers.mean()) / self.noise_bandwidth_hz,
                self.samples * max(powers.shape[1] / self._window.noise_bins, 1.0),
            )
            for powers in (self._beside(frequency_hz, side) for side in (-1, 1))
            if powers.size
        ]
        below, above = sides[0], sides[-1]
        floor = floor_between(below, above, _STEEPEST_FLOOR_DB)
        chance = 1 / below.samples + 1 / above.samples
        slope_variance = max(math.log(below.mw_hz / above.mw_hz) ** 2 - 4 * chance, 0.0)
        # A passband's curve puts the middle off the mean of its sides by up to a quarter of that.
        return Floor(floor.mw_hz, 1 / (1 / floor.samples + min(slope_variance / 16, 1.0)))

    def find(
        self, low_hz: float, high_hz: float, quiet: "Spectrogram | None" = None
    ) -> Sighting | None:
        """The strongest line between two frequencies. None if there is only noise.

        `quiet` is a record with RF off, in the same filter. A line that it shows does not count.
        """
        power, frequency_hz = self.power, self.frequency_hz
        inside = (frequency_hz >= low_hz - self._bin_hz) & (frequency_hz <= high_hz + self._bin_hz)
        inside &= (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
        if quiet:
            inside &= power > quiet.power * to_linear(_RISEN_DB)
        for place in sorted(np.flatnonzero(inside).tolist(), key=lambda k: -power[k]):
            snr = power[place] / self._local_floor(place)
            if snr > to_linear(_VISIBLE_DB):
                return self._sighting(float(frequency_hz[place]), snr)
        return None

    def _local_floor(self, place: int) -> float:
        """The higher of the medians on the two sides of a bin, which allows for a filter's edge."""
        near = math.ceil(BESIDE_RBWS[0] * _RBW_BINS)
        sides = (place + side * np.arange(near, near + _FLOOR_BINS) for side in (-1, 1))
        return max(float(np.median(self.power.take(bins, mode="clip"))) for bins in sides)

    def _sighting(self, near_hz: float, snr: float) -> Sighting:
        """The line's frequency comes from the turn of its phase from segment to segment."""
        envelope = self._envelope(near_hz)
        turn = float(np.angle(np.vdot(envelope[:-1], envelope[1:])))
        found_hz = near_hz + turn / (2 * np.pi) * self.rate_hz / self._window.hop
        in_noise = _FREQUENCY_SIGMA / math.sqrt(snr * self.samples)
        return Sighting(
            self.band(found_hz), self.rbw_hz * math.hypot(_BEST_FREQUENCY_SIGMA, in_noise)
        )

    @property
    def _rounding(self) -> float:
        """The power that the converter's rounding puts into the filter, on average.

        With too little noise to dither the converter, that power comes in bursts.
        """
        variance = float(np.diff(self._codes).min()) ** 2 / 12
        # I and Q are both rounded. A real record's filter has twice the amplitude.
        return (2 if self.is_iq else 4) * variance * self.noise_bandwidth_hz / self.rate_hz

    def has_gap(self, frequency_hz: float) -> bool:
        """Whether samples are missing, as far as the line at this frequency and its floor show."""
        bins = np.hstack([self._beside(frequency_hz, side) for side in (-1, 1)])
        beside, shares = bins.mean(axis=1), np.median(bins, axis=0)
        usual = float(np.median(beside))
        # On a filter's edge a few bins hold all of the noise, so their mean scatters more.
        count = max(shares.sum() ** 2 / (shares @ shares) / self._window.noise_bins, 1.0)
        burst = _BURST * max(_BURST_SAMPLES / count, 1.0)
        if len(self._codes) >= _LEAST_CODES and beside.max() > burst * max(usual, self._rounding):
            return True
        amplitude = np.abs(self._envelope(frequency_hz))
        middle = float(np.median(amplitude))
        if middle**2 < usual * to_linear(_STEADY_SNR_DB):
            return False
        noise = _DIP_SIGMAS * math.sqrt(usual / 2)
        # A second line in the filter beats with the first, so the amplitude rises as well.
        beats = amplitude.max() > (1 + _RISE) * middle + noise
        return bool(amplitude.min() < (1 - _DIP) * middle - noise and not beats)
