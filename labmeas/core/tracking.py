"""Where lines really fall when the instruments and the DUT's LO share no reference.

Three unknowns explain every line: each generator's reference error against the analyzer's (ppm),
and the LO's error (Hz). A Kalman filter holds them and their drift rates, so that a product can be
tuned to without being seen, and so that we know when it is time to look again.
"""

import numpy as np

from labmeas.core.power import Array
from labmeas.core.uncertainty import CHANGE_SIGMAS

Weights = tuple[float, float, float]  # a line's shift in Hz, per unit of each unknown

_REFERENCE_PPM = 4.0  # standard deviations, before anything is seen
_RATES = np.array([0.002, 0.002, 10.0])  # per second
_WANDER = np.concatenate([_RATES / 4, _RATES / 10]) ** 2  # variance gained per second
# Before anything is seen, an LO's error has this standard deviation, plus this part of the LO.
_LO_SIGMA_HZ, _LO_SIGMA_PART = 10e3, 10e-6
# Not all of a frequency error need scale with the frequency. This part of it may not, for each
# unit of a relative step of the tones, up to a step of the second figure.
_UNSCALED, _LONGEST_STEP = 0.3, 3.0
# A search reaches this many standard deviations from a line's place, and this much further.
_SEARCH_SIGMAS, _SEARCH_MARGIN_HZ = 5, 5e3

_NOISE_PERCENTILE = 20  # of a trace's points; a line takes up few of them
_LEAST_LINE_DB = 22.0  # over that. Noise alone peaks some 15 dB over it
# A line's centre comes from the points this far down its flanks. Each is weighted by its power
# less the second figure, which is just under the power at that depth, so the last ones fade out.
_TOP_DB, _TOP_EDGE = 10, 0.0999


class Tracker:
    """The estimate of the three frequency errors and their drift, with its covariance."""

    def __init__(self) -> None:
        self.forget(None)

    def forget(self, lo_hz: float | None) -> None:
        """Reset the estimate, as when a line that was found proves to be something else."""
        sigmas = [_REFERENCE_PPM, _REFERENCE_PPM, lo_sigma_hz(lo_hz), *_RATES]
        self._state: Array = np.zeros(6)
        self._covariance: Array = np.diag(sigmas) ** 2
        self._time_s: float | None = None
        self._seen_s: dict[int, float] = {}

    def retune(self, step: float, lo_hz: float | None) -> None:
        """Widen the estimate after the tones have moved by the fraction `step`."""
        unscaled = _UNSCALED * min(abs(step), _LONGEST_STEP)
        for k in (0, 1):
            self._covariance[k, k] += (unscaled * self._state[k]) ** 2
        if lo_hz:
            self._covariance[2, 2] += lo_sigma_hz(lo_hz) ** 2

    def offset_hz(self, weights: Weights, time_s: float) -> float:
        """How far a line with these weights is expected to lie from its nominal frequency."""
        elapsed_s = 0.0 if self._time_s is None else time_s - self._time_s
        return float(np.dot(weights, self._state[:3] + self._state[3:] * elapsed_s))

    def sigma_hz(self, weights: Weights, time_s: float) -> float:
        self._advance(time_s)
        return float(np.sqrt(np.dot(weights, self._covariance[:3, :3] @ weights)))

    def update(self, weights: Weights, time_s: float, offset_hz: float, sigma_hz: float) -> None:
        """Take in that one generator's line was found `offset_hz` from its nominal frequency."""
        surprise_hz = offset_hz - self.offset_hz(weights, time_s)
        expected_hz = np.hypot(self.sigma_hz(weights, time_s), sigma_hz)
        generator = int(weights[0] == 0)
        elapsed_s = time_s - self._seen_s.get(generator, time_s)
        self._seen_s[generator] = time_s
        if abs(surprise_hz) > CHANGE_SIGMAS * expected_hz:
            # It drifts faster than assumed: let this sighting teach the rate.
            for k in np.flatnonzero(weights):
                change = np.zeros(6)
                change[k] = surprise_hz / weights[k]
                change[k + 3] = change[k] / elapsed_s if elapsed_s else 0.0
                self._covariance += np.outer(change, change) + np.diag(change**2) / 10
        row = np.array([*weights, 0, 0, 0])
        spread = self._covariance @ row
        gain = spread / (row @ spread + sigma_hz**2)
        self._state = self._state + gain * surprise_hz
        keep = np.eye(6) - np.outer(gain, row)
        self._covariance = keep @ self._covariance @ keep.T + np.outer(gain, gain) * sigma_hz**2

    def _advance(self, time_s: float) -> None:
        elapsed_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        if elapsed_s > 0:
            step = np.eye(6) + np.eye(6, k=3) * elapsed_s
            self._state = step @ self._state
            self._covariance = step @ self._covariance @ step.T + np.diag(_WANDER * elapsed_s)


def lo_sigma_hz(lo_hz: float | None) -> float:
    """The standard deviation of a converter's LO error, before any line has been seen."""
    return _LO_SIGMA_HZ + _LO_SIGMA_PART * lo_hz if lo_hz else 0.0


def search_hz(input_hz: float, lo_hz: float | None) -> float:
    """How far from its place to look for a line before giving up."""
    sigma_hz = float(np.hypot(_REFERENCE_PPM * 1e-6 * input_hz, lo_sigma_hz(lo_hz)))
    return _SEARCH_SIGMAS * sigma_hz + _SEARCH_MARGIN_HZ


def find_line(frequency_hz: Array, level_dbm: Array) -> tuple[float, float, float] | None:
    """Centre, level and S/N in dB of the strongest line in a trace; None if it is only noise."""
    peak = int(np.argmax(level_dbm))
    snr_db = float(level_dbm[peak] - np.percentile(level_dbm, _NOISE_PERCENTILE))
    outside = np.flatnonzero(level_dbm < level_dbm[peak] - _TOP_DB)
    left, right = outside[outside < peak], outside[outside > peak]
    if snr_db < _LEAST_LINE_DB or not left.size or not right.size:
        return None
    top = slice(left[-1] + 1, right[0])
    weight = 10 ** ((level_dbm[top] - level_dbm[peak]) / 10) - _TOP_EDGE
    return float(np.average(frequency_hz[top], weights=weight)), float(level_dbm[peak]), snr_db
