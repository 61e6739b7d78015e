"""An RTL-SDR behind the `rtl_tcp` server, which acknowledges nothing and never stops sending."""

import struct
import time
from contextlib import suppress

import numpy as np

from labmeas.core.sampled import Samples
from labmeas.errors import InstrumentError
from labmeas.instruments.receivers.network import connect
from labmeas.instruments.receivers.stream import Stream

PORT = 1234
RATES_HZ = ((225_001, 300_000), (900_001, 3_200_000))
FREQUENCY_RANGE_HZ = (1.0, 2.0**32 - 1)  # of the protocol. A tuner does not say what it reaches

_GREETING = struct.Struct(">4sII")  # "RTL0", the tuner, and its number of gains
_TUNERS = ("unknown tuner", "E4000", "FC0012", "FC0013", "FC2580", "R820T", "R828D")
# The only commands that are ever sent. Command 14 would put DC on the antenna port.
_FREQUENCY, _SAMPLE_RATE, _MANUAL_GAIN, _GAIN, _DIGITAL_AGC = 1, 2, 3, 4, 8
_OF_TIMEOUT = 0.8  # so that this driver names the cause before the bench gives up on it
_COMMAND_S = 0.2  # assumed: for the server to act on a command, and for the tuner to settle


class RtlTcp:
    frequency_range_hz = FREQUENCY_RANGE_HZ

    def __init__(
        self, address: str, rate_hz: float, gain_db: float, latency_s: float, timeout_s: float
    ) -> None:
        self.sample_rate_hz = float(round(rate_hz))
        self._name = f"receiver (rtl_tcp at {address})"
        self._latency_s, self._timeout_s = latency_s, timeout_s
        self._settled_s = 0.0
        self._link = connect("rtl_tcp", address, PORT, timeout_s)
        try:
            self.identity = f"rtl_tcp, {self._tuner()}"
            self._send(_SAMPLE_RATE, round(rate_hz))
            self._send(_MANUAL_GAIN, 1)
            self._send(_DIGITAL_AGC, 0)
            self.set_gain(gain_db)
        except BaseException:
            self._link.close()
            raise
        self._stream = Stream(self._link, self.sample_rate_hz, sample_bytes=2)
        time.sleep(_COMMAND_S)  # until then, the samples come at the server's last rate
        self._stream.restart_clock()
        self._stream.catch_up()

    def _tuner(self) -> str:
        greeting = b""
        with suppress(OSError):
            while more := self._link.recv(_GREETING.size - len(greeting)):
                greeting += more
                if len(greeting) == _GREETING.size:
                    break
        if len(greeting) < _GREETING.size or not greeting.startswith(b"RTL0"):
            raise InstrumentError(
                f"{self._name} did not send the greeting of an rtl_tcp server. Check the port. "
                "Close any other program that uses the server, because rtl_tcp serves one client "
                "at a time."
            )
        tuner: int = _GREETING.unpack(greeting)[1]
        return _TUNERS[tuner if tuner < len(_TUNERS) else 0]

    def _send(self, command: int, value: int) -> None:
        try:
            self._link.sendall(struct.pack(">BI", command, value % 2**32))
        except OSError as error:
            raise self._lost(error) from None
        self._settled_s = time.monotonic() + _COMMAND_S

    def _lost(self, error: OSError) -> InstrumentError:
        return InstrumentError(
            f"{self._name}: the connection is lost ({error}). Check the dongle, and restart "
            "rtl_tcp."
        )

    def tune(self, frequency_hz: float) -> None:
        self._send(_FREQUENCY, round(frequency_hz))

    def set_gain(self, gain_db: float) -> None:
        """Set the gain. The tuner picks a nearby step, and does not report which."""
        self._send(_GAIN, round(10 * gain_db))

    def capture(self, count: int) -> Samples:
        after_s = max(time.monotonic(), self._settled_s) + self._latency_s
        try:
            data = self._stream.take(count, after_s, _OF_TIMEOUT * self._timeout_s)
        except TimeoutError:
            raise InstrumentError(
                f"{self._name} sends its samples too slowly, so they may be from before the last "
                "change of the tones. Lower 'sample_rate' under [receiver], or use a faster "
                "network."
            ) from None
        except OSError as error:
            raise self._lost(error) from None
        return (np.frombuffer(data, np.uint8) / 127.5 - 1).view(np.complex128)

    def close(self) -> None:
        self._stream.close()
