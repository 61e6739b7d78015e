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
from labmeas.instruments.commands import Setting
from labmeas.instruments.equipment import Device, Switching
from labmeas.instruments.framing import Framing
from labmeas.instruments.link import Link, Links
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.rf_off import rf_is_off, rf_warning, turn_off
from labmeas.instruments.transcript import Transcript
from labmeas.instruments.unknown.generator import find_output

_SETTLE_S = 0.2  # for the instrument to carry out the dead run's last message


@dataclass(eq=False)
class _Switch:
    """An output that is switched off by one command, and read back by one query."""

    role: str
    link: Link
    output: Setting | None  # None: it must be found, as an object of the user's drove the unit
    channel: int | None
    reads_back = True

    def __str__(self) -> str:
        return f"{self.role} ({self.link.resource})"

    @property
    def route(self) -> Hashable:
        return self.link.route

    def confirm_off(self, limit_s: float | None) -> None:
        with self.link.impatient(limit_s):
            if not self.link.in_step:  # one that has gone mute may still obey
                self.link.connect(first=self.output.to("OFF") if self.output else "")
            self.output = self.output or find_output(self.link, self.channel)
            if self.output is None:
                raise replies.Refusal("no known command switches its output off")
            self.link.write(self.output.to("OFF"))
            if replies.register(self.link.query(self.output.get)[0]):
                raise replies.Refusal("its RF output does not switch off")


def rescue(orders: Mapping[str, Any]) -> None:
    """Carry out the orders that `opening` wrote, except where a later run has taken over."""
    clock, outputs = WallClock(), orders["outputs"]
    links = Links(pyvisa.ResourceManager(orders["visa"]), orders["timeout_s"], Transcript(clock))
    equipment = orders["equipment"]
    by_address: dict[str, Link] = {}  # channels share one, as a unit may take only one connection

    def link_to(order: Mapping[str, Any]) -> Link:
        keys = {**order["link"], "framing": Framing(**order["link"]["framing"])}
        link = by_address.setdefault(order["address"], links.new(**keys))
        link.identity = link.identity or order["identity"]
        return link

    with left_by(orders["token"], [each["address"] for each in (*outputs, *equipment)]) as left:
        switches = [
            _Switch(
                each["link"]["role"],
                link_to(each),
                each["output"] and Setting(**each["output"]),
                each["channel"],
            )
            for each in outputs
            if each["address"] in left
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
    lines = [rf_warning(str(switch), cause) for switch, cause in causes.items()]
    lines += [
        rf_warning(name, "it has no resource in the bench file") for name in orders["unreachable"]
    ]
    if not lines and len(switches) == len(outputs):
        lines = [rf_is_off(switches) + ("" if warnings else was_switched_off(devices))]
    with suppress(OSError):  # the terminal may be gone
        for line in (*lines, *warnings):
            print(f"labmeas: the run was killed. {line}", file=sys.stderr, flush=True)
