"""A simulated amplifier bench in real time, behind any kind of link."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from types import SimpleNamespace

import pytest

from labmeas.bench.file import read_bench_file
from labmeas.bench.opening import open_rack
from labmeas.sim import serve, simulate
from tests.instruments.rig import write_bench
from tests.links.hislip import Hislip, OverlappedHislip
from tests.links.prologix import Prologix
from tests.links.streams import OneConnection, RawSocket, SerialPort
from tests.links.vxi11 import Vxi11

AMPLIFIER = {"gain": 20, "nf": 4, "iip3": 5}
FRONTS = {
    "socket": RawSocket,
    "one-connection": OneConnection,
    "vxi11": Vxi11,
    "hislip": Hislip,
    "hislip-overlapped": OverlappedHislip,
    "serial": SerialPort,
}
KINDS = ["socket", "one-connection", "vxi11", "hislip", "serial", "prologix"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or terminals")
ALL_TESTS = bool(os.environ.get("LABMEAS_ALL_TESTS"))
in_ci = pytest.mark.skipif(not ALL_TESTS, reason="slow: .ci/run has it")
serial_port = pytest.mark.skipif(
    os.name != "posix" or not (ALL_TESTS or find_spec("serial")),
    reason="needs pseudo-terminals and pyserial",
)


def on_links(*quick, kinds=KINDS):
    """Parametrize over all `kinds` of link in CI, and over the `quick` ones elsewhere."""
    cases = [
        pytest.param(kind, marks=[in_ci] * (kind not in quick) + [serial_port] * (kind == "serial"))
        for kind in kinds
    ]
    return pytest.mark.parametrize("kind", cases)


@contextmanager
def wired(folder, kind="socket", top="", **table):
    simulation = simulate({"stage": [AMPLIFIER], **table})
    with ExitStack() as stack:
        served = stack.enter_context(serve(simulation)).resources
        if kind == "prologix":
            addresses = dict(zip(served, (19, 20, 18), strict=True))
            adapter = Prologix({addresses[role]: served[role] for role in served})
            fronts = dict.fromkeys(served, stack.enter_context(adapter))
            resources = {role: f"GPIB0::{addresses[role]}::INSTR" for role in served}
            extra = dict.fromkeys(served, f'adapter = "{adapter.resource}"')
        else:
            fronts = {role: stack.enter_context(FRONTS[kind](served[role])) for role in served}
            resources, extra = {role: front.resource for role, front in fronts.items()}, {}

        def unplug(role, unplugged=True):
            if kind == "prologix":
                (adapter.dead.add if unplugged else adapter.dead.discard)(addresses[role])
            else:
                fronts[role].unplugged = unplugged

        def is_on(role):
            return simulation.wire.exchange(role, b":OUTP?", socket=False)[1] == b"1\n"

        yield SimpleNamespace(
            path=write_bench(folder, resources, top, **extra),
            simulation=simulation,
            monitor=simulation.monitor,
            fronts=fronts,
            unplug=unplug,
            is_on=is_on,
        )


@contextmanager
def radiating(path):
    """The bench's drivers, with both tones on."""
    with open_rack(read_bench_file(path)) as (rack, _):
        rack.raise_problems()
        for instrument in rack.instruments.values():
            instrument.prepare()
        for n, generator in enumerate(rack.generators):
            generator.set(1e9 + n * 1e6, -40, on=True)
            generator.wait()
        yield rack


@contextmanager
def running(bench, points=400, **options):
    """`labmeas run` as a process, once it has a point stored and RF on."""
    procedure, out = bench.path.with_name("p.toml"), bench.path.with_name("out")
    sweep = f"{{ start = 1e9, stop = 2e9, points = {points} }}"
    procedure.write_text(f"frequency = {sweep}\nspacing = 1e6\n[dut]\nmax_input = 0\n")
    arguments = ["run", procedure, "--bench", bench.path, "--out", out, "--no-report", "--json"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen(command(*arguments), text=True, **options) as process:
        try:
            log = out / "readings.jsonl"
            until(lambda: log.exists() and b'"type":"point"' in log.read_bytes())
            yield process, out
        finally:
            process.kill()


def command(*arguments):
    return [sys.executable, "-m", "labmeas", *map(str, arguments)]


def until(condition, limit_s=30.0):
    """How long it took to come true."""
    began = time.monotonic()
    while not condition():
        assert time.monotonic() - began < limit_s, "it never happened"
        time.sleep(0.002)
    return time.monotonic() - began
