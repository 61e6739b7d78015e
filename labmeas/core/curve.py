"""A figure in dB against frequency, such as a path loss."""

from bisect import bisect
from dataclasses import dataclass

import numpy as np

from labmeas.errors import InputError
from labmeas.units import format_hz

_MARGIN = 1e-4  # beyond each end, for instruments whose references are not locked together


@dataclass(frozen=True)
class Curve:
    """Interpolated, never extrapolated. With no frequencies, its one value holds everywhere."""

    value_db: tuple[float, ...]
    frequency_hz: tuple[float, ...] = ()  # rising
    source: str = ""  # for messages: the file it came from

    def covers(self, frequency_hz: float) -> bool:
        known = self.frequency_hz
        return not known or known[0] * (1 - _MARGIN) <= frequency_hz <= known[-1] * (1 + _MARGIN)

    def at(self, frequency_hz: float) -> float:
        known = self.frequency_hz
        if not known:
            return self.value_db[0]
        if not self.covers(frequency_hz):
            raise InputError(
                f"{self.source} covers {format_hz(known[0])} to {format_hz(known[-1])}, but "
                f"{format_hz(frequency_hz)} is needed. Losses are never extrapolated, so measure "
                "the path over a wider range."
            )
        # Only the two neighbours: numpy would copy the whole table for each call.
        above = bisect(known, frequency_hz)
        around = slice(max(above - 1, 0), above + 1)
        return float(np.interp(frequency_hz, known[around], self.value_db[around]))
