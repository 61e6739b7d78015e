"""HiSLIP 1.0. A client opens two connections, one for messages and one for control."""

import struct
from contextlib import closing
from enum import IntEnum

from tests.links.front import Front, Instrument

_HEADER = struct.Struct(">2sBBIQ")  # "HS", type, control code, parameter, payload length
_VERSION_AND_SESSION = 0x0100_0001
_UNKNOWN_TYPE = 1


class Type(IntEnum):
    INITIALIZE = 0
    INITIALIZE_RESPONSE = 1
    ERROR = 3
    DATA = 6
    DATA_END = 7
    DEVICE_CLEAR_COMPLETE = 8
    DEVICE_CLEAR_ACKNOWLEDGE = 9
    ASYNC_MAXIMUM_MESSAGE_SIZE = 15
    ASYNC_MAXIMUM_MESSAGE_SIZE_RESPONSE = 16
    ASYNC_INITIALIZE = 17
    ASYNC_INITIALIZE_RESPONSE = 18
    ASYNC_DEVICE_CLEAR = 19
    ASYNC_DEVICE_CLEAR_ACKNOWLEDGE = 23


def frame(kind, *, control=0, parameter=0, payload=b""):
    return _HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload


class Hislip(Front):
    RESOURCE = "TCPIP::{}::hislip0,{}::INSTR"
    PREFERS_OVERLAP = False

    async def converse(self, reader, writer):
        message_id = 0  # a reply carries that of the latest message

        async def deliver(line):
            writer.write(frame(Type.DATA_END, parameter=message_id, payload=line))

        with closing(Instrument(self.served)) as instrument:
            async with self.forwarding(instrument, deliver):
                while True:
                    header = await reader.readexactly(_HEADER.size)
                    _, kind, _, parameter, length = _HEADER.unpack(header)
                    payload = await reader.readexactly(length)
                    if self.unplugged:
                        continue
                    if kind in (Type.DATA, Type.DATA_END):
                        message_id = parameter
                        await instrument.send(payload)
                        continue
                    if kind == Type.DEVICE_CLEAR_COMPLETE:
                        instrument.close()
                    writer.write(self._response(kind, payload))

    def _response(self, kind, payload):
        mode = self.PREFERS_OVERLAP
        match kind:
            case Type.INITIALIZE:
                return frame(Type.INITIALIZE_RESPONSE, control=mode, parameter=_VERSION_AND_SESSION)
            case Type.ASYNC_INITIALIZE:
                return frame(Type.ASYNC_INITIALIZE_RESPONSE)
            case Type.ASYNC_MAXIMUM_MESSAGE_SIZE:  # whatever the client proposes
                return frame(Type.ASYNC_MAXIMUM_MESSAGE_SIZE_RESPONSE, payload=payload)
            case Type.ASYNC_DEVICE_CLEAR:
                return frame(Type.ASYNC_DEVICE_CLEAR_ACKNOWLEDGE, control=mode)
            case Type.DEVICE_CLEAR_COMPLETE:
                return frame(Type.DEVICE_CLEAR_ACKNOWLEDGE, control=mode)
        return frame(Type.ERROR, control=_UNKNOWN_TYPE)


class OverlappedHislip(Hislip):
    PREFERS_OVERLAP = True
