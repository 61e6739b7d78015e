"""A radio's audio through a sound card, with the radio tuned by `rigctld` or by the operator."""

import math
from typing import Any

from labmeas.core.sampled import Samples
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.receivers.rigctld import Rigctld

_ATTEMPTS = 3  # at a record in which the sound card lost nothing


class SoundCard:
    def __init__(
        self,
        device: str | int | None,
        channel: int,
        rate_hz: float,
        sideband: str,
        latency_s: float,
        rig: Rigctld | None,
    ) -> None:
        self.sample_rate_hz, self.sideband, self.tuned_by_hand = rate_hz, sideband, rig is None
        self._rig, self._library = rig, _sounddevice()
        self._late_samples = math.ceil(latency_s * rate_hz)
        self._settings = {"device": device, "channels": channel, "samplerate": rate_hz}
        try:
            self._library.check_input_settings(**self._settings)
            self.identity = f"sound card, {self._library.query_devices(device, 'input')['name']}"
        except (ValueError, self._library.PortAudioError) as error:
            devices = self._library.query_devices()
            names = [f"'{each['name']}'" for each in devices if each["max_input_channels"]]
            raise InputError(
                f"receiver: the sound card cannot record channel {channel} at {rate_hz:g} Hz "
                f"({str(error).partition(chr(10))[0]}). Correct 'device', 'channel' or "
                f"'sample_rate' under [receiver]. The inputs are: {', '.join(names) or 'none'}."
            ) from None

    def tune(self, frequency_hz: float) -> None:
        if self._rig:
            self._rig.tune(frequency_hz)

    def capture(self, count: int) -> Samples:
        """Record from a new stream, which has nothing queued, and drop the radio's latency."""
        for _ in range(_ATTEMPTS):
            with self._library.InputStream(**self._settings, dtype="float32") as stream:
                if self._late_samples:
                    stream.read(self._late_samples)
                frames, overflowed = stream.read(count)
            if not overflowed:
                samples: Samples = frames[:, -1]
                return samples
        raise InstrumentError(
            f"receiver ({self.identity}) lost samples in {_ATTEMPTS} records in a row. Close other "
            "programs, or lower 'sample_rate' under [receiver]."
        )


def _sounddevice() -> Any:
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise InputError(
            f"receiver: a sound card needs the package sounddevice ({error}). Install labmeas "
            "with the extra 'audio', or run `pip install sounddevice`. On Linux, also install "
            "the PortAudio library (libportaudio2)."
        ) from None
    return sounddevice
