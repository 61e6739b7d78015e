"""Sweeps and traces with a known intercept, made from waveforms and noise samples."""

import numpy as np


def noisy_power(rng, line_mw, noise_mw, samples):
    """Instantaneous powers of a line in complex Gaussian noise; the last axis is time."""
    line_mw, noise_mw = np.broadcast_arrays(line_mw, noise_mw)
    noise = rng.normal(size=(*line_mw.shape, samples, 2)) @ [1, 1j]
    return np.abs(np.sqrt(line_mw)[..., None] + noise * np.sqrt(noise_mw / 2)[..., None]) ** 2


def tanh_gain(power):
    root = np.sqrt(3 * power) + 1e-9
    return np.tanh(root) / root


def sweep(
    drive_dbm, *, shape=tanh_gain, iip_dbm=0.0, gain_db=20.0, floor_dbm=-100.0, seed=0, samples=200
):
    """Tone and third-order readings. `shape` is the gain against envelope power over IIP3."""
    phase = np.arange(128) * 2 * np.pi / 128
    envelope = 10 ** ((drive_dbm[:, None] - iip_dbm) / 20) * 2 * np.cos(phase)
    lines = np.abs(np.fft.fft(envelope * shape(envelope**2))[:, [1, 3]] / 128) ** 2
    lines *= 10 ** ((iip_dbm + gain_db) / 10)
    power = noisy_power(np.random.default_rng(seed), lines, 10 ** (floor_dbm / 10), samples)
    return 10 * np.log10(power.mean(axis=-1)).T


def two_tones(oip_dbm=30.0, tone_dbm=(0.0, 0.0), f1_hz=999.5e6, f2_hz=1000.5e6):
    """Frequency to level, for two tones and their third-order products."""
    p1, p2 = tone_dbm
    return {
        f1_hz: p1,
        f2_hz: p2,
        2 * f1_hz - f2_hz: 2 * p1 + p2 - 2 * oip_dbm,
        2 * f2_hz - f1_hz: p1 + 2 * p2 - 2 * oip_dbm,
    }


def trace(
    lines,
    *,
    start_hz=996e6,
    stop_hz=1004e6,
    points=401,
    rbw_hz=60e3,
    floor_dbm=-100.0,
    detector="peak",
    samples=8,
    seed=0,
):
    """Frequencies and levels, as a Gaussian filter swept across each point shows `lines`."""
    frequency_hz = np.linspace(start_hz, stop_hz, points)
    step_hz = frequency_hz[1] - frequency_hz[0]
    across = 1 if detector == "sample" else 2 * int(3 * step_hz / rbw_hz) + 3
    tuned_hz = frequency_hz[:, None] + (
        np.linspace(-0.5, 0.5, across) * step_hz if across > 1 else 0
    )
    line_mw = np.zeros(tuned_hz.shape)
    for line_hz, level_dbm in lines.items():
        line_mw += 10 ** (level_dbm / 10) * 0.5 ** ((2 * (tuned_hz - line_hz) / rbw_hz) ** 2)
    noise_mw = 10 ** (np.reshape(floor_dbm, (-1, 1)) / 10)
    power = noisy_power(np.random.default_rng(seed), line_mw, noise_mw, samples).reshape(points, -1)
    detected = {
        "peak": power.max(axis=1),
        "rms": power.mean(axis=1),
        "sample": power[:, 0],
        "log": np.exp(np.log(power).mean(axis=1)),
    }
    return frequency_hz, 10 * np.log10(detected[detector])


def rows(*columns, pattern=None):
    pattern = pattern or ",".join(["{:.3f}"] * len(columns))
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))
