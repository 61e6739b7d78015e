import json

import pytest
from typer.testing import CliRunner

from labmeas.bench.opening import open_bench
from labmeas.cli import app
from labmeas.sim import serve, simulate
from tests.instruments.rig import PAIRS, SOCKETS, write_bench

LEFT_ON = {"generator1": {"left_on": -30}, "generator2": {"model": "rigol-dsg800", "left_on": -30}}


def labmeas(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def check(path):
    result = labmeas("check", path, "--log", path.with_name("check.log"), "--json")
    findings = json.loads(result.stdout)["findings"]
    return result.exit_code, {(f["role"], f["command"]): f for f in findings}


def failed(findings):
    return [key for key, finding in findings.items() if finding["outcome"] == "FAILED"]


@pytest.mark.parametrize(("generator", "analyzer"), PAIRS)
def test_every_bundled_profile_passes_its_check(tmp_path, generator, analyzer):
    simulation = f'simulation = {{ generator1 = "{generator}", analyzer = "{analyzer}" }}'
    status, findings = check(write_bench(tmp_path, SOCKETS, simulation))
    assert (status, failed(findings)) == (0, [])
    assert f"profile {analyzer}" in findings["analyzer", "*IDN?"]["detail"]


def test_check_keeps_rf_off_and_saves_its_transcript(tmp_path):
    simulation = simulate({})
    with serve(simulation) as server:
        path = write_bench(tmp_path, server.resources, 'calibration = "not-yet.json"')
        result = labmeas("check", path, "--log", tmp_path / "check.log")
    assert result.exit_code == 0
    assert "Nothing failed" in result.stdout
    assert not simulation.monitor.rf_ever_on
    log = (tmp_path / "check.log").read_text(encoding="utf-8")
    assert all(text in log for text in ("PyVISA", "N9020A", ";:TRAC:DATA? TRACE1", "analyzer ok"))


def test_check_ends_with_a_few_lines_and_its_log_can_confirm_a_profile(tmp_path):
    simulation = 'simulation = { generator1 = "siglent-ssg", generator2.variant = "no-modulation" }'
    path, log = write_bench(tmp_path, SOCKETS, simulation), tmp_path / "check.log"
    lines = labmeas("check", path, "--log", log).stdout.splitlines()
    assert len(lines) == 5
    assert lines[1].startswith("generator2: Agilent Technologies N5182B, profile keysight-mxg: ")
    assert "absent" in lines[1]
    for text in (
        "generator1 unconfirmed: :FREQ:OFFS 0: ok",  # read back
        "generator1 unconfirmed: *RST: sent",  # with no error queue to confirm it
        "analyzer unconfirmed: :FEED RF: ok",
        "analyzer ok noise and speed DANL -1",
        '"max_attenuation":70',
    ):
        assert text in log.read_text(encoding="utf-8")
    assert len(labmeas("check", path, "--log", log, "--all").stdout.splitlines()) > 60


@pytest.mark.parametrize(
    ("commands", "command", "detail"),
    [
        ('setup = [":POW:ALC ON", ":WRONG 1"]', "start", ":WRONG 1 was rejected"),
        ('frequency = ":FRQ {}"', "start", "no reply to :FRQ?"),
        ('frequency = { set = ":FRQ {}", get = ":FREQ?" }', ":FRQ {}", "Undefined header"),
        ('status = ":WRONG?"', ":WRONG?", "no reply"),
    ],
)
def test_check_names_the_wrong_command_of_a_users_profile(tmp_path, commands, command, detail):
    (tmp_path / "mine.toml").write_text(f'extends = "keysight-mxg"\n[commands]\n{commands}')
    path = write_bench(tmp_path, SOCKETS, "simulation = {}", generator2='profile = "mine.toml"')
    status, findings = check(path)
    assert (status, failed(findings)) == (3, [("generator2", command)])
    assert detail in findings["generator2", command]["detail"]


def test_check_finds_a_unit_that_takes_one_command_a_message(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "siglent-ssa"\njoin = true')
    simulation = 'simulation.analyzer = { model = "siglent-ssa", variant = "one-command" }'
    path = write_bench(tmp_path, SOCKETS, simulation, analyzer='profile = "mine.toml"')
    status, findings = check(path)
    assert status == 3
    assert any("write join = false" in findings[key]["detail"] for key in failed(findings))


@pytest.mark.parametrize("analyzer", ["keysight-x", "rs-fsv"])
def test_check_sends_the_commands_and_the_kinds_of_message_that_a_run_sends(tmp_path, analyzer):
    def kinds(log):
        """Each header, and each whole message but those that hold any selection of settings."""
        lines = log.read_text(encoding="utf-8").splitlines()
        messages = [line.split(" > ")[1] for line in lines if " > " in line]
        headers = [frozenset(command.split()[0] for command in m.split(";")) for m in messages]
        whole = {each for each in headers if len(each) > 7 and all("?" in name for name in each)}
        return whole.union({each for each in headers if "*OPC?" in each}, *headers)

    simulation = f'simulation = {{ analyzer = "{analyzer}", stage = [{{ gain = 20, iip3 = 5 }}] }}'
    path = write_bench(tmp_path, SOCKETS, simulation)
    assert labmeas("run", "in-band", "--bench", path, "--out", tmp_path / "run").exit_code == 0
    assert check(path)[0] == 0
    assert kinds(tmp_path / "run" / "scpi.log") - kinds(tmp_path / "check.log") == set()


def test_check_takes_a_power_true_trace_in_a_set_time(tmp_path):
    status, findings = check(write_bench(tmp_path, SOCKETS, "simulation = {}"))
    assert status == 0
    assert findings["analyzer", "swept, :SWE:TIME {}"]["detail"].startswith("101 points")
    log = (tmp_path / "check.log").read_text(encoding="utf-8")
    last = log[log.rindex("> :DET:TRAC1 ") :]
    assert all(text in last for text in ("TRAC1 AVER", ":SWE:POIN 101;:SWE:TIME 0.05", ":INIT:IMM"))


def test_check_shows_a_missing_option_without_failing(tmp_path):
    simulation = 'simulation = { generator1 = { variant = "no-modulation" } }'
    status, findings = check(write_bench(tmp_path, SOCKETS, simulation))
    assert (status, findings["generator1", ":OUTP:MOD OFF"]["outcome"]) == (0, "absent")


def test_check_leaves_the_analyzer_alone_while_a_generator_may_be_on(tmp_path):
    fault = '{ kind = "silence", instrument = "generator1", count = 99 }'
    path = write_bench(tmp_path, SOCKETS, f"simulation = {{ fault = [{fault}] }}")
    status, findings = check(path)
    assert (status, failed(findings)) == (3, [("generator1", "*IDN?"), ("analyzer", "start")])
    assert "analyzer   > *RST" not in (tmp_path / "check.log").read_text(encoding="utf-8")


def test_off_needs_only_the_generators(tmp_path):
    simulation = simulate(LEFT_ON)
    with serve(simulation) as server:
        generators = {role: server.resources[role] for role in LEFT_ON}
        result = labmeas("off", write_bench(tmp_path, generators, generator1='loss = "gone.s2p"'))
    assert (result.exit_code, result.stdout.count("RF is off")) == (0, 2)
    assert not simulation.monitor.rf_on


def test_off_works_under_another_run(tmp_path):
    simulation = simulate({})
    with serve(simulation) as server:
        path = write_bench(tmp_path, server.resources)
        with open_bench(path) as bench:
            bench._generators[0].set(1e9, -30, on=True)
            assert labmeas("off", path).exit_code == 0
            assert not simulation.monitor.rf_on


@pytest.mark.parametrize("kind", ["drop", "reject"])
@pytest.mark.sampled
def test_off_names_the_generator_that_it_could_not_switch_off(tmp_path, kind):
    simulation = simulate(LEFT_ON)
    simulation.inject(kind, instrument="generator1", count=999)
    with serve(simulation) as server:
        result = labmeas("off", write_bench(tmp_path, server.resources))
    assert result.exit_code == 3
    assert "RF MAY STILL BE ON at generator1" in result.stderr
    assert result.stdout.splitlines()[0].startswith("generator2: RF is off")
