"""Links that carry bare bytes: a raw socket, and a serial port."""

import asyncio
import os
from contextlib import asynccontextmanager, closing

from tests.links.front import Front, Instrument


class RawSocket(Front):
    RESOURCE = "TCPIP::{}::{}::SOCKET"

    async def converse(self, reader, writer):
        async def deliver(line):
            writer.write(line)

        with closing(Instrument(self.served)) as instrument:
            async with self.forwarding(instrument, deliver):
                async for message in reader:
                    if not self.unplugged:
                        await instrument.send(message)


class OneConnection(RawSocket):
    """Hangs up on a second client, as cheap instruments do."""

    _taken = False

    async def converse(self, reader, writer):
        if not self._taken:
            self._taken = True
            try:
                await super().converse(reader, writer)
            finally:
                self._taken = False


class SerialPort(Front):
    """A POSIX pseudo-terminal. It has no sessions: a late reply goes to whoever reads next."""

    _BITS_PER_BYTE = 10
    _BURST_BYTES = 256

    def __init__(self, served, baud_rate=1_000_000):
        super().__init__(served)
        self._bytes_per_s = baud_rate / self._BITS_PER_BYTE

    @asynccontextmanager
    async def listening(self):
        import tty

        loop, received = asyncio.get_running_loop(), asyncio.StreamReader()
        ours, theirs = os.openpty()  # theirs stays open here, so that ours never sees a hang-up
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        loop.add_reader(ours, lambda: received.feed_data(os.read(ours, self._BURST_BYTES)))

        async def obey():
            async for message in received:
                if not self.unplugged:
                    await instrument.send(message)

        with closing(Instrument(self.served)) as instrument:
            obeying = asyncio.create_task(obey())
            async with self.forwarding(instrument, lambda line: self._transmit(ours, line)):
                yield f"ASRL{os.ttyname(theirs)}::INSTR"
            obeying.cancel()
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)

    async def _transmit(self, port, data):
        while data:
            burst = data[: self._BURST_BYTES]
            await asyncio.sleep(len(burst) / self._bytes_per_s)
            try:
                data = data[os.write(port, burst) :]
            except BlockingIOError:  # nobody is reading
                continue
