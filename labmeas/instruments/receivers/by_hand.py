"""A radio that the operator tunes."""

import logging
import sys

from labmeas.errors import InputError, Stopped
from labmeas.units import format_hz

# The generators are trimmed to the radio, so a dial that is this near is left where it is.
_NEAR_HZ = 500.0
_FOUND_HZ = 3e3  # the search for a generator reaches this far, so no retuning is needed

_log = logging.getLogger(__name__)


class Operator:
    """Asks the operator to tune. Without a terminal, the radio must be tuned already."""

    def __init__(self, sideband: str, rehearsal: bool) -> None:
        self._mode = "LSB" if sideband == "lower" else "USB"
        self._rehearsal = rehearsal
        self._planned_hz: float | None = None
        self._dial_hz: float | None = None

    def check_frequency(self, frequency_hz: float) -> None:
        """Raise InputError if the radio would have to be retuned, and nobody is there."""
        first_hz = self._planned_hz = self._planned_hz or frequency_hz
        if abs(frequency_hz - first_hz) > _FOUND_HZ and not _at_a_terminal():
            raise InputError(
                f"the receiver must be retuned from {format_hz(first_hz)} to "
                f"{format_hz(frequency_hz)}, but labmeas can neither tune it nor ask you to. Add "
                "'rigctld' under [receiver], or start the run at a terminal."
            )

    def tune(self, dial_hz: float) -> None:
        """Wait until the operator has tuned. Standard output is left to the results."""
        if self._dial_hz is not None and abs(dial_hz - self._dial_hz) <= _NEAR_HZ:
            return
        first, self._dial_hz = self._dial_hz is None, dial_hz
        setting = f"{format_hz(round(dial_hz, -2))}, {self._mode}, with its AGC off"
        if self._rehearsal or not _at_a_terminal():
            if first:
                _log.warning("The receiver must be tuned to %s.", setting)
            return
        print(
            f"The tones are off. Tune the receiver to {setting}. Then press Enter.",
            file=sys.stderr,
            flush=True,
        )
        if not sys.stdin.readline():
            raise Stopped("standard input was closed while the receiver was waiting to be tuned")


def _at_a_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())
