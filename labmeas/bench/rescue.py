"""What the guardian does once its parent has died: switch off what that run left behind."""

import sys
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyvisa

from labmeas.bench.equipment import switch_off, was_switched_off
from labmeas.bench.locks import left_by
from labmeas.clock import WallClock
from labmeas.instruments import replies
from labmeas.instruments.equipment import Device, Switching
from labmeas.instruments.framing import Framing
from labmeas.instruments.link import Link, Links
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.rf_off import rf_is_off, rf_warning, turn_off
from labmeas.instruments.transcript import Transcript

_SETTLE_S = 0.2  # for the instrument to carry out the dead run's last message


@dataclass(frozen=True)
class _Switch:
    """An output that is switched off by one command, and read back by one query."""

    link: Link
    command: str
    query: str

    @property
    def route(self) -> Hashable:
        return self.link.route

    def confirm_off(self, limit_s: float | None) -> None:
        with self.link.impatient(limit_s):
            if not self.link.in_step:
                self.link.connect(first=self.command)  # one that has gone mute may still obey
            self.link.write(self.command)
            if replies.register(self.link.query(self.query)[0]):
                raise replies.Refusal("its RF output does not switch off")


def rescue(orders: Mapping[str, Any]) -> None:
    """Carry out the orders that `opening` wrote, except where a later run has taken over."""
    clock, outputs = WallClock(), orders["outputs"]
    links = Links(pyvisa.ResourceManager(orders["visa"]), orders["timeout_s"], Transcript(clock))
    equipment = orders["equipment"]

    def link_to(order: Mapping[str, Any]) -> Link:
        link = links.new(**{**order["link"], "framing": Framing(**order["link"]["framing"])})
        link.identity = order["identity"]
        return link

    with left_by(orders["token"], [each["address"] for each in (*outputs, *equipment)]) as left:
        switches = [
            _Switch(link_to(output), output["command"], output["query"])
            for output in outputs
            if output["address"] in left
        ]
        causes = turn_off(switches, clock)
        clock.sleep(_SETTLE_S)
        causes |= turn_off([switch for switch in switches if switch not in causes], clock)
        for switch in switches:
            switch.link.close()
        devices = [
            Device(link_to(each), Switching(**each["switching"]), Recovery(clock))
            for each in equipment
            if each["address"] in left
        ]
        warnings = switch_off(devices, clock)
        for device in devices:
            device.link.close()
    lines = [rf_warning(str(switch.link), cause) for switch, cause in causes.items()]
    if not causes and len(switches) == len(outputs):
        lines = [rf_is_off([switch.link.role for switch in switches])]
        lines[0] += "" if warnings else was_switched_off(devices)
    with suppress(OSError):  # the terminal may be gone
        for line in (*lines, *warnings):
            print(f"labmeas: the run was killed. {line}", file=sys.stderr, flush=True)
