"""One instrument's messages and replies, and never a reply to the wrong question."""

import math
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from itertools import zip_longest

import pyvisa
from pyvisa.constants import StatusCode

from labmeas.clock import checkpoint, is_real
from labmeas.errors import InputError, InstrumentError, LabmeasError
from labmeas.instruments.commands import count_queries, split_field
from labmeas.instruments.connection import Connection
from labmeas.instruments.framing import Framing
from labmeas.instruments.prologix import Adapter, GpibConnection
from labmeas.instruments.replies import Fault, field
from labmeas.instruments.transcript import Transcript

RESOURCE_EXAMPLES = "'TCPIP::192.0.2.11::5025::SOCKET' or 'GPIB0::19::INSTR'"
RECONNECT_S = 0.25  # an instrument that takes one connection needs a moment to free it
_IDENTITY = re.compile(r"[A-Za-z][ -~]*,[ -~]*,[ -~]*")
_LONGEST_REPLY = 1 << 20  # bytes; ends a read from a peer that never stops talking
_STALE_LINES = 100  # an unread binary trace holds line feeds
_TERMINATOR_WAIT_S = 0.05
_PACKAGES = {
    "GPIB": "gpib-ctypes (and the adapter's driver)",
    "USB": "pyusb (and libusb)",
    "ASRL": "pyserial",
}

_Connection = Connection | GpibConnection


class Silence(Fault):
    """Nothing came in time."""


class Nameless(Fault):
    """The link opens, but *IDN? brings no identity."""


class Link:
    """After any failed or interrupted exchange the link is aborted, and must connect anew."""

    def __init__(
        self,
        manager: pyvisa.ResourceManager,
        resource: str,
        role: str,
        timeout_s: float,
        transcript: Transcript,
        framing: Framing | None = None,
        adapter: Adapter | None = None,
    ) -> None:
        self.resource = resource
        self.role = role
        self.timeout_s = timeout_s
        self.transcript = transcript
        self.clock = transcript.clock
        self.framing = framing or Framing()
        self.adapter = adapter
        self.turn = adapter.turn if adapter else threading.RLock()  # held by the thread that talks
        self.identity = ""
        self.in_step = False
        self.connections = 0  # so far. Between two of them, the instrument may have restarted
        self.handed_over = False  # RF is off, and the instrument is left to `labmeas off`
        self.slowest_s = 0.0  # the most that a reply has been late, while we were impatient
        self.due_at = -math.inf  # until when an unanswered query may keep the instrument busy
        self.given_up: dict[str, tuple[float, float]] = {}  # by message: when sent, and given up
        self._manager = manager
        self._connection: _Connection | None = None
        self._limit_s = math.inf
        self._unanswered: dict[str, float] = {}  # sent since the last reply
        self._terminator_owed = False

    def __str__(self) -> str:
        return f"{self.role} ({self.resource})"

    @property
    def route(self) -> Hashable:
        """Equal for links that cannot be used at the same time."""
        return self.adapter or self

    def remark(self, text: str) -> None:
        self.transcript.record(self.role, "!", text)

    @contextmanager
    def impatient(self, limit_s: float | None) -> Iterator[None]:
        """Wait no longer than this for any one reply, beyond the time that it is known to take."""
        previous_s = self._limit_s
        self._limit_s = min(previous_s, limit_s or math.inf)
        try:
            yield
        finally:
            self._limit_s = previous_s

    def connect(self, first: str = "") -> None:
        """Open a new connection, send `first`, and check that it is still the same instrument."""
        self.close()
        self._open()
        self.connections += 1
        if first:
            self.write(first)
        identity = self._identify()
        # A garbled identity must be neither remembered nor taken for another instrument.
        if identity != self.identity and identity != self._identify():
            raise Fault("it gave two different replies to *IDN?")
        if self.identity and identity != self.identity:
            raise InstrumentError(
                f"{self} was '{self.identity}' and is now '{identity}', so another instrument has "
                "taken this address. Give each instrument a fixed address, and start again."
            )
        self.identity, self.in_step = identity, True

    def close(self) -> None:
        """Close in good order if all was answered. Otherwise abort, so nothing arrives later."""
        abort = not self.in_step or bool(self._unanswered)
        connection, self._connection, self.in_step = self._connection, None, False
        self.given_up |= {text: (at, self.clock.now()) for text, at in self._unanswered.items()}
        self._unanswered = {}
        if connection:
            connection.close(abort=abort)

    def write(self, message: str) -> None:
        checkpoint()
        self.transcript.record(self.role, ">", message)
        with self._exchanging(f"{message} could not be sent") as connection:
            self._unanswered[message] = self.clock.now()
            connection.write(message.encode("ascii") + self.framing.message_end, self._allowed_s)

    def query(
        self, message: str, count: int = 1, *, wait_s: float = 0.0, block: bool = False
    ) -> list[str]:
        """The `count` replies to a message that keeps the instrument busy for `wait_s`."""
        return self.ask(message, count, wait_s=wait_s, block=block)()

    def ask(
        self, message: str, count: int = 1, *, wait_s: float = 0.0, block: bool = False
    ) -> Callable[[], list[str]]:
        """The first half of `query`. The link is out of step until the replies have been read."""
        parts = [split_field(part) for part in message.split(";")]
        message = ";".join(sent for sent, _ in parts)
        names = [name for sent, name in parts if count_queries(sent)]
        in_step, self.in_step = self.in_step, False
        self.write(message)
        self.due_at = max(self.due_at, self.clock.now() + wait_s)

        def read_replies() -> list[str]:
            replies: list[str] = []
            while len(replies) < count:  # SCPI joins replies with ";"; some give each its own line
                line = self._read(message, wait_s, block=block)
                replies += line.split(";", count - len(replies) - 1)
            values = [
                field(reply.strip(), name) if name else reply.strip()
                for reply, name in zip_longest(replies, names[:count])
            ]
            self._unanswered, self.due_at, self.in_step = {}, -math.inf, in_step
            return values

        return read_replies

    @property
    def _allowed_s(self) -> float:
        return min(self.timeout_s, self._limit_s)

    @contextmanager
    def _exchanging(self, failure: str, wait_s: float = 0.0) -> Iterator[_Connection]:
        """Abort the link if the block fails, and turn the backend's error into a Fault."""
        if self._connection is None:
            raise Fault("the link is closed")
        in_step, self.in_step = self.in_step, False
        try:
            yield self._connection
        except BaseException as error:
            self.close()
            if isinstance(error, TimeoutError):
                raise Silence(f"{failure} within {self._allowed_s + wait_s:.3g} s") from error
            # The backends raise anything, down to plain Exception.
            if isinstance(error, Exception) and not isinstance(error, LabmeasError):
                raise Fault(f"{failure}: {_cause(error)}") from error
            raise
        self.in_step = in_step

    def _open(self) -> None:
        if self.adapter:
            self._connection = GpibConnection(self.adapter, self.resource)
        else:
            real = is_real(self.clock)
            self._connection = Connection(self._manager, self.resource, self.framing, real)
        self._terminator_owed = False
        with self._exchanging("no connection") as connection:
            try:
                connection.open(self._allowed_s)
            except Exception as error:
                self._check_openable(error)
                raise

    def _check_openable(self, error: Exception) -> None:
        """Raise for an error that no second attempt can mend."""
        if getattr(error, "error_code", None) == StatusCode.error_invalid_resource_name:
            raise InputError(
                f"{self}: this is not a VISA resource name. Write it like {RESOURCE_EXAMPLES}."
            )
        if "install" in str(error).lower():
            name = (self.adapter or self).resource.upper()
            package = next((p for kind, p in _PACKAGES.items() if name.startswith(kind)), None)
            raise InstrumentError(
                f"{self}: the VISA library cannot open this kind of link ({_cause(error)}). "
                f"Install {package or 'the missing package'}, or a vendor's VISA library."
            )

    def _identify(self) -> str:
        """Ask *IDN?, and skip any stale replies that arrive before the identity."""
        try:
            (reply,) = self.query("*IDN?")
        except Silence as silence:
            if self.identity:  # it has answered before, so it may be busy
                raise
            raise Nameless(str(silence)) from silence
        first = reply
        for _ in range(_STALE_LINES):
            if _IDENTITY.fullmatch(reply):
                return reply
            try:
                reply = self._read("*IDN?", 0.0, block=False)
            except Fault:
                break
        raise Nameless(f"it answered *IDN? with {first[:60]!r}")

    def _read(self, message: str, wait_s: float, *, block: bool) -> str:
        began = self.clock.now()
        with self._exchanging(f"no reply to {message}", wait_s) as connection:
            wait_s += connection.transfer_s(sum(map(len, self._unanswered)))
            read = self._read_block if block and connection.stream else self._read_line
            data = read(connection, wait_s)
        late_s = self.clock.now() - began - wait_s - connection.transfer_s(len(data))
        if late_s < self._limit_s < math.inf:  # any later, and it is we who were held up
            self.slowest_s = max(self.slowest_s, late_s)
        reply = data.decode("latin-1").strip("\0\r\n ")
        self.transcript.record(self.role, "<", reply)
        return reply

    def _read_line(self, connection: _Connection, wait_s: float) -> bytes:
        data = connection.read(_LONGEST_REPLY, self._allowed_s, wait_s, line=True)
        owed, self._terminator_owed = self._terminator_owed, False
        return self._read_line(connection, wait_s) if owed and not data.strip() else data

    def _read_block(self, connection: _Connection, wait_s: float) -> bytes:
        """Read a block by the length in its header, as some instruments send no terminator."""
        data = connection.read(1, self._allowed_s, wait_s, line=False)
        if data != b"#":
            return data + self._read_line(connection, 0.0)
        digits = connection.read(1, self._allowed_s, line=False)
        length = connection.read(int(digits), self._allowed_s, line=False)
        content = connection.read(min(int(length), _LONGEST_REPLY), self._allowed_s, line=False)
        data += digits + length + content
        if not data.endswith(self.framing.reply_end):
            try:
                data += connection.read(len("\r\n"), _TERMINATOR_WAIT_S, line=True)
            except TimeoutError:
                self._terminator_owed = True
        return data


class Links:
    """Makes the links of one bench. Those that name the same adapter share it."""

    def __init__(
        self, manager: pyvisa.ResourceManager, timeout_s: float, transcript: Transcript
    ) -> None:
        self._manager, self._timeout_s, self._transcript = manager, timeout_s, transcript
        self._adapters: dict[str, Adapter] = {}

    def new(self, role: str, resource: str, framing: Framing, adapter: str | None) -> Link:
        """`adapter` is the socket or serial resource of a Prologix adapter."""
        shared = None
        if adapter:
            shared = self._adapters.setdefault(
                adapter.lower(), Adapter(self._manager, adapter, framing.baud_rate)
            )
        return Link(
            self._manager, resource, role, self._timeout_s, self._transcript, framing, shared
        )


def _cause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or getattr(error, "description", None) or str(error)
    return " ".join(text.split()).rstrip(".") or type(error).__name__
