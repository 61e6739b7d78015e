"""The drivers against the YAML files in the stock pyvisa-sim backend, with none of our physics."""

import re
import shutil
from pathlib import Path

import pytest
import pyvisa
import yaml

from labmeas import bundled
from labmeas.instruments.analyzer import SpectrumAnalyzer
from labmeas.instruments.families import recognise
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.link import Link
from labmeas.instruments.transcript import Transcript
from labmeas.sim.family import short_form, spellings
from labmeas.sim.monitor import BenchClock
from tests.instruments.rig import ANALYZERS, GENERATORS

BIN_CENTRES = ("rs-fsv", "rs-fsw", "rs-fpl", "rs-fsp")
UNIT = re.compile(r"(?<=\d) (dBm?|Hz|s)$", re.I)


class StockLink(Link):
    """The stock backend knows one spelling of each header, and no units: send it that one."""

    def __init__(self, family, folder):
        path = shutil.copy(bundled.folder("sim_configs") / f"{family}.yaml", folder)
        text = Path(path).read_text(encoding="utf-8")
        device = yaml.load(text, yaml.BaseLoader)["devices"][family]
        entries = [*device["dialogues"], *(e for kind in device["error"].values() for e in kind)]
        for entry in device["properties"].values():
            for side, mark in (("setter", ""), ("getter", "?")):
                if side in entry:
                    entries.append({"q": entry[side]["q"], "scpi": entry["scpi"] + mark})
        self.headers = {
            spelling: entry["q"].split()[0]
            for entry in entries
            for spelling in spellings(entry.get("scpi", entry["q"]))
        }
        self.clock = BenchClock()
        manager = pyvisa.ResourceManager(f"{path}@sim")
        resource = f"TCPIP::{family}.invalid::INSTR"
        super().__init__(manager, resource, "unit", 2.0, Transcript(self.clock))
        self.connect()

    def write(self, message):
        commands = [UNIT.sub("", command).split() for command in message.split(";")]
        super().write(
            ";".join(
                " ".join([self.headers[header.lstrip(":").upper()], *map(short_form, arguments)])
                for header, *arguments in commands
            )
        )

    def rejected_nothing(self):
        return "*ESR?" not in self.headers or self.query("*ESR?") == ["0"]


@pytest.mark.parametrize("family", GENERATORS)
def test_generator(family, tmp_path):
    link = StockLink(family, tmp_path)
    generator = SignalGenerator(link, recognise(link.identity), link.clock)
    generator.prepare()
    generator.set(1_437_000_250, -20.5, on=True)
    assert generator.wait()
    assert generator.profile.name == family
    assert (generator.frequency_hz, generator.level_dbm) == (1_437_000_250, -20.5)
    generator.confirm_off()
    assert not generator.on
    assert link.rejected_nothing()


@pytest.mark.parametrize("family", ANALYZERS)
@pytest.mark.sampled
def test_analyzer(family, tmp_path):
    link = StockLink(family, tmp_path)
    known = recognise(link.identity)
    # Its trace is noise from -92 to -88 dBm, of one length whatever the settings.
    points = len(link.query(known.profile().commands.trace)[0].rstrip(",").split(","))
    # And it takes a value out of range for an unknown command, so no optional filter is tried.
    fixed = known.overridden({"points": points, "zero_span_points": points, "min_rbw": 1e3})
    analyzer = SpectrumAnalyzer(link, fixed, link.clock)
    analyzer.prepare()
    analyzer.set_input(20, -10)
    assert (analyzer.profile.name, analyzer.attenuation_db) == (family, 20)
    assert analyzer.power(1_437_000_250, 1e3, 0.02).level_dbm == pytest.approx(-89.85, abs=0.5)
    trace = analyzer.trace(1_437_000_250, 2e6, 1e4)
    inside_hz = 2e6 / points / 2 if family in BIN_CENTRES else 0
    ends_hz = [1_436_000_250 + inside_hz, 1_438_000_250 - inside_hz]
    assert trace.frequency_hz[[0, -1]] == pytest.approx(ends_hz, abs=0.01)
    assert link.rejected_nothing()
