"""Runs on converters: sweeping the LO, over TCP from files alone, and who retunes the DUT."""

import io
import json
import subprocess
from pathlib import Path

import pytest

import labmeas
from labmeas.errors import InputError, Stopped
from labmeas.runs.procedure import read_procedure
from labmeas.sim import serve, simulate
from tests.bench.wired import command, in_ci
from tests.instruments.rig import write_bench

MIXER = {"gain": -7, "nf": 8, "iip3": 12, "lo": 930e6}
ROLES = ("generator1", "generator2", "analyzer")
FOLLOWING = {"intermediate_frequency": 70e6, "lo_side": "low"}
NEEDS_RETUNING = [
    {"frequency": [1e9, 1.1e9], "dut": FOLLOWING},
    {"frequency": 1e9, "dut": {"lo": [930e6, 940e6]}},
]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def procedure(dut, **keys):
    return {"frequency": 1e9, "spacing": 1e6, **keys, "dut": {"max_input": 0, **dut}}


def run(table, bench, **options):
    return labmeas.run(procedure(**table), bench, out="out", report=False, **options)


def unreachable_bench(*roles):
    return write_bench(Path(), {role: f"TCPIP::{role}.invalid::INSTR" for role in roles})


def iips_dbm(done):
    assert [result.status for result in done.results] == ["ok"] * done.planned
    return [result.iip_dbm for result in done.results]


def test_the_lo_sweeps_are_the_outer_loops():
    dut = {"lo": ["0.9 GHz", 910e6], "lo_level": {"start": 4, "stop": 7, "step": 3}}
    plan = read_procedure(procedure(dut, level=[-30, -20]))
    assert [(p.dut.lo_hz, p.dut.lo_level_dbm, p.level_dbm) for p in plan.points()] == [
        (lo_hz, lo_dbm, level_dbm)
        for lo_hz in (900e6, 910e6)
        for lo_dbm in (4, 7)
        for level_dbm in (-30, -20)
    ]


def test_a_sweep_over_max_lo_is_refused_as_it_is_read():
    with pytest.raises(InputError, match="13 dBm exceeds max_lo"):
        read_procedure(procedure({"lo": 930e6, "lo_level": [7, 13, 10], "max_lo": 10}))


def test_gain_and_intercept_against_the_lo_level():
    done = run({"dut": {"lo": 930e6, "lo_level": [-3, 7]}}, "sim-mixer")
    # Half a dB of IIP3 for each dB; and 10 dB less LO makes the loss 0.9 + 0.1 * 10 times as much.
    assert iips_dbm(done) == pytest.approx([9, 14], abs=0.15)
    assert [r.gain_db for r in done.results] == pytest.approx([-6.5 - 2.79, -6.5], abs=0.1)
    added = done.table.loc[:, "product_slope_uncertainty":].iloc[0, 1:4]  # after the released ones
    assert dict(added) == {"lo_hz": 930e6, "lo_level_dbm": -3, "output_frequency_hz": 70e6}
    assert labmeas.load_run("out", rejudge=True).results == done.results


@pytest.mark.parametrize(
    ("dut", "outputs_hz"),
    [
        (FOLLOWING | {"lo_level": 7}, [70e6, 70e6]),
        ({"lo": 1.7e9, "output": "sum", "lo_level": 7}, [2.7e9, 2.8e9]),
    ],
)
def test_a_dry_run_drives_a_simulated_lo(dut, outputs_hz):
    table = {"frequency": [1e9, 1.1e9], "dut": dut | {"gain": -7, "iip3": 12}}
    done = run(table, unreachable_bench(*ROLES, "lo"), dry_run=True)
    assert iips_dbm(done) == pytest.approx([12, 12], abs=0.2)
    assert [result.output_frequency_hz for result in done.results] == outputs_hz
    assert "lo" in done.instruments and "lo" in done.paths


def test_resume_compares_the_lo_and_keeps_the_lower_max_lo():
    def stop(done, total, result):
        if result:
            raise KeyboardInterrupt

    def edit(path, old, new):
        path.write_text(path.read_text().replace(old, new))

    bench, plan = unreachable_bench(*ROLES, "lo"), Path("p.toml")
    plan.write_text(
        "frequency = 1e9\nspacing = 1e6\n"
        "[dut]\nmax_input = 0\nlo = 930e6\nlo_level = [4, 7]\nmax_lo = 10\n"
    )
    with pytest.raises(KeyboardInterrupt):
        labmeas.run(plan, bench, out="out", dry_run=True, report=False, progress=stop)
    edit(bench, "[lo]", "[lo]\nloss = 3")
    with pytest.raises(InputError, match="the path loss of lo has changed"):
        labmeas.resume("out", report=False)
    edit(plan, "[4, 7]\nmax_lo = 10", "[4, 13]\nmax_lo = 15")
    with pytest.raises(InputError, match=r"exceeds max_lo \(10 dBm"):
        labmeas.resume("out", report=False, accept_changes=True)
    edit(plan, "[4, 13]", "[5, 7]")
    with pytest.raises(InputError, match="point 1 is no longer"):
        labmeas.resume("out", report=False, accept_changes=True)
    edit(plan, "[5, 7]", "[4, 7]")
    assert labmeas.resume("out", report=False, accept_changes=True).complete


@pytest.mark.parametrize(
    ("keys", "outputs_hz", "iips"),
    [
        (
            'frequency = ["1 GHz", "1.1 GHz"]\n[dut]\nintermediate_frequency = "70 MHz"\n'
            'lo_side = "high"',
            [70e6, 70e6],
            [14, 14.06],
        ),
        pytest.param(
            'frequency = "140 MHz"\n[dut]\nlo = "2 GHz"\noutput = "sum"',
            [2.14e9],
            [13.48],
            marks=in_ci,
        ),
    ],
    ids=["down", "up"],
)
def test_over_tcp_from_files_alone(keys, outputs_hz, iips):
    """Ahead of sim-mixer's IIP3 of 14 dBm, the gain falls 0.6 dB per GHz through 0 dB at 1 GHz."""
    Path("p.toml").write_text(f'spacing = "1 MHz"\n{keys}\nlo_level = "7 dBm"\nmax_input = 5\n')
    serving = command("sim", "serve", "sim-mixer", "--out", "tcp.toml", "--json")
    with subprocess.Popen(serving, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert "lo" in json.loads(server.stdout.readline())["resources"]
            done = labmeas.run("p.toml", "tcp.toml", out="out", report=False)
        finally:
            server.kill()
    assert not done.simulated
    assert iips_dbm(done) == pytest.approx(iips, abs=0.2)
    assert [result.output_frequency_hz for result in done.results] == outputs_hz


@pytest.mark.parametrize("table", NEEDS_RETUNING)
def test_with_nobody_to_retune_the_real_run_and_the_dry_run_are_refused(table):
    simulation = simulate({"stage": [MIXER]})
    with serve(simulation) as server:
        bench = write_bench(Path(), server.resources)
        for dry_run in (False, True):
            with pytest.raises(InputError, match="retuned between points"):
                run(table, bench, dry_run=dry_run)
    assert not simulation.monitor.rf_ever_on and not Path("out").exists()


def test_tune_dut_serves_for_a_following_lo_alone():
    options = {"bench": unreachable_bench(*ROLES), "dry_run": True, "tune_dut": pytest.fail}
    with pytest.raises(InputError, match="a swept 'lo'"):
        run(NEEDS_RETUNING[1], **options)
    assert run(NEEDS_RETUNING[0], **options).passed


class Operator(io.StringIO):
    """A terminal, at which someone does each of these jobs and presses Enter, and then leaves."""

    def __init__(self, *jobs):
        super().__init__()
        self.jobs = list(jobs)

    def isatty(self):
        return True

    def readline(self):
        if not self.jobs:
            return ""
        self.jobs.pop(0)()
        return "\n"


@pytest.mark.parametrize("table", NEEDS_RETUNING)
def test_a_dry_run_at_a_terminal_warns_and_asks_nobody(table, monkeypatch, caplog):
    monkeypatch.setattr("sys.stdin", Operator(pytest.fail))
    assert run(table, unreachable_bench(*ROLES), dry_run=True).passed
    assert "ask you to retune" in caplog.text


def test_the_operator_retunes_with_rf_off(monkeypatch, capsys):
    simulation, rf_on = simulate({"stage": [MIXER | {"lo": 500e6}]}), []

    def retune():
        rf_on.append(simulation.monitor.rf_on)
        simulation.tune_lo(930e6)

    def give_up():
        rf_on.append(simulation.monitor.rf_on)
        raise KeyboardInterrupt

    monkeypatch.setattr("sys.stdin", Operator(retune, give_up))
    with serve(simulation) as server:
        bench = write_bench(Path(), server.resources)
        with pytest.raises(KeyboardInterrupt):
            run(NEEDS_RETUNING[0], bench)
        monkeypatch.setattr("sys.stdin", Operator())
        with pytest.raises(Stopped, match="Standard input was closed"):
            labmeas.resume("out", report=False)
    assert rf_on == [False, False]
    assert labmeas.load_run("out").results[0].iip_dbm == pytest.approx(12, abs=0.2)
    printed = capsys.readouterr()
    assert not printed.out and "for 1.1 GHz, with its LO at 1.03 GHz" in printed.err


@pytest.mark.parametrize("name", ["mixer-sweep", "mixer-lo-level", "upconverter"])
def test_a_bundled_converter_is_rehearsed_as_a_passive_mixer(name):
    """The mixer of sim-mixer has a gain of -6.5 dB, and an IIP3 of 14 dBm."""
    first = labmeas.run(name, "sim-mixer", out="out", dry_run=True, report=False).results[0]
    assert (first.gain_db, first.iip_dbm) == pytest.approx((-6.5, 14), abs=1)
