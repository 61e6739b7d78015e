"""A simulated signal generator: from its settings to what leaves its connector."""

import math
import re

import numpy as np

from labmeas.sim.family import Family, Setting
from labmeas.sim.scpi import Instrument, Rejected, Reply, from_dbm
from labmeas.sim.settings import GeneratorTable
from labmeas.sim.world import Carrier, World

_RANGE_DB = 5.0  # of its step attenuator; each range has its own level error
_RANGES = 64  # more than any generator has
_MODULATED_DB = 6.0  # what modulation takes from the carrier
_OPEN_LOOP_DB = 0.7  # the level error with the ALC off
_FAULTY_DB = 6.0  # how far an injected levelling fault lets the output sag
_CHANNEL = re.compile(r"(SOUR|SOURCE|OUTP|OUTPUT|C)(\d)(\W.*|)")  # a header that names one


class Generator(Instrument):
    """One channel. Those of one instrument share their parser, error queue and preset."""

    def __init__(
        self, role: str, family: Family, table: GeneratorTable, world: World, seed: list[int]
    ) -> None:
        super().__init__(role, family, world.monitor, table)
        self.table, self.world = table, world
        self.step_errors_db = (
            np.random.default_rng(seed).uniform(-1, 1, _RANGES) * table.step_error_db
        )
        self.tripped = self.levelling_fault = self.unlevelled = False
        self.channels: dict[int, Generator] = {table.channel or 1: self}

    def join(self, other: "Generator") -> None:
        """Make `other` a further channel of this instrument."""
        self.channels |= other.channels
        other.channels, other.errors = self.channels, self.errors

    def _run(self, header: str, argument: str, asks: bool) -> Reply:
        """Run a command on the channel that it names. The family's file lists only channel 1."""
        number = 1
        if found := _CHANNEL.fullmatch(header):
            number, header = int(found[2]), f"{found[1]}1{found[3]}"
        if number not in self.channels:
            raise Rejected("undefined")
        channel = self if header.startswith("*") else self.channels[number]
        for each in self.channels.values():
            each.time_s = self.time_s
        return Instrument._run(channel, header, argument, asks)

    def apply_settings(self) -> None:
        for channel in self.channels.values():
            Instrument.apply_settings(channel)

    def do_reset(self) -> None:
        for channel in self.channels.values():
            Instrument.do_reset(channel)

    def do_wait(self) -> None:
        self.done_s = max(channel.done_s for channel in self.channels.values())
        super().do_wait()

    def power_up(self, tidy: bool) -> None:
        if not tidy:
            self.leave_untidy()
        if self.table.level_limit_dbm is not None:
            self.values |= {"limit": self.table.level_limit_dbm, "limit_on": "1"}
        if self.table.left_on_dbm is not None:
            self.values |= {"level": self.table.left_on_dbm, "output": "1"}
        self.changed("")
        self.done_s = 0.0

    def _limit_dbm(self) -> float:
        armed = self.values.get("limit_on", "1") == "1"
        return self.number("limit", math.inf) if armed else math.inf

    def highest(self, setting: Setting) -> float:
        if setting.name == "level" and "limit-clips-setting" in self.family.quirks:
            return min(setting.high, self._limit_dbm())
        return setting.high

    def _offset_db(self) -> float:
        relative_to_dbm = self.number("reference_level") * self.is_on("level_reference")
        return self.number("level_offset") - relative_to_dbm

    def meant(self, name: str, number: float, *, with_unit: bool) -> float:
        if name == "level":
            unit = "dBm" if with_unit else self.meaning("unit")
            return number - from_dbm(0.0, unit) - self._offset_db()
        if name == "frequency":
            return (number - self.number("frequency_offset")) / self.number("multiplier", 1.0)
        return number

    def shown(self, name: str, number: float) -> float:
        if name == "level":
            return from_dbm(number + self._offset_db(), self.meaning("unit"))
        if name == "connector_level":
            return self.number("level")
        if name == "frequency":
            return number * self.number("multiplier", 1.0) + self.number("frequency_offset")
        return number

    def store(self, name: str, value: float | str) -> None:
        if name == "level_offset" and "offset-moves-output" in self.family.quirks:
            self.values["level"] = self.number("level") + self.number(name) - float(value)
        if (name, value) == ("output", "1") and "on-clears-trip" in self.family.quirks:
            self.tripped = False
        super().store(name, value)

    def changed(self, name: str) -> None:
        if name == "connector_level":
            self.values["level"] = self.values[name]
        carrier = self._carrier()
        # A channel that has no role is connected to nothing.
        if carrier != self.world.carriers.get(self.role, carrier):
            self.done_s = self.time_s + self.table.settling_s
            self.world.emit(self.role, carrier, self.done_s)

    def _sounds(self) -> bool:
        return self.is_on("output") and not self.tripped

    def _set_level_dbm(self) -> float:
        return self.number("level")

    def _carrier(self) -> Carrier | None:
        table, was_unlevelled = self.table, self.unlevelled
        asked_dbm = min(self._set_level_dbm(), self._limit_dbm(), table.hidden_limit_dbm)
        on = self._sounds()
        self.unlevelled = on and (self.levelling_fault or asked_dbm > table.unlevelled_above_dbm)
        if self.unlevelled and not was_unlevelled and "unlevelled" in self.family.errors:
            self.report("unlevelled")
        if not on:
            return None
        level_dbm = min(asked_dbm, table.unlevelled_above_dbm) + table.level_error_db
        level_dbm += self.step_errors_db[math.floor(asked_dbm / _RANGE_DB) % _RANGES]
        # A unit has a switch for all modulation, or one for each kind, or both.
        switches = [self.is_on(name) for name in ("modulation", "fm") if name in self.values]
        modulated = bool(switches) and all(switches)
        level_dbm -= _MODULATED_DB * modulated + _FAULTY_DB * self.levelling_fault
        if "alc" in self.values and not self.is_on("alc"):
            level_dbm -= _OPEN_LOOP_DB
        frequency_hz = self.number("frequency") * (1 + table.reference_ppm * 1e-6)
        if self.is_on("sweep"):
            frequency_hz *= 1.07  # somewhere along its list
        return Carrier(frequency_hz, float(level_dbm))

    def trip(self) -> None:
        self.tripped = True
        self.report("tripped")
        if "on-clears-trip" in self.family.quirks:
            self.values["output"] = "0"
        self.changed("")

    def lose_levelling(self) -> None:
        self.levelling_fault = True
        self.changed("")

    def do_clear_trip(self) -> None:
        self.tripped = False
        self.changed("")

    def do_tripped(self) -> str:
        return self.integer(self.tripped)

    def do_power_status(self) -> str:
        if "rigol-power-bits" in self.family.quirks:  # 4: the ALC heater is still warming up
            return self.integer(self.unlevelled + 2 * self.tripped + 4)
        return self.integer(self.tripped + 2 * self.unlevelled)

    def do_questionable(self) -> str:
        return self.integer(8 * (self.tripped or self.unlevelled))

    def do_standing_errors(self) -> str:
        key = "tripped" if self.tripped else "unlevelled" if self.unlevelled else "none"
        return self.family.errors[key]

    def do_output_off(self) -> None:
        self.store("output", "0")
