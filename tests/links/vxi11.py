"""VXI-11's core channel: ONC RPC calls over TCP. The resource names the port, so no portmapper."""

from contextlib import closing
from enum import IntEnum

from tests.links.front import Front, Instrument

_LAST_FRAGMENT = 0x8000_0000
_ACCEPTED = (1, 0, 0, 0, 0)  # a reply, accepted, with an empty verifier, and carried out
_NO_ERROR, _UNSUPPORTED, _TIMED_OUT = 0, 8, 15
_COUNT_REACHED, _END = 1, 4  # why a read ended
_LONGEST_WRITE = 1024  # the least that the standard allows


class Procedure(IntEnum):
    CREATE_LINK = 10
    DEVICE_WRITE = 11
    DEVICE_READ = 12
    DEVICE_CLEAR = 15
    DESTROY_LINK = 23


def xdr(*fields):
    """Encode whole numbers, and bytes of any length."""
    return b"".join(
        field.to_bytes(4)
        if isinstance(field, int)
        else xdr(len(field)) + field + b"\0" * (-len(field) % 4)
        for field in fields
    )


class Fields:
    """Decodes a call from its start."""

    def __init__(self, data):
        self._data = data

    def numbers(self, count):
        return [int.from_bytes(self._take(4)) for _ in range(count)]

    def octets(self):
        (length,) = self.numbers(1)
        return self._take(length + -length % 4)[:length]

    def _take(self, count):
        taken, self._data = self._data[:count], self._data[count:]
        return taken


class DeviceLink:
    def __init__(self, instrument):
        self._instrument = instrument
        self._rest = b""  # of a reply that is being read in parts

    async def call(self, procedure, arguments):
        """The fields of the result."""
        match procedure:
            case Procedure.CREATE_LINK:
                link_id, abort_port = 1, 0
                return _NO_ERROR, link_id, abort_port, _LONGEST_WRITE
            case Procedure.DEVICE_WRITE:
                arguments.numbers(4)  # the link, two time-outs and the flags
                await self._instrument.send(message := arguments.octets())
                return _NO_ERROR, len(message)
            case Procedure.DEVICE_READ:
                _link_id, count, timeout_ms = arguments.numbers(3)
                return await self._read(count, timeout_ms / 1000)
            case Procedure.DEVICE_CLEAR | Procedure.DESTROY_LINK:
                self._instrument.close()
                self._rest = b""
                return (_NO_ERROR,)
        return (_UNSUPPORTED,)

    async def _read(self, count, timeout_s):
        reply = self._rest or await self._instrument.reply(timeout_s)
        self._rest = reply[count:]
        if not reply:
            return _TIMED_OUT, 0, b""
        return _NO_ERROR, _COUNT_REACHED if self._rest else _END, reply[:count]


class Vxi11(Front):
    RESOURCE = "TCPIP::{},{}::INSTR"

    async def converse(self, reader, writer):
        with closing(Instrument(self.served)) as instrument:
            link = DeviceLink(instrument)
            while True:
                call = Fields(await _record(reader))
                if self.unplugged:
                    continue
                call_id, *_versions, procedure = call.numbers(6)
                for _credentials_then_verifier in range(2):
                    call.numbers(1)
                    call.octets()
                result = xdr(call_id, *_ACCEPTED, *await link.call(procedure, call))
                if not self.unplugged:
                    writer.write(xdr(_LAST_FRAGMENT + len(result)) + result)


async def _record(reader):
    last, length = divmod(int.from_bytes(await reader.readexactly(4)), _LAST_FRAGMENT)
    fragment = await reader.readexactly(length)
    return fragment if last else fragment + await _record(reader)
