"""A receiver that gives IQ samples or audio, as a meter. Its "dBm" are dB against full scale."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from labmeas.clock import Clock
from labmeas.core.baseband import Band, Tuning
from labmeas.core.metering import (
    ASSUMED_WIDTH_HZ,
    Abilities,
    Conditions,
    Level,
    ReceiverKind,
    Sighting,
    Unmeasurable,
    Wanted,
    clear_bandwidth_hz,
    mean_level,
    reading_variance_db2_s,
    step_at_most,
)
from labmeas.core.power import to_db, to_linear
from labmeas.core.sampled import BESIDE_RBWS, Samples, Spectrogram, peak, record_length
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.foreign import Foreign, is_number
from labmeas.instruments.receivers.capturing import capture
from labmeas.instruments.receivers.receiver import (
    NO_NOISE_DBM_HZ,
    NO_PRODUCT_DBM,
    Receiver,
)
from labmeas.instruments.seams import Peaks

_LEAST_RATE_HZ = 4e3
_LONGEST_RECORD = 2**19  # its segments take 34 MB. A longer reading takes several records
_PROBE_LENGTH = 1024
_RBW_STEPS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0)
_LEAST_RECORD_RBWS, _LEAST_RATE_RBWS = 20.0, 16.0  # these set the narrowest and the widest filter
_LINE_SAMPLES, _SEARCH_SAMPLES = 4.0, 3.0  # the fewest
_SEARCH_RBWS, _CLEAR_RBWS = 24.0, 10.0  # in the width of a channel, and in a line's clearance
_CLEAR_REACH = 0.3  # of that clearance: a weak line, such as DC, may lie at half of it
_FINER, _MOST_LOOKS = 4.0, 3  # each further look at a line is this much narrower

_FLAT = 0.4  # of the sample rate: the anti-alias filter is flat up to here
_CLEAR_OF_RATE, _CLEAR_OF_CHANNEL = 1 / 20, 1 / 2  # ample distances from an unwanted line
# The audio of an SSB receiver, and the pitch of a line in it; the pitch in a CW filter.
_SSB_HZ, _SSB_PITCH_HZ, _CW_PITCH_HZ, _WIDEST_CW_HZ = (300.0, 2700.0), 1000.0, 700.0, 1000.0

_MOST_GAPS = 3  # records with a gap that one point may meet. Each is taken again


class SampleMeter(Receiver):
    """Implements `seams.Meter`. Frequencies are at the receiver's input."""

    def __init__(self, radio: Foreign, clock: Clock) -> None:
        super().__init__(radio, clock)
        self._rate_hz = _rate_hz(radio)
        self._kind: ReceiverKind | None = None
        # 1 if a higher input frequency is a higher one in the samples, and otherwise -1.
        self.sense = 1
        if sideband := _sideband(radio):
            self._kind, self.sense = "audio", 1 if sideband == "upper" else -1
        self._dial_sense = self.sense
        self._tuning = Tuning(0.0, 0.0, 0.0, 0.0)
        self._quiet: Samples = np.zeros(0)  # with both tones off
        self._gaps = 0
        self._changed = False  # whether any record has differed from the quiet one
        least_hz = _LEAST_RECORD_RBWS * self._rate_hz / _LONGEST_RECORD
        steps_hz = (step * 10.0**decade for decade, step in product(range(8), _RBW_STEPS))
        self.abilities = Abilities(
            attenuations_db=(0.0,),
            bandwidths_hz=tuple(
                hz for hz in steps_hz if least_hz <= hz <= self._rate_hz / _LEAST_RATE_RBWS
            ),
            noise_dbm_hz=NO_NOISE_DBM_HZ,
            linear_dbm=0.0,
            odd_intercept_dbm=NO_PRODUCT_DBM,
            even_intercept_dbm=NO_PRODUCT_DBM,
            overhead_s=0.005,
            band_gaps=2 * BESIDE_RBWS[0],  # a plan's gap counts twice for a weak line, such as DC
        )

    # Tuning

    def kind(self, near_hz: float) -> ReceiverKind:
        if self._kind is None:
            self._tune_to(near_hz)
            probe = capture(self._radio, _PROBE_LENGTH, self._rate_hz, self._clock)
            self._kind = "iq" if np.iscomplexobj(probe) else "audio"
        return self._kind

    def band(self, near_hz: float, channel_hz: float | None, lines: int) -> Band:
        rate_hz, flat_hz = self._rate_hz, _FLAT * self._rate_hz
        if self.kind(near_hz) == "iq":
            width_hz = min(channel_hz or ASSUMED_WIDTH_HZ, 2 * flat_hz)
            ample_hz = min(_CLEAR_OF_RATE * rate_hz, _CLEAR_OF_CHANNEL * width_hz)
            edge_hz = min(flat_hz, width_hz / 4) if lines == 1 else flat_hz
            return Band(rate_hz, -edge_hz, edge_hz, 0.0, ample_hz, width_hz)
        width_hz = min(channel_hz or _SSB_HZ[1] - _SSB_HZ[0], flat_hz - _SSB_HZ[0])
        low_hz, pitch_hz = _SSB_HZ[0], max(_SSB_PITCH_HZ, width_hz / 3)
        if width_hz <= _WIDEST_CW_HZ:
            low_hz, pitch_hz = _CW_PITCH_HZ - width_hz / 2, _CW_PITCH_HZ
        high_hz = low_hz + width_hz
        if lines == 1:
            low_hz, high_hz = pitch_hz - width_hz / 8, pitch_hz + width_hz / 8
        else:
            pitch_hz = (low_hz + high_hz) / 2
        return Band(rate_hz, low_hz, high_hz, pitch_hz, _CLEAR_OF_CHANNEL * width_hz, width_hz)

    def tune(self, tuning: Tuning) -> None:
        """Tune, and keep a record with the tones off, so that no spur is taken for a tone."""
        self._tune_to(tuning.input_hz - self._dial_sense * tuning.baseband_hz)
        self._tuning, self._gaps = tuning, 0
        self._quiet = self._record(self._search_rbw_hz, _SEARCH_SAMPLES)
        self._changed = False

    def invert(self, input_hz: float) -> float:
        """Reverse `sense`. Gives the input frequency that the same place in the samples has now."""
        self.sense = -self.sense
        return 2 * self._tuning.input_hz - input_hz

    def _baseband_hz(self, input_hz: float) -> float:
        return self._tuning.baseband_hz + self.sense * (input_hz - self._tuning.input_hz)

    def _input_hz(self, baseband_hz: float) -> float:
        return self._tuning.input_hz + self.sense * (baseband_hz - self._tuning.baseband_hz)

    @property
    def dc_hz(self) -> float:
        """The input frequency that comes out at 0 Hz."""
        return self._input_hz(0.0)

    # Records

    def _record(self, rbw_hz: float, samples: float) -> Samples:
        count = min(record_length(self._rate_hz, rbw_hz, samples), _LONGEST_RECORD)
        self.wait_for_tones()
        record = capture(self._radio, count, self._rate_hz, self._clock)
        if np.iscomplexobj(record) != (self._kind == "iq"):
            raise InstrumentError(
                f"receiver ({self.identity}) gives {'real' if self._kind == 'iq' else 'complex'} "
                f"samples, but labmeas expected {self._kind}. capture() must always return "
                "complex samples for IQ, or always real samples for audio."
            )
        shared = min(len(record), len(self._quiet))
        self._changed |= not np.array_equal(record[:shared], self._quiet[:shared])
        return record

    def _spectrogram(self, rbw_hz: float, samples: float) -> Spectrogram:
        return Spectrogram(self._record(rbw_hz, samples), self._rate_hz, rbw_hz)

    def _unbroken(self, rbw_hz: float, samples: float, lines_hz: Sequence[float]) -> Spectrogram:
        """A record in which these lines show no gap."""
        while True:
            seen = self._spectrogram(rbw_hz, samples)
            if seen.clipped or not any(seen.has_gap(self._baseband_hz(hz)) for hz in lines_hz):
                return seen
            self._gaps += 1
            if self._gaps >= _MOST_GAPS:
                raise Unmeasurable(
                    "dropped-samples",
                    f"{self._gaps} records had a gap or a burst of noise, which makes the levels "
                    "wrong. Samples were probably dropped. Lower the sample rate, reduce the "
                    "load on the computer and the USB port, and check that capture() returns one "
                    "unbroken record. Mains buzz or ignition noise has the same effect.",
                )

    @property
    def is_frozen(self) -> bool:
        """Whether every record since the tuning has been the same."""
        return not self._changed

    def try_out(self) -> str:
        record = capture(self._radio, _PROBE_LENGTH, self._rate_hz, self._clock)
        if not record.any():
            raise InstrumentError(
                f"{self._radio} gives only zeros, where a receiver would give noise. Check that "
                "the input is not muted, that the squelch is open, and that 'device' and "
                "'channel' under [receiver] are right."
            )
        return f"peak {2 * to_db(peak(record)):.0f} dBFS"

    def peak_db(self, beat_hz: float) -> float:
        """The highest sample of a short record, which holds a few beats of the tones."""
        rbw_hz = min(beat_hz, self._search_rbw_hz * _FINER)
        return 2 * to_db(max(peak(self._record(rbw_hz, 1.0)), 1e-12))

    # Readings

    def read(self, lines: Sequence[Wanted], conditions: Conditions) -> list[Level]:
        """Read all lines from one record, which is as long as the weakest line needs."""
        over_noise_hz = [to_linear(line.expected_dbm) / conditions.noise_mw_hz for line in lines]
        widest_hz = min(conditions.widest_hz, *(line.widest_hz for line in lines))
        clear_hz = clear_bandwidth_hz(min(over_noise_hz), conditions.narrowest_hz, widest_hz)
        rbws_hz = self.abilities.bandwidths_hz
        enough_hz = next((hz for hz in rbws_hz if hz >= 0.999 * clear_hz), rbws_hz[-1])
        rbw_hz = min(enough_hz, step_at_most(rbws_hz, widest_hz))
        time_s = max(
            reading_variance_db2_s(ratio_hz, rbw_hz) / line.precision_db**2
            for ratio_hz, line in zip(over_noise_hz, lines, strict=True)
        )
        samples = max(min(time_s, conditions.longest_s) * rbw_hz, _LINE_SAMPLES)
        return self._read([line.frequency_hz for line in lines], rbw_hz, samples)

    def read_band(self, frequency_hz: float, bandwidth_hz: float, samples: float) -> Level:
        level = self._read([frequency_hz], bandwidth_hz, max(samples, _LINE_SAMPLES))[0]
        return replace(level, floor=None)

    def _read(self, lines_hz: Sequence[float], rbw_hz: float, samples: float) -> list[Level]:
        count = math.ceil(record_length(self._rate_hz, rbw_hz, samples) / _LONGEST_RECORD)
        records = (self._unbroken(rbw_hz, samples / count, lines_hz) for _ in range(count))
        levels = [[self._line(seen, hz) for hz in lines_hz] for seen in records]
        return [mean_level(each) for each in zip(*levels, strict=True)]

    def _line(self, seen: Spectrogram, input_hz: float) -> Level:
        return replace(seen.line(self._baseband_hz(input_hz)), frequency_hz=input_hz)

    @property
    def _search_rbw_hz(self) -> float:
        widest_hz = min(self._tuning.width_hz / _SEARCH_RBWS, self._tuning.clear_hz / _CLEAR_RBWS)
        return step_at_most(self.abilities.bandwidths_hz, widest_hz)

    def find(self, frequency_hz: float, reach_hz: float, precision_hz: float) -> Sighting | None:
        """Search for a line. An infinite reach covers all samples; any other avoids neighbours."""
        centre_hz, rbw_hz = self._baseband_hz(frequency_hz), self._search_rbw_hz
        if math.isfinite(reach_hz):
            reach_hz = max(min(reach_hz, _CLEAR_REACH * self._tuning.clear_hz), rbw_hz)
        quiet: Spectrogram | None = Spectrogram(self._quiet, self._rate_hz, rbw_hz)
        for _ in range(_MOST_LOOKS):
            seen = self._spectrogram(rbw_hz, _SEARCH_SAMPLES)
            found = seen.find(centre_hz - reach_hz, centre_hz + reach_hz, quiet)
            if found is None:
                return None
            # The quiet record is too short for a finer look, which stays on this line anyway.
            centre_hz, reach_hz, quiet = found.level.frequency_hz, rbw_hz, None
            if found.sigma_hz <= precision_hz:
                break
            rbw_hz = step_at_most(self.abilities.bandwidths_hz, rbw_hz / _FINER)
        assert found
        return found._replace(level=replace(found.level, frequency_hz=self._input_hz(centre_hz)))

    def peaks(self, centre_hz: float, span_hz: float, resolution_hz: float) -> Peaks:
        """Return the spectrum of as much of the span as the samples hold."""
        rbw_hz = step_at_most(self.abilities.bandwidths_hz, resolution_hz / 2)
        seen = self._spectrogram(rbw_hz, _LINE_SAMPLES)
        tuning = self._tuning
        input_hz = tuning.input_hz + self.sense * (seen.frequency_hz - tuning.baseband_hz)
        inside = np.flatnonzero(np.abs(input_hz - centre_hz) <= span_hz / 2)[:: self.sense]
        return Peaks(input_hz[inside], to_db(seen.power[inside]), rbw_hz)


def _rate_hz(radio: Foreign) -> float:
    rate_hz = getattr(radio.target, "sample_rate_hz", None)
    if rate_hz is None or not is_number(rate_hz) or rate_hz < _LEAST_RATE_HZ:
        raise InputError(
            f"receiver ({radio.identity}): sample_rate_hz is {rate_hz!r}. Set it to the sample "
            f"rate in Hz, which must be at least {_LEAST_RATE_HZ:g}."
        )
    return float(rate_hz)


def _sideband(radio: Foreign) -> str | None:
    sideband = getattr(radio.target, "sideband", None)
    if sideband not in (None, "upper", "lower"):
        raise InputError(
            f"receiver ({radio.identity}): sideband is {sideband!r}. Use 'upper' or 'lower'."
        )
    return sideband
