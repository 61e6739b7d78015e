import json
from math import log10
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

import labmeas
from labmeas.bench.file import read_bench_file
from labmeas.cli import app
from labmeas.runs.bench_intercept import estimate

# The bench's IIP3 by its pads, as benchmarks/ngspice.py simulated it.
NGSPICE = json.loads((Path(__file__).parents[1] / "calc/ngspice/leak.json").read_text("utf-8"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bench(loss, combiner=""):
    ports = "".join(
        f'[{role}]\nresource = "TCPIP::{role}.invalid::INSTR"\nloss = {loss}\n'
        for role in ("generator1", "generator2", "analyzer")
    )
    Path("bench.toml").write_text(f"{ports}[combiner]\n{combiner}")
    return read_bench_file("bench.toml")


def result(iip_dbm, **keys):
    known = {"method": "in-band", "order": 3, "frequency_hz": 1e9, "status": "ok"}
    return labmeas.Result(iip_dbm=iip_dbm, **known | keys)


@pytest.mark.parametrize("pad_db", NGSPICE)
def test_agrees_with_ngspice(pad_db):
    file = bench(int(pad_db) + 6.02, f"isolation = 6.02\npad = {pad_db}")
    assert estimate(file, [result(0)], 0.1).iip3_dbm == approx(NGSPICE[pad_db], abs=0.02)


@pytest.mark.parametrize("key", ["pad", "isolator"])
def test_the_advice_is_just_enough(key):
    first = estimate(bench(16, "isolation = 20"), [result(15)], 0.1)
    # A product of this relative voltage moves the intercept by 0.1 dB.
    assert first.needed_iip3_dbm == approx(15 - 10 * log10(1 - 10**-0.01))
    assert first.pad_fits
    advised_db = getattr(first, f"{key}_db")
    for less_db, enough in ((0, True), (1, False)):
        file = bench(16, f"isolation = 20\n{key} = {advised_db - less_db}")
        assert (estimate(file, [result(15)], 0.1).iip3_dbm >= first.needed_iip3_dbm) == enough


def test_the_worst_third_order_point_counts():
    results = [
        result(10),
        result(8, frequency_hz=2e9),
        result(60, order=2),
        result(None, status="invalid"),
    ]
    found = estimate(bench("[[1e9, 7], [2e9, 12]]"), results, 0.1)
    # 24.4 dBm is needed. Pads of 4 and 5 dB give 24.2 and 25.4 dBm, and 6 dB would fit.
    assert (found.frequency_hz, found.dut_iip3_dbm) == (2e9, 8)
    assert (found.pad_db, found.pad_fits) == (5, True)
    assert estimate(bench(7), results[2:], 0.1) is None


def test_distortion_in_dbc_needs_its_product_within_the_tolerance():
    found = estimate(bench(7), [result(None, method="imd", level_dbm=-5, imd_dbc=-40)], 0.1)
    assert found.needed_iip3_dbm == approx(15 - 10 * log10(1 - 10**-0.005))


@pytest.mark.parametrize(
    ("loss", "combiner", "assumed"),
    [
        (7, "", "generator_ip3 30 dBm, no pad, no isolator, isolation 6 dB (resistive)"),
        (7, "pad = 3\ngenerator_ip3 = 40", "no isolator, isolation 20 dB (hybrid)"),
        (7, "pad = 0\ngenerator_ip3 = 40\nisolation = 25\nisolator = 0", ""),
        (
            7,
            "pad = 10\ngenerator_ip3 = 40\nisolation = 25\nisolator = 0",
            "loss 13 dB (pad and combiner alone exceed 7 dB)",
        ),
    ],
)
def test_every_assumed_figure_is_named(loss, combiner, assumed):
    assert ", ".join(estimate(bench(loss, combiner), [result(0)], 0.1).assumed) == assumed


def test_a_dry_run_prints_and_keeps_the_estimate():
    bench(7, 'isolation = "20 dB"')
    Path("p.toml").write_text(
        "frequency = 1e9\nspacing = 1e6\ntolerance = 0.2\n[dut]\nmax_input = 5\ngain = 9\niip3 = 25"
    )
    line = "run p.toml --bench bench.toml --dry-run --no-report --out dry"
    printed = CliRunner().invoke(app, line.split()).stdout
    assert "about 33 dBm at 1 GHz" in printed
    words = " ".join(printed.split())
    assert "Padding needed isolators of 12 dB, one after each generator." in words
    assert "loss after the combiner, but the path has too little loss" in words
    assert "generator_ip3 30 dBm, no pad, no isolator" in printed
    Path("bench.toml").unlink()
    kept = labmeas.load_run("dry").dry_run.bench_intercept
    assert kept.needed_iip3_dbm == approx(25 - 10 * log10(1 - 10**-0.02), abs=0.2)


def test_a_wrong_figure_is_refused():
    with pytest.raises(labmeas.InputError, match=r"combiner\.isolation"):
        bench(7, "isolation = -20")
