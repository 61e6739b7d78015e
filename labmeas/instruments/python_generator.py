"""A generator that an object of the user's drives, through `set(hz, dbm)` and `off()`."""

import threading
from collections.abc import Hashable
from contextlib import suppress

from labmeas.clock import checkpoint
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.foreign import Foreign
from labmeas.instruments.instrument import BENCH_CLOSED
from labmeas.instruments.profile import GeneratorProfile
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.steps import nearest_step_hz, step_below_dbm
from labmeas.units import format_hz

# Two objects may be channels of one device, so they take turns to switch off. But a slow one
# holds up the next for no longer than this.
_OFF_TURN, _OFF_TURN_S = threading.Lock(), 0.5
_SHAPE = "set(frequency_hz, level_dbm), off(), frequency_range_hz and level_range_dbm"


class PythonGenerator:
    """Implements `seams.Generator`. Nothing is read back: a call that returns has been obeyed."""

    reads_back = False

    def __init__(self, device: Foreign, profile: GeneratorProfile, recovery: Recovery) -> None:
        """Only the accuracy is taken from the profile."""
        device.require("set", "off", shape=_SHAPE)
        self.role, self.identity = device.role, device.identity
        self.min_hz, self.max_hz = device.limits("frequency_range_hz", "(50e6, 6e9)")
        self.min_dbm, self.max_dbm = device.limits("level_range_dbm", "(-70.0, 15.0)")
        self._step_hz = device.step("frequency_step_hz", 0.01)
        self.level_step_db = device.step("level_step_db", 0.01)
        self.accuracy, self.extra_error_db = profile.accuracy, 0.0
        self.transcript = device.transcript
        self.on = True  # unless known to be off
        self.tone_wanted = self.closed = self.handed_over = False
        self._device, self._recovery = device, recovery
        self._spare = device.second()  # for off(), while a call hangs in the other
        self._turn = threading.RLock()
        self._wanted = (self.min_hz, self.min_dbm)
        self._made: tuple[float, float] | None = None  # the tone that is known to be on

    def __str__(self) -> str:
        return str(self._device)

    def set(
        self,
        frequency_hz: float | None = None,
        level_dbm: float | None = None,
        on: bool | None = None,
    ) -> None:
        if self.closed:
            raise InputError(BENCH_CLOSED)
        if on is False:
            self.forget_tone()
        wanted_hz = self._wanted[0] if frequency_hz is None else self.nearest_hz(frequency_hz)
        wanted_dbm = self._wanted[1] if level_dbm is None else level_dbm
        self._check_range(wanted_hz, wanted_dbm)
        tone = wanted_hz, self.stepped_dbm(wanted_dbm)
        on = self.tone_wanted if on is None else on
        self._recovery.run(None, lambda: self._go_to(tone if on else None))
        self._wanted, self.tone_wanted = tone, on

    def nearest_hz(self, frequency_hz: float) -> float:
        return nearest_step_hz(frequency_hz, self._step_hz)

    def stepped_dbm(self, level_dbm: float) -> float:
        return step_below_dbm(level_dbm, self.level_step_db, self.min_dbm)

    def check_frequency(self, frequency_hz: float) -> None:
        return  # its range is all that is known

    def wait(self, ask_again: bool = False) -> bool:
        self._recovery.run(None, lambda: None)  # which brings a paused tone back
        return True

    def _check_range(self, frequency_hz: float, level_dbm: float) -> None:
        in_band = self.min_hz - self._step_hz <= frequency_hz <= self.max_hz + self._step_hz
        if not (in_band and self.min_dbm - 1e-6 <= level_dbm <= self.max_dbm + 1e-6):
            raise InstrumentError(
                f"{self} cannot give {level_dbm:.2f} dBm at {format_hz(frequency_hz)}, which is "
                "outside its frequency_range_hz or level_range_dbm. Change the frequency, the "
                "level or the path loss."
            )

    def _go_to(self, tone: tuple[float, float] | None) -> None:
        with self._turn:
            checkpoint()  # inside the turn, so that no tone can follow another thread's RF off
            if tone is None and self.on:
                self._made = None
                self._device.call("off")
                self.on = False
            elif tone and tone != self._made:
                self.on, self._made = True, None
                self._device.call("set", *tone)
                self._made = tone

    # For `recovery` and `failsafe`

    @property
    def route(self) -> Hashable:
        return self

    def forget_tone(self) -> None:
        self.tone_wanted = False

    def resume_tone(self) -> None:
        self._go_to(self._wanted)

    def confirm_off(self, limit_s: float | None = None) -> None:
        """Call off(). It gets the bench's whole timeout, as it cannot be cut short."""
        with self._turn:
            self._made = None
            if self._device.hangs():
                self._off_beside_a_hung_call()
            has_turn = _OFF_TURN.acquire(timeout=_OFF_TURN_S)
            try:
                self._device.call("off")
            finally:
                if has_turn:
                    _OFF_TURN.release()
            self.on = False

    def _off_beside_a_hung_call(self) -> None:
        """Call off() from a second thread, and raise: the hung call may still switch RF on."""
        self._device.call_afterwards("off")
        with suppress(InstrumentError):
            if not self._spare.hangs():
                self._spare.call("off")
        raise InstrumentError(
            "an earlier call has not returned, and may still switch RF on although off() was called"
        )

    def hang_up(self, for_good: bool) -> None:
        self.handed_over = for_good

    def close(self) -> None:
        self.closed = True
        self._device.close()
        self._spare.close()
