"""What detectors and averaging make of a line plus complex Gaussian noise. Powers in mW."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from labmeas.core.power import Array

_SNR_DB = np.arange(-30.0, 41.0)
_DRAWN = 8  # samples drawn for a peak detector; more are stood in for by scaling the noise
_SMOOTH_STEPS = 8  # values drawn in one correlation length; the points between them repeat


@dataclass(frozen=True)
class Noise:
    """Random numbers for a trace, in which `shared` neighbouring points count as one sample."""

    rng: np.random.Generator
    shared: float = 1.0

    def voltages(self, rows: int, points: int) -> Array:
        """Standard normal values, in independent rows. Their squares share as `shared` says."""
        if self.shared <= 1:
            return self.rng.standard_normal((rows, points))
        repeat = max(int(self.shared / _SMOOTH_STEPS), 1)
        sigma = self.shared / repeat / math.sqrt(2 * math.pi)
        reach = math.ceil(3 * sigma)
        kernel = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
        kernel /= math.sqrt(kernel @ kernel)
        white = self.rng.standard_normal((rows, math.ceil(points / repeat) + 2 * reach))
        smooth = [np.convolve(row, kernel, "valid") for row in white]
        return np.repeat(smooth, repeat, axis=1)[:, :points] if repeat > 1 else np.array(smooth)

    def scatter(self, points: int) -> Array:
        """Standard normal values that stand for powers, and so share as `shared` says unsquared."""
        row: Array = Noise(self.rng, self.shared / math.sqrt(2)).voltages(1, points)[0]
        return row

    def mean_power(self, snr: Array, samples: float) -> Array:
        """Of a line plus noise of unit power, over this many independent samples."""
        if self.shared <= 1:
            return self.rng.noncentral_chisquare(2 * samples, 2 * samples * snr) / (2 * samples)
        # One voltage beats with the line. The squares of the others add up to a chi-square.
        others = 2 * round(samples) - 1
        if others < _DRAWN:
            rest = np.square(self.voltages(others, len(snr))).sum(axis=0)
        else:  # the cube root of a chi-square is nearly normal (Wilson and Hilferty)
            variance = 2 / (9 * others)
            rest = others * (1 - variance + math.sqrt(variance) * self.scatter(len(snr))) ** 3
        beating = np.sqrt((others + 1) * snr) + self.voltages(1, len(snr))[0]
        power: Array = (np.square(beating) + rest) / (others + 1)
        return power


def _to_scale(power: Array, scale: str) -> Array:
    return np.log(power) if scale == "log" else np.sqrt(power) if scale == "voltage" else power


def _from_scale(value: Array, scale: str) -> Array:
    return np.exp(value) if scale == "log" else np.square(value) if scale == "voltage" else value


@lru_cache
def _rice(scale: str) -> tuple[Array, Array]:
    """Mean and deviation, on that scale, of one sample of unit total power, against S/N."""
    radius = np.sqrt(-np.log((np.arange(400) + 0.5) / 400))[:, None]
    noise = (radius * np.exp(1j * np.pi * (np.arange(12) + 0.5) / 12)).ravel()
    snr = 10 ** (_SNR_DB[:, None] / 10)
    samples = _to_scale(np.abs(np.sqrt(snr) + noise) ** 2 / (snr + 1), scale)
    return samples.mean(axis=1), samples.std(axis=1)


def _moments(signal: Array, noise: Array, scale: str) -> tuple[Array, Array]:
    snr_db = 10 * np.log10(signal / noise + 1e-9)
    mean, deviation = (np.interp(snr_db, _SNR_DB, table) for table in _rice(scale))
    return mean, deviation * 10 ** (np.minimum(_SNR_DB[-1] - snr_db, 0) / 20)


def log_bias(signal: Array, noise: Array) -> Array:
    """The factor by which a log average reads low: 2.51 dB for noise, none for a strong line."""
    return np.exp(_moments(signal, noise, "log")[0])


def average(draws: Noise, signal: Array, noise: Array, samples: float, scale: str) -> Array:
    """Each point as the mean of this many independent samples, on a power, voltage or log scale."""
    if scale == "power" or samples < 1.5:
        samples = max(samples, 1.0) if scale == "power" else 1.0
        return draws.mean_power(signal / noise, samples) * noise
    mean, deviation = _moments(signal, noise, scale)
    scatter = deviation / math.sqrt(samples) * draws.scatter(len(signal))
    return _from_scale(mean + scatter, scale) * (signal + noise)


def extreme(draws: Noise, signal: Array, noise: Array, samples: float, highest: bool) -> Array:
    """Each point as the highest, or lowest, of this many independent samples."""
    drawn = min(max(round(samples), 1), _DRAWN)
    if samples > _DRAWN:  # the highest of n noise powers grows as ln n + 0.577
        grown = (math.log(samples) + 0.577) / (math.log(_DRAWN) + 0.64)
        noise = noise * (grown if highest else _DRAWN / samples)
    real, imag = draws.voltages(2 * drawn, len(signal)).reshape(2, drawn, -1) * np.sqrt(noise / 2)
    power = np.square(np.sqrt(signal) + real) + np.square(imag)
    result: Array = power.max(axis=0) if highest else power.min(axis=0)
    return result


def mean_trace(traces: list[Array], scale: str) -> Array:
    return _from_scale(np.mean([_to_scale(trace, scale) for trace in traces], axis=0), scale)
