"""The RBW filter, and what a swept or FFT trace shows of the lines that pass it. No noise."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from labmeas.core.power import Array, to_linear

AVERAGES = ("power", "voltage", "log")  # the detectors that average over a trace point
AUTO_RATE = 0.5  # of an auto-coupled sweep, in RBWs per 1/RBW seconds

_HALF_POWER_DB = 10 * math.log10(2)
_TOP_DB = 20.0  # the filter down to here holds all but 0.3 % of its noise bandwidth
_REACH = 6.0  # in RBWs: beyond this, only the skirt passes anything
_SKIRT_FROM = 3.0  # in RBWs, about where a Gaussian filter is 100 dB down
_NARROW_POINT = 0.04  # in RBWs: averaging over less takes under 0.002 dB from a line
_SMEAR = 2 * math.log(2) / math.pi  # a swept Gaussian filter widens by hypot(1, _SMEAR * rate)
_DELAY = 1.0  # of the filter, in units of 1/RBW


class RbwFilter:
    """Nearly Gaussian: the noise bandwidth shapes its top, and the shape factor its flanks.

    Offsets and widths are in RBWs, and gains are in power.
    """

    def __init__(self, noise_bandwidth: float, shape_factor: float) -> None:
        # The top loses 3 dB * (2 * offset)^exponent. A Gaussian has the exponent 2.
        exponents = np.linspace(3.4, 1.5, 96)
        areas = [math.gamma(1 + 1 / n) / math.log(2) ** (1 / n) for n in exponents]
        top_exponent = float(np.interp(noise_bandwidth, areas, exponents))
        top_width = (_TOP_DB / _HALF_POWER_DB) ** (1 / top_exponent)
        flank_exponent = math.log(60 / _TOP_DB) / math.log(shape_factor / top_width)

        self._offsets, step = np.linspace(-_REACH, _REACH, 6001, retstep=True)
        relative = 2 * np.abs(self._offsets) / top_width
        loss_db = _TOP_DB * relative ** np.where(relative < 1, top_exponent, flank_exponent)
        self._gains = to_linear(-loss_db)
        self._areas = (np.cumsum(self._gains) - self._gains / 2) * step

    def gain(self, offsets: Array) -> Array:
        gains: Array = np.interp(offsets, self._offsets, self._gains, left=0.0, right=0.0)
        return gains

    def detected_gain(self, offsets: Array, width: float, detector: str) -> Array:
        """For trace points of this width, whose centres are `offsets` from a line."""
        offsets, half = np.abs(offsets), width / 2
        if detector in AVERAGES and width > _NARROW_POINT:
            near, far = (np.interp(e - offsets, self._offsets, self._areas) for e in (half, -half))
            return np.asarray((near - far) / width)
        shift = {"peak": -half, "lowest": half}.get(detector, 0.0)
        return self.gain(np.maximum(offsets + shift, 0.0))

    def swept(
        self, points: Array, width: float, detector: str, lines: Array, line_mw: Array
    ) -> Array:
        """The lines' power in each trace point. `points` and `lines` are frequencies in RBWs."""
        near = _within_reach(lines, points, width)
        return line_mw[near] @ self.detected_gain(points - lines[near, None], width, detector)

    def transformed(
        self, points: Array, width: float, detector: str, lines: Array, line_mw: Array, bins: float
    ) -> Array:
        """As `swept`, from FFT bins that are `bins` apart. A line between two bins reads low."""
        first, last = points.min(), points.max()
        if width < bins:  # the trace is drawn from bin to bin
            centres = first + bins * np.arange(math.ceil((last - first) / bins) + 1)
            return np.interp(points, centres, self.swept(centres, 0.0, detector, lines, line_mw))
        if detector == "peak":
            nearest = first + bins * np.round((lines - first) / bins)
            lines, line_mw = nearest, line_mw * self.gain(lines - nearest)
        return self.swept(points, width, detector, lines, line_mw)


rbw_filter = lru_cache(maxsize=8)(RbwFilter)


def _within_reach(lines: Array, points: Array, width: float) -> NDArray[np.intp]:
    """The indices of the lines that can show in these points."""
    margin = _REACH + width
    return np.flatnonzero((lines > points.min() - margin) & (lines < points.max() + margin))


def skirt_gain(offsets: Array, skirt_db: float) -> Array:
    """What leaks past a filter of finite length: level at first, then falling 20 dB a decade."""
    return to_linear(skirt_db) * _SKIRT_FROM**2 / np.maximum(offsets * offsets, _SKIRT_FROM**2)


def smear(rate: float, auto_loss_db: float, auto_lag: float) -> tuple[float, float]:
    """How many times wider and lower a swept line appears, and how many RBWs too high.

    The analyzer corrects both up to its auto-coupled rate, where `auto_loss_db` and `auto_lag`
    are left. What a faster sweep adds is not corrected.
    """
    corrected = min(rate, AUTO_RATE)
    share = corrected / AUTO_RATE
    left = (to_linear(auto_loss_db) ** 2 - 1) * share**2
    widening = math.sqrt(1 + left + _SMEAR**2 * (rate**2 - corrected**2))
    return widening, auto_lag * share + _DELAY * (rate - corrected)
