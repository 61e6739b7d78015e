"""`labmeas lot` measures one unit after another into a folder of runs."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import labmeas
from labmeas.api.lot_tester import LotTester
from labmeas.cli import app
from tests.bench.wired import in_ci

LOT = ["lot", "p.toml", "--bench", "sim-lna", "--out", "lot", "--no-report"]
GOOD, WEAK = {"gain": 20, "oip3": 25}, {"gain": 20, "oip3": 20}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    procedure("1e9")


def procedure(frequency):
    text = f"frequency = {frequency}\nspacing = 1e6\ndut.max_input = 0\nlimits.oip_dbm.min = 22"
    Path("p.toml").write_text(text)


def lot(serials, *more):
    return CliRunner().invoke(app, [*LOT, *more], input=serials, catch_exceptions=False)


def seat(monkeypatch, *duts):
    """Put in the next of these for each unit. None comes loose after its first point."""
    waiting, measure = list(duts), LotTester.measure

    def seated(tester, serial, report, progress):
        simulation, dut = tester.bench.simulation, waiting.pop(0)
        assert not (simulation.monitor.rf_on or simulation.equipment["supply"].on)
        simulation.set_dut([dut or GOOD])
        loosen = None if dut else lambda done, *_: done and simulation.unplug()
        return measure(tester, serial, report, loosen or progress)

    monkeypatch.setattr(LotTester, "measure", seated)


def folders():
    return sorted(path.name for path in Path("lot").iterdir() if path.is_dir())


def test_a_retested_serial_gets_a_later_run(monkeypatch):
    seat(monkeypatch, GOOD, WEAK, GOOD, WEAK)
    reply = lot("\ufeffA1\r\n\r\n\x02../B 2\n../B 2\nEND\nnever\n", "--json", "--meta", "lot=7")
    data = json.loads(reply.stdout)
    assert (reply.exit_code, data["units"], data["passed"]) == (0, 2, 2)
    assert [test["passed"] for test in data["runs"]] == [True, False, True]
    stored = labmeas.load_run(data["runs"][2]["run"])
    assert (stored.serial, stored.metadata) == ("../B 2", {"lot": "7"})
    summed = json.loads(CliRunner().invoke(app, ["report", "lot", "--json"]).stdout)
    assert (summed["units"], summed["passed"]) == (2, 2)
    later = lot("A1\n")
    assert later.exit_code == 1
    assert "A1: FAIL" in later.stdout and "0 of 1 passed" in later.stdout
    assert folders() == ["0001-A1", "0002-B-2", "0003-B-2", "0004-A1"]


@in_ci
def test_a_unit_that_comes_loose_does_not_end_the_lot(monkeypatch):
    procedure("{ start = 1e9, stop = 1.4e9, points = 5 }")
    seat(monkeypatch, None, GOOD)
    reply = lot("1\n2\n")
    assert reply.exit_code == 1
    assert "The signal is lost" in reply.stderr and "2: PASS" in reply.stdout
    assert "1: NOT PROVEN" in reply.stdout


def test_mistakes_are_refused_before_a_unit_is_measured():
    assert "No unit was measured" in lot("").stderr
    procedure("1e12")
    assert lot("1\n").exit_code == 2
    assert not Path("lot").exists()
    procedure("1e9")
    Path("lot").mkdir()
    Path("lot/run.json").touch()
    assert "holds one run" in lot("1\n").stderr
