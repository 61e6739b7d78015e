"""The two things that a bench needs: sources of tones, and a meter.

Levels are at the instruments' own connectors. The bench adds the losses and keeps the limits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from labmeas.core.metering import Abilities, Conditions, Level, Sighting, Wanted
from labmeas.core.power import Array
from labmeas.instruments.profile import Accuracy
from labmeas.instruments.rf_off import Switched
from labmeas.results import Flag


class ToneSource(Protocol):
    """Makes one CW tone."""

    role: str
    identity: str
    min_hz: float
    max_hz: float
    min_dbm: float
    max_dbm: float
    level_step_db: float
    accuracy: Accuracy
    extra_error_db: float  # on top of the level's accuracy, as with the ALC off

    def check_frequency(self, frequency_hz: float) -> None:
        """Raise InputError if this unit does not reach a frequency within its family's range."""

    def set(
        self,
        frequency_hz: float | None = None,
        level_dbm: float | None = None,
        on: bool | None = None,
    ) -> None:
        """Change what is given, and make sure that it holds."""

    def nearest_hz(self, frequency_hz: float) -> float:
        """The frequency that `set` gives for this one, as it may have coarse steps."""

    def stepped_dbm(self, level_dbm: float) -> float:
        """The level that `set` gives for this one. It is never higher."""

    def wait(self, ask_again: bool = False) -> bool:
        """Wait until the last change has settled. False if the output is unlevelled.

        With `ask_again`, the source is asked for its status even if nothing has changed.
        """


class Generator(ToneSource, Switched, Protocol):
    """A tone source that the bench can switch off, however a run ends."""


@dataclass(frozen=True, slots=True)
class Peaks:
    """The highest level at each of many evenly spaced frequencies."""

    frequency_hz: Array
    level_dbm: Array
    rbw_hz: float


class Meter(Protocol):
    """Reads power. It decides for itself how: one trace, zero span, or an FFT of samples.

    The bench gives it `wait_for_tones`, which returns once the tones have settled. It may set
    itself up before it calls that, but must call it before it measures, and before it lowers its
    attenuation.
    """

    role: str
    identity: str
    min_hz: float
    max_hz: float
    accuracy: Accuracy
    wait_for_tones: Callable[[], None]

    def check_frequency(self, frequency_hz: float) -> None:
        """Raise InputError if this unit does not reach a frequency within its family's range."""

    def warnings(self, outputs_hz: Sequence[float]) -> list[Flag]:
        """About lines that it may read with a loss that is not known."""

    @property
    def abilities(self) -> Abilities: ...

    @property
    def attenuation_db(self) -> float: ...

    def damage_dbm(self, attenuation_db: float) -> float:
        """The power that would damage it at this attenuation."""

    def set_range(self, attenuation_db: float, loudest_dbm: float) -> None:
        """Go to one of its attenuations, ready for signals up to `loudest_dbm`."""

    def make_room(self, loudest_dbm: float) -> None:
        """Get ready for signals up to `loudest_dbm` too, at the same attenuation."""

    def read(self, lines: Sequence[Wanted], conditions: Conditions) -> list[Level]:
        """Read each line and the floor beside it, as precisely as is wanted and time allows."""

    def read_band(self, frequency_hz: float, bandwidth_hz: float, samples: float) -> Level:
        """Read all the power in one of its bandwidths, as the mean of this many samples."""

    def find(self, frequency_hz: float, reach_hz: float, precision_hz: float) -> Sighting | None:
        """Locate the strongest line within `reach_hz`. None if there is only noise."""

    def peaks(self, centre_hz: float, span_hz: float, resolution_hz: float) -> Peaks:
        """Look quickly across a span, missing no line."""
