"""The tones at the DUT input. Nothing else sets them, and it sets no total over `max_input`."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from labmeas.core.power import to_db, to_linear
from labmeas.errors import InputError
from labmeas.instruments.ahead import AsksAhead, ask_ahead
from labmeas.instruments.seams import ToneSource

_ROUNDING_DB = 0.005  # settings are sent to 0.01 dB
_NEGLIGIBLE_DB = 0.015  # a step of 0.02 dB leaves a level no further short
# Within this of `max_input`, one tone must have settled at its lower level before the other rises.
_NEAR_LIMIT_DB = 1.0


class Tone(NamedTuple):
    """At the DUT input."""

    frequency_hz: float
    level_dbm: float


Tones = tuple[Tone | None, ...]  # one for each source; None is off


class Sources:
    def __init__(
        self, sources: Sequence[ToneSource], loss_db: Callable[[int, float], float]
    ) -> None:
        """`loss_db(k, frequency_hz)` is the loss from source k to the DUT input."""
        self._sources, self._loss_db = sources, loss_db
        self._asking = {k: each for k, each in enumerate(sources) if isinstance(each, AsksAhead)}
        self.max_input_dbm = -math.inf  # nothing goes on until a point has set it
        self.tones: Tones = (None,) * len(sources)
        self.unlevelled: tuple[int, ...] = ()  # the sources that say so
        # Each is set this much above the frequency asked for. It may change only with its tone off.
        self.trims_ppm = [0.0] * len(sources)
        self._settling = False

    def apply(self, tones: Tones) -> None:
        """Go to these tones. Until `wait` returns, the last ones may still be there."""
        if total_dbm(tones) > self.max_input_dbm - _ROUNDING_DB:
            raise InputError(
                f"A total of {total_dbm(tones):.2f} dBm at the DUT input would exceed max_input "
                f"({self.max_input_dbm:g} dBm). Lower the level."
            )
        self.finish_change()
        changes = list(zip(self._sources, self.tones, tones, strict=True))
        new_hz = [tone and self._setting_hz(k, tone.frequency_hz) for k, tone in enumerate(tones)]
        ask_ahead([source.before_setting(new_hz[k]) for k, source in self._asking.items()])
        # A tone is never retuned while it is on, because the loss and the gain change on the way.
        for source, old, new in changes:
            if not new or (old and old.frequency_hz != new.frequency_hz):
                source.set(on=False)
        highest_mw = sum(max(_mw(old), _mw(new)) for _, old, new in changes)
        near_limit = highest_mw > to_linear(self.max_input_dbm - _NEAR_LIMIT_DB)
        rises = any(_mw(new) > _mw(old) for _, old, new in changes)
        falling_first = sorted(range(len(tones)), key=lambda k: _mw(tones[k]) - _mw(self.tones[k]))
        for k in falling_first:
            if tone := tones[k]:
                self._sources[k].set(new_hz[k], self._setting_dbm(k, tone), True)
            if near_limit and rises and _mw(tone) < _mw(self.tones[k]):
                self._sources[k].wait()
        self.tones, self._settling = tones, True
        if not any(tones):  # the caller may go on to retune or rewire the DUT
            self.wait()

    @property
    def drives_dbm(self) -> tuple[float | None, ...]:
        """The tones' levels as they are made: lower than asked, if a source has coarse steps."""
        return tuple(tone and self._made_dbm(k, tone) for k, tone in enumerate(self.tones))

    def _setting_dbm(self, k: int, tone: Tone) -> float:
        return round(tone.level_dbm + self._loss_db(k, tone.frequency_hz), 2)

    def _made_dbm(self, k: int, tone: Tone) -> float:
        setting_dbm = self._setting_dbm(k, tone)
        short_db = setting_dbm - self._sources[k].stepped_dbm(setting_dbm)
        return tone.level_dbm if short_db < _NEGLIGIBLE_DB else round(tone.level_dbm - short_db, 6)

    def made_hz(self, k: int, frequency_hz: float) -> float:
        """This frequency, moved by as much as source k's steps move its setting."""
        setting_hz = self._setting_hz(k, frequency_hz)
        return frequency_hz + round(self._sources[k].nearest_hz(setting_hz) - setting_hz, 1)

    def _setting_hz(self, k: int, frequency_hz: float) -> float:
        return frequency_hz + round(frequency_hz * self.trims_ppm[k] * 1e-6, 1)

    def finish_change(self) -> None:
        """Wait for the last change, unless a reading has done so."""
        if self._settling:
            self.wait()

    def wait(self) -> None:
        """Wait until the tones have settled, and note which sources are unlevelled."""
        if self._settling:
            ask_ahead([source.while_settling() for source in self._asking.values()])
            ask_ahead([source.after_settling() for source in self._asking.values()])
        levelled = [source.wait() for source in self._sources]
        self._settling = False
        self.unlevelled = tuple(k for k, on in enumerate(self.tones) if on and not levelled[k])

    def note_off(self) -> None:
        """Record that the sources have been switched off elsewhere."""
        self.tones, self.unlevelled = (None,) * len(self.tones), ()
        self._settling = False


def lowered(tones: Tones, by_db: float) -> Tones:
    """The tones at a lower level. It is rounded, so that equal drives compare as equal."""
    if not by_db:
        return tones
    return tuple(
        tone and Tone(tone.frequency_hz, round(tone.level_dbm - by_db, 6)) for tone in tones
    )


def total_dbm(tones: Tones) -> float:
    return to_db(sum(map(_mw, tones), 0.0))


def _mw(tone: Tone | None) -> float:
    return to_linear(tone.level_dbm) if tone else 0.0
