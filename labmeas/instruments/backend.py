"""What VISA has no call for, done on pyvisa-py's own sockets and serial ports.

These are not a promised interface, so each is looked for. On any other backend, none is found
and nothing is done.
"""

import select
import socket
import struct
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from labmeas.clock import slices

_LINGER = struct.Struct("HH" if sys.platform == "win32" else "ii")  # on or off, and seconds
_SOCKET_NAMES = ("sock", "_sync", "_async")  # VXI-11's one channel, and HiSLIP's two


class Parts:
    """The sockets or the serial port underneath one open VISA resource."""

    def __init__(self, visa: Any = None) -> None:
        self._session = visa and getattr(visa.visalib, "sessions", {}).get(visa.session)
        interface = getattr(self._session, "interface", None)
        found = [interface, *(getattr(interface, name, None) for name in _SOCKET_NAMES)]
        self.sockets = [each for each in found if isinstance(each, socket.socket)]
        self.raw_socket = interface if isinstance(interface, socket.socket) else None
        self._serial_port: Any = interface if hasattr(interface, "reset_output_buffer") else None
        # After an orderly close the system goes on sending, for minutes if packets are lost. An
        # old "RF on" could then arrive after the last "RF off". So closing resets the connection
        # instead. That is set now, so that it holds when this process is killed, too.
        self._set(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(1, 0))
        # With Nagle's algorithm a query after a write stalls for 40 ms.
        self._set(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def allow_orderly_close(self) -> None:
        self._set(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(0, 0))

    def abort(self) -> None:
        """Discard what is unsent and close, even while another thread waits for a reply."""
        for each in self.sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RD)  # sends nothing; the reset waits for that thread
            with suppress(OSError):
                each.close()
        if self._serial_port:
            for name in ("reset_output_buffer", "cancel_read", "close"):
                with suppress(Exception):  # the port may have been unplugged
                    getattr(self._serial_port, name)()

    def await_data(self, timeout_s: float) -> None:
        """On a raw socket, notice a closed connection; pyvisa-py spins on it until the time-out."""
        if not self.raw_socket or getattr(self._session, "_pending_buffer", True):
            return
        for slice_s in slices(timeout_s):
            if select.select([self.raw_socket], [], [], slice_s)[0]:
                if not self.raw_socket.recv(1, socket.MSG_PEEK):
                    raise ConnectionError("the instrument closed the connection")
                return
        raise TimeoutError

    def _set(self, level: int, option: int, value: int | bytes) -> None:
        for each in self.sockets:
            with suppress(OSError):
                each.setsockopt(level, option, value)


def keep_quiet(resource: str) -> None:
    """Stop pyvisa-py from printing when a HiSLIP server prefers overlapped mode."""
    if "hislip" in resource.lower():
        with suppress(ImportError):
            # Redirecting sys.stdout would swallow what other threads print meanwhile.
            vars(import_module("pyvisa_py.protocols.hislip"))["print"] = lambda *_, **__: None
