"""Mismatch, reverse paths and parallel paths, against ngspice and against textbook formulas."""

import cmath
import json
from itertools import product
from math import cos, log10, radians
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import labmeas
from labmeas import calc
from labmeas.cli import app
from labmeas.core.lineup import propagate, tones
from labmeas.files.lineup import read_lineup
from labmeas.sim.truth import Truth

NGSPICE = Path(__file__).parent / "ngspice"  # written by benchmarks/ngspice.py
CASES = json.loads((NGSPICE / "results.json").read_text("utf-8"))
AMPLIFIER = "gain = 15, nf = 3, oip3 = 30"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*stages):
    Path("a.toml").write_text(f"stage = [{', '.join(f'{{{keys}}}' for keys in stages)}]")
    return Path("a.toml")


def lineup(*stages, **plan):
    return calc.lineup(write(*stages), **{"frequency": 900e6, "level": -60} | plan)


def parallel(*branches):
    return f"branch = [{', '.join(f'{{{keys}}}' for keys in branches)}]"


def two_port(name, s11, s21, s12, s22, ohms=50):
    row = " ".join(f"{s.real} {s.imag}" for s in map(complex, (s11, s21, s12, s22)))
    Path(f"{name}.s2p").write_text(f"# MHz S RI R {ohms}\n1 {row}\n3000 {row}\n")
    return f"name = '{name}', touchstone = '{name}.s2p'"


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_ngspice(name):
    path, plan, expected = NGSPICE / f"{name}.toml", CASES[name]["plan"], CASES[name]["ngspice"]
    found = calc.lineup(path, **plan)
    for key, level_dbm in expected.items():
        place = found.input if key.startswith("input_") else found.stages[-1]
        assert getattr(place, key.removeprefix("input_")) == approx(level_dbm, abs=0.1), key
    assert found.phase_range is None
    assert not found.warnings

    f1_hz, f2_hz = found.tones_hz
    simulated_dbm = Truth(read_lineup(path)).product_dbm(f1_hz, f2_hz, (2, -1), plan["level"])
    assert simulated_dbm == approx(expected["intermod_dbm"], abs=0.1)


def test_a_bench_measures_a_mismatched_dut_and_a_dry_run_finds_its_branches_files():
    dut = {"max_input": -10, "lineup": str(NGSPICE / "balanced.toml")}
    procedure = {"frequency": 100.375e6, "spacing": 0.25e6, "dut": dut}
    (result,) = labmeas.run(procedure, "sim-amplifier", dry_run=True, report=False).results
    levels = CASES["balanced"]["ngspice"]
    oip3_dbm = (2 * levels["tone1_dbm"] + levels["tone2_dbm"] - levels["intermod_dbm"]) / 2
    assert (result.status, result.oip_dbm) == ("ok", approx(oip3_dbm, abs=0.2))


@pytest.mark.parametrize("level_dbm", [-60, -5])
def test_stated_figures_are_met_between_matched_ends(level_dbm):
    keys = f"{AMPLIFIER}, iip2 = 30, op1db = 17"
    (matched,) = lineup(keys, level=level_dbm).stages
    file = two_port("amp", 0.4j, 10 ** (15 / 20) * 1j, 0.1, -0.3)
    (row,) = lineup(f"{file}, {keys.removeprefix('gain = 15, ')}", level=level_dbm).stages
    assert (row.tone1_dbm, row.intermod_dbm) == approx((matched.tone1_dbm, matched.intermod_dbm))


def test_a_matched_lineup_has_no_reverse_figures():
    found = lineup("gain = -3", AMPLIFIER)
    assert (found.input, found.stages[0].reverse, found.phase_range) == (None, None, None)


def test_what_reaches_the_input_through_a_pad():
    found = lineup("gain = -3", f"name = 'amp', {AMPLIFIER}, reverse_isolation = 25")
    output_dbm = 3 * (-63 + 15) - 2 * 30
    assert found.input.intermod_dbm == approx(output_dbm - 25 - 3, abs=0.01)
    assert (found.input.product, found.input.returned_from) == ("2f1-f2", "amp")
    assert (found.input.tone1_dbm, found.phase_range) == (None, None)

    found = lineup("gain = -3", f"{AMPLIFIER}, input_return_loss = 10, reverse_isolation = inf")
    assert (found.input.return_loss_db, found.input.tone2_dbm) == approx((16, -76))
    assert found.input.intermod_dbm is None


def test_a_product_that_has_come_back_is_named():
    stages = two_port("first", 0, 2, 0, 0.5), two_port("second", 0, 4, 0.1, 0) + ", oip3 = 20"
    first, second = lineup(*stages).stages
    assert first.reverse.returned_from == "second"
    # The product goes back through S12, and is reflected by S22. The tones meet no reflection.
    made_dbm = 3 * (-60 + 20 * log10(8)) - 2 * 20
    assert first.reverse.returned_dbm == approx(made_dbm - 20, abs=0.01)
    assert second.intermod_dbm == approx(made_dbm + 20 * log10(1 + 0.1 * 0.5 * 4), abs=0.01)
    done = CliRunner().invoke(app, ["calc", "lineup", "a.toml", "--frequency", "900MHz"])
    assert "come back from 'second' to the output of 'first'" in done.stdout
    assert "No product in the channel reaches the input" in done.stdout


def test_the_range_of_two_return_losses():
    found = lineup("gain = 10, output_return_loss = 6", f"{AMPLIFIER}, input_return_loss = 8")
    low_db, high_db = (-20 * log10(1 + sign * 10 ** (-14 / 20)) for sign in (1, -1))
    spans = found.phase_range
    assert spans.channel_gain_db == approx((25 + low_db, 25 + high_db), abs=0.005)
    assert spans.receiver_iip_dbm == approx((5 - high_db, 5 - low_db), abs=0.005)
    assert spans.receiver_oip_dbm == approx((30, 30), abs=0.005)
    assert found.stages[-1].channel_gain_db == approx(25, abs=0.2)
    assert not found.warnings  # mismatch loss is no compression
    line = ["calc", "lineup", "a.toml", "--frequency", "900MHz"]
    assert f"{25 + high_db:.2f}" in CliRunner().invoke(app, line).stdout
    printed = json.loads(CliRunner().invoke(app, [*line, "--json"]).stdout)
    assert printed["phase_range"]["channel_gain_db"] == approx(spans.channel_gain_db, abs=0.005)


def test_a_cable_of_unknown_length_between_two_files():
    found = lineup(two_port("a", 0, 2, 0, 0.5j), "gain = -1", two_port("b", 0.4, 5, 0, 0))
    echo = 0.2 * 10 ** (-2 / 20)
    expected_db = [19 - 20 * log10(1 + sign * echo) for sign in (1, -1)]
    assert found.phase_range.channel_gain_db == approx(expected_db, abs=0.005)


def test_a_declared_filter_reflects_what_it_stops():
    channel = "filter = {centre = 900e6, bandwidth = 2e5, rejection = 20}, input_return_loss = 20"
    found = lineup(channel, AMPLIFIER)
    assert found.input.return_loss_db == approx(20)
    assert found.input.tone1_dbm == approx(-60 + 10 * log10(1 - 0.01 * 0.99))


@pytest.mark.parametrize("lo_hz", [830e6, 970e6])
@pytest.mark.sampled
def test_the_range_is_that_of_files_with_every_phase(lo_hz):
    """With feedback ahead of a mixer, whose high-side LO turns the phases over."""
    mixer, last = f"gain = -6, iip3 = 14, lo = {lo_hz}", "gain = 9, iip3 = 12, product_phase = 60"
    declared = "gain = 14, iip3 = 3, reverse_isolation = 20"
    load = two_port("load", 0.5, 0.8, 0.8, 0)
    spans = lineup(declared, load, mixer, last, spacing=1e5).phase_range
    intercepts = []
    for degrees in range(0, 360, 15):
        file = two_port("amp", 0, 10 ** (14 / 20), cmath.rect(0.1, radians(degrees)), 0)
        truth = Truth(read_lineup(write(f"{file}, iip3 = 3", load, mixer, last)))
        intercepts.append(truth.intercept(900.1e6, 900.2e6, (2, -1)).receiver_iip_dbm)
    assert max(intercepts) - min(intercepts) > 0.5
    assert spans.receiver_iip_dbm == approx((min(intercepts), max(intercepts)), abs=0.02)


def test_far_tones_meet_other_phases_than_the_channel():
    stages = "gain = 10, output_return_loss = 6", "gain = 9, iip2 = 40, input_return_loss = 8"
    ripple_db = [-20 * log10(1 + sign * 10 ** (-14 / 20)) for sign in (1, -1)]
    iip2_dbm = [30 - f1 - f2 + channel for f1, f2, channel in product(ripple_db, repeat=3)]
    spans = lineup(*stages, tones=(400e6, 500e6)).phase_range
    assert spans.order == 2
    assert spans.receiver_iip_dbm == approx((min(iip2_dbm), max(iip2_dbm)), abs=0.01)


def test_mismatch_changes_the_noise_as_it_changes_the_gain():
    stages = two_port("a", 0, 100, 0, 0.5) + ", nf = 2", two_port("b", 0.5, 2, 0, 0) + ", nf = 3"
    truth = Truth(read_lineup(write(*stages)))
    assert truth.gain_db(1e9) == approx(20 * log10(200 / 0.75))
    assert truth.nf_db(1e9) == approx(2, abs=0.001)


def test_two_total_reflections_that_face_each_other_stay_finite():
    Path("block.s2p").write_text("# MHz S RI\n10 1 0 1e-9 0 1e-9 0 1 0\n20 0 0 1 0 1 0 0 0\n")
    stages = read_lineup(write("iip2 = 30", *["touchstone = 'block.s2p'"] * 2, AMPLIFIER))
    output = propagate(stages, tones([900e6, 901e6], [-50, -50]))[-1]
    assert np.isfinite(output.amplitude).all()
    assert output.level_dbm(1, 0) == approx(-35, abs=0.01)


def test_warnings_of_the_network():
    def warning(*stages):
        return lineup(*stages, "gain = 1, iip3 = 30").warnings[-1]

    assert "may oscillate" in warning(two_port("a", 0, 2, 0, 0.9), two_port("b", 1.2, 2, 0, 0))
    assert "50 and 75 ohms" in warning(two_port("a", 0, 1, 0, 0), two_port("b", 0, 1, 0, 0, 75))
    feedback = "gain = 20, reverse_isolation = 10"
    assert "without limit" in warning("output_return_loss = 6", feedback, "input_return_loss = 3")
    assert "more than 80" in warning(*["input_return_loss = 40, output_return_loss = 40"] * 27)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("DB\n1 0 0 -6.0206 0 0 0 0 0\n3000 0 0 -6.0206 0 0 0 0 0", "S11, S12, S22"),
        ("RI\n1 0.1 0 0.5 0 0 0 0 0\n3000 0.1 0 0.5 0 0 0 0 0", "S12, S22"),
    ],
)
def test_a_file_that_was_measured_forwards_only(text, names):
    Path("pad.s2p").write_text(f"# MHz S {text}\n")
    found = lineup("touchstone = 'pad.s2p'", two_port("amp", 0.5, 2, 0, 0) + ", oip3 = 30")
    assert found.stages[-1].channel_gain_db == approx(0, abs=0.001)
    (warning,) = found.warnings
    assert f"only zeros for {names}," in warning


def every_way(*stages):
    """Gain, OIP3 and noise figure by the equations, the lineup analysis and the simulator."""
    equations, row = calc.cascade(write(*stages), frequency=900e6), lineup(*stages).stages[-1]
    truth = Truth(read_lineup(write(*stages)))
    simulated = truth.intercept(901e6, 902e6, (2, -1))
    return [
        (equations.gain_db, equations.oip3_dbm, equations.nf_db),
        (row.channel_gain_db, row.orders[0].oip_dbm, equations.nf_db),
        (simulated.gain_db, simulated.oip_dbm, truth.nf_db(900e6)),
    ]


@pytest.mark.parametrize(
    ("stage", "count"),
    [
        (parallel(AMPLIFIER, AMPLIFIER), 2),
        (parallel(AMPLIFIER, AMPLIFIER, AMPLIFIER), 3),
        (parallel(*[parallel(AMPLIFIER, AMPLIFIER)] * 2), 4),
        (parallel(AMPLIFIER, AMPLIFIER) + ", hybrid = 90", 2),
        (parallel(*[f"{AMPLIFIER}, lo = 970e6"] * 2), 2),
        (parallel(*[f"{AMPLIFIER}, reverse_isolation = 20"] * 2) + ", hybrid = 180", 2),
    ],
)
def test_equal_amplifiers_share_the_power(stage, count):
    for figures in every_way(stage):
        assert figures == approx((15, 30 + 10 * log10(count), 3), abs=0.005)


def test_phase_imbalance_costs_gain_intercept_and_noise_figure():
    lost_db = -20 * log10(cos(radians(20)))
    for figures in every_way(parallel(AMPLIFIER, f"{AMPLIFIER}, phase = 40")):
        assert figures == approx((15 - lost_db, 33.01 - lost_db, 3 + lost_db), abs=0.005)


def test_a_dead_branch_costs_6_db_of_gain_and_3_db_of_intercept():
    for figures in every_way(parallel(AMPLIFIER, "gain = -200")):
        assert figures[:2] == approx((15 - 6.02, 30 - 3.01), abs=0.005)


@pytest.mark.parametrize("ports", ["", ", reverse_isolation = 20"])
@pytest.mark.parametrize(("hybrid", "oip2_dbm"), [(0, 53.01), (90, 56.02), (180, None)])
def test_hybrids_and_second_order(hybrid, oip2_dbm, ports):
    stage = parallel(*[f"gain = 15, oip2 = 50{ports}"] * 2) + f", hybrid = {hybrid}"
    orders = lineup(stage, tones=(400e6, 500e6)).stages[0].orders
    found_dbm = next((each.oip_dbm for each in orders if each.order == 2), None)
    assert [found_dbm, calc.cascade("a.toml").oip2_dbm] == approx([oip2_dbm] * 2, abs=0.01)


def test_a_quadrature_pair_hides_its_reflections():
    pair = parallel(*[f"{AMPLIFIER}, input_return_loss = 6"] * 2)
    assert lineup(pair).input.return_loss_db == approx(6)
    assert lineup(f"{pair}, hybrid = 90").input.return_loss_db is None


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (parallel(AMPLIFIER), "Add another"),
        (parallel(AMPLIFIER, AMPLIFIER) + ", gain = -1", "with branches cannot have 'gain' itself"),
        (parallel(AMPLIFIER, "gian = 1"), "stage.1.branch.2: unknown key 'gian'"),
        (parallel(AMPLIFIER, "agc = 0"), "a branch cannot have 'agc'"),
        (parallel("lo = 1e8", "lo = 2e8"), "share one LO"),
        (parallel("lo = 1e8", "lo = 1e8") + ", hybrid = 90", "mixers cannot have a hybrid"),
        (parallel(AMPLIFIER, f"{AMPLIFIER}, phase = 180"), "cancel each other"),
        ("hybrid = 90", "feeds two branches"),
        ("input_return_loss = -12", "input_return_loss: should be greater than or equal to 0"),
        ("lo = 1e8, reverse_isolation = 20", "without a reverse path"),
        ("touchstone = 'a.s2p', reverse_isolation = 20", "Remove those keys"),
        ("touchstone = 'open.s2p'", "S21 is zero"),
    ],
)
def test_impossible_stages(stage, message):
    two_port("open", 1, 0, 0, 1)
    with pytest.raises(labmeas.InputError, match=message):
        lineup(stage)
