"""How an instrument's messages end, and how its serial port is set: a profile's `[link]`."""

from typing import Any, Literal

from pydantic import Field, field_validator
from pyvisa.constants import ControlFlow, Parity, StopBits

from labmeas.files.toml import Table

_DEFAULT_BAUD = 9600  # VISA's
_ENDINGS = {"LF": b"\n", "CR": b"\r", "CRLF": b"\r\n"}
_FLOWS = {
    "none": ControlFlow.none,
    "xon-xoff": ControlFlow.xon_xoff,
    "rts-cts": ControlFlow.rts_cts,
    "dtr-dsr": ControlFlow.dtr_dsr,
}


class Framing(Table):
    """A serial setting that is not given stays as the VISA library has it."""

    terminator: Literal["LF", "CR", "CRLF"] = "LF"  # of our messages
    reply_terminator: Literal["LF", "CR", "CRLF"] | None = None  # if it is another
    baud_rate: int | None = Field(default=None, gt=0)
    data_bits: Literal[7, 8] | None = None
    parity: Literal["none", "odd", "even"] | None = None
    stop_bits: Literal[1, 2] | None = None
    flow_control: Literal["none", "xon-xoff", "rts-cts", "dtr-dsr"] | None = None

    @field_validator("terminator", "reply_terminator", mode="before")
    @classmethod
    def _by_name(cls, written: Any) -> Any:
        return next((name for name, end in _ENDINGS.items() if written == end.decode()), written)

    @property
    def message_end(self) -> bytes:
        return _ENDINGS[self.terminator]

    @property
    def reply_end(self) -> bytes:
        """The last byte of a reply."""
        return _ENDINGS[self.reply_terminator or self.terminator][-1:]

    @property
    def byte_s(self) -> float:
        """The time that one byte takes on a serial line, with its start bit."""
        has_parity = self.parity in ("odd", "even")
        bits = 1 + (self.data_bits or 8) + has_parity + (self.stop_bits or 1)
        return bits / (self.baud_rate or _DEFAULT_BAUD)

    def serial_attributes(self) -> dict[str, int]:
        """Those that are given, under PyVISA's names."""
        attributes = {
            "baud_rate": self.baud_rate,
            "data_bits": self.data_bits,
            "parity": self.parity and Parity[self.parity],
            "stop_bits": self.stop_bits and (StopBits.one, StopBits.two)[self.stop_bits - 1],
            "flow_control": self.flow_control and _FLOWS[self.flow_control],
        }
        return {name: value for name, value in attributes.items() if value is not None}
