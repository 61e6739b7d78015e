"""A resume is the same measurement of the same DUT, or it says what has changed."""

import json
import shutil

import pytest

import labmeas
from labmeas import InputError, Result, bundled
from labmeas.results import Term
from labmeas.runs.recheck import disagreements

AMPLIFIER = (bundled.folder("sim_configs") / "sim-amplifier.toml").read_text(encoding="utf-8")
FILES = {
    "bench.toml": AMPLIFIER.replace('"3 dB"', '"out.csv"\nprofile = "mine.toml"'),
    "out.csv": "Frequency (MHz),Loss (dB)\n100,3\n3000,3\n",
    "mine.toml": 'extends = "keysight-x"\n[accuracy]\nlevel = "0.3 dB"\n',
    "lna.toml": 'frequency = ["900 MHz", "1 GHz", "1.1 GHz"]\nspacing = "1 MHz"\n'
    '[dut]\nmax_input = "0 dBm"\n[limits]\noip_dbm = { min = 22 }\n',
}
PAD = ("out.csv", ",3\n", ",13\n")


def stop_after(points):
    def progress(done, total, result):
        if done == points and result:
            raise KeyboardInterrupt

    return progress


def start(home, points=1, bench=None, **options):
    with pytest.raises(KeyboardInterrupt):
        labmeas.run(
            home / "lna.toml",
            bench or home / "bench.toml",
            out=home / "run",
            report=False,
            progress=stop_after(points),
            **options,
        )


def resume(home, bench=None, **options):
    return labmeas.resume(home / "run", bench, report=False, **options)


def resume_one(home, **options):
    with pytest.raises(KeyboardInterrupt):
        resume(home, progress=stop_after(2), **options)


def edit(home, name, old, new):
    text = (home / name).read_text()
    assert old in text
    (home / name).write_text(text.replace(old, new))


def records(home, kind):
    lines = (home / "run" / "readings.jsonl").read_text().splitlines()
    return [record for record in map(json.loads, lines) if record["type"] == kind]


def flagged(run):
    return [any(flag.code == "bench-changed" for flag in result.flags) for result in run.results]


@pytest.fixture
def files(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    for name, text in FILES.items():
        (home / name).write_text(text)
    return home


@pytest.fixture
def home(files):
    start(files, serial="7", metadata={"lot": 24})
    return files


def test_layout_and_addresses_are_no_change(home):
    edit(home, "bench.toml", '"7 dB"', "7.0  # checked on Monday")
    edit(home, "bench.toml", "generator1.invalid", "elsewhere.invalid")
    edit(home, "out.csv", FILES["out.csv"], "f (GHz);loss\n0,1;3,0\n3;3,0\n")
    edit(home, "mine.toml", '"0.3 dB"', "0.3")
    edit(home, "lna.toml", '["900 MHz", "1 GHz", "1.1 GHz"]', "{start=9e8, stop=11e8, points=3}")
    edit(home, "lna.toml", 'spacing = "1 MHz"', 'Spacing = "1000 kHz"\nmethod = "in-band"')
    assert flagged(resume(home)) == [False] * 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (PAD, "the path loss of analyzer has changed .it was 3.00 dB.* and is 13.00"),
        (("bench.toml", '"7 dB"', '"7 dB"\nloss_uncertainty = 1'), "loss_uncertainty was 0.2"),
        (("mine.toml", "0.3 dB", "2 dB"), "analyzer.profile.accuracy.level was 0.3 and is 2"),
        (("lna.toml", "[dut]", "tolerance = 0.5\n[dut]"), "tolerance was 0.1 and is 0.5"),
        (("lna.toml", "1.1 GHz", "1.2 GHz"), "frequency has other values"),
        (("lna.toml", "22", "28"), "limits.oip_dbm.min was 22 and is 28"),
    ],
)
@pytest.mark.sampled
def test_an_edit_is_refused_before_anything_is_written(home, change, message):
    before = {path.name: path.read_bytes() for path in (home / "run").iterdir()}
    edit(home, *change)
    with pytest.raises(InputError, match=message):
        resume(home)
    assert {path.name: path.read_bytes() for path in (home / "run").iterdir()} == before


def test_accepted_edits_are_used_and_remembered(home):
    edit(home, *PAD)  # the simulated path follows its declared loss
    edit(home, "lna.toml", '"1.1 GHz"', '"1.2 GHz", "1.3 GHz"')
    edit(home, "lna.toml", "22", "28")
    resume_one(home, accept_changes=True)
    for name in FILES:
        (home / name).unlink()
    run = resume(home)
    assert flagged(run) == [False, True, True, True]
    assert run.table["frequency_hz"].tolist() == [0.9e9, 1e9, 1.2e9, 1.3e9]
    assert run.table["oip_dbm"].tolist() == pytest.approx([25] * 4, abs=0.2)
    assert run.table["limits"].tolist() == ["fail"] * 4
    assert (run.serial, run.metadata) == ("7", {"lot": 24})
    assert labmeas.load_run(home / "run", rejudge=True).results == run.results


def test_a_pad_that_was_added_and_declared_gives_the_right_figure(files):
    edit(
        files,
        "bench.toml",
        'analyzer = "keysight-x"',
        'analyzer = {model="keysight-x", true_loss=3}',
    )
    start(files)
    edit(files, "bench.toml", "true_loss=3", "true_loss=13")
    with pytest.raises(InputError, match=r"point 1, gain_db was 20\.0\d and is (9\.9|10\.0)"):
        resume(files)
    edit(files, *PAD)
    run = resume(files, accept_changes=True)
    assert run.table["oip_dbm"].tolist() == pytest.approx([25] * 3, abs=0.2)


def test_finished_points_cannot_be_edited_out_of_the_plan(home):
    edit(home, "lna.toml", '"900 MHz", ', "")
    with pytest.raises(InputError, match="point 1 is no longer"):
        resume(home, accept_changes=True)


@pytest.mark.parametrize(
    "change",
    [
        ("bench.toml", '"7 dB"', "7 dB"),
        ("bench.toml", "out.csv", "pad.csv"),
        ("lna.toml", "max_input", "max_inptu"),
        ("out.csv", "3000,3", "3000,x"),
    ],
)
@pytest.mark.sampled
def test_a_file_that_no_longer_reads_is_never_passed_over(home, change):
    edit(home, *change)
    with pytest.raises(InputError, match="Correct the file, or move it away"):
        resume(home, accept_changes=True)


def test_a_named_file_that_is_gone_does_not_hide_an_edit_of_the_bench_file(home):
    (home / "out.csv").unlink()
    (home / "mine.toml").unlink()
    resume_one(home)
    edit(home, "bench.toml", "7.4 dB", "8 dB")
    with pytest.raises(InputError, match=r"with: the path loss of generator2 has changed [^;]*$"):
        resume(home)


def test_files_that_moved_with_the_run_are_still_read(home):
    home = home.rename(home.with_name("moved"))
    edit(home, *PAD)
    with pytest.raises(InputError, match="the path loss of analyzer has changed"):
        resume(home)


@pytest.mark.parametrize("accept", [False, True])
@pytest.mark.sampled
def test_the_lowest_dut_limit_so_far_holds(home, accept):
    edit(home, "lna.toml", '"0 dBm"', '"-20 dBm"')
    resume_one(home, accept_changes=accept)
    edit(home, "lna.toml", '"-20 dBm"', '"10 dBm"')
    resume(home, accept_changes=accept)
    first, *later = (point["peak_input_dbm"] for point in records(home, "point"))
    assert max(later) < -20 < first
    assert max(reading["drive_dbm"][0] or -99 for reading in records(home, "recheck-reading")) < -23


@pytest.mark.parametrize(("name", "key"), [("bench.toml", "profile ="), ("mine.toml", "extends =")])
@pytest.mark.sampled
def test_the_lowest_analyzer_limit_so_far_holds(home, name, key):
    limit = 'max_input = "-5 dBm"\n'
    edit(home, name, key, limit + key)
    resume_one(home)
    edit(home, name, limit, "")
    with labmeas.open_bench(home / "bench.toml") as bench:
        with pytest.raises(InputError, match="analyzer's input to -5 dBm"):
            resume(home, bench, accept_changes=True)
        assert not bench.simulation.monitor.rf_ever_on
    resume(home, accept_changes=True)
    first, *later = (point["peak_analyzer_dbm"] for point in records(home, "point"))
    assert max(later) < -5 < first


def test_a_bench_that_was_opened_before_an_edit_is_refused(home):
    with labmeas.open_bench(home / "bench.toml") as bench:
        edit(home, *PAD)
        with pytest.raises(InputError, match="Open the bench again"):
            resume(home, bench, accept_changes=True)


def test_a_finished_level_over_the_new_limit_is_not_driven_again(files):
    edit(files, "lna.toml", '["900 MHz", "1 GHz", "1.1 GHz"]', "1e9\nlevel = [-20, -30]")
    start(files)
    edit(files, "lna.toml", '"0 dBm"', '"-20 dBm"')
    with pytest.raises(InputError, match="no finished point can be measured again"):
        resume(files)
    assert flagged(resume(files, accept_changes=True)) == [False, True]
    assert not records(files, "recheck-reading")


@pytest.mark.parametrize(
    ("dut", "message"),
    [
        ({"gain": 20, "nf": 4, "iip3": 6.5}, "iip_dbm was [45]"),
        ({"gain": 19, "nf": 4, "iip3": 5}, "gain_db was (19.9|20.0)"),
        ({"gain": 20, "nf": 4}, "iip_dbm was .* and is >="),
        (None, "now invalid .no-signal"),
    ],
)
@pytest.mark.sampled
def test_another_dut_is_refused(files, dut, message):
    with labmeas.open_bench(files / "bench.toml") as bench:
        start(files, bench=bench)
        bench.simulation.set_dut([dut]) if dut else bench.simulation.unplug()
        for _ in range(2):  # the refused recheck has not become the reference
            with pytest.raises(InputError, match=message):
                resume(files, bench)
        assert not bench.simulation.monitor.rf_on
    assert [each["accepted"] for each in records(files, "recheck")] == [False, False]
    assert len(labmeas.load_run(files / "run", rejudge=True).results) == 1


def test_an_accepted_dut_is_the_reference_from_then_on(home):
    def stop_at_once(done, total, result):
        raise KeyboardInterrupt

    edit(home, "bench.toml", 'iip3 = "5 dBm"', 'iip3 = "8 dBm"')
    with pytest.raises(KeyboardInterrupt):
        resume(home, accept_changes=True, progress=stop_at_once)
    run = resume(home)
    assert flagged(run) == [False, True, True]
    assert run.table["iip_dbm"].tolist() == pytest.approx([5, 8, 8], abs=0.2)
    assert labmeas.load_run(home / "run", rejudge=True).results == run.results


def test_the_recheck_passes_over_an_invalid_point_and_tunes_the_dut(files):
    channels_hz = []

    def tune(channel_hz):
        channels_hz.append(channel_hz)
        if channel_hz == 1e9:
            raise InputError("no such channel")

    with labmeas.open_bench(files / "bench.toml", tune_dut=tune) as bench:
        start(files, 2, bench)
    with labmeas.open_bench(files / "bench.toml", tune_dut=tune) as bench:
        assert flagged(resume(files, bench)) == [False] * 3
    assert channels_hz == [0.9e9, 1e9, 0.9e9, 1.1e9]


def test_a_dry_run_follows_its_files_and_needs_no_recheck(files):
    start(files, dry_run=True)
    edit(files, "lna.toml", "[dut]", "[dut]\ngain = 12")
    run = resume(files, accept_changes=True)
    assert run.table["gain_db"].tolist() == pytest.approx([20, 12, 12], abs=0.2)
    assert not records(files, "recheck")


def test_a_released_run_is_compared_with_its_bench_file_alone(home, caplog):
    path = home / "run" / "run.json"
    manifest = json.loads(path.read_text())
    for key in ("labels", "folder", "procedure_source", "amendments"):
        del manifest[key]
    manifest["bench"]["analyzer"]["profile"]["layers"][-2]["values"]["max_rbw"] = "1 MHz"
    path.write_text(json.dumps(manifest))  # as from a release whose bundled profile differed
    shutil.copy(home / "bench.toml", home / "lna.toml")
    resume_one(home)
    assert "does not record where its procedure file is" in caplog.text
    edit(home, *PAD)
    with pytest.raises(InputError, match="the path loss of analyzer has changed"):
        resume(home)


def result(status="ok", **figures):
    return Result(method="in-band", status=status, **figures)


def test_errors_common_to_both_measurements_excuse_nothing():
    budget = {
        "uncertainty_db": 2.0,
        "run_uncertainty_db": 0.2,
        "uncertainty_terms": (Term("analyzer level", 2.0, "data sheet"),),
    }
    before = result(iip_dbm=5.0, **budget)
    # sqrt(0.2^2 + 0.2^2 + 0.15^2) * 3.29 / 1.96 = 0.537 dB
    assert not disagreements(before, result(iip_dbm=5.53, **budget), 0.1)
    assert disagreements(before, result(iip_dbm=5.55, **budget), 0.1)


@pytest.mark.parametrize(
    ("first", "second", "agree"),
    [
        (result(iip_dbm=20.0), result("bound", iip_dbm=12.0), True),
        (result(iip_dbm=20.0), result("bound", iip_dbm=22.0), False),
        (result("bound", iip_dbm=12.0), result("bound", iip_dbm=22.0), True),
        (result("bound", gain_db=12.0), result("bound", gain_db=22.0), False),
        (result(nf_db=3.0), result("bound", nf_db=8.0), True),
        (result(nf_db=9.0), result("bound", nf_db=8.0), False),
    ],
)
def test_a_bound_disagrees_only_with_what_it_rules_out(first, second, agree):
    assert (not disagreements(first, second, 0.1)) == agree
    assert (not disagreements(second, first, 0.1)) == agree
