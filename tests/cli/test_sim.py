import json
import subprocess
import sys

import pyvisa
from typer.testing import CliRunner

from labmeas import bundled
from labmeas.bench.file import read_bench_file
from labmeas.cli import app


def test_serve_announces_its_ports_and_writes_a_bench_for_them(tmp_path):
    bench, out = tmp_path / "bench.toml", tmp_path / "served.toml"
    text = bundled.find("sim-amplifier", "sim_configs").read_text(encoding="utf-8")
    text = text.replace('"7 dB"', "[[1e6, 6], [2e9, 8]]").replace('"3 dB"', '"3 dB gain"')
    bench.write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "labmeas", "sim", "serve", bench, "--out", out, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            resources = json.loads(server.stdout.readline())["resources"]
            served = read_bench_file(out)
            assert {role: port.resource for role, port in served.ports.items()} == resources
            assert [port.loss.at(2e9) for port in served.ports.values()] == [8, 7.4, -3]
            assert served.simulation is None
            with pyvisa.ResourceManager("@py").open_resource(
                resources["analyzer"], read_termination="\n"
            ) as analyzer:
                assert "N9020A" in analyzer.query("*IDN?")
        finally:
            server.terminate()


def test_a_receiver_has_no_place_for_a_through():
    result = CliRunner().invoke(app, ["sim", "serve", "sim-sdr", "--through"])
    assert result.exit_code == 2
    assert "Leave out --through" in result.stderr


def test_serve_keeps_a_users_file(tmp_path):
    mine = tmp_path / "bench.toml"
    mine.write_text("mine", encoding="utf-8")
    result = CliRunner().invoke(app, ["sim", "serve", "sim-amplifier", "--out", str(mine)])
    assert (result.exit_code, mine.read_text(encoding="utf-8")) == (2, "mine")
