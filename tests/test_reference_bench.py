"""The manual explains every key of a profile, of a receiver and of a simulated bench."""

import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from labmeas import bundled
from labmeas.bench.combiner import Combiner
from labmeas.bench.receiver_file import ReceiverPort
from labmeas.files import lineup
from labmeas.instruments import families, profile
from labmeas.instruments.commands import Setting
from labmeas.instruments.framing import Framing
from labmeas.sim import settings
from labmeas.sim.family import family_names, variant_names

DOCS = Path(__file__).parent.parent / "docs"

# For each table of a file, the page and the heading under which its keys are explained.
SECTIONS = {
    families.Layer: ("profiles.md", "Keys of every profile"),
    profile.Profile: ("profiles.md", "Keys of every profile"),
    profile.Accuracy: ("profiles.md", "Accuracy keys"),
    Framing: ("profiles.md", "Link keys"),
    profile.GeneratorProfile: ("profiles.md", "Generator keys"),
    profile.AnalyzerProfile: ("profiles.md", "Analyzer keys"),
    profile.Performance: ("profiles.md", "Performance keys"),
    profile.CommonCommands: ("profiles.md", "Commands of every instrument"),
    families._ListEdits: ("profiles.md", "Commands of every instrument"),
    families._Lists: ("profiles.md", "Commands of every instrument"),
    profile.GeneratorCommands: ("profiles.md", "Generator commands"),
    profile.AnalyzerCommands: ("profiles.md", "Analyzer commands"),
    Setting: ("profiles.md", "Settings"),
    settings.SimulationTable: ("simulation.md", "Your own simulated bench"),
    settings.InstrumentTable: ("simulation.md", "Keys of every instrument"),
    settings.GeneratorTable: ("simulation.md", "Generator keys"),
    settings.AnalyzerTable: ("simulation.md", "Analyzer keys"),
    settings.ReceiverTable: ("simulation.md", "Receivers"),
    settings.SupplyTable: ("simulation.md", "Equipment"),
    settings.ChamberTable: ("simulation.md", "Equipment"),
    settings.StandInTable: ("simulation.md", "Equipment"),
    settings.FaultTable: ("simulation.md", "Faults"),
    lineup.StageTable: ("simulation.md", "The DUT"),
    lineup.FilterTable: ("simulation.md", "Filters"),
    lineup.MemoryTable: ("simulation.md", "Memory effects"),
    lineup.PowerLawTable: ("simulation.md", "Passive intermodulation"),
    lineup.RippleTable: ("simulation.md", "Supply ripple"),
    lineup.WarmingTable: ("simulation.md", "Warming up"),
    ReceiverPort: ("receivers.md", "From a bench file"),
    Combiner: ("wiring.md", "The bench's own intercept"),
}
FILLED_IN_BY_THE_READER = {families.Layer: {"name", "values"}, profile.Profile: {"name"}}
each_table = pytest.mark.parametrize("model", SECTIONS, ids=lambda model: model.__name__)


def section(page, heading):
    """The text under a heading, with that under its subheadings."""
    text = re.sub(r"^```.*?^```", "", (DOCS / page).read_text("utf-8"), flags=re.M | re.S)
    start = re.search(rf"^(#+) {re.escape(heading)}$", text, re.M)
    return re.split(rf"^#{{1,{len(start[1])}}} ", text[start.end() :], flags=re.M)[0]


def rows(text):
    """By each key in the first column of a table, the rest of its row."""
    found = {}
    for first, rest in re.findall(r"^\| (.*?) \|(.*)", text, re.M):
        for name in re.findall(r"`\[*(?:\w+\.)?([\w-]+)\]*`", first):
            found[name] = found.get(name, "") + rest
    return found


def explained(model):
    """The rows for a table's keys. Those that it inherits may stand under its base's heading."""
    return rows("".join(section(*SECTIONS[each]) for each in model.__mro__ if each in SECTIONS))


def fields(model):
    hidden = {key for each in model.__mro__ for key in FILLED_IN_BY_THE_READER.get(each, ())}
    return {f.alias or name: f for name, f in model.model_fields.items() if name not in hidden}


def parts(annotation):
    """A type and everything inside it, such as the members of a union or of a Literal."""
    yield annotation
    for argument in get_args(annotation):
        yield from parts(argument)


@each_table
def test_every_key_has_a_row(model):
    found = explained(model)
    assert [key for key in fields(model) if not re.search(r"\w", found.get(key, ""))] == []


@each_table
def test_every_table_inside_a_table_has_a_section(model):
    model.model_rebuild()
    inner = {part for field in fields(model).values() for part in _classes(field.annotation)}
    assert {each for each in inner if issubclass(each, BaseModel)} <= SECTIONS.keys()


def _classes(annotation):
    return (part for part in parts(annotation) if isinstance(part, type))


def test_every_kind_of_fault_has_a_row():
    kinds = get_args(settings.FaultTable.model_fields["kind"].annotation)
    assert len(kinds) > 5
    assert set(kinds) <= explained(settings.FaultTable).keys()


def test_every_simulated_family_is_listed_with_its_variants():
    found = rows(section("simulation.md", "Instruments"))
    for name in family_names():
        assert set(re.findall("`(.*?)`", found[name])) == set(variant_names(name)), name


def test_every_bundled_bench_is_listed():
    listed = {name for name in rows(section("simulation.md", "Simulation")) if "sim-" in name}
    assert listed == set(bundled.names("sim_configs"))
