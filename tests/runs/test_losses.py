"""The commonest set-up error, a wrong or missing loss, is never silent."""

import json
import math
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

import labmeas
from labmeas import Result, bundled
from labmeas.cli import app
from labmeas.procedures import Point
from labmeas.procedures.checks.nominal_gain import with_gain_note

AMPLIFIER = (bundled.folder("sim_configs") / "sim-amplifier.toml").read_text(encoding="utf-8")
# What the starter files are put in front of: 6 dB to the DUT, 3 dB from it, and an OIP3 of 25 dBm.
HARDWARE = """
[simulation]
generator1.true_loss = 6
generator2.true_loss = 6
analyzer.true_loss = 3
source_ip3 = 35
stage = [{ gain = 20, nf = 4, iip3 = 5 }]
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(*args):
    return CliRunner().invoke(app, args, catch_exceptions=False)


def flags(result):
    return {flag.code: flag.message for flag in result.flags}


def test_the_first_run_with_the_starter_files():
    assert "labmeas calibrate" in call("init").stdout
    bench = Path("bench.toml")
    bench.write_text(bench.read_text() + HARDWARE)
    careless = labmeas.run("procedure.toml", bench, report=False)
    assert "generator1 or generator2 or analyzer" in flags(careless.results[0])["loss-unstated"]
    assert re.search(r"(8\.9|9\.[01]) dB below", flags(careless.results[0])["gain-unexpected"])
    assert "not stated" in careless.paths["analyzer"]

    text = re.sub(r'# loss = "\? dB"(?= +# from the DUT)', "loss = 3", bench.read_text())
    bench.write_text(text.replace("# calibration =", "calibration ="))
    made = json.loads(call("calibrate", "bench.toml", "procedure.toml", "--json").stdout)
    # At the vouched intercept, the generators' IM3 of IIP3 35 dBm can cost just 0.1 dB.
    ratio = 10 ** (-2 * (35 - made["vouches"][0]["iip_dbm"]) / 20)
    assert -20 * math.log10(1 - ratio) / 2 == pytest.approx(0.1, abs=0.02)
    (result,) = labmeas.run("procedure.toml", bench, report=False).results
    assert (result.status, result.flags) == ("ok", ())
    assert result.oip_dbm == pytest.approx(25, abs=0.3)


def test_a_wrong_output_loss_is_flagged_but_still_passes():
    wrong = AMPLIFIER.replace('"3 dB"', '"10 dB"')
    Path("bench.toml").write_text(wrong.replace('"keysight-x"', "{ true_loss = 3 }"))
    procedure = {"frequency": 1e9, "spacing": 1e6, "dut": {"max_input": 0, "gain": 20}}
    run = labmeas.run(procedure, "bench.toml", report=False)
    assert run.passed
    assert re.search(r"(6\.9|7\.[01]) dB above", flags(run.results[0])["gain-unexpected"])
    assert flags(labmeas.load_run(run.folder, rejudge=True).results[0]) == flags(run.results[0])


@pytest.mark.parametrize(
    ("gain_db", "compression_db", "dut", "flagged"),
    [
        (22.0, None, {"gain": 20}, False),
        (17.1, None, {"gain": 20}, True),
        (17.1, None, {"gain": 20, "gain_tolerance": 4}, False),
        (15.0, 5.0, {"gain": 20}, False),  # a compressed amplifier
        (15.0, 5.0, {"gain": 15}, False),
        (15.0, 2.0, {"gain": 20}, True),
        (None, None, {"gain": 20}, False),
        (3.0, None, {}, False),
    ],
)
def test_how_far_is_far(gain_db, compression_db, dut, flagged):
    point = Point(frequency=1e9, spacing=1e6, dut={"max_input": 0, **dut})
    result = Result(method="imd", status="ok", gain_db=gain_db, compression_db=compression_db)
    assert ("gain-unexpected" in flags(with_gain_note(result, point))) == flagged


@pytest.mark.parametrize(("dut", "advice"), [({}, "State the DUT's gain"), ({"gain": 20}, "max_i")])
def test_a_dry_run_that_misses_output_level(dut, advice):
    procedure = {"frequency": 1e9, "spacing": 1e6, "output_level": 25, "method": "imd"}
    procedure["dut"] = {"max_input": -5, **dut}
    (result,) = labmeas.run(procedure, "sim-pa", dry_run=True, report=False).results
    message = flags(result)["level-not-reached"]
    assert advice in message
    assert ("max_input" in message) == bool(dut)
