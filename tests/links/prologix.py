"""A Prologix GPIB-Ethernet adapter. It serves one client, and one command at a time."""

import asyncio
import re
from contextlib import asynccontextmanager

from tests.links.front import Front, Instrument

_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)
_ESCAPED_OR_DROPPED = re.compile(rb"\x1b(.)|\+", re.DOTALL)


class Prologix(Front):
    """`served` has an instrument for each GPIB address. Those in `dead` neither listen nor talk.

    A reply stays in its instrument until it is read, or until that instrument's next message.
    """

    RESOURCE = "PRLGX-TCPIP::{}::{}::INTFC"

    def __init__(self, served):
        super().__init__(served)
        self.dead = set()
        self.eeprom_writes = 0
        self._settings = {"addr": 0, "auto": 1, "savecfg": 1, "read_tmo_ms": 500}
        self._bus = {address: Instrument(resource) for address, resource in served.items()}
        self._client = asyncio.Lock()

    @asynccontextmanager
    async def listening(self):
        async with super().listening() as resource:
            yield resource
        for instrument in self._bus.values():
            instrument.close()

    async def converse(self, reader, writer):
        async with self._client:
            unread = b""
            while data := await reader.read(4096):
                unread += data
                while line := _LINE.match(unread):
                    unread = unread[line.end() :]
                    obey = self._command if line[1].startswith(b"++") else self._message
                    writer.write(await obey(line[1]))

    @property
    def _addressed(self):
        address = self._settings["addr"]
        return None if address in self.dead else self._bus.get(address)

    async def _message(self, line):
        if instrument := self._addressed:
            instrument.drop_replies()
            await instrument.send(_ESCAPED_OR_DROPPED.sub(rb"\1", line) + b"\n")
        return await self._read() if self._settings["auto"] else b""

    async def _command(self, line):
        match line.removeprefix(b"++").decode().split():
            case ["ver"]:
                return b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n"
            case ["read", *_]:
                return await self._read()
            case ["clr"] if self._addressed:
                self._addressed.close()
            case [name, value]:
                self._settings[name] = int(value)
                self.eeprom_writes += self._settings["savecfg"]
        return b""

    async def _read(self):
        timeout_s = self._settings["read_tmo_ms"] / 1000
        if instrument := self._addressed:
            return await instrument.reply(timeout_s)
        return await asyncio.sleep(timeout_s, b"")
