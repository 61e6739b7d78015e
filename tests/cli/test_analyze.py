import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from labmeas.cli import app
from tests.analysis.synthetic import rows, sweep, trace, two_tones


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drive = np.arange(-50.0, -6, 2)
    (tmp_path / "sweep.csv").write_text("a,b,c\n" + rows(drive, *sweep(drive)))
    for name, lines in {
        "lna.csv": two_tones(30),
        "other.csv": two_tones(24, (-6, -6)),
        "cable.csv": two_tones(90),
    }.items():
        (tmp_path / name).write_text("Hz,dBm\n" + rows(*trace(lines)))


def analyze(arguments):
    outcome = CliRunner().invoke(app, ["analyze", *arguments.split(), "--json"])
    return outcome.exit_code, json.loads(outcome.stdout)


def test_a_trace_with_its_gain():
    status, data = analyze("lna.csv --gain 20dB")
    assert (status, data["run"]) == (0, None)
    assert data["results"][0]["iip_dbm"] == pytest.approx(10, abs=0.2)


def test_a_bound_exits_with_1():
    status, data = analyze("lna.csv cable.csv")
    assert (status, [result["status"] for result in data["results"]]) == (1, ["ok", "bound"])


def test_different_duts_need_separate():
    assert analyze("lna.csv other.csv")[0] == 1
    assert analyze("lna.csv other.csv --separate")[0] == 0


@pytest.mark.parametrize(
    "arguments", ["gone.csv", "sweep.csv", "lna.csv --gain 3MHz", "lna.csv --out ."]
)
def test_bad_input_exits_with_2(arguments):
    status, data = analyze(arguments)
    assert (status, data["results"]) == (2, [])


def test_named_columns_and_the_out_folder(tmp_path):
    status, _ = analyze("sweep.csv --drive-column a --tone-column b --product-column 3 --out out")
    assert status == 0
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8") as file:
        assert float(next(csv.DictReader(file))["oip_dbm"]) == pytest.approx(20, abs=0.1)
    assert "sweep.csv" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_reading_and_each_level_are_printed_and_saved(tmp_path):
    (tmp_path / "pa.csv").write_text("Pin,Pout (dBm),IM3\n0,23,-30\n3,26,-30\n6,29,-29\n9,32,-28\n")
    arguments = "analyze pa.csv --product-unit dBc --tone-basis total --out out"
    lines = CliRunner().invoke(app, arguments.split()).stdout.splitlines()
    assert "  Pout (dBm)  output tone, dBm, total of both tones (from an option)" in lines
    assert ["3.00", "22.99", "-30.00", "18.00", "37.99"] in [line.split() for line in lines]
    with (tmp_path / "out" / "levels.csv").open(encoding="utf-8") as file:
        assert [row["imd_dbc"] for row in csv.DictReader(file)] == ["-30", "-30", "-29", "-28"]
