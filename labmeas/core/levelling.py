"""Bringing two tones to a level at a DUT's output: from below, and not deep into saturation."""

from collections.abc import Sequence
from typing import NamedTuple

from labmeas.core.power import to_db

SMALL_SIGNAL_DB = 30.0  # this far under a drive, the gain has moved a thousandth as much
_STEP_ROUNDING_DB = 2.0  # by which a drive that was meant to be that far under may miss it
_CLEAR_SIGMA_DB = 0.15  # a noisier gain is no reference

# A gain can expand, so a step assumes a steeper slope than the last one showed. The margin grows
# with the length of the step, up to this much at this many dB.
_MOST_STEEPER, _LONG_STEP_DB = 0.5, 6.0
_LEAST_SPAN_DB = 0.25  # between two drives that give a slope
_FLATTEST = 0.1  # the least slope that a step assumes

# Compression grows in proportion to power, so what is seen limits the step that would bring 1 dB
# more. A limiter gives no warning, so no step is longer than this.
_STRIDES_DB = (2.0, 10.0)
_NEXT_COMPRESSION_DB = 1.5
# Saturated: compressed by more than a data sheet ever states, and hardly rising any more.
_SATURATED_DB, _SATURATED_SLOPE = 3.5, 0.3


class TonePair(NamedTuple):
    """Both tones at one drive."""

    drives_dbm: tuple[float, float]
    outputs_dbm: tuple[float, float]
    sigma_db: float  # of each output

    @property
    def drive_dbm(self) -> float:
        return sum(self.drives_dbm) / 2

    @property
    def output_dbm(self) -> float:
        return sum(self.outputs_dbm) / 2

    @property
    def gain_db(self) -> float:
        return self.output_dbm - self.drive_dbm


def small_signal_gain_db(pairs: Sequence[TonePair], known_db: float | None = None) -> float | None:
    """The gain far under the highest drive. `known_db` serves if no drive is that low."""
    if not (clear := [pair for pair in pairs if pair.sigma_db < _CLEAR_SIGMA_DB]):
        return known_db
    top_dbm = max(pair.drive_dbm for pair in clear)
    under = [p for p in clear if p.drive_dbm < top_dbm - SMALL_SIGNAL_DB + _STEP_ROUNDING_DB]
    if under:
        return max(under, key=lambda pair: pair.drive_dbm).gain_db
    if known_db is not None:
        return known_db
    lowest = min(clear, key=lambda pair: pair.drive_dbm)
    return lowest.gain_db if lowest.drive_dbm < top_dbm - SMALL_SIGNAL_DB / 3 else None


def local_slope(pairs: Sequence[TonePair], now: TonePair) -> float:
    """The output's dB per dB of drive, from the nearest lower drive up to `now`. 1 if unknown."""
    lower = [pair for pair in pairs if pair.drive_dbm < now.drive_dbm - _LEAST_SPAN_DB]
    if not lower:
        return 1.0
    before = max(reversed(lower), key=lambda pair: pair.drive_dbm)
    return (now.output_dbm - before.output_dbm) / (now.drive_dbm - before.drive_dbm)


def is_saturated(slope: float, compression_db: float) -> bool:
    return compression_db > _SATURATED_DB and slope < _SATURATED_SLOPE


def step_db(missing_db: float, slope: float, compression_db: float) -> float:
    """The change of drive that makes up most of the missing output, and never more than all.

    >>> step_db(30.0, 1.0, 0.0), step_db(6.0, 1.0, 0.0), round(step_db(0.3, 0.5, 2.0), 2)
    (10.0, 4.0, 0.57)
    """
    slope = max(slope, _FLATTEST)
    if missing_db < 0:  # the DUT has warmed or cooled, or an attenuator has moved
        return missing_db / slope
    steeper = _MOST_STEEPER * min(missing_db / _LONG_STEP_DB, 1.0)
    least_db, most_db = _STRIDES_DB
    stride_db = to_db(_NEXT_COMPRESSION_DB / compression_db) if compression_db > 0 else most_db
    return min(missing_db / (slope + steeper), max(min(stride_db, most_db), least_db))


def tilt_db(now: TonePair, slope: float) -> float:
    """Tone 2's drive over tone 1's that makes them equal at the output.

    In compression the stronger tone suppresses the weaker one, so less is needed than is missing.
    """
    (drive1_dbm, drive2_dbm), (output1_dbm, output2_dbm) = now.drives_dbm, now.outputs_dbm
    suppression = 1 + max(1 - slope, 0.0) / 2
    return drive2_dbm - drive1_dbm - (output2_dbm - output1_dbm) / suppression
