"""What detectors and averaging make of a line plus complex Gaussian noise. Powers in mW."""

import math
from functools import lru_cache

import numpy as np

from labmeas.core.power import Array

_SNR_DB = np.arange(-30.0, 41.0)
_DRAWN = 8  # samples drawn for a peak detector; more are stood in for by scaling the noise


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


def average(
    rng: np.random.Generator, signal: Array, noise: Array, samples: float, scale: str
) -> Array:
    """Each point as the mean of this many independent samples, on a power, voltage or log scale."""
    if scale == "power" or samples < 1.5:
        freedom = 2 * max(samples, 1.0) if scale == "power" else 2.0
        return rng.noncentral_chisquare(freedom, freedom * signal / noise) * noise / freedom
    mean, deviation = _moments(signal, noise, scale)
    scatter = deviation / math.sqrt(samples) * rng.standard_normal(len(signal))
    return _from_scale(mean + scatter, scale) * (signal + noise)


def extreme(
    rng: np.random.Generator, signal: Array, noise: Array, samples: float, highest: bool
) -> Array:
    """Each point as the highest, or lowest, of this many independent samples."""
    drawn = min(max(round(samples), 1), _DRAWN)
    if samples > _DRAWN:  # the highest of n noise powers grows as ln n + 0.577
        grown = (math.log(samples) + 0.577) / (math.log(_DRAWN) + 0.64)
        noise = noise * (grown if highest else _DRAWN / samples)
    real, imag = rng.standard_normal((2, drawn, len(signal))) * np.sqrt(noise / 2)
    power = np.square(np.sqrt(signal) + real) + np.square(imag)
    result: Array = power.max(axis=0) if highest else power.min(axis=0)
    return result


def mean_trace(traces: list[Array], scale: str) -> Array:
    return _from_scale(np.mean([_to_scale(trace, scale) for trace in traces], axis=0), scale)
