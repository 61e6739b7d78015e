"""Simulated equipment: a supply and a chamber that move the DUT, and a stand-in for any other."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from labmeas.sim.scpi import Rejected
from labmeas.sim.settings import ChamberTable, EquipmentTable, SupplyTable
from labmeas.sim.shift import Shift
from labmeas.sim.world import World

_QUERY_S = 0.02  # a supply integrates over a mains cycle
_QUEUE_LENGTH = 20
_ERRORS = {
    "undefined": '-113,"Undefined header"',
    "parameter": '-104,"Data type error"',
    "range": '-222,"Data out of range"',
    "conflict": '-221,"Settings conflict"',
    "interrupted": '-410,"Query INTERRUPTED"',
}
_SOURCE, _LEVEL = "(SOUR(CE)?:)?", "(:LEV(EL)?)?(:IMM(EDIATE)?)?(:AMPL(ITUDE)?)?"
_MEASURE = "MEAS(URE)?(:SCAL(AR)?)?:"

Handlers = Mapping[str, Callable[[str], object]]  # by a pattern for the header; given the argument


@dataclass
class _Ramp:
    """A quantity that goes to its target at a steady rate."""

    value: float
    per_s: float
    at_s: float = 0.0

    def advance(self, target: float, now_s: float) -> None:
        most = self.per_s * max(now_s - self.at_s, 0.0)
        self.value += min(max(target - self.value, -most), most)
        self.at_s = now_s


class Device:
    """Stands in for any instrument: it takes every command, and answers every query with 0."""

    model = "stand-in"

    def __init__(self, role: str, world: World) -> None:
        self.role, self._world = role, world
        self.time_s, self.socket_dead = 0.0, False
        self._errors: deque[str] = deque(maxlen=_QUEUE_LENGTH)
        self._handlers: Handlers = {
            r"\*IDN\?": lambda _: f"labmeas,Simulated {self.model},0,1",
            r"\*OPC\?": lambda _: "1",
            r"\*RST": lambda _: self.do_reset(),
            r"\*CLS": lambda _: self.do_clear(),
            r"SYST(EM)?:ERR(OR)?(:NEXT)?\?": lambda _: self._next_error(),
            **self._own_handlers(),
        }

    def _own_handlers(self) -> Handlers:
        return {r".*\?": lambda _: "0", r".*": lambda _: None}

    def advance(self, now_s: float) -> None:
        """Bring the DUT up to this time."""

    def do_reset(self) -> None:
        """Go to the state after power-up."""

    def do_clear(self) -> None:
        self._errors.clear()

    def report(self, error: str) -> None:
        self._errors.append(_ERRORS[error])

    def execute(
        self, message: str, now_s: float, *, socket: bool, refuse_settings: bool = False
    ) -> bytes | None:
        """The reply, if any; it is ready at `time_s`."""
        self.time_s = max(self.time_s, now_s)
        replies = []
        for command in filter(str.strip, message.upper().split(";")):
            header, _, argument = command.strip().lstrip(":").partition(" ")
            try:
                if refuse_settings and argument:
                    raise Rejected("conflict")
                reply = self._handler(header, command)(argument.strip())
            except Rejected as rejection:
                self.report(rejection.args[0])
                self._world.monitor.rejected.append(f"{self.role}: {command.strip()[:80]}")
                break
            if "?" in command:
                self.time_s += _QUERY_S
                replies.append(f"{reply:+.5E}" if isinstance(reply, float) else str(reply))
        return f"{';'.join(replies)}\n".encode() if replies else None

    def _handler(self, header: str, command: str) -> Callable[[str], object]:
        if "?" in command and "?" not in header:  # as in "MEAS:CURR CH1?"
            header += "?"
        for pattern, handler in self._handlers.items():
            if re.fullmatch(pattern, header):
                return handler
        raise Rejected("undefined")

    def _next_error(self) -> str:
        return self._errors.popleft() if self._errors else '+0,"No error"'

    def _shift_dut(self, shift: Shift) -> None:
        if self._world.shifts.get(self.role) != shift:
            self._world.shifts[self.role] = shift
            self._world.connect(self._world.stages)


class Supply(Device):
    """Powers the DUT. It is found with its output off, at the last user's voltage."""

    model = "supply"
    _MOST_V, _MOST_A, _LEFT_V = 60.0, 5.0, 12.0
    _SLEW_V_PER_S = 100.0
    _WORKS_FROM = 0.5  # of the nominal voltage

    def __init__(self, role: str, world: World, table: SupplyTable) -> None:
        super().__init__(role, world)
        self._table, self._output = table, _Ramp(0.0, self._SLEW_V_PER_S)
        self.on, self.set_v, self.limit_a = False, self._LEFT_V, self._MOST_A
        self.report("undefined")

    def _own_handlers(self) -> Handlers:
        volt, current, output = "VOLT(AGE)?", "CURR(ENT)?", "OUTP(UT)?(:STATE?)?"
        return {
            rf"{_SOURCE}{volt}{_LEVEL}": self._set_voltage,
            rf"{_SOURCE}{volt}{_LEVEL}\?": lambda _: self.set_v,
            rf"{_SOURCE}{current}{_LEVEL}": self._set_limit,
            rf"{_SOURCE}{current}{_LEVEL}\?": lambda _: self.limit_a,
            output: self._switch,
            rf"{output}\?": lambda _: int(self.on),
            rf"{_MEASURE}{volt}(:DC)?\?": lambda _: self._output.value,
            rf"{_MEASURE}{current}(:DC)?\?": lambda _: self._current_a(),
        }

    def do_reset(self) -> None:
        self.on, self.set_v, self.limit_a = False, 0.0, self._MOST_A

    def advance(self, now_s: float) -> None:
        table = self._table
        limited_v = table.voltage_v * self.limit_a / table.current_a
        self._output.advance(min(self.set_v, limited_v) if self.on else 0.0, now_s)
        above_v = round(self._output.value - table.voltage_v, 3)
        works = self._output.value >= self._WORKS_FROM * table.voltage_v
        shift = Shift(table.gain_db_per_v * above_v, table.intercept_db_per_v * above_v)
        self._shift_dut(shift if works else Shift(unpowered=True))

    def _set_voltage(self, argument: str) -> None:
        self.set_v = _number(argument.removesuffix("V"), 0.0, self._MOST_V)

    def _set_limit(self, argument: str) -> None:
        self.limit_a = _number(argument.removesuffix("A"), 0.0, self._MOST_A)

    def _switch(self, argument: str) -> None:
        if argument not in ("ON", "OFF", "1", "0"):
            raise Rejected("parameter")
        self.on = argument in ("ON", "1")

    def _current_a(self) -> float:
        """The quiescent current, as of a resistor, and what the RF output adds to it."""
        table, world, volts = self._table, self._world, self._output.value
        rf_w = 1e-3 * float(world.scene(tuple(world.carriers.values())).inside[-1].power_mw.sum())
        added_a = rf_w / table.efficiency / volts if volts else 0.0
        return min(table.current_a * volts / table.voltage_v + added_a, self.limit_a)


class Chamber(Device):
    """Holds the DUT, whose figures are those at room temperature."""

    model = "chamber"
    _ROOM_C, _LEAST_C, _MOST_C = 25.0, -70.0, 180.0

    def __init__(self, role: str, world: World, table: ChamberTable) -> None:
        super().__init__(role, world)
        self._table, self._air = table, _Ramp(self._ROOM_C, table.rate_k_per_s)
        self.set_c = self._ROOM_C

    def _own_handlers(self) -> Handlers:
        temperature = "TEMP(ERATURE)?"
        return {
            rf"{_SOURCE}{temperature}": self._set_temperature,
            rf"{_SOURCE}{temperature}\?": lambda _: self.set_c,
            rf"{_MEASURE}{temperature}\?": lambda _: self._air.value,
        }

    def do_reset(self) -> None:
        self.set_c = self._ROOM_C

    def advance(self, now_s: float) -> None:
        self._air.advance(self.set_c, now_s)
        table, above_k = self._table, round(self._air.value - self._ROOM_C, 1)
        slopes = table.gain_db_per_k, table.intercept_db_per_k, table.nf_db_per_k
        gain_db, intercept_db, nf_db = (slope * above_k for slope in slopes)
        self._shift_dut(Shift(gain_db, intercept_db, nf_db))

    def _set_temperature(self, argument: str) -> None:
        self.set_c = _number(argument, self._LEAST_C, self._MOST_C)


def _number(argument: str, least: float, most: float) -> float:
    try:
        value = float(argument)
    except ValueError:
        raise Rejected("parameter") from None
    if not least <= value <= most:
        raise Rejected("range")
    return value


def build_equipment(
    tables: Mapping[str, EquipmentTable], names: Mapping[str, object], world: World
) -> dict[str, Device]:
    """A device for each table and each name. Without a table, "supply" and "chamber" are that."""
    by_name: dict[str, EquipmentTable] = {
        "supply": SupplyTable.model_construct(),
        "chamber": ChamberTable.model_construct(),
    }
    devices: dict[str, Device] = {}
    for name in {**names, **tables}:
        table = tables.get(name) or by_name.get(name)
        if isinstance(table, SupplyTable):
            devices[name] = Supply(name, world, table)
        elif isinstance(table, ChamberTable):
            devices[name] = Chamber(name, world, table)
        else:
            devices[name] = Device(name, world)
    return devices
