"""Over real links, a supply goes off after the RF however a run ends, and is locked meanwhile."""

import json
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

import labmeas
from labmeas.api.instruments import switch_off
from labmeas.sim import serve, simulate
from tests.bench.wired import AMPLIFIER, command, in_ci, posix, running, until
from tests.instruments.rig import write_bench
from tests.links.streams import OneConnection, RawSocket

COMMANDS = 'setup = "VOLT 3.3"\non = "OUTP ON"\noff = "OUTP OFF"'


@contextmanager
def powered(folder):
    """A served bench whose supply takes one connection. `faults` lists commands sent under RF."""
    simulation = simulate({"stage": [AMPLIFIER], "equipment": {"supply": "supply"}})
    faults, exchange = [], simulation.wire.exchange

    def spy(role, data, **keys):
        if role == "supply" and b"?" not in data and simulation.monitor.rf_on:
            faults.append(data)
        return exchange(role, data, **keys)

    simulation.wire.exchange = spy
    with ExitStack() as stack:
        resources = dict(stack.enter_context(serve(simulation)).resources)
        front = stack.enter_context(OneConnection(resources.pop("supply")))
        generator = stack.enter_context(RawSocket(resources["generator1"]))
        resources |= {"equipment.supply": front.resource, "generator1": generator.resource}
        yield SimpleNamespace(
            path=write_bench(folder, resources, **{"equipment.supply": COMMANDS}),
            resources=resources,
            monitor=simulation.monitor,
            supply=simulation.equipment["supply"],
            faults=faults,
            front=front,
            generator=generator,
        )


@posix
@in_ci
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_signal(tmp_path, how):
    with powered(tmp_path) as bench, running(bench) as (process, _):
        assert bench.supply.on
        process.send_signal(getattr(signal, how))
        until(lambda: not bench.supply.on)
        assert not bench.monitor.rf_on and not bench.faults
        assert how == "SIGKILL" or "supply accepted the 'off'" in process.communicate(timeout=30)[1]


@in_ci
def test_off_ends_a_long_wait_to_settle(tmp_path):
    procedure = tmp_path / "p.toml"
    procedure.write_text(
        "frequency = 1e9\nspacing = 1e6\ndut.max_input = 0\n[conditions.supply_v]\n"
        'values = [3]\nequipment = "supply"\nset = "VOLT {}"\nsettle = "10 min"'
    )
    with powered(tmp_path) as bench:
        words = command("run", procedure, "--bench", bench.path, "--out", tmp_path / "o", "--json")
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                until(lambda: bench.supply.on)
                switch_off(bench.path, lambda *_: None)
                assert not bench.supply.on
                assert "labmeas off" in json.loads(process.communicate(timeout=30)[0])["error"]
            finally:
                process.kill()
        assert not bench.monitor.rf_ever_on


@in_ci
def test_off_stops_a_run_that_is_measuring(tmp_path):
    with powered(tmp_path) as bench, running(bench) as (process, _):
        taken = []
        switch_off(bench.path, lambda *_: None, lambda *words: taken.append(words))
        assert taken == [("supply", "OUTP OFF")] and not bench.supply.on
        assert process.wait(timeout=30) == 3
        assert not (bench.supply.on or bench.monitor.rf_on or bench.faults)


def test_off_needs_nothing_else_of_the_equipments_table(tmp_path):
    with powered(tmp_path) as bench:
        bench.supply.on = True
        text = bench.path.read_text().replace('on = "OUTP ON"', "onn = 1")
        bench.path.write_text(f'{text}\n[equipment.broken]\noff = "OFF"')
        switch_off(bench.path, lambda *_: None)
        assert not bench.supply.on


def test_a_second_bench_cannot_share_the_supply(tmp_path):
    (tmp_path / "other").mkdir()
    with powered(tmp_path) as bench, serve(simulate({})) as other, labmeas.open_bench(bench.path):
        resources = other.resources | {"equipment.psu": bench.resources["equipment.supply"]}
        with (
            pytest.raises(labmeas.InstrumentError, match=r"psu .* is in use"),
            labmeas.open_bench(write_bench(tmp_path / "other", resources)),
        ):
            pass


@in_ci
def test_the_supply_goes_off_although_a_generator_is_lost(tmp_path):
    with powered(tmp_path) as bench:
        bench.path.write_text(f"timeout = 0.5\n{bench.path.read_text()}")
        with (
            pytest.raises(labmeas.InstrumentError, match="RF MAY STILL BE ON"),
            labmeas.open_bench(bench.path),
        ):
            bench.supply.on = bench.generator.unplugged = True
        assert not bench.supply.on


@in_ci
def test_a_supply_that_is_lost_is_named(tmp_path):
    with powered(tmp_path) as bench:
        bench.path.write_text(f"timeout = 0.5\n{bench.path.read_text()}")
        with (
            pytest.raises(labmeas.InstrumentError, match=r"supply .* MAY STILL BE ON"),
            labmeas.open_bench(bench.path),
        ):
            bench.front.unplugged = True
