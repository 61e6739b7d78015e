"""A file of any size or shape gives a result, or a short refusal that names the limit."""

import logging
import shutil
from pathlib import Path

import openpyxl
import pytest

import labmeas
from labmeas import InputError
from labmeas.bench.calibration import read_calibration
from labmeas.files.loss import read_loss
from labmeas.files.plan import read_plan

POINT = 'frequency = 1e9\nspacing = 1e6\n[dut]\nmax_input = "0 dBm"\n'
PLAN = {"spacing": 1e6, "dut": {"max_input": 0}}


def loss(path):
    return read_loss(path.name, path.parent)


def procedure(path):
    labmeas.run(path, "sim-amplifier", out=path.with_name("run"))


# The text is `start`, and then `repeated` so many times.
@pytest.mark.parametrize(
    ("reader", "name", "start", "repeated", "times", "message"),
    [
        (labmeas.analyze, "a.csv", "", "1,2\n", 7_000_000, "1,250,000 lines"),
        (read_plan, "a.csv", "", "1,", 2_000_000, "characters in a line"),
        (loss, "a.csv", "", "1," * 2000 + "\n", 2, "1,000 columns"),
        (labmeas.analyze, "a.csv", "1," * 900 + "\n", "1,2\n", 5000, "4,000,000 cells"),
        (labmeas.analyze, "a.csv", "", "a log line\n", 21_000, "no part of a table"),
        (labmeas.analyze, "a.csv", "", "a,b\n1,2\nc,d\n1,2\n", 600, "1,000 tables"),
        (labmeas.analyze, "a.csv", "Pin,IM3\n", "1,2\n", 50_001, "rows of level sweeps"),
        (loss, "a.s2p", "# Hz S RI R 50\n", "1 0 0 1 0 1 0 0 0\n", 300_000, "250,000 lines"),
        (loss, "a.ts", "[Version] 2.0\n[Number of Ports] 99999\n", "1 0 0\n", 1, "not a two-port"),
        (labmeas.calc.cascade, "a.toml", "", "[[stage]]\ngain = 0\n", 201, "200 stages"),
        (procedure, "a.toml", "", '"\\' * 45_000 + "\n", 20, "close every quote"),
        (procedure, "a.toml", POINT + "[metadata]\n", "a.", 3000, "more than 32 deep"),
        (procedure, "a.toml", "frequency = ", "[", 3000, "more than 32 deep"),
        (procedure, "a.toml", "frequency = " + "[" * 99, "]", 99, "more than 32 deep"),
        (procedure, "a.toml", "frequency = ", "1", 200_000, "characters in a value"),
        (procedure, "a.toml", "frequency = [", "1,", 2_000_000, "1,100,000 values"),
        (procedure, "a.toml", "", "[[stage]]\n", 21_000, "20,000 keys"),
        (procedure, "a.toml", "", "k", 50_000, "line 1"),
        (read_calibration, "a.json", "", "[", 100_000, "not a calibration"),
        (read_calibration, "a.json", "", "1", 100_000, "not a calibration"),
        (read_calibration, "a.json", '{"residuals": [', "{},", 60_000, "50,000 objects"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else None,
)
@pytest.mark.sampled
def test_a_file_beyond_a_limit_is_refused(tmp_path, reader, name, start, repeated, times, message):
    (tmp_path / name).write_text(start + repeated * times)
    with pytest.raises(InputError, match=message) as caught:
        reader(tmp_path / name)
    assert name in str(caught.value) and len(str(caught.value)) < 1000


def test_a_refusal_quotes_only_the_ends_of_a_long_value(tmp_path):
    (tmp_path / "a.toml").write_text(POINT.replace("1e9", f'"{"x" * 50_000}"'))
    with pytest.raises(InputError, match=r"frequency: 'xxx.*Write it like") as caught:
        procedure(tmp_path / "a.toml")
    assert len(str(caught.value)) < 1000


def test_a_long_note_and_far_formatting_lose_no_value(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Frequency (MHz)", *[None] * 9, "Loss (dB)", "Note"])
    for row in range(2, 202):
        book.active.append([row, *[None] * 9, row / 100, "as measured " * 100])
        book.active.cell(row, 16_384).number_format = "0.00"
    book.save(tmp_path / "cable.xlsx")
    curve = loss(tmp_path / "cable.xlsx")
    assert curve.frequency_hz == tuple(row * 1e6 for row in range(2, 202))
    assert curve.value_db == tuple(row / 100 for row in range(2, 202))


def test_the_limits_hold_for_all_sheets_together(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet()):
        sheet.cell(700_000, 1).number_format = "0.00"
    book.save(tmp_path / "cable.xlsx")
    with pytest.raises(InputError, match=r"1,250,000 rows\. Delete the unused rows"):
        loss(tmp_path / "cable.xlsx")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("run.json", b"{", b"[" * 100_000, "damaged"),
        ("run.json", b'"levels": 1', b'"levels": 0', "levels"),
        ("readings.jsonl", b"{", b"[" * 100_000, "line 1 is damaged"),
        ("readings.jsonl", b"{", b"\0" * 25_000_000, "line 1 is damaged"),
        ("readings.jsonl", b'"status":"ok"', b'"status":"fine"', "is damaged"),
        ("readings.jsonl", b'"order":3,', b'"order":3,"nf_db":"low",', "is damaged"),
    ],
    ids=range(6),
)
def test_a_damaged_run_folder_is_refused(tmp_path, name, old, new, message):
    folder = shutil.copytree(Path(__file__).parents[1] / "api" / "format-1", tmp_path / "run")
    (folder / name).write_bytes((folder / name).read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        labmeas.load_run(folder)


def test_one_bad_point_in_a_large_plan_is_found_before_rf_goes_on(tmp_path, caplog):
    frequencies_hz = [1e9 + step for step in range(3000)]
    frequencies_hz[2501] = 900e9  # no sample includes it
    caplog.set_level(logging.INFO, "labmeas")
    with labmeas.open_bench("sim-amplifier") as bench:
        with pytest.raises(InputError, match="point 2502 of 3000"):
            labmeas.run(PLAN | {"frequency": frequencies_hz}, bench, out=tmp_path)
        assert not bench.simulation.monitor.rf_ever_on
    assert "Checking the plan: 2000 of 3000 points" in caplog.text


def test_a_huge_plan_that_leaves_the_bench_s_range_is_refused_from_a_sample(tmp_path, caplog):
    sweep = {"start": 1e9, "stop": 6.001e9, "points": 1_000_000}
    caplog.set_level(logging.INFO, "labmeas")
    with pytest.raises(InputError, match="outside the range"):
        labmeas.run(PLAN | {"frequency": sweep}, "sim-amplifier", out=tmp_path)
    assert "Checking the plan" not in caplog.text
