"""A receiver that gives only a level reading, as a meter. Any rising scale will do."""

import math
import statistics
from collections.abc import Sequence

from labmeas.clock import Clock
from labmeas.core.baseband import Band, Tuning
from labmeas.core.metering import (
    ASSUMED_WIDTH_HZ,
    Abilities,
    Conditions,
    Level,
    ReceiverKind,
    Sighting,
    Wanted,
)
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.foreign import Foreign, is_number
from labmeas.instruments.receivers.receiver import (
    NO_NOISE_DBM_HZ,
    NO_PRODUCT_DBM,
    Receiver,
)
from labmeas.instruments.seams import Peaks

POLL_S = 0.02  # between readings while the meter settles
_NO_SPECTRUM = (
    "this measurement needs a spectrum, and the receiver gives only a level reading. Use a "
    "receiver that gives IQ samples or audio."
)


class LevelMeter(Receiver):
    """A `seams.Meter` that can only `read_band`. The band is the receiver's channel."""

    abilities = Abilities(
        attenuations_db=(0.0,),
        bandwidths_hz=(1.0,),
        noise_dbm_hz=NO_NOISE_DBM_HZ,
        linear_dbm=math.inf,
        odd_intercept_dbm=NO_PRODUCT_DBM,
        even_intercept_dbm=NO_PRODUCT_DBM,
        overhead_s=POLL_S,
        band_gaps=1.0,
    )

    def __init__(self, radio: Foreign, clock: Clock) -> None:
        super().__init__(radio, clock)
        self.settling_polls = 0  # the readings to discard after the tones have changed

    def kind(self, near_hz: float) -> ReceiverKind:
        return "level"

    def band(self, near_hz: float, channel_hz: float | None, lines: int) -> Band:
        return Band(math.inf, 0.0, 0.0, 0.0, 0.0, channel_hz or ASSUMED_WIDTH_HZ)

    def tune(self, tuning: Tuning) -> None:
        self._tune_to(tuning.input_hz)

    def read_band(self, frequency_hz: float, bandwidth_hz: float, samples: float) -> Level:
        """The mean of this many readings, on the receiver's own scale, as is their scatter."""
        self.wait_for_tones()
        for _ in range(self.settling_polls):
            self._poll()
            self._clock.sleep(POLL_S)
        values = [self._poll() for _ in range(math.ceil(samples))]
        return Level(
            frequency_hz=frequency_hz,
            level_dbm=statistics.fmean(values),
            rbw_hz=bandwidth_hz,
            noise_bandwidth_hz=bandwidth_hz,
            samples=len(values),
            overload=False,
            scatter=statistics.pstdev(values),
        )

    def try_out(self) -> str:
        return f"level {self._poll():g}"

    def _poll(self) -> float:
        value = self._radio.call("level_db")
        self._radio.note(repr(value))
        if not is_number(value):
            raise InstrumentError(
                f"{self._radio}: level_db() returned {value!r:.80}. It must return "
                "one finite number, also when there is no signal."
            )
        return float(value)

    def read(self, lines: Sequence[Wanted], conditions: Conditions) -> list[Level]:
        raise InputError(_NO_SPECTRUM)

    def find(self, frequency_hz: float, reach_hz: float, precision_hz: float) -> Sighting | None:
        raise InputError(_NO_SPECTRUM)

    def peaks(self, centre_hz: float, span_hz: float, resolution_hz: float) -> Peaks:
        raise InputError(_NO_SPECTRUM)
