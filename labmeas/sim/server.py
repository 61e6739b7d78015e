"""The simulated instruments on loopback TCP ports, for any VISA client."""

import selectors
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from labmeas.errors import InputError
from labmeas.sim.receiver import SampleReceiver
from labmeas.sim.rtl_tcp import RtlTcpClient
from labmeas.sim.simulation import Simulation
from labmeas.sim.wire import Dropped, Wire

HOST = "127.0.0.1"
_LONGEST_MESSAGE = 65536
_RECEIVER = "receiver"
_STOP_POLL_S = 0.02  # how soon the server notices that it must stop


@dataclass(frozen=True)
class Server:
    """Where the served instruments listen."""

    resources: dict[str, str]  # VISA resource names by role; for an SDR, its rtl_tcp address


class _Clients:
    """Answers the server's clients, with one thread for each connection."""

    def __init__(self, wire: Wire, sdr: SampleReceiver | None) -> None:
        self.wire, self._sdr = wire, sdr
        self._dongle = threading.Lock()  # rtl_tcp serves one client at a time
        self.stopping = threading.Event()
        self.open: dict[socket.socket, threading.Thread] = {}

    def accept(self, selector: selectors.BaseSelector) -> None:
        """Accept connections until the server stops."""
        while not self.stopping.is_set():
            for key, _ in selector.select(_STOP_POLL_S):
                listener, role = key.data
                with suppress(OSError):  # the client gave up first
                    link = listener.accept()[0]
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    thread = threading.Thread(target=self._talk, args=(link, role), daemon=True)
                    self.open[link] = thread
                    thread.start()

    def _talk(self, link: socket.socket, role: str) -> None:
        """Answer one client until its connection closes."""
        try:
            if role == _RECEIVER and self._sdr:
                with link, self._dongle:
                    RtlTcpClient(link, self._sdr, self.wire.clock, self.wire.monitor).serve()
                return
            with suppress(OSError, Dropped), link, link.makefile("rb") as stream:
                while (message := stream.readline(_LONGEST_MESSAGE)).endswith(b"\n"):
                    if answer := self.wire.exchange(role, message[:-1], socket=True):
                        ready_s, reply = answer
                        if self.stopping.wait(max(ready_s - self.wire.clock.now(), 0)):
                            return
                        link.sendall(reply)
        finally:
            del self.open[link]

    def hang_up(self) -> None:
        """Close every connection, and wait for its thread to end."""
        for link, thread in self.open.copy().items():
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            thread.join()


@contextmanager
def serve(simulation: Simulation, port: int = 0) -> Iterator[Server]:
    """Serve the simulated instruments on loopback TCP ports while the `with` block runs.

    While the instruments are served, the simulation runs in real time.

    Args:
        simulation: The simulated bench, from `simulate`.
        port: The first of the instruments' TCP ports. With 0, any free ports are taken.

    Yields:
        The server. Its `resources` gives each instrument's VISA address, by role.

    Raises:
        InputError: A port is in use, or cannot be opened.
    """
    receiver, roles = simulation.receiver, list(simulation.wire.instruments)
    sdr = receiver if isinstance(receiver, SampleReceiver) and receiver.table.kind == "iq" else None
    if sdr:  # the SDR takes the analyzer's place
        roles[roles.index("analyzer")] = _RECEIVER
    clients, resources = _Clients(simulation.wire, sdr), {}
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        by_name: dict[str, str] = {}  # the channels of one instrument share its port
        for role in roles:
            if served := by_name.get(name := simulation.resources.get(role, role)):
                resources[role] = served
                continue
            n = len(by_name)
            try:
                listener = stack.enter_context(socket.create_server((HOST, port and port + n)))
            except (OSError, OverflowError) as error:
                raise InputError(
                    f"cannot listen on port {port + n} ({error}). Another program may be using "
                    "that port. Choose another first port, or 0 for any free ports."
                ) from None
            selector.register(listener, selectors.EVENT_READ, (listener, role))
            at = listener.getsockname()[1]
            by_name[name] = resources[role] = (
                f"{HOST}:{at}" if role == _RECEIVER else f"TCPIP::{HOST}::{at}::SOCKET"
            )
        simulation.clock.keep_real_time(True)
        acceptor = threading.Thread(target=clients.accept, args=(selector,), daemon=True)
        acceptor.start()
        try:
            yield Server(resources)
        finally:
            clients.stopping.set()
            acceptor.join()
            clients.hang_up()
            simulation.clock.keep_real_time(False)
