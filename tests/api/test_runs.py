import csv
import errno
import json
import os
import random
import re
import shutil
from pathlib import Path

import pytest

import labmeas
from labmeas import InputError, InstrumentError, bundled
from labmeas.bench.calibration import read_calibration
from labmeas.errors import StorageError

FREQUENCIES = [900e6, 1e9, 1.1e9]
SWEEP = {"frequency": FREQUENCIES, "spacing": "1 MHz", "dut": {"max_input": "0 dBm"}}
AMPLIFIER = (bundled.folder("sim_configs") / "sim-amplifier.toml").read_text(encoding="utf-8")


def run(out, procedure=SWEEP, bench="sim-amplifier", **options):
    return labmeas.run(procedure, bench, out=out, **{"report": False, **options})


def resume(folder, bench=None, **options):
    return labmeas.resume(folder, bench, report=False, **options)


def records(folder, kind):
    lines = (folder / "readings.jsonl").read_text(encoding="utf-8").splitlines()
    return [record for record in map(json.loads, lines) if record["type"] == kind]


def rows(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stop_after(points):
    def progress(done, total, result):
        if done == points:
            raise KeyboardInterrupt

    return progress


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return run(tmp_path_factory.mktemp("original") / "run").folder


@pytest.fixture
def finished(original, tmp_path):
    return shutil.copytree(original, tmp_path / "finished")


@pytest.fixture
def stopped(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "stopped", progress=stop_after(1))
    return tmp_path / "stopped"


@pytest.fixture
def bench():
    with labmeas.open_bench("sim-amplifier") as bench:
        yield bench


def test_a_run_is_stored_whole(finished):
    loaded = labmeas.load_run(finished)
    assert loaded.passed and loaded.simulated
    assert loaded.table["frequency_hz"].tolist() == FREQUENCIES
    assert loaded.table["iip_dbm"].tolist() == pytest.approx([5] * 3, abs=0.2)
    assert [float(row["oip_dbm"]) for row in rows(finished)] == pytest.approx([25] * 3, abs=0.2)
    assert {reading["index"] for reading in records(finished, "reading")} == {0, 1, 2}
    manifest = json.loads((finished / "run.json").read_text(encoding="utf-8"))
    assert manifest["format"] == 1 and manifest["finished"] >= manifest["started"]
    log = (finished / "scpi.log").read_text(encoding="utf-8")
    assert "SIMULATED" in log and "*IDN?" in log and "OFF" in log.rpartition(" ON")[2]


def test_each_point_is_on_the_disk_before_the_next(tmp_path, monkeypatch):
    path, synced = tmp_path / "readings.jsonl", []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.fstat(handle).st_size))

    def progress(done, total, result):
        assert len(records(tmp_path, "point")) == done
        assert result is None or synced[-1] == path.stat().st_size

    assert run(tmp_path, progress=progress).complete


def test_a_file_cut_at_any_byte_resumes_to_each_point_once(finished):
    path = finished / "readings.jsonl"
    whole = path.read_bytes()
    end_of_point = whole.index(b"\n", whole.index(b'"type":"point"'))
    anywhere = random.Random(1).sample(range(len(whole)), 3)
    for size in [0, end_of_point - 1, end_of_point, end_of_point + 1, *anywhere]:
        path.write_bytes(whole[:size])
        kept = labmeas.load_run(finished).results
        assert resume(finished).results[: len(kept)] == kept
        assert [point["index"] for point in records(finished, "point")] == [0, 1, 2]
        assert path.read_bytes().startswith(whole[: whole.rfind(b"\n", 0, size) + 1])


@pytest.mark.parametrize("damage", [b"\0\0\xff\n", b'{"type":"point","index":1}\n'])
def test_damage_elsewhere_is_reported_and_its_remedy_works(finished, damage):
    path = finished / "readings.jsonl"
    lines = path.read_bytes().splitlines(keepends=True)
    at = next(n for n, line in enumerate(lines) if b'"type":"point","index":1' in line)
    path.write_bytes(b"".join([*lines[:at], damage, *lines[at + 1 :]]))
    with pytest.raises(InputError, match=f"line {at + 1} is damaged"):
        resume(finished)
    path.write_bytes(b"".join(lines[:at] + lines[at + 1 :]))
    assert [result.frequency_hz for result in resume(finished).results] == FREQUENCIES
    assert [point["index"] for point in records(finished, "point")] == [0, 2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format": 2}', "Upgrade"),
        ('{"format": 1}', "version"),
    ],
)
def test_an_unreadable_manifest_says_why(finished, text, message):
    (finished / "run.json").write_text(text)
    with pytest.raises(InputError, match=message):
        labmeas.load_run(finished)


def test_a_complete_run_resumes_without_instruments(finished, bench):
    (finished / "results.csv").unlink()
    before = bench.simulation.monitor.exchanges
    assert resume(finished, bench).complete
    assert bench.simulation.monitor.exchanges == before
    assert len(rows(finished)) == 3


def test_nothing_is_overwritten(finished, tmp_path):
    before = (finished / "readings.jsonl").read_bytes()
    for out, message in [
        (finished, "already holds a run"),
        (tmp_path, "not empty"),
        (finished / "run.json" / "deeper", "is a file"),
    ]:
        with pytest.raises(InputError, match=message):
            run(out)
    assert (finished / "readings.jsonl").read_bytes() == before


def test_a_plan_that_fails_at_its_end_leaves_no_folder_and_no_rf(tmp_path, bench):
    with pytest.raises(InputError, match="point 2 of 2"):
        run(tmp_path / "a" / "b", SWEEP | {"frequency": [1e9, 900e9]}, bench)
    assert not bench.simulation.monitor.rf_ever_on
    assert not list(tmp_path.iterdir())


def test_a_kill_before_the_manifest_is_explained_and_blocks_nothing(tmp_path):
    for name, text in ((".lock", ""), ("readings.jsonl", ""), ("run.json.77.tmp", '{"form')):
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="Start the run again"):
        resume(tmp_path)
    assert run(tmp_path).complete


def test_a_folder_has_one_writer(tmp_path):
    def intrude(done, total, result):
        with pytest.raises(InputError, match="being written"):
            resume(tmp_path)

    assert run(tmp_path, progress=intrude).complete


def test_axes_become_columns_and_resume(tmp_path, bench):
    calls = []

    def set_bias(bias):
        assert not bench.simulation.monitor.rf_on
        calls.append(bias)
        if calls == [3, 5]:
            raise RuntimeError("the supply tripped")
        bench.simulation.set_dut([{"gain": 4 * bias, "nf": 3, "iip3": bias}])

    with pytest.raises(RuntimeError, match=r"labmeas\.resume"):
        run(tmp_path, bench=bench, axes={"bias": [3, 5]}, set_axes=set_bias)
    assert len(rows(tmp_path)) == 3
    with pytest.raises(InputError, match="sweeps bias from Python"):
        resume(tmp_path)
    table = resume(tmp_path, bench, set_axes=set_bias).table
    assert calls == [3, 5, 3, 5]  # back to 3 for the point that is measured again
    assert table["bias"].tolist() == [3, 3, 3, 5, 5, 5]
    assert table["iip_dbm"].tolist() == pytest.approx(table["bias"].tolist(), abs=0.2)
    assert not bench.simulation.monitor.rf_on


def test_stored_readings_give_the_same_results_again(tmp_path):
    limits = {"limits": {"oip_dbm": {"min": 28}}}
    done = run(tmp_path, SWEEP | limits, axes={"bias": [3]}, set_axes=lambda bias: None)
    path = tmp_path / "readings.jsonl"
    path.write_bytes(path.read_bytes().replace(b'"status":"ok"', b'"status":"bound"'))
    assert labmeas.load_run(tmp_path).results != done.results
    assert labmeas.load_run(tmp_path, rejudge=True).results == done.results


def test_one_dead_generator_does_not_keep_the_other_on(tmp_path):
    def cut_link(done, total, result):
        if result:
            bench.simulation.inject("silence", instrument="generator1", count=10**6)

    with (
        pytest.raises(InstrumentError, match="RF MAY STILL BE ON at generator1"),
        labmeas.open_bench("sim-amplifier") as bench,
    ):
        run(tmp_path, bench=bench, progress=cut_link)
    log = (tmp_path / "scpi.log").read_text(encoding="utf-8")  # it ends where `run` does
    assert re.findall(r"generator2 > .*OUTP\S* (ON|OFF)", log)[-1] == "OFF"


def test_an_instrument_fault_keeps_the_points_and_reports_them(tmp_path, bench):
    def unplug_analyzer(done, total, result):
        if done == 2:
            bench.simulation.inject("silence", instrument="analyzer", count=10**6)

    with pytest.raises(InstrumentError, match="labmeas resume"):
        run(tmp_path, bench=bench, progress=unplug_analyzer, report=True)
    assert not bench.simulation.monitor.rf_on
    assert len(rows(tmp_path)) == 2
    assert "Incomplete" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert resume(tmp_path).passed


def test_a_full_disk_ends_with_rf_off(tmp_path, bench, monkeypatch):
    def full(handle):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_disk(done, total, result):
        monkeypatch.setattr(os, "fsync", full)

    with pytest.raises(StorageError, match="No space left"):
        run(tmp_path, bench=bench, progress=fill_disk)
    assert not bench.simulation.monitor.rf_on
    monkeypatch.undo()
    assert resume(tmp_path).passed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"keysight-x"', '"rs-fsv"', "analyzer was"),
        ("7.4 dB", "9 dB", "the path loss of generator2 has changed"),
    ],
)
@pytest.mark.sampled
def test_another_bench_is_refused_unless_accepted(stopped, tmp_path, old, new, message):
    other = tmp_path / "other.toml"
    other.write_text(AMPLIFIER.replace(old, new))
    with pytest.raises(InputError, match=message):
        resume(stopped, other)
    results = resume(stopped, other, accept_changes=True).results
    changed = [any(flag.code == "bench-changed" for flag in result.flags) for result in results]
    assert changed == [False, True, True]


def test_a_moved_run_resumes_without_the_users_files(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    wiring, _, stage = AMPLIFIER.replace('"3 dB"', '"out.csv"').partition("[[simulation.stage]]")
    (home / "bench.toml").write_text(f'{wiring}lineup = "dut.toml"\n')
    (home / "dut.toml").write_text(f"[[stage]]{stage}")
    (home / "out.csv").write_text("Frequency (MHz),Loss (dB)\n100,2\n3000,9\n")
    with pytest.raises(KeyboardInterrupt):
        run(home / "run", bench=home / "bench.toml", progress=stop_after(1))
    moved = (home / "run").rename(tmp_path / "moved")
    shutil.rmtree(home)
    assert [result.oip_dbm for result in resume(moved).results] == pytest.approx([25] * 3, abs=0.2)


def test_a_point_that_cannot_be_measured_does_not_end_the_sweep(tmp_path, bench):
    def swap_dut(done, total, result):
        bench.simulation.set_dut([{"gain": 20, "nf": 3, "iip3": 5}])
        if done == 1:
            bench.simulation.unplug()

    results = run(tmp_path, bench=bench, progress=swap_dut).results
    assert [result.status for result in results] == ["ok", "invalid", "ok"]


def test_a_channel_that_the_dut_refuses_is_recorded_and_its_callback_is_needed_again(tmp_path):
    def tune(channel_hz):
        if channel_hz == 1e9:
            raise InputError("no such channel")

    with labmeas.open_bench("sim-amplifier", tune_dut=tune) as bench:
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, bench=bench, progress=stop_after(2))
        with pytest.raises(InputError, match="tune_dut"):
            resume(tmp_path)
        results = resume(tmp_path, bench).results
    assert [result.status for result in results] == ["ok", "invalid", "ok"]
    assert results[1].flags == (labmeas.Flag("not-measured", "no such channel"),)


def test_each_level_sweep_is_fitted(tmp_path):
    levels = {"start": -36, "stop": -8, "step": 4}
    done = run(tmp_path, SWEEP | {"frequency": [1e9, 2e9], "level": levels})
    assert [fit.frequency_hz for fit in done.fits] == [1e9, 2e9]
    for fit in done.fits:
        assert fit.status == "ok"
        assert (fit.iip_dbm, fit.tone_slope, fit.product_slope) == pytest.approx(
            (5, 1, 3), abs=0.15
        )
        assert -36 <= fit.window_low_dbm < fit.window_high_dbm < -9
        assert fit.uncertainty_db > fit.run_uncertainty_db


def test_the_analyzers_own_product_is_not_fitted_as_the_duts(tmp_path, bench):
    bench.simulation.set_dut([{"gain": 20, "nf": 3}])
    done = run(tmp_path, SWEEP | {"frequency": 1e9, "level": [-20, -15, -10, -5]}, bench)
    assert done.fits[0].status != "ok"


def test_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"name": "<script>alert(1)</script>", "serial": "=cmd()"}
    one = SWEEP | {"frequency": 1e9}
    folder = run(None, one, report=True, metadata={"note": "a/../b;*RST"}, **names).folder
    assert folder.parent == tmp_path / "runs" and folder.name.startswith("procedure-")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert" in page and "<script" not in page
    row = rows(folder)[0]
    assert (row["dut"], row["serial"], row["note"]) == (names["name"], "'=cmd()", "a/../b;*RST")
    second = run(None, one, name="a/../b;*RST").folder
    assert second.parent == folder.parent and second != folder
    assert "../b" not in (second / "scpi.log").read_text(encoding="utf-8")


def test_a_stored_format_1_run_still_loads_and_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "old")
    old = labmeas.load_run(folder)
    assert (len(old.results), old.planned, old.dut) == (1, 2, "LNA 7")
    assert (old.results[0].limits, old.results[0].oip_dbm) == ("pass", pytest.approx(25, abs=0.2))
    again = labmeas.load_run(folder, rejudge=True).results[0]
    assert (again.status, again.oip_dbm) == ("ok", pytest.approx(25, abs=0.2))
    losses = read_calibration(folder / "calibration.json").loss_db
    assert losses["generator2"][0][1] == pytest.approx(7.4, abs=0.05)
    assert resume(folder, accept_changes=True).passed
