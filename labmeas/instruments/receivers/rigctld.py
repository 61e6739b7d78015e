"""Tuning a radio through Hamlib's `rigctld`. Nothing here can make a transceiver transmit."""

from labmeas.errors import InstrumentError
from labmeas.instruments.receivers.network import connect
from labmeas.units import format_hz

PORT = 4532

_LINEAR_MODES = {"USB", "LSB", "CW", "CWR", "PKTUSB", "PKTLSB", "RTTY", "RTTYR"}
_LONGEST_REPLY = 200
_COARSEST_STEP_HZ = 1000.0  # of a radio's tuning. The generators are trimmed for the rest


class Rigctld:
    def __init__(self, address: str, sideband: str, timeout_s: float) -> None:
        self._name = f"receiver (rigctld at {address})"
        self._mode = "USB" if sideband == "upper" else "LSB"
        self._link = connect("rigctld", address, PORT, timeout_s)
        self._replies = self._link.makefile("rb")

    def tune(self, frequency_hz: float) -> None:
        """Tune the radio, and read that back. A radio in AM or FM is put into SSB."""
        self._set(f"F {round(frequency_hz)}")
        # A radio may recall another mode with each band, so this comes after the frequency.
        if self._ask("m", lines=2) not in _LINEAR_MODES:
            self._set(f"M {self._mode} 0")  # with its normal filter
            self._set(f"F {round(frequency_hz)}")
        reply = self._ask("f")
        if not reply.replace(".", "", 1).isdecimal():
            raise self._failure(f"answered '{reply}' when asked for its frequency")
        if abs(float(reply) - frequency_hz) > _COARSEST_STEP_HZ:
            raise self._failure(
                f"is at {format_hz(float(reply))} after being tuned to {format_hz(frequency_hz)}"
            )

    def _set(self, command: str) -> None:
        if (reply := self._ask(command)) != "RPRT 0":
            raise self._failure(f"answered '{reply}' to '{command}'")

    def _ask(self, command: str, lines: int = 1) -> str:
        """The first line of the reply. An error has only one, whatever was asked."""
        try:
            self._link.sendall(f"{command}\n".encode("ascii"))
            first = self._replies.readline(_LONGEST_REPLY)
            for _ in range(0 if first.startswith(b"RPRT") else lines - 1):
                self._replies.readline(_LONGEST_REPLY)
        except OSError as error:
            raise self._failure(f"did not answer '{command}' ({error})") from None
        if not first:
            raise self._failure("closed the connection")
        return first.decode("ascii", "replace").strip()

    def _failure(self, what: str) -> InstrumentError:
        return InstrumentError(
            f"{self._name} {what}. Check that the radio is on and covers this frequency. Check "
            "also that rigctld has the right model and port, and runs without --vfo."
        )

    def close(self) -> None:
        self._replies.close()
        self._link.close()
