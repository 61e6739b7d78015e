"""Finding and reading spectral lines in a saved trace."""

from dataclasses import dataclass

import numpy as np

from labmeas.analysis.trace import Trace
from labmeas.core.power import Array

_CLEAR_DB = 20.0  # over the trace's lower quartile, which no peak of noise reaches
_VALLEY_DB = 10.0  # between two lines
_PEAK_DB = 0.5  # a point this close to the highest one around it is a peak
_BEND_DB = 24.08  # a Gaussian filter's second difference in dB, for points one RBW apart
# Distances in widths of a line. The floor is read out to the first, and a phase-noise skirt out to
# the second. A line's own flanks reach to the third, and those of a tone to the fourth.
_FLOOR_WIDTHS, _SKIRT_WIDTHS, _LINE_WIDTHS, _TONE_WIDTHS = 40, 10, 2, 2.5
# With fewer quiet points, or with tones fewer widths apart, no floor shows between the lines.
_LEAST_QUIET_POINTS, _LEAST_SPACING_WIDTHS = 10, 6
_MOSTLY_NOISE_WIDTHS = 25  # in a span this wide, lines take up less than half of the points
_UNAVERAGED_SPREAD_DB = 5.2  # Rayleigh noise, from its median to its 90th percentile
_MOST_SPREAD_DB = 6.0  # more than this is a sloping floor, and not noise


@dataclass(frozen=True)
class Line:
    frequency_hz: float
    level_dbm: float
    width_hz: float  # at -3 dB; at least one point


@dataclass(frozen=True)
class Reading:
    """The highest point where a product belongs, and the noise around it."""

    level_dbm: float
    floor_dbm: float  # the median, as the detector shows it
    spread_db: float  # from there up to the 90th percentile
    is_peak: bool  # and not the flank of something else


def step_hz(trace: Trace, frequency_hz: float) -> float:
    index = int(
        np.clip(np.searchsorted(trace.frequency_hz, frequency_hz), 1, len(trace.level_dbm) - 1)
    )
    return float(trace.frequency_hz[index] - trace.frequency_hz[index - 1])


def strongest_lines(trace: Trace, count: int) -> list[Line]:
    """Up to `count` lines, strongest first, without the analyzer's own line at 0 Hz."""
    level = trace.level_dbm
    # The "normal" detector shows the minimum at every other point: fill those notches.
    padded = np.pad(level, 1, mode="edge")
    filled = np.maximum(level, np.minimum(padded[:-2], padded[2:]))
    free = level > np.quantile(filled, 0.25) + _CLEAR_DB
    lines: list[Line] = []
    while free.any() and len(lines) < count:
        top = int(np.argmax(np.where(free, level, -np.inf)))
        valley = np.concatenate(
            [np.minimum.accumulate(filled[top::-1])[:0:-1], np.minimum.accumulate(filled[top:])]
        )
        free &= level - valley >= _VALLEY_DB
        line = _line(trace, top, valley)
        dc = line.frequency_hz < 2 * max(line.width_hz, trace.rbw_hz or 0.0)
        if not dc and 0 < top < len(level) - 1:
            lines.append(line)
    return lines


def _line(trace: Trace, top: int, flanks_dbm: Array) -> Line:
    frequency, edge_dbm = trace.frequency_hz, trace.level_dbm[top] - 3
    low_hz = np.interp(edge_dbm, flanks_dbm[: top + 1], frequency[: top + 1])
    high_hz = np.interp(edge_dbm, flanks_dbm[top:][::-1], frequency[top:][::-1])
    width_hz = max(float(high_hz - low_hz), step_hz(trace, frequency[top]))
    return Line(float(low_hz + high_hz) / 2, _crest_dbm(trace, top), width_hz)


def _crest_dbm(trace: Trace, top: int) -> float:
    """A line's level. Only a peak detector catches the crest when it lies between two points."""
    level = trace.level_dbm
    if trace.detector in ("", "peak") or not trace.rbw_hz or not 0 < top < len(level) - 1:
        return float(level[top])
    left, middle, right = level[top - 1 : top + 2].tolist()
    bend_db = 2 * middle - left - right  # the filter is Gaussian: a parabola in dB
    if bend_db <= 0:
        return float(middle)
    ratio = step_hz(trace, trace.frequency_hz[top]) / trace.rbw_hz
    crest_dbm = middle + min(3 * ratio**2, (left - right) ** 2 / (8 * bend_db))
    if trace.detector == "rms":  # averaging across a point widens a line, and lowers it as much
        crest_dbm += np.clip(5 * np.log10(_BEND_DB * ratio**2 / bend_db), 0, ratio**2)
    return float(crest_dbm)


def read_product(
    trace: Trace, tones: tuple[Line, Line], at_hz: float, order: int
) -> Reading | None:
    """Read the product at a frequency, with its noise floor. None if it is outside the trace."""
    frequency, level = trace.frequency_hz, trace.level_dbm
    step = step_hz(trace, at_hz)
    width_hz = max(min(tone.width_hz for tone in tones), step)
    # Each tone is known to half a point, and the product multiplies that by its order.
    unsure_hz = order * max(step_hz(trace, tone.frequency_hz) for tone in tones) / 2 + step / 2
    offset = np.abs(frequency - at_hz)
    near = np.flatnonzero(offset <= max(unsure_hz, width_hz / 2) * 1.001)
    if not (frequency[0] + width_hz / 2 <= at_hz <= frequency[-1] - width_hz / 2 and len(near)):
        return None
    top = int(near[np.argmax(level[near])])
    around = np.abs(frequency - frequency[top]) <= max(width_hz, 1.5 * step)
    is_peak = bool(level[top] >= level[around].max() - _PEAK_DB)
    floor_dbm, spread_db = _floor(trace, tones, at_hz, width_hz, top)
    return Reading(_crest_dbm(trace, top), floor_dbm, spread_db, is_peak)


def _floor(
    trace: Trace, tones: tuple[Line, Line], at_hz: float, width_hz: float, top: int
) -> tuple[float, float]:
    """The noise floor in dBm and its spread in dB, around the product whose peak is point `top`."""
    frequency, level, step = trace.frequency_hz, trace.level_dbm, step_hz(trace, at_hz)
    offset = np.abs(frequency - at_hz)
    # Noise is what lies between the places where tones and their odd products can be.
    spacing_hz = tones[1].frequency_hz - tones[0].frequency_hz
    turns = (frequency - tones[0].frequency_hz) / spacing_hz
    from_line_hz = np.minimum(np.abs(turns - np.round(turns)) * spacing_hz, offset)
    beside = offset <= _FLOOR_WIDTHS * width_hz
    for tone in tones:
        beside &= np.abs(frequency - tone.frequency_hz) > _TONE_WIDTHS * width_hz
    # The middle fifth of the gap between two lines always counts as quiet.
    quiet = beside & (from_line_hz > min(_LINE_WIDTHS * width_hz + step, 0.4 * spacing_hz))
    if quiet.sum() < _LEAST_QUIET_POINTS or spacing_hz < _LEAST_SPACING_WIDTHS * width_hz:
        # Lines crowd the span. Take the median if most of it is still noise, or else the valleys.
        share = 0.5 if beside.sum() * step > _MOSTLY_NOISE_WIDTHS * width_hz else 0.2
        valleys_dbm = float(np.quantile(level[beside | (offset <= offset[top])], share))
        return valleys_dbm, _UNAVERAGED_SPREAD_DB
    floor_dbm, high_dbm = np.quantile(level[quiet], [0.5, 0.9]).tolist()
    spread_db = min(high_dbm - floor_dbm, _MOST_SPREAD_DB)
    # On a tone's phase-noise skirt, the floor close by is higher than the one far and wide. It
    # rests on fewer points, so an eighth of the spread is put down to chance.
    close = quiet & (offset <= _SKIRT_WIDTHS * width_hz)
    sides = [level[close & side] for side in (frequency < at_hz, frequency > at_hz)]
    medians = [float(np.median(side)) for side in sides if len(side)]
    return max(floor_dbm, float(np.mean(medians or [floor_dbm])) - spread_db / 8), spread_db
