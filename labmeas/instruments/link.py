"""One VISA resource: messages out, replies in, and never a reply to the wrong question."""

import math
import re
import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.replies import Fault
from labmeas.instruments.transcript import Transcript

RESOURCE_EXAMPLES = "'TCPIP::192.0.2.11::5025::SOCKET' or 'GPIB0::19::INSTR'"
_IDENTITY = re.compile(r"[A-Za-z][ -~]*,[ -~]*,[ -~]*")
_LONGEST_REPLY = 1 << 20  # bytes; ends a read from a peer that never stops talking
_STALE_LINES = 100  # an unread binary trace holds line feeds
_TERMINATOR_WAIT_S = 0.05
_PACKAGES = {
    "GPIB": "gpib-ctypes (and the adapter's driver)",
    "USB": "pyusb (and libusb)",
    "ASRL": "pyserial",
}


class Link:
    """After any failed or interrupted exchange the link is out of step, and must connect anew."""

    def __init__(
        self,
        manager: pyvisa.ResourceManager,
        resource: str,
        role: str,
        timeout_s: float,
        transcript: Transcript,
        baud_rate: int | None = None,
    ) -> None:
        self.resource = resource
        self.role = role
        self.timeout_s = timeout_s
        self.transcript = transcript
        self.identity = ""
        self.in_step = False
        self._manager = manager
        self._baud_rate = baud_rate
        name = resource.upper()
        self._stream = name.endswith("SOCKET") or name.startswith(("ASRL", "COM"))  # has no END
        self._visa: Any = None
        self._socket: socket.socket | None = None
        self._timeout_ms = 0
        self._terminator_owed = False

    def __str__(self) -> str:
        return f"{self.role} ({self.resource})"

    def remark(self, text: str) -> None:
        self.transcript.record(self.role, "!", text)

    @contextmanager
    def impatient(self, limit_s: float | None) -> Iterator[None]:
        """Wait no longer than this for any one reply."""
        timeout_s = self.timeout_s
        self.timeout_s = min(timeout_s, limit_s or timeout_s)
        try:
            yield
        finally:
            self.timeout_s = timeout_s

    def connect(self, first: str = "") -> None:
        """Open afresh, and see that it is the same instrument. `first` is sent before that."""
        self.close()
        self._open()
        if first:
            self.write(first)
        identity = self._identify()
        # A garbled identity must be neither remembered nor taken for another instrument.
        if identity != self.identity and identity != self._identify():
            raise Fault("it gave two different replies to *IDN?")
        if self.identity and identity != self.identity:
            raise InstrumentError(
                f"{self} was '{self.identity}' and is now '{identity}'. Give each instrument a "
                "fixed address, and start again."
            )
        self.identity, self.in_step = identity, True

    def close(self) -> None:
        visa, self._visa, self._socket, self.in_step = self._visa, None, None, False
        if visa is not None:
            with suppress(Exception):  # a dead link may fail to close in any way
                visa.close()

    def write(self, message: str) -> None:
        if self._visa is None:
            raise Fault("the link is closed")
        in_step, self.in_step = self.in_step, False
        self.transcript.record(self.role, ">", message)
        try:
            self._set_timeout(self.timeout_s)
            self._visa.write_raw(message.encode("ascii") + b"\n")
        except Exception as error:  # the backends raise anything, down to plain Exception
            raise Fault(f"{message} could not be sent: {_cause(error)}") from error
        self.in_step = in_step

    def query(
        self, message: str, count: int = 1, *, wait_s: float = 0.0, block: bool = False
    ) -> list[str]:
        """The `count` replies to a message that keeps the instrument busy for `wait_s`."""
        in_step, self.in_step = self.in_step, False
        self.write(message)
        replies: list[str] = []
        while len(replies) < count:  # SCPI joins replies with ";"; some give each its own line
            line = self._read(message, wait_s, first=not replies, block=block)
            replies += line.split(";", count - len(replies) - 1)
        self.in_step = in_step
        return [reply.strip() for reply in replies]

    def _open(self) -> None:
        try:
            self._visa = self._manager.open_resource(
                self.resource, open_timeout=math.ceil(1000 * self.timeout_s)
            )
            self._visa.read_termination = "\n"
            if self._baud_rate:
                self._visa.baud_rate = self._baud_rate
        except Exception as error:
            raise self._unopened(error) from error
        self._timeout_ms, self._terminator_owed = 0, False
        self._socket = _raw_socket(self._visa)
        if self._socket:
            # With Nagle's algorithm a query after a write stalls for 40 ms, and pyvisa-py cannot
            # set the VISA attribute that turns it off.
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif not self._stream:
            # Only these have a device clear. On a closed socket, pyvisa-py's never returns.
            with suppress(Exception):
                self._set_timeout(self.timeout_s)
                self._visa.clear()

    def _unopened(self, error: Exception) -> Exception:
        if getattr(error, "error_code", None) == StatusCode.error_invalid_resource_name:
            return InputError(f"{self}: not a VISA resource name. Write {RESOURCE_EXAMPLES}.")
        if "install" in str(error).lower():
            name = self.resource.upper()
            package = next((p for kind, p in _PACKAGES.items() if name.startswith(kind)), None)
            return InstrumentError(
                f"{self}: the VISA backend cannot open this kind of link ({_cause(error)}). "
                f"Install {package or 'what it asks for'}, or a vendor's VISA library."
            )
        return Fault(_cause(error))

    def _identify(self) -> str:
        """Replies come in order, so whatever comes before the identity is stale: skip it."""
        (reply,) = self.query("*IDN?")
        first = reply
        for _ in range(_STALE_LINES):
            if _IDENTITY.fullmatch(reply):
                return reply
            try:
                reply = self._read("*IDN?", 0.0, first=False, block=False)
            except Fault:
                break
        raise Fault(f"it answered *IDN? with {first[:60]!r}")

    def _read(self, message: str, wait_s: float, *, first: bool, block: bool) -> str:
        timeout_s = self.timeout_s + wait_s
        try:
            self._set_timeout(timeout_s)
            if first and self._socket:
                _await_data(self._socket, timeout_s)
            data = self._read_block() if block and self._stream else self._read_line()
        except Exception as error:
            timed_out = getattr(error, "error_code", None) == StatusCode.error_timeout
            if timed_out or isinstance(error, TimeoutError):
                raise Fault(f"no reply to {message} within {timeout_s:.3g} s") from error
            raise Fault(f"no reply to {message}: {_cause(error)}") from error
        reply = data.decode("latin-1").strip("\0\r\n ")
        self.transcript.record(self.role, "<", reply)
        return reply

    def _read_line(self) -> bytes:
        data: bytes = self._visa.read_bytes(_LONGEST_REPLY, break_on_termchar=True)
        owed, self._terminator_owed = self._terminator_owed, False
        return self._read_line() if owed and not data.strip() else data

    def _read_block(self) -> bytes:
        """By the length in its header, as some instruments send no terminator after a block."""
        data: bytes = self._visa.read_bytes(1)
        if data != b"#":
            return data + self._read_line()
        digits: bytes = self._visa.read_bytes(1)
        length: bytes = self._visa.read_bytes(int(digits))
        content: bytes = self._visa.read_bytes(min(int(length), _LONGEST_REPLY))
        data += digits + length + content
        if not data.endswith(b"\n"):
            try:
                self._set_timeout(_TERMINATOR_WAIT_S)
                data += self._read_line()
            except pyvisa.VisaIOError:
                self._terminator_owed = True
        return data

    def _set_timeout(self, timeout_s: float) -> None:
        timeout_ms = math.ceil(1000 * timeout_s)
        if timeout_ms != self._timeout_ms:
            self._visa.timeout = self._timeout_ms = timeout_ms


def _raw_socket(visa: Any) -> socket.socket | None:
    """pyvisa-py's own socket, which is not a promised interface; None on any other backend."""
    session = getattr(visa.visalib, "sessions", {}).get(visa.session)
    interface = getattr(session, "interface", None)
    return interface if isinstance(interface, socket.socket) else None


def _await_data(connection: socket.socket, timeout_s: float) -> None:
    """Notice a closed connection at once; pyvisa-py would spin on it until the time-out."""
    deadline = time.monotonic() + timeout_s
    # In slices, because Ctrl-C does not interrupt select on Windows.
    while not select.select([connection], [], [], min(0.1, timeout_s))[0]:
        if time.monotonic() >= deadline:
            raise TimeoutError
    if not connection.recv(1, socket.MSG_PEEK):
        raise ConnectionError("the instrument closed the connection")


def _cause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or getattr(error, "description", None) or str(error)
    return " ".join(text.split()).rstrip(".") or type(error).__name__
