"""GPIB instruments behind a Prologix adapter, which is itself a socket or a serial port.

pyvisa-py has its own support, but that asks the adapter to read only once, for 50 ms, which is
shorter than a sweep. This works with any VISA library, too.
"""

import re
import threading

import pyvisa

from labmeas.instruments.connection import BUS_SLICE_S, Connection, poll
from labmeas.instruments.framing import Framing

ADAPTER_EXAMPLES = "'PRLGX-TCPIP::192.0.2.20::INTFC' or 'PRLGX-ASRL::COM3::INTFC'"
GPIB_RESOURCE = re.compile(r"GPIB\d*::(\d+)(?:::INSTR)?", re.I)
_ETHERNET = re.compile(r"PRLGX-TCPIP\d*::([^:]+)(?:::(\d+))?::INTFC", re.I)
_USB = re.compile(r"PRLGX-ASRL\d*::(?:COM)?(.+)::INTFC", re.I)
_PORT = 1234
_BAUD = 115200  # the original ignores it; copies need it
_SET_UP = (
    "++savecfg 0",  # or each change of address is written to its EEPROM
    "++mode 1",  # be the controller
    "++auto 0",  # read only when asked to
    "++eoi 1",
    "++eos 2",  # end each message with a line feed
    "++eot_enable 0",
    f"++read_tmo_ms {1000 * BUS_SLICE_S:.0f}",
    "++ver",
)
_VERSION = re.compile(rb"GPIB|ver", re.I)
_SPECIAL = re.compile(rb"[\r\n\x1b+]")
_LATENCY_S = 0.1  # from the end of the adapter's read to our hearing of it
_LONGEST_LINE = 1 << 20
_STALE_LINES = 100


def plain_resource(adapter: str) -> str | None:
    """The socket or serial port that an adapter's name stands for; None if it is no such name."""
    if found := _ETHERNET.fullmatch(adapter):
        return f"TCPIP::{found[1]}::{found[2] or _PORT}::SOCKET"
    found = _USB.fullmatch(adapter)
    return f"ASRL{found[1]}::INSTR" if found else None


class Adapter:
    """The one connection that all its instruments share. It is opened whenever it is needed."""

    def __init__(
        self, manager: pyvisa.ResourceManager, resource: str, baud_rate: int | None
    ) -> None:
        self.resource = resource
        self.turn = threading.RLock()  # for all its instruments, so that exchanges cannot mingle
        self._manager = manager
        self._framing = Framing(baud_rate=baud_rate or _BAUD)
        self._connection: Connection | None = None

    def connection(self, timeout_s: float) -> Connection:
        if self._connection is None:
            self._connection = Connection(self._manager, self.resource, self._framing, real=True)
            self._connection.open(timeout_s)
            self._connection.write("\n".join([*_SET_UP, ""]).encode(), timeout_s)
            # What comes before the version is the reply to a read that was given up.
            for _ in range(_STALE_LINES):
                line = self._connection.read(_LONGEST_LINE, timeout_s, BUS_SLICE_S, line=True)
                if _VERSION.search(line):
                    break
            else:
                raise ConnectionError(f"{self.resource} does not answer as a Prologix adapter")
        return self._connection

    def close(self, *, abort: bool) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close(abort=abort)


class GpibConnection:
    """Stands in for a `Connection` to one instrument on the adapter's bus."""

    stream = True  # the adapter does not pass END on

    def __init__(self, adapter: Adapter, resource: str) -> None:
        self._adapter = adapter
        self._select = f"++addr {resource.split('::')[1]}\n".encode()
        self._talking = False  # in the middle of a reply

    def open(self, timeout_s: float) -> None:
        self._send(b"++clr", timeout_s)

    def transfer_s(self, count: int) -> float:
        return 0.0

    def write(self, data: bytes, timeout_s: float) -> None:
        self._talking = False
        self._send(_SPECIAL.sub(b"\x1b\\g<0>", data.removesuffix(b"\n")), timeout_s)

    def read(self, count: int, timeout_s: float, wait_s: float = 0.0, *, line: bool) -> bytes:
        connection = self._adapter.connection(timeout_s)

        def first_byte(limit_s: float) -> bytes:
            self._send(b"++read eoi", timeout_s)
            return connection.read(1, limit_s, line=line)

        data = b""
        if not self._talking:
            data = poll(first_byte, BUS_SLICE_S + _LATENCY_S, timeout_s + wait_s)
        if not (line and data == b"\n"):
            data += connection.read(count - len(data), timeout_s, line=line)
        self._talking = not line
        return data

    def close(self, *, abort: bool) -> None:
        self._adapter.close(abort=abort)

    def _send(self, line: bytes, timeout_s: float) -> None:
        self._adapter.connection(timeout_s).write(self._select + line + b"\n", timeout_s)
