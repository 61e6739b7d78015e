"""What all receivers have in common as meters.

A receiver is the DUT and the meter in one. It has no attenuator, nothing that the bench could
damage under `max_input`, and no output level in dBm. Its distortion and its noise are the DUT's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from labmeas.clock import Clock, is_real
from labmeas.core.baseband import Band, Tuning
from labmeas.core.metering import Abilities, ReceiverKind
from labmeas.errors import InputError
from labmeas.instruments.foreign import Foreign, is_number
from labmeas.instruments.profile import Accuracy
from labmeas.instruments.receivers.by_hand import Operator
from labmeas.results import Flag

NO_PRODUCT_DBM = 300.0  # an intercept that stands for none
NO_NOISE_DBM_HZ = -250.0

# Only the linearity bears on a receiver's figures. The level is that of the analyzer with which
# the bench may have been calibrated.
_ACCURACY = {"level": 0.5, "linearity": 0.05, "swr": 1.0}


class Receiver(ABC):
    """The part of `seams.Meter` that does not depend on what the receiver gives."""

    role = "receiver"
    attenuation_db = 0.0
    abilities: Abilities

    def __init__(self, radio: Foreign, clock: Clock) -> None:
        self._radio, self._clock = radio, clock
        self.identity = radio.identity
        self.accuracy = Accuracy.model_validate(_ACCURACY)
        self.min_hz, self.max_hz = _range_hz(radio)
        self.wait_for_tones: Callable[[], None] = lambda: None
        self._tuned_hz: float | None = None
        self._operator = None
        if getattr(radio.target, "tuned_by_hand", False):
            self._operator = Operator(getattr(radio.target, "sideband", ""), not is_real(clock))

    @abstractmethod
    def kind(self, near_hz: float) -> ReceiverKind:
        """Return what the receiver gives. It may have to be tuned to `near_hz` to show that."""

    @abstractmethod
    def band(self, near_hz: float, channel_hz: float | None, lines: int) -> Band:
        """Return the part of the passband in which this many lines can be read at once."""

    @abstractmethod
    def tune(self, tuning: Tuning) -> None:
        """Get ready to read the lines of this tuning. Both tones must be off."""

    @abstractmethod
    def try_out(self) -> str:
        """Read the receiver once without tuning it, for `labmeas check`. Return what was seen."""

    def _tune_to(self, frequency_hz: float) -> None:
        if frequency_hz != self._tuned_hz:
            self._tuned_hz = None
            if self._operator:
                self._operator.tune(frequency_hz)
            self._radio.call("tune", frequency_hz)
            self._tuned_hz = frequency_hz

    def forget_tuning(self) -> None:
        """Make the next tuning be sent in any case, as someone may have retuned the receiver."""
        self._tuned_hz = None

    @property
    def has_gain_setting(self) -> bool:
        return callable(getattr(self._radio.target, "set_gain", None))

    def set_gain(self, gain_db: float) -> None:
        self._radio.call("set_gain", gain_db)

    def check_frequency(self, frequency_hz: float) -> None:
        if self._operator:
            self._operator.check_frequency(frequency_hz)

    def warnings(self, outputs_hz: Sequence[float]) -> list[Flag]:
        return []

    def damage_dbm(self, attenuation_db: float) -> float:
        return math.inf

    def set_range(self, attenuation_db: float, loudest_dbm: float) -> None:
        return  # it has one range

    def make_room(self, loudest_dbm: float) -> None:
        return


def _range_hz(radio: Foreign) -> tuple[float, float]:
    given = getattr(radio.target, "frequency_range_hz", None)
    if given is None:
        return 1.0, math.inf
    if isinstance(given, Sequence) and len(given) == 2 and all(map(is_number, given)):
        return float(given[0]), float(given[1])
    raise InputError(
        f"receiver ({radio.identity}): frequency_range_hz is {given!r}. Give the lowest and the "
        "highest frequency in Hz, like (24e6, 1.7e9), or leave it out."
    )
