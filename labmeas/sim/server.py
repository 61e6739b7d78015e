"""The simulated instruments on loopback TCP ports, for any VISA client."""

import selectors
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from labmeas.errors import InputError
from labmeas.sim.simulation import Simulation
from labmeas.sim.wire import Dropped, Wire

HOST = "127.0.0.1"
_LONGEST_MESSAGE = 65536


@dataclass(frozen=True)
class Server:
    resources: dict[str, str]  # VISA resource names by role


class _Clients:
    """One thread for each connection."""

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.stopping = threading.Event()
        self.open: dict[socket.socket, threading.Thread] = {}

    def accept(self, selector: selectors.BaseSelector) -> None:
        while not self.stopping.is_set():
            for key, _ in selector.select(0.02):
                listener, role = key.data
                with suppress(OSError):  # the client gave up first
                    link = listener.accept()[0]
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    thread = threading.Thread(target=self._talk, args=(link, role), daemon=True)
                    self.open[link] = thread
                    thread.start()

    def _talk(self, link: socket.socket, role: str) -> None:
        try:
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
        for link, thread in self.open.copy().items():
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            thread.join()


@contextmanager
def serve(simulation: Simulation, port: int = 0) -> Iterator[Server]:
    """Serve on `port` and those after it, or on free ports. Real time passes meanwhile."""
    clients, resources = _Clients(simulation.wire), {}
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for n, role in enumerate(simulation.wire.instruments):
            try:
                listener = stack.enter_context(socket.create_server((HOST, port and port + n)))
            except (OSError, OverflowError) as error:
                raise InputError(
                    f"cannot listen on port {port + n} ({error}). Choose another, or 0 for any."
                ) from None
            selector.register(listener, selectors.EVENT_READ, (listener, role))
            resources[role] = f"TCPIP::{HOST}::{listener.getsockname()[1]}::SOCKET"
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
