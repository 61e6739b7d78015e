"""Repeating a step after a fault, with RF off in between.

When any instrument fails or is overdue, all tones are paused. Once every instrument answers
again, the tones come back as they were and settle, and the whole step is repeated. So a step's
result only counts if the tones were there from its start to its end.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

from labmeas.clock import Clock, checking, checkpoint
from labmeas.errors import InstrumentError, Stopped
from labmeas.instruments.link import Link, Silence
from labmeas.instruments.replies import Fault, Refusal
from labmeas.instruments.rf_off import QUICK, Switched, turn_off

T = TypeVar("T")

_log = logging.getLogger(__name__)

_ATTEMPTS = 4
_REFUSALS = 2  # an instrument that says no twice means it
_PAUSES_S = (0.0, 0.0, 0.5, 2.0)  # by the failures so far: a dropped instrument may need a moment
# With RF on, a reply is overdue this long after it was expected. Instruments answer in
# milliseconds; one that proves slower gets twice its slowest reply. The figure leaves time to
# switch off within a second.
_OVERDUE_S = 0.7
_LENIENCE = (1.0, 3.0, math.inf)  # times that, by how often the step has failed with RF on


class Recoverable(Protocol):
    role: str
    link: Link
    patience_s: float  # how long it may be silent and yet be sound, as in an alignment

    @property
    def prepared(self) -> bool: ...

    def attempt(self, action: Callable[[], T]) -> T:
        """Reconnect and restore the settings if need be, then do `action`; or raise a Fault."""

    def failure(self, fault: Fault) -> InstrumentError:
        """What to tell the user when the fault will not go away."""


@dataclass
class _Failed(Exception):
    instrument: Recoverable
    fault: Fault
    live: bool  # RF may have been on


class _Held(BaseException):
    """Another thread has paused the tones. Passes through the drivers' `except Exception`."""


class Recovery:
    """Retries failed steps. All the instruments of a bench share one."""

    def __init__(self, clock: Clock) -> None:
        self.instruments: list[Recoverable] = []
        self.sources: list[Switched] = []
        self.stop_asked: Callable[[], bool] = lambda: False  # once true, it stays true
        self._clock = clock
        self._paused = False
        self._hold = threading.Lock()
        self._holds = 0

    def run(self, instrument: Recoverable | None, step: Callable[[], T]) -> T:
        """Do a step on one instrument, recovering from faults on any.

        None stands for an object of the user's. Its own failures are final, but its steps are
        paused and repeated like any other.
        """
        failures = refusals = live_failures = 0
        first_fault_at, told = math.inf, False
        while True:
            lenience = _LENIENCE[min(live_failures, len(_LENIENCE) - 1)]
            try:
                return self._try(instrument, step, lenience)
            except _Held:
                self._paused = True
            except _Failed as failed:
                culprit, fault = failed.instrument, failed.fault
                still_on = self._pause(culprit, fault)
                # One hiccup that leaves no RF on is a matter for the transcript alone.
                if (still_on or failures) and not told and not isinstance(fault, Refusal):
                    told = True
                    _tell_of_retries(culprit, fault, still_on)
                now = self._clock.now()
                first_fault_at = min(first_fault_at, now)
                may_be_busy = now < max(first_fault_at + culprit.patience_s, culprit.link.due_at)
                if may_be_busy and isinstance(fault, Silence) and not failed.live:
                    continue
                failures += 1
                live_failures += failed.live
                refusals += isinstance(fault, Refusal)
                if failures == _ATTEMPTS or refusals == _REFUSALS:
                    raise culprit.failure(fault) from None
                self._clock.sleep(_PAUSES_S[failures])

    @contextmanager
    def held(self) -> Iterator[None]:
        """Abandon the step under way and start no other, while another thread switches RF off."""
        with self._hold:
            self._holds += 1
            self._paused = True
            yield

    def _try(self, instrument: Recoverable | None, step: Callable[[], T], lenience: float) -> T:
        with self._hold:
            holds = self._holds

        def check() -> None:
            if self.stop_asked():
                raise Stopped
            if self._holds != holds:
                raise _Held

        with checking(check):
            if self._paused:
                self._resume(lenience)
            result = self._attempt(instrument, step, lenience)
            checkpoint()
        return result

    def _pause(self, culprit: Recoverable, fault: Fault) -> list[Switched]:
        """Switch the tones off. Gives the sources that did not confirm it."""
        self._paused = True
        with culprit.link.transcript.muffled():
            culprit.link.remark(str(fault))
            return list(turn_off([s for s in self.sources if s.on], self._clock, QUICK))

    def _resume(self, lenience: float) -> None:
        if tones := [source for source in self.sources if source.tone_wanted]:
            for instrument in self.instruments:  # the analyzer's attenuation, before any tone
                self._attempt(instrument, lambda: None, None)
            for source in tones:
                linked = next((each for each in self.instruments if each.role == source.role), None)
                self._attempt(linked, source.resume_tone, lenience)
        self._paused = False

    def _attempt(
        self, instrument: Recoverable | None, step: Callable[[], T], lenience: float | None
    ) -> T:
        """Try a step once. With a `lenience` of None, RF is paused and the full timeout applies."""
        if instrument is None:
            checkpoint()
            return step()
        may_switch_on = instrument.prepared and any(s.role == instrument.role for s in self.sources)
        live = lenience is not None and (may_switch_on or any(s.on for s in self.sources))
        link, limit_s = instrument.link, None
        if live and lenience:
            limit_s = min(lenience * max(_OVERDUE_S, 2 * link.slowest_s), link.timeout_s)
        try:
            with link.turn, link.impatient(limit_s):
                checkpoint()  # inside the turn, so that no step can follow another thread's RF off
                return instrument.attempt(step)
        except Fault as fault:
            raise _Failed(instrument, fault, live) from None


def _tell_of_retries(culprit: Recoverable, fault: Fault, still_on: list[Switched]) -> None:
    roles = " and ".join(source.role for source in still_on)
    state = f"RF may be on at {roles}" if roles else "RF is off"
    _log.warning("%s: %s. Trying again. Meanwhile, %s.", culprit.link, fault, state)
