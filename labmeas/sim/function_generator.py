"""A simulated function generator: its level is in volts, and it can give DC and mix channels.

Its commands are lists of names and values, and its replies repeat the header.
"""

import math

from labmeas.sim.family import Family
from labmeas.sim.generator import Generator
from labmeas.sim.scpi import Rejected
from labmeas.sim.settings import GeneratorTable
from labmeas.sim.world import World

_OHMS = 50.0  # of the source, and of the bench
_WAVE_KEYS = {"FRQ": "frequency", "AMP": "amplitude", "OFST": "offset"}
_FUNDAMENTALS = {"SINE": 1.0, "SQUARE": 4 / math.pi, "RAMP": 8 / math.pi**2}  # over half of Vpp


class FunctionGenerator(Generator):
    """`amplitude` and `offset` are held as the volts that they put across 50 ohm."""

    def __init__(
        self, role: str, family: Family, table: GeneratorTable, world: World, seed: list[int]
    ) -> None:
        super().__init__(role, family, table, world, seed)
        self._name = f"C{table.channel or 1}"

    def power_up(self, tidy: bool) -> None:
        super().power_up(tidy)
        if self.table.left_on_dbm is not None:
            self.store("amplitude", math.sqrt(8e-3 * _OHMS) * 10 ** (self.table.left_on_dbm / 20))

    def _shown_over_real(self) -> float:
        """Return displayed over real volts. The display assumes the load that is set."""
        load = self.values["load"]
        return 2.0 if load == "HZ" else 2 * float(load) / (float(load) + _OHMS)

    def meant(self, name: str, number: float, *, with_unit: bool) -> float:
        return number if name == "frequency" else number / self._shown_over_real()

    def _set_level_dbm(self) -> float:
        peak_v = self.number("amplitude") / 2 * _FUNDAMENTALS[str(self.values["wave"])]
        return 10 * math.log10(1000 * peak_v**2 / (2 * _OHMS))

    def _sounds(self) -> bool:
        """Whether this channel's tone comes out, at its own output or at one that combines."""
        outputs = (each for each in self.channels.values() if each is self or each.is_on("combine"))
        return any(each.is_on("output") and each.role for each in outputs)

    def changed(self, name: str) -> None:
        for channel in self.channels.values():
            Generator.changed(channel, name)
            if channel._sounds():
                self.monitor.peak_dc_v = max(self.monitor.peak_dc_v, abs(channel.number("offset")))

    def do_set_wave(self, argument: str) -> None:
        for key, value in _pairs(argument.split(",")):
            if key == "WVTP" and value in _FUNDAMENTALS:
                self.store("wave", value)
            elif key in _WAVE_KEYS:
                setting = self.family.settings[_WAVE_KEYS[key]]
                number = self._in_range(setting, value)
                self.store(setting.name, number if key == "FRQ" else float(f"{number:.4g}"))
            else:
                raise Rejected("parameter")

    def do_wave(self) -> str:
        hz, scale = self.number("frequency"), self._shown_over_real()
        vpp, offset_v = self.number("amplitude") * scale, self.number("offset") * scale
        return (
            f"{self._name}:BSWV WVTP,{self.values['wave']},FRQ,{hz:.10g}HZ,PERI,{1 / hz:g}S,"
            f"AMP,{vpp:g}V,AMPVRMS,{vpp / math.sqrt(8):g}Vrms,OFST,{offset_v:g}V,"
            f"HLEV,{offset_v + vpp / 2:g}V,LLEV,{offset_v - vpp / 2:g}V,PHSE,0"
        )

    def do_set_output(self, argument: str) -> None:
        words = argument.split(",")
        switch = words.pop(0) if words[0] in ("ON", "OFF") else None
        for key, value in _pairs(words):
            if key != "LOAD" or not (value == "HZ" or (value.isdigit() and int(value) >= _OHMS)):
                raise Rejected("parameter")
            self.store("load", value)
        if switch:
            self.store("output", "1" if switch == "ON" else "0")

    def do_output(self) -> str:
        return f"{self._name}:OUTP {self._word('output')},LOAD,{self.values['load']},PLRT,NOR"

    def do_combine(self) -> str:
        return f"{self._name}:CMBN {self._word('combine')}"

    def _word(self, name: str) -> str:
        return "ON" if self.is_on(name) else "OFF"


def _pairs(words: list[str]) -> list[tuple[str, str]]:
    if len(words) % 2:
        raise Rejected("parameter")
    return list(zip(words[::2], words[1::2], strict=True))
