"""Telling a loose cable from a DUT that passes nothing at some points, such as in a stop band.

Both give `no-signal`. Only with a loose cable does the last good point lose its signal as well.
"""

from collections.abc import Sequence

from labmeas.errors import InstrumentError
from labmeas.results import Result

# One or two silent points may be a notch. Each costs a search up to the highest allowed drive.
_SILENT_POINTS = 3


class SignalLost(InstrumentError):
    """A point that had a signal has none any more."""


def is_silent(result: Result) -> bool:
    return any(flag.code == "no-signal" for flag in result.flags)


class SignalWatch:
    """Counts the silent points since the last good one."""

    def __init__(self) -> None:
        self._good: int | None = None
        self._silent, self._allowed = 0, _SILENT_POINTS

    def note(self, index: int, results: Sequence[Result]) -> None:
        """Count one point as good or silent. `results` has a result for each of its orders."""
        if any(result.status != "invalid" for result in results):
            self._good, self._silent, self._allowed = index, 0, _SILENT_POINTS
        elif any(map(is_silent, results)):
            self._silent += 1

    @property
    def point_to_try(self) -> int | None:
        """The index of the last good point, when it is time to measure it again."""
        return self._good if self._silent >= self._allowed else None

    def judge(self, index: int, again: Result) -> None:
        """Raise SignalLost if that point is silent now. Else wait twice as long the next time."""
        if is_silent(again):
            raise SignalLost(
                f"The signal is lost: {self._silent} points in a row had no signal. "
                f"Point {index + 1} had a signal before, and now has none. "
                "Check the cables, the DUT and its supply."
            )
        self._silent, self._allowed = 0, 2 * self._allowed
