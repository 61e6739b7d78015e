"""What all front ends share. Each puts a simulated instrument behind one kind of link.

with Vxi11(served_resource) as front:
    use(front.resource)
    front.unplugged = True  # from now on all is lost, but no connection is closed
"""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import asynccontextmanager, closing, suppress

LOOPBACK = "127.0.0.1"


class Instrument:
    """The instrument that `labmeas.sim.serve` has on a port, and its output queue."""

    def __init__(self, served):
        self._port = int(served.split("::")[2])
        self._replies = asyncio.Queue()
        self._writer = self._collector = None

    async def send(self, message):
        if self._writer is None:
            reader, self._writer = await asyncio.open_connection(LOOPBACK, self._port, limit=2**20)
            self._collector = asyncio.create_task(self._collect(reader))
        self._writer.write(message)

    async def reply(self, timeout_s=None):
        """The next line, or nothing if none comes in time."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                return await self._replies.get()
        return b""

    def drop_replies(self):
        while not self._replies.empty():
            self._replies.get_nowait()

    def close(self):
        """Also serves as a device clear: no reply to an earlier query will come."""
        if self._writer:
            self._collector.cancel()
            self._writer.close()
            self._writer = None
        self.drop_replies()

    async def _collect(self, reader):
        with suppress(ConnectionError):
            async for line in reader:
                self._replies.put_nowait(line)


class Front:
    """Runs in a thread of its own for the length of a `with` block.

    A TCP front end gives `RESOURCE` and `converse`; any other replaces `listening`.
    """

    RESOURCE = ""  # with places for the host and the port

    def __init__(self, served):
        self.served = served
        self.unplugged = False
        self.resets = 0  # connections that the client aborted instead of closing

    def __enter__(self):
        started, self._ended = Future(), Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run(started)], daemon=True)
        self._thread.start()
        self.resource = started.result(timeout=30)
        return self

    def __exit__(self, *_):
        self._ended.set_result(None)
        self._thread.join()

    async def converse(self, reader, writer):
        """Serve one client until it hangs up."""
        raise NotImplementedError

    @asynccontextmanager
    async def listening(self):
        """Gives the VISA resource name."""
        with closing(await asyncio.start_server(self._accept, LOOPBACK, 0)) as server:
            yield self.RESOURCE.format(*server.sockets[0].getsockname())

    @asynccontextmanager
    async def forwarding(self, instrument, deliver):
        """Meanwhile, await `deliver` with each reply as it comes."""

        async def forward():
            while True:
                line = await instrument.reply()
                if not self.unplugged:
                    await deliver(line)

        task = asyncio.create_task(forward())
        try:
            yield
        finally:
            task.cancel()

    async def _run(self, started):
        async with self.listening() as resource:
            started.set_result(resource)
            await asyncio.wrap_future(self._ended)

    async def _accept(self, reader, writer):
        with closing(writer), suppress(asyncio.IncompleteReadError, asyncio.CancelledError):
            try:
                await self.converse(reader, writer)
            except ConnectionError:
                self.resets += 1
