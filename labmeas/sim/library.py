"""The coupled pyvisa-sim backend: hand it to `pyvisa.ResourceManager`."""

import itertools
import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from pyvisa import rname
from pyvisa.constants import VI_TMO_INFINITE, ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa_sim.highlevel import SimVisaLibrary
from pyvisa_sim.sessions.session import Session

from labmeas.errors import InputError
from labmeas.sim.wire import Dropped, Wire

_serial_numbers = itertools.count(1)
_LONGEST_WAIT_S = 3600.0  # what a read with no time-out waits for a reply that never comes


class _Link(Session):  # type: ignore[misc]
    """One open resource. A raw socket has no END signal, and keeps replies that nobody read."""

    def __init__(self, manager: int, name: str, role: str) -> None:
        super().__init__(manager, name)
        self.session_type = (self.parsed.interface_type_const, self.parsed.resource_class)
        self.role, self.socket = role, self.parsed.resource_class == "SOCKET"
        self.unsent = b""
        self.replies: deque[tuple[float, bytes]] = deque()  # with the time each arrives
        self.dropped = False

    def check(self) -> None:
        if self.dropped:
            if self.socket:  # as pyvisa-py lets it through
                raise ConnectionResetError("Connection reset by peer")
            raise VisaIOError(StatusCode.error_connection_lost)


class BenchLibrary(SimVisaLibrary):  # type: ignore[misc]
    wire: Wire
    roles: dict[str, str]  # by canonical resource name

    @classmethod
    def create(cls, wire: Wire, resources: Mapping[str, str]) -> "BenchLibrary":
        library = cls(f"labmeas-sim-{next(_serial_numbers)}")  # PyVISA keeps one for each name
        library.wire, library.roles = wire, {}
        for role, name in resources.items():
            library.roles.setdefault(_canonical(name), role)
        return library

    def _init(self) -> None:
        self.sessions: dict[int, Any] = {}
        self._handles = itertools.count(1)

    def _register(self, item: object) -> int:
        handle = next(self._handles)
        self.sessions[handle] = item
        return handle

    def list_resources(self, session: int, query: str = "?*::INSTR") -> tuple[str, ...]:
        return rname.filter(self.roles, query)

    def open(self, session: int, resource_name: str, *_: Any, **__: Any) -> tuple[int, StatusCode]:
        role = self.roles.get(_canonical(resource_name))
        if role is None:
            raise VisaIOError(StatusCode.error_resource_not_found)
        return self._register(_Link(session, resource_name, role)), StatusCode.success

    def _link(self, session: int) -> _Link:
        link = self.sessions.get(session)
        if not isinstance(link, _Link):
            raise VisaIOError(StatusCode.error_invalid_object)
        link.check()
        return link

    def write(self, session: int, data: bytes) -> tuple[int, StatusCode]:
        link = self._link(session)
        *messages, link.unsent = (link.unsent + data).split(b"\n")
        if link.unsent and not link.socket:  # END closes a message as well as a line feed does
            messages, link.unsent = [*messages, link.unsent], b""
        for message in messages:
            if link.replies and not link.socket:
                link.replies.clear()
                self.wire.instruments[link.role].report("interrupted")
            try:
                reply = self.wire.exchange(link.role, message, socket=link.socket)
            except Dropped:
                link.dropped = True  # the write itself succeeds
                break
            if reply:
                link.replies.append(reply)
        return len(data), StatusCode.success

    def read(self, session: int, count: int) -> tuple[bytes, StatusCode]:
        link, clock = self._link(session), self.wire.clock
        timeout_ms = link.attrs.get(ResourceAttribute.timeout_value, 2000)
        timeout_s = _LONGEST_WAIT_S if timeout_ms == VI_TMO_INFINITE else timeout_ms / 1e3
        deadline_s = clock.now() + timeout_s
        stops = link.attrs.get(ResourceAttribute.termchar_enabled, False)
        terminator = link.attrs.get(ResourceAttribute.termchar, 10)
        received = b""
        while (link.replies[0][0] if link.replies else math.inf) <= deadline_s:
            ready_s, reply = link.replies.popleft()
            clock.sleep(ready_s - clock.now())
            room = count - len(received)
            end = reply.find(terminator, 0, room) + 1 if stops else 0
            taken, rest = reply[: end or room], reply[end or room :]
            received += taken
            if rest:
                link.replies.appendleft((ready_s, rest))
            elif not link.socket:
                return received, StatusCode.success
            if end:
                return received, StatusCode.success_termination_character_read
            if len(received) == count:
                return received, StatusCode.success_max_count_read
        clock.sleep(deadline_s - clock.now())
        raise VisaIOError(StatusCode.error_timeout)

    def clear(self, session: int) -> StatusCode:
        """On a socket this only discards what has arrived: a late reply still comes."""
        link, now_s = self._link(session), self.wire.clock.now()
        link.replies = deque(r for r in link.replies if link.socket and r[0] > now_s)
        return StatusCode.success


def _canonical(name: str) -> str:
    try:
        return rname.to_canonical_name(name).upper()
    except rname.InvalidResourceName:
        raise InputError(
            f"'{name}' is not a VISA resource name. Write it like 'TCPIP::192.0.2.11::INSTR'."
        ) from None
