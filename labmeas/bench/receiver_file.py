"""The `[receiver]` table of a bench file: a receiver that labmeas can reach by itself."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from labmeas.files.toml import Db, PositiveHz, Seconds, Table
from labmeas.instruments.receivers import rigctld, rtl_tcp
from labmeas.instruments.receivers.network import split_address
from labmeas.instruments.receivers.sound_card import SoundCard
from labmeas.units import format_hz


class _Type(NamedTuple):
    keys: tuple[str, ...]  # that no other type has
    rate_hz: float
    # Assumed: what USB and the network add to a dongle's queue, and a radio's DSP to its audio.
    latency_s: float
    simulated: dict[str, Any]  # its `[simulation.receiver]` in a dry run


_TYPES = {
    "rtl-tcp": _Type(
        ("address", "gain_db"), 1.024e6, 0.05, {"kind": "iq", "bits": 8, "overhead": 0.15}
    ),
    "sound-card": _Type(
        ("device", "channel", "sideband", "rigctld"),
        48e3,
        0.25,
        {"kind": "audio", "bits": 16, "overhead": 0.3},
    ),
}


class ReceiverPort(Table):
    type: Literal["rtl-tcp", "sound-card"]
    sample_rate_hz: PositiveHz | None = Field(None, alias="sample_rate")
    latency_s: Seconds | None = Field(None, alias="latency", le=3)

    address: str | None = None
    gain_db: Db | None = Field(None, alias="gain", ge=-10, le=80)

    device: str | int | None = None  # a part of its name, or its number; None is the default
    channel: int | None = Field(None, ge=1, le=64)
    sideband: Literal["upper", "lower"] | None = None
    rigctld: str | None = None  # without it, the operator tunes

    @model_validator(mode="after")
    def _suits_its_type(self) -> Self:
        for name, other in _TYPES.items():
            for key in other.keys if name != self.type else ():
                if getattr(self, key) is not None:
                    word = type(self).model_fields[key].alias or key
                    raise ValueError(f"'{word}' is for type = \"{name}\" only. Remove the key.")
        if self.rigctld is not None:
            split_address(self.rigctld, rigctld.PORT)
        if self.type == "rtl-tcp":
            self._check_rtl_tcp()
        return self

    def _check_rtl_tcp(self) -> None:
        if self.address is None or self.gain_db is None:
            raise ValueError(
                "rtl_tcp needs 'address' and 'gain'. Add lines like address = \"192.0.2.20:1234\" "
                'and gain = "20 dB".'
            )
        split_address(self.address, rtl_tcp.PORT)
        if not any(low <= self.rate_hz <= high for low, high in rtl_tcp.RATES_HZ):
            ranges = (" to ".join(map(format_hz, each)) for each in rtl_tcp.RATES_HZ)
            raise ValueError(
                f"sample_rate: an RTL-SDR takes {' or '.join(ranges)}, not "
                f"{format_hz(self.rate_hz)}. Choose a rate in one of these ranges."
            )

    @property
    def rate_hz(self) -> float:
        return self.sample_rate_hz or _TYPES[self.type].rate_hz

    def simulated(self) -> dict[str, Any]:
        """The `[simulation.receiver]` table of a receiver like this one."""
        table = _TYPES[self.type].simulated | {"sample_rate": self.rate_hz}
        table |= {"inverted": True} if self.sideband == "lower" else {}
        return table | ({} if self.gain_db is None else {"gain": self.gain_db})

    @property
    def tuned_by_hand(self) -> bool:
        return self.type == "sound-card" and self.rigctld is None

    @contextmanager
    def opened(self, timeout_s: float) -> Iterator[object]:
        """The receiver, as an object of the shape that `open_bench` takes."""
        latency_s = _TYPES[self.type].latency_s if self.latency_s is None else self.latency_s
        with ExitStack() as stack:
            if self.address is not None and self.gain_db is not None:
                dongle = rtl_tcp.RtlTcp(
                    self.address, self.rate_hz, self.gain_db, latency_s, timeout_s
                )
                yield stack.enter_context(closing(dongle))
                return
            sideband, rig = self.sideband or "upper", None
            if self.rigctld is not None:
                rig = stack.enter_context(
                    closing(rigctld.Rigctld(self.rigctld, sideband, timeout_s))
                )
            yield SoundCard(self.device, self.channel or 1, self.rate_hz, sideband, latency_s, rig)
