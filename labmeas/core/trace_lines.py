"""The power of lines, and of the floor beside them, from one power-true swept trace.

A line draws the RBW filter's shape, which is Gaussian near its top. Its power is the sum of the
points on that top, divided by the sum that a line of unit power would give. So it does not matter
where the line falls between two points, and the noise of every point on it is averaged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labmeas.core.metering import Floor, Level, floor_between
from labmeas.core.power import Array, to_db, to_linear

# Distances from a line, in RBWs.
TOP_RBWS = 0.45  # its top, down to -2.4 dB. Further down, makers' filters differ
FLOOR_RBWS = (2.5, 4.5)  # its floor. A digital filter is over 60 dB down there
LEAST_POINTS_PER_RBW = 5.0  # with fewer, the top has too few points to show its shape

_GAUSS = 4 * math.log(2)  # the filter passes exp(-_GAUSS * (offset / RBW)^2) of the power
_LOCATED_SNR_DB = 28.0  # a line this strong shows its own centre and width
# With a tone 10 RBWs off, its phase noise is 6 dB higher on one side of a line than on the other,
# and the mean of the sides is 12 % too high. So no floor from a trace is better than this.
_STEEPEST_FLOOR_DB = 6.0
MOST_FLOOR_SAMPLES = 50.0


@dataclass(frozen=True)
class PowerTrace:
    frequency_hz: Array
    level_dbm: Array
    rbw_hz: float
    noise_bandwidth_hz: float
    samples_per_point: float  # independent ones; under 1 when neighbouring points share a sample
    averaged: bool  # a point is the mean across its width, and not one sample
    overload: bool


class _Shape(NamedTuple):
    offset_hz: float  # of the line from where it was expected
    width_hz: float


def read_lines(trace: PowerTrace, lines_hz: Sequence[float]) -> list[Level]:
    """The level and floor of each line.

    A weak line takes the shape of the strongest, which also shows any error in the frequency axis.
    """
    points_mw = to_linear(trace.level_dbm)
    floors = [_floor(trace, points_mw, line_hz) for line_hz in lines_hz]
    found = [_shape(trace, *each) for each in zip(lines_hz, floors, strict=True)]
    shown = max(filter(None, found), default=(0.0, _Shape(0.0, trace.rbw_hz)))[1]
    return [
        _level(trace, points_mw, line_hz, own[1] if own else shown, floor)
        for line_hz, own, floor in zip(lines_hz, found, floors, strict=True)
    ]


def _between(trace: PowerTrace, low_hz: float, high_hz: float) -> slice:
    start, stop = np.searchsorted(trace.frequency_hz, (low_hz, high_hz))
    return slice(int(start), int(stop))


def _floor(trace: PowerTrace, points_mw: Array, line_hz: float) -> Floor:
    near_hz, far_hz = (rbws * trace.rbw_hz for rbws in FLOOR_RBWS)
    below, above = (
        Floor(float(side.mean()) / trace.noise_bandwidth_hz, len(side) * trace.samples_per_point)
        for side in (
            points_mw[_between(trace, line_hz - far_hz, line_hz - near_hz)],
            points_mw[_between(trace, line_hz + near_hz, line_hz + far_hz)],
        )
    )
    floor = floor_between(below, above, _STEEPEST_FLOOR_DB)
    return Floor(floor.mw_hz, min(floor.samples, MOST_FLOOR_SAMPLES))


def _shape(trace: PowerTrace, line_hz: float, floor: Floor) -> tuple[float, _Shape] | None:
    """The peak in dBm and the shape of a strong line. In dB, a Gaussian top is a parabola."""
    near = _between(trace, line_hz - trace.rbw_hz, line_hz + trace.rbw_hz)
    peak = near.start + int(np.argmax(trace.level_dbm[near]))
    peak_hz, peak_dbm = float(trace.frequency_hz[peak]), float(trace.level_dbm[peak])
    if peak_dbm < to_db(floor.mw_hz * trace.noise_bandwidth_hz) + _LOCATED_SNR_DB:
        return None
    top = _between(trace, peak_hz - TOP_RBWS * trace.rbw_hz, peak_hz + TOP_RBWS * trace.rbw_hz)
    offsets = (trace.frequency_hz[top] - peak_hz) / trace.rbw_hz
    curvature, tilt, _ = np.polyfit(offsets, trace.level_dbm[top], 2)
    if curvature >= 0:
        return None  # a clipped line has a flat top
    centre_hz = peak_hz - tilt / (2 * curvature) * trace.rbw_hz
    width_hz = trace.rbw_hz * math.sqrt(to_db(math.exp(-_GAUSS)) / curvature)
    if abs(centre_hz - line_hz) > trace.rbw_hz or not 0.5 < width_hz / trace.rbw_hz < 2:
        return None  # no filter looks like that: it is the skirt of something else
    return peak_dbm, _Shape(centre_hz - line_hz, width_hz)


def _level(
    trace: PowerTrace, points_mw: Array, line_hz: float, shape: _Shape, floor: Floor
) -> Level:
    centre_hz, reach_hz = line_hz + shape.offset_hz, TOP_RBWS * trace.rbw_hz
    top = _between(trace, centre_hz - reach_hz, centre_hz + reach_hz)
    offsets = (trace.frequency_hz[top] - centre_hz) / shape.width_hz
    response = float(np.exp(-_GAUSS * offsets * offsets).mean())
    if trace.averaged:  # the mean across a point's width lies a little under the line's peak
        point_hz = float(trace.frequency_hz[1] - trace.frequency_hz[0])
        response *= 1 - _GAUSS * (point_hz / trace.rbw_hz) ** 2 / 12
    return Level(
        frequency_hz=round(line_hz),
        level_dbm=to_db(float(points_mw[top].mean()) / response),
        rbw_hz=trace.rbw_hz,
        noise_bandwidth_hz=trace.noise_bandwidth_hz / response,
        samples=max(len(offsets) * trace.samples_per_point, 1.0),
        overload=trace.overload,
        floor=floor,
    )
