"""Drivers on a simulated bench whose generators feed the analyzer through nothing at all."""

import json
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from types import SimpleNamespace

import pyvisa

from labmeas.bench.connecting import Rack
from labmeas.bench.file import ROLES, BenchFile
from labmeas.clock import WallClock
from labmeas.instruments.families import bundled_families
from labmeas.instruments.transcript import Transcript
from labmeas.sim import serve, simulate

FAMILIES = [family for family in bundled_families() if family.layers[-1].match]
SDG = "siglent-sdg"  # it does not reach the frequencies of most tests, and has tests of its own
GENERATORS = [f.name for f in FAMILIES if f.kind == "generator" and f.name != SDG]
ANALYZERS = [family.name for family in FAMILIES if family.kind == "analyzer"]
PAIRS = list(zip(cycle(GENERATORS), ANALYZERS))  # each family at least once
SOCKETS = {role: f"TCPIP::{role}.invalid::5025::SOCKET" for role in ROLES}


def connect(manager, clock, resources, timeout_s=5.0, profiles=None):
    ports = {
        role: {"resource": name, "profile": (profiles or {}).get(role)}
        for role, name in resources.items()
    }
    rack = Rack(manager, clock, Transcript(clock))
    rack.connect(BenchFile(source=Path("bench.toml"), timeout=timeout_s, **ports), resources)
    rack.raise_problems()
    return rack


def _rig(simulation, rack, prepare):
    if prepare:
        for instrument in rack.instruments.values():
            instrument.prepare()
    return SimpleNamespace(
        simulation=simulation,
        monitor=simulation.monitor,
        clock=rack.clock,
        transcript=rack.transcript,
        generator=rack.instruments["generator1"],
        other=rack.instruments["generator2"],
        analyzer=rack.instruments["analyzer"],
    )


def rig(*, resources=SOCKETS, profiles=None, prepare=True, **table):
    """In virtual time. `table` is the `[simulation]` table."""
    simulation = simulate(table, resources=resources)
    manager = pyvisa.ResourceManager(simulation.library)
    return _rig(simulation, connect(manager, simulation.clock, resources, 5.0, profiles), prepare)


@contextmanager
def tcp_rig(timeout_s=5.0, **table):
    """Through pyvisa-py and loopback sockets, in real time."""
    simulation = simulate(table)
    with serve(simulation) as server:
        rack = connect(pyvisa.ResourceManager("@py"), WallClock(), server.resources, timeout_s)
        try:
            yield _rig(simulation, rack, prepare=True)
        finally:
            rack.close()


@contextmanager
def sent(transcript, role=""):
    """The messages that go out during the block."""
    with transcript.attach(lambda line: None):  # takes the backlog
        pass
    messages = []

    def keep(line):
        _, name, mark, *text = line.split(maxsplit=3)
        if mark == ">" and name.startswith(role):
            messages.extend(text)

    with transcript.attach(keep):
        yield messages


def write_bench(folder, resources, top="", **extra):
    """A bench file; `extra` holds more lines for a role's table."""
    tables = (
        f"[{role}]\nresource = {json.dumps(name)}\n{extra.get(role, '')}\n"
        for role, name in resources.items()
    )
    path = folder / "bench.toml"
    path.write_text(f'visa = "@py"\n{top}\n{"".join(tables)}', encoding="utf-8")
    return path
