"""Measuring with the instruments' settings as we made them, from start to end."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from labmeas.clock import Clock
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.instrument import Instrument
from labmeas.instruments.transcript import Transcript
from labmeas.instruments.verify import verify

T = TypeVar("T")

_MOST_ATTEMPTS = 3  # at a point whose instruments' settings keep being changed
_VERIFIED_FOR_S = 0.2  # long enough to store a point, too short for a hand at a front panel


class Verifier:
    """Notices and undoes changes that someone else makes to the instruments' settings."""

    def __init__(
        self,
        instruments: Sequence[Instrument[Any]],
        clock: Clock,
        transcript: Transcript,
        rf_off: Callable[[], None],
    ) -> None:
        self._instruments, self._clock = instruments, clock
        self._transcript, self._rf_off = transcript, rf_off
        self._verified_at = -math.inf

    def undisturbed(self, measure: Callable[[Sequence[str]], T], rf_is_on: bool) -> T:
        """Repeat `measure` until no setting is changed meanwhile, and return its result."""
        # In a sweep, the verification that ended the last point serves for this one's start.
        if not rf_is_on or self._clock.now() - self._verified_at > _VERIFIED_FOR_S:
            self._undo_changes()
        changes: list[str] = []
        for _ in range(_MOST_ATTEMPTS):
            try:
                result = measure(tuple(dict.fromkeys(changes)))
            except InputError:  # which a changed setting may have caused
                if not (found := self._undo_changes()):
                    raise
            else:
                if not (found := self._undo_changes()):
                    return result
            changes += found
        raise InstrumentError(
            f"Settings were changed during {_MOST_ATTEMPTS} attempts at one point, so its "
            f"readings cannot be trusted: {'; '.join(dict.fromkeys(changes))}. Make sure that "
            "nobody uses the front panels, and that no other program controls the instruments."
        )

    def _undo_changes(self) -> list[str]:
        """Restore any changed settings and return the changes. RF goes off if there were any."""
        changes = verify(self._instruments)
        if changes:
            self._transcript.record("bench", "!", "; ".join(changes))
            self._rf_off()
        self._verified_at = self._clock.now()
        return changes
