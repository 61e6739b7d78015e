"""The DUT's LO, where a generator of the bench gives it.

A converter's LO can leak out stronger than any tone. So the LO rises as a tone does: from a level
that is harmless with any gain, in steps that a look at its leakage has shown to be safe.
"""

import math
from collections.abc import Callable

from labmeas.bench.guard import Guard, Look
from labmeas.bench.protection import Protection
from labmeas.bench.sources import Tone
from labmeas.errors import InputError
from labmeas.instruments.seams import ToneSource
from labmeas.units import format_hz

_SEARCH_STEP_DB = 1.0  # between the levels that are considered for the next step


class LocalOscillator:
    """Levels are at the DUT's LO port. The tones must be off while the LO changes."""

    def __init__(
        self, source: ToneSource, loss_db: Callable[[float], float], protection: Protection
    ) -> None:
        """`loss_db(frequency_hz)` is the loss from the source to the LO port."""
        self._source, self._loss_db, self._protection = source, loss_db, protection
        self.tone: Tone | None = None  # None: off
        self.levelled = True  # as the source last said
        self._leakage: Look | None = None

    def switch_off(self) -> None:
        self._source.set(on=False)
        self.note_off()

    def note_off(self) -> None:
        """Record that the source has been switched off elsewhere."""
        self.tone, self.levelled, self._leakage = None, True, None

    def switch_on(self, tone: Tone) -> None:
        """Bring the LO up unless it is there already, and tell the point's guard of its leakage.

        Raises InputError, with the LO off, if the leakage would be too much for the meter.
        """
        protection, guard = self._protection, self._protection.guard
        if tone != self.tone:
            self.switch_off()  # it is never retuned while it is on
            try:
                protection.guard = Guard(guard.assumed_gain_db)  # which takes the LO for a tone
                self._rise_to(tone)
                # There is no look at an LO outside the meter's range.
                self.tone, self._leakage = tone, next(iter(protection.guard.looks.values()), None)
            finally:
                protection.guard = guard
            protection.prepare((), ())
        guard.lo_leakage = self._leakage

    def ask_status(self) -> None:
        """Ask again whether the LO is levelled, as it may be on for hours with no change."""
        if self.tone:
            self.levelled = self._source.wait(ask_again=True)

    def _rise_to(self, wanted: Tone) -> None:
        """Raise the LO in steps, measuring its leakage after each."""
        protection, loss_db = self._protection, self._loss_db(wanted.frequency_hz)
        lowest_dbm, present_dbm = self._source.min_dbm - loss_db, -math.inf
        while present_dbm < wanted.level_dbm:
            step = self._highest_safe(wanted, lowest_dbm)
            if step.level_dbm <= max(present_dbm, lowest_dbm):
                protection.attenuate_fully()
                step = self._highest_safe(wanted, lowest_dbm)
            if step.level_dbm <= present_dbm:
                break
            protection.prepare([step], ())
            self._source.set(step.frequency_hz, step.level_dbm + loss_db, True)
            self.levelled, present_dbm = self._source.wait(), step.level_dbm
            protection.survey()
        if present_dbm < wanted.level_dbm or protection.loudest_dbm > protection.max_line_dbm:
            self.switch_off()
            raise InputError(
                f"At a lo_level of {wanted.level_dbm:g} dBm, the LO's leakage at "
                f"{format_hz(wanted.frequency_hz)} could overload the analyzer, whose limit for "
                f"one signal is {protection.max_line_dbm:.0f} dBm. The LO was switched off. Put a "
                "filter or a pad before the analyzer, and add its loss to the bench file."
            )

    def _highest_safe(self, wanted: Tone, lowest_dbm: float) -> Tone:
        """The strongest LO up to `wanted` that is known to be safe; or else the weakest."""
        step = wanted
        while step.level_dbm > lowest_dbm and not self._protection.is_safe([step], ()):
            step = step._replace(level_dbm=max(step.level_dbm - _SEARCH_STEP_DB, lowest_dbm))
        return step
