"""A loose cable stops a run, and the points that it cost can be measured again."""

import json
from pathlib import Path

import pytest

import labmeas
from labmeas import InstrumentError
from tests.bench.wired import in_ci
from tests.procedures.rig import AMPLIFIER, opened

SWEEP = {"spacing": 1e6, "dut": {"max_input": 0}}
SWEEP["frequency"] = {"start": 1e9, "stop": 1.7e9, "points": 8}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_unplugging(bench, after, procedure=SWEEP):
    def progress(done, total, result):
        if done == after:
            bench.simulation.unplug()

    return labmeas.run(procedure, bench, out="run", report=False, progress=progress)


def statuses(run):
    return " ".join(result.status for result in run.results)


def test_a_loose_cable_stops_the_run_and_retry_keeps_the_earlier_readings():
    with opened(AMPLIFIER) as bench:
        with pytest.raises(InstrumentError, match="Point 2 had a signal before") as stop:
            run_unplugging(bench, after=2)
        assert statuses(stop.value.run) == "ok ok invalid invalid invalid"
        assert stop.value.__notes__[-1].endswith("--retry")
        with pytest.raises(labmeas.InputError, match="no-signal"):  # it is still loose
            labmeas.resume("run", bench, retry=True, report=False)
        bench.simulation.set_dut([AMPLIFIER])
        assert statuses(labmeas.resume("run", bench, report=False)).count("invalid") == 3
        before, first = Path("run/readings.jsonl").read_bytes(), stop.value.run.results[0]
        done = labmeas.resume("run", bench, retry=True, report=False)
        exchanges = bench.simulation.monitor.exchanges
        assert labmeas.resume("run", bench, retry=True, report=False) == done
        assert bench.simulation.monitor.exchanges == exchanges
    assert done.passed and done.results[0] == first
    assert [r.iip_dbm for r in done.results] == pytest.approx([5] * 8, abs=0.3)
    notes = [f.message for result in done.results for f in result.flags if f.code == "retried"]
    assert notes == ["Measured again. The earlier result was invalid (no-signal)."] * 3
    assert Path("run/readings.jsonl").read_bytes().startswith(before)
    assert labmeas.load_run("run", rejudge=True).results == done.results
    assert json.loads(Path("run/run.json").read_text())["finished"]


@in_ci
def test_a_stop_band_is_no_loose_cable():
    low_pass = {"filter": {"high": 1.15e9, "rejection": 200}}
    with opened(AMPLIFIER, low_pass) as bench:
        done = labmeas.run(SWEEP, bench, out="run", report=False)
    assert statuses(done) == "ok ok" + " invalid" * 6


@in_ci
def test_retry_replaces_only_the_orders_that_are_not_ok():
    procedure = SWEEP | {"method": "imd", "order": [3, 9], "level": -25, "frequency": 1e9}
    with opened(AMPLIFIER) as bench:
        first = labmeas.run(procedure, bench, out="run", report=False)
        again = labmeas.resume("run", bench, retry=True, report=False)
    assert statuses(first) == statuses(again) == "ok bound"
    assert again.results[0] == first.results[0] and again.results[1] != first.results[1]
    assert labmeas.load_run("run", rejudge=True).results == again.results
