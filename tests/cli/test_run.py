import json
import os
import random
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

import labmeas
from labmeas import bundled
from labmeas.cli import app
from tests.bench.wired import in_ci

RUN = ["run", "p.toml", "--bench", "sim-amplifier", "--out", "out", "--no-report"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def procedure(points=2, more=""):
    sweep = f"{{ start = 1e9, stop = 2e9, points = {points} }}"
    text = f"frequency = {sweep}\nspacing = 1e6\n[dut]\nmax_input = 0\n{more}"
    Path("p.toml").write_text(text, encoding="utf-8")


def call(*args):
    return CliRunner().invoke(app, args, catch_exceptions=False)


def spawn(*args, flags=(), **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.Popen([sys.executable, *flags, "-m", "labmeas", *args], **options)


def points_stored():
    path = Path("out/readings.jsonl")
    return path.read_bytes().count(b'"type":"point"') if path.exists() else 0


def wait_for_a_new_point(process):
    before = points_stored()
    while points_stored() <= before:
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)


@pytest.mark.parametrize(("minimum", "status", "verdict"), [(22, 0, "pass"), (28, 1, "fail")])
def test_limits_set_the_exit_status(minimum, status, verdict):
    procedure(more=f"[limits]\noip_dbm = {{ min = {minimum} }}")
    reply = call(*RUN, "--json", "--serial", "007", "--meta", "lot=a=b")
    data = json.loads(reply.stdout)
    assert reply.exit_code == call("resume", "out", "--no-report").exit_code == status
    assert [result["limits"] for result in data["results"]] == [verdict] * 2
    assert "2/2" in reply.stderr
    stored = labmeas.load_run(data["run"])
    assert (stored.serial, stored.metadata) == ("007", {"lot": "a=b"})


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["run", "in-bnad", "--bench", "sim-amplifier"], "Did you mean 'in-band'"),
        (["run", "in-band", "--bench", "sim-amplifier", "--meta", "lot"], "KEY=VALUE"),
        (["run", "in-band"], "--bench"),
        (["resume", "nowhere"], "no such folder"),
    ],
)
def test_bad_input_still_gives_one_json_object(args, message):
    reply = call(*args, "--json")
    assert reply.exit_code == 2
    assert message in json.loads(reply.stdout)["error"] and message in reply.stderr
    assert not list(Path().iterdir())


@in_ci
def test_kills_at_random_moments_give_each_point_once():
    procedure(points=31)
    chance = random.Random(6)
    for args in (RUN, *[["resume", "out", "--no-report"]] * 2):
        process = spawn(*args)
        wait_for_a_new_point(process)
        time.sleep(chance.uniform(0, 0.03))
        process.kill()
        process.communicate()
    assert not labmeas.load_run("out").complete
    results = json.loads(call("resume", "out", "--no-report", "--json").stdout)["results"]
    expected = [1e9 + n * 1e9 / 30 for n in range(31)]
    assert [result["frequency_hz"] for result in results] == pytest.approx(expected, abs=0.5)
    lines = Path("out/readings.jsonl").read_text(encoding="utf-8").splitlines()
    assert [r["index"] for r in map(json.loads, lines) if r["type"] == "point"] == [*range(31)]


@posix
@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.sampled
def test_a_signal_keeps_the_points_and_sets_the_status(signum):
    procedure(points=2000)
    process = spawn(*RUN, "--json")
    wait_for_a_new_point(process)
    process.send_signal(signum)
    out, err = process.communicate()
    assert process.returncode == 128 + signum
    assert b"labmeas resume" in err and b"Traceback" not in err
    rows = Path("out/results.csv").read_text(encoding="utf-8").splitlines()
    assert len(json.loads(out)["results"]) == len(rows) - 1 == points_stored()


@posix
def test_a_disk_that_fills_up_is_a_message_and_resumes():
    import resource

    procedure(points=5)
    process = spawn(*RUN, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, [50000] * 2))
    err = process.communicate()[1]
    assert process.returncode == 3
    assert b"cannot be written" in err and b"Traceback" not in err
    assert labmeas.resume("out", report=False).passed


@posix
def test_closed_pipes_cost_no_point():
    procedure()
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn(*RUN, stdout=writer, stderr=writer)
    os.close(writer)
    assert process.wait() == 141
    assert labmeas.load_run("out").passed


def test_a_run_is_light_on_imports_and_survives_cp1252():
    procedure(more='name = "50 \u03a9 \u9ad8"')
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    process = spawn(*RUN[:-1], flags=["-X", "importtime"], env=environment)
    out, err = (stream.decode("cp1252") for stream in process.communicate())
    assert process.returncode == 0
    assert r"50 \u03a9 \u9ad8, SIMULATED" in out and "report.html" in out
    assert "pyvisa" in err and not re.search(r"\| +(pandas|scipy)$", err, re.MULTILINE)


def test_report_rebuilds_one_run_and_overlays_several():
    procedure()
    call(*RUN)
    Path("out/results.csv").unlink()
    assert call("report", "out").exit_code == call("report", "out", "out").exit_code == 0
    assert all(Path(p).exists() for p in ("out/results.csv", "out/report.html", "comparison.html"))
    assert call("report", "out", "--out", "out/run.json").exit_code == 2


def test_the_starter_files_rehearse_as_they_are_and_are_never_overwritten():
    assert call("init").exit_code == 0
    reply = call("run", "procedure.toml", "--bench", "bench.toml", "--dry-run", "--no-report")
    assert reply.exit_code == 0
    assert all(word in reply.stdout for word in ("SIMULATED", "Tone plan", "Expected bench time"))
    Path("bench.toml").unlink()
    assert call("init").exit_code == 2
    assert not Path("bench.toml").exists()


def test_list_describes_every_bundled_file():
    listed = json.loads(call("list", "--json").stdout)
    assert "sim-amplifier" in listed["benches"] and "keysight-x" in listed["profiles"]
    assert all(summary for kind in listed.values() for summary in kind.values())


@in_ci
def test_the_demo_runs_every_bundled_procedure():
    reply = call("demo")
    assert reply.exit_code == 0
    assert "labmeas-demo" in reply.stdout
    reports = sorted(path.parent.name for path in Path("labmeas-demo").glob("*/report.html"))
    assert reports == bundled.names("procedures")


@in_ci
def test_the_manuals_lot_test_fails_a_bad_unit_and_retests_it(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    files = dict(re.findall(r'```\w+ title="(.+?)"\n(.*?)```', page, re.DOTALL))
    Path("lna.toml").write_text(files["lna.toml"])
    # Unit 0002 is swapped for a weak one; reports would only cost time here.
    Path("test_lot.py").write_text(files["test_lot.py"].replace("out=", "report=False, out="))
    Path("conftest.py").write_text(
        "import pytest\n"
        "@pytest.fixture(autouse=True)\n"
        "def unit(bench, serial):\n"
        "    bench.simulation.set_dut([{'gain': 20, 'oip3': 20 if serial == '0002' else 25}])\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "--rootdir", tmp_path, "test_lot.py"]
    out = subprocess.run(command, capture_output=True, text=True).stdout
    assert "FAILED test_lot.py::test_unit[0002]" in out and "1 failed, 2 passed" in out
    # It was only badly seated. The others have passed, and are not measured again.
    Path("conftest.py").write_text(
        Path("conftest.py").read_text().replace("'oip3': 20", "'oip3': 25")
    )
    assert "3 passed" in subprocess.run(command, capture_output=True, text=True).stdout
    folders = sorted(path.name for path in Path("lots/2417").iterdir())
    assert folders == ["0001_1", "0002_1", "0002_2", "0003_1"]
