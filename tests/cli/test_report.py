import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import labmeas
from labmeas import bundled
from labmeas.cli import app
from tests.bench.wired import in_ci


def call(*args):
    return CliRunner().invoke(app, ["report", *map(str, args)], catch_exceptions=False)


@pytest.fixture(scope="module")
def lot(tmp_path_factory):
    """OIP3 is 25 dBm, or 21 dBm for a weak unit. B is weak, and so was A at its first test."""
    folder = tmp_path_factory.mktemp("lot")
    bench = bundled.find("sim-amplifier", "sim_configs").read_text("utf-8")
    (weak := folder / "weak.toml").write_text(bench.replace('"20 dB"', '"16 dB"'), "utf-8")
    procedure = {"frequency": 1e9, "spacing": 1e6, "dut": {"max_input": "1 mW"}}
    procedure["limits"] = {"oip_dbm": {"min": "200 mW"}}
    tests = {"z": ("A", weak), "b": ("B", weak), "c": ("C", "sim-amplifier")}
    tests["a/again"] = ("A", "sim-amplifier")
    for name, (serial, bench) in tests.items():
        labmeas.run(procedure, bench, out=folder / name, serial=serial, report=False)
    return folder


def test_a_folder_of_runs_is_a_lot(lot):
    data = json.loads(call(lot, "--json").stdout)
    assert (data["units"], data["passed"]) == (3, 2)
    assert data["lot"]["first_pass_yield"] == pytest.approx(1 / 3)
    assert data["lot"]["statistics"][0]["mean"] == pytest.approx((25 + 25 + 21) / 3, abs=0.2)
    with (lot / "results.csv").open(newline="") as file:
        assert [row["serial"] for row in csv.DictReader(file)] == ["B", "A", "C"]
    assert "Yield 66.6" in Path(data["report"]).read_text("utf-8")
    assert Path(data["workbook"]).read_bytes().startswith(b"PK")


@in_ci
def test_a_comparison_in_the_terminal(lot, tmp_path):
    text = call(lot / "z", lot / "a/again", "--out", tmp_path / "both.html").stdout
    table = {line.split()[0]: line.split() for line in text.splitlines() if "(dB" in line}
    assert float(table["Gain"][2]) == pytest.approx(4, abs=0.1)
    assert (table["Gain"][-1], table["IIP3"][-1]) == ("yes", "no")
    assert text.isascii()
    assert all(len(line) <= 80 for line in text.splitlines() if not line.startswith("Report"))


def test_bad_arguments_are_refused_by_name(lot, tmp_path):
    for args, words in (
        ((lot, "--workbook", "lot.xls"), ".xlsx"),
        ((lot, lot / "b"), "is a folder of runs"),
        ((tmp_path,), "holds no run"),
    ):
        reply = call(*args, "--json")
        assert reply.exit_code == 2
        assert words in json.loads(reply.stdout)["error"]


def test_a_lots_table_names_the_runs_that_have_no_serial(tmp_path):
    for name in ("left", "right"):
        labmeas.run("in-band", "sim-amplifier", out=tmp_path / name, name="Amp", report=False)
    call(tmp_path)
    with (tmp_path / "results.csv").open(newline="") as file:
        assert [row["run_label"] for row in csv.DictReader(file)] == ["Amp (left)", "Amp (right)"]
