"""Between a client and an instrument: one exchange at a time, with the injected faults."""

import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from labmeas.errors import InputError
from labmeas.sim.equipment import Device
from labmeas.sim.generator import Generator
from labmeas.sim.monitor import BenchClock, Monitor
from labmeas.sim.scpi import Instrument
from labmeas.sim.settings import FaultTable

_SETTING = re.compile(r"(^|;)\s*[^\s?;]+\s+[^\s;]")


class Dropped(Exception):
    """The instrument closed the connection."""


@dataclass
class _Fault:
    table: FaultTable
    seen: int = 0
    struck: int = 0

    def strikes(self, role: str, message: str) -> bool:
        """From its exchange on, a fault strikes the first messages that it can act on."""
        table = self.table
        if table.instrument not in (None, role) or table.command.upper() not in message.upper():
            return False
        self.seen += 1
        if self.seen < table.at or self.struck >= table.count:
            return False
        if table.kind in ("late", "garble") and "?" not in message:
            return False
        if table.kind == "reject" and not _SETTING.search(message):
            return False
        self.struck += 1
        return True


class Wire:
    def __init__(
        self,
        instruments: Mapping[str, Instrument | Device],
        clock: BenchClock,
        monitor: Monitor,
        unplug: Callable[[], None],
    ) -> None:
        self.instruments, self.clock, self.monitor = instruments, clock, monitor
        self.lock = threading.RLock()
        self._unplug = unplug
        self._equipment = [each for each in instruments.values() if isinstance(each, Device)]
        self._faults: list[_Fault] = []

    def advance(self) -> None:
        """Let supplies and chambers move the DUT, up to now."""
        for device in self._equipment:
            device.advance(self.clock.now())

    def inject(self, fault: FaultTable) -> None:
        self._require(fault.instrument)
        self._require(fault.panel)
        self._faults.append(_Fault(fault))

    def _require(self, role: str | None) -> None:
        if role and role not in self.instruments:
            raise InputError(
                f"simulation.fault: this bench has no [{role}], so the fault could never strike. "
                "Name another instrument."
            )

    def key_in(self, role: str, keys: str) -> None:
        """Change settings as from the front panel, in no message."""
        self._require(role)
        with self.lock:
            self.instruments[role].execute(keys, self.clock.now(), socket=False)

    def exchange(self, role: str, data: bytes, *, socket: bool) -> tuple[float, bytes] | None:
        """Deliver one message. Gives when its reply is ready, and the reply, if there is one."""
        message, instrument = data.decode("latin-1"), self.instruments[role]
        with self.lock:
            self.advance()
            self.monitor.exchanges += 1
            struck = {f.table.kind: f.table for f in self._faults if f.strikes(role, message)}
            if struck:
                self.monitor.faults += len(struck)
                self._break_hardware(set(struck), instrument)
            if "key-in" in struck:
                self.key_in(str(struck["key-in"].panel), struck["key-in"].keys)
            if "align" in struck:  # it keeps what it is sent, and carries that out afterwards
                analyzer = self.instruments["analyzer"]
                analyzer.time_s = max(analyzer.time_s, self.clock.now()) + struck["align"].delay_s
            if "drop" in struck or "restart" in struck:
                raise Dropped
            if "silence" in struck or (socket and instrument.socket_dead):
                return None
            reply = instrument.execute(
                message, self.clock.now(), socket=socket, refuse_settings="reject" in struck
            )
            if reply is None:
                return None
            if "garble" in struck:
                reply = reply[: (len(reply) - 1) // 2] + b"\xfe\x7f?\n"
            delay_s = struck["late"].delay_s if "late" in struck else 0.0
            return instrument.time_s + delay_s, reply

    def _break_hardware(self, kinds: set[str], addressed: Instrument | Device) -> None:
        generator = next(
            i for i in (addressed, *self.instruments.values()) if isinstance(i, Generator)
        )
        if "unlevelled" in kinds:
            generator.lose_levelling()
        if "trip" in kinds:
            generator.trip()
        if "unplug" in kinds:
            self._unplug()
        if "restart" in kinds:
            addressed.time_s, addressed.socket_dead = self.clock.now(), False
            addressed.do_reset()
            addressed.do_clear()
