"""A stage's output figures are met at every frequency, by the calculators and the simulator."""

from pathlib import Path

import pytest
from pytest import approx

from labmeas import calc
from labmeas.core.lineup import propagate, tones
from labmeas.files.lineup import read_lineup
from labmeas.sim.truth import Truth

# Each has 15 dB of gain at 500 MHz, and 12 dB at 1 GHz.
GAINS = [
    'touchstone = "amp.s2p"',
    'touchstone = "tilt.s2p", gain = 20',
    "gain = 12, gain_slope = -6",
]


def s2p(name, gains_db):
    rows = "".join(f"{mhz} -20 0 {gain} 0 -40 0 -20 0\n" for mhz, gain in gains_db.items())
    Path(name).write_text(f"# MHz S DB R 50\n{rows}")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    s2p("amp.s2p", {100: 17.4, 1500: 9})
    s2p("tilt.s2p", {100: -2.6, 1500: -11})


def lineup(*stages):
    Path("a.toml").write_text(f"stage = [{', '.join(f'{{{keys}}}' for keys in stages)}]")
    return Path("a.toml")


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize(("frequency_hz", "gain_db"), [(500e6, 15), (1e9, 12)])
def test_output_figures_use_the_gain_at_the_frequency(gain, frequency_hz, gain_db):
    path = lineup(f"{gain}, nf = 2, oip3 = 25, oip2 = 45, op1db = 13")
    found = calc.cascade(path, frequency=frequency_hz)
    assert (found.oip3_dbm, found.oip2_dbm, found.iip3_dbm) == approx((25, 45, 25 - gain_db))
    assert not found.warnings

    third = calc.lineup(path, frequency=frequency_hz).stages[0].orders[0]
    assert (third.receiver_oip_dbm, third.cascade_iip_dbm) == approx((25, 25 - gain_db), abs=0.01)
    halves_hz = (0.4 * frequency_hz, 0.6 * frequency_hz)
    second = calc.lineup(path, frequency=frequency_hz, tones=halves_hz).stages[0].orders[0]
    assert second.receiver_oip_dbm == approx(45, abs=0.01)

    truth = Truth(read_lineup(path))
    in_band = truth.intercept(frequency_hz - 5e4, frequency_hz + 5e4, (2, -1))
    assert (in_band.oip_dbm, in_band.gain_db) == approx((25, gain_db), abs=0.01)
    assert truth.ip1db_dbm(frequency_hz) == approx(13 - gain_db + 1, abs=0.01)


def test_an_input_figure_stays_at_the_input():
    found = calc.cascade(lineup(f"{GAINS[0]}, iip3 = 10, ip1db = 0"), frequency=1e9)
    assert (found.iip3_dbm, found.oip3_dbm, found.stages[0].stage_op1db_dbm) == approx((10, 22, 11))
    assert "has gain but no noise figure" in found.warnings[0]


def test_a_selective_module_is_rated_in_its_channel():
    s2p("module.s2p", {60: -20, 69.5: 20, 70.5: 20, 70.9: -20, 80: -20})
    path = lineup('touchstone = "module.s2p", lo = 830e6, oip3 = 25')
    calculated = calc.lineup(path, frequency=900e6).stages[0].orders[0]
    simulated = Truth(read_lineup(path)).intercept(901e6, 902e6, (2, -1))
    assert (calculated.receiver_iip_dbm, simulated.receiver_iip_dbm) == approx((5, 5), abs=0.01)


@pytest.mark.parametrize(("nf", "expected_db"), [("", 8), (", nf = 8", 8), (", nf = 9", 9)])
def test_the_noise_figure_of_a_lossy_file_includes_its_loss(nf, expected_db):
    path = lineup(f'touchstone = "tilt.s2p"{nf}')
    assert calc.cascade(path, frequency=1e9).nf_db == approx(expected_db)
    assert Truth(read_lineup(path)).nf_db(1e9) == approx(expected_db)


def test_lo_leakage_is_a_level_at_the_output():
    stages = read_lineup(lineup("gain = -6, gain_slope = -3, lo = 3e9, lo_leakage = -25"))
    assert propagate(stages, tones([3.1e9], [-40]))[-1].level_dbm(0) == approx(-25)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"{GAINS[0]}, gain = 12", "If both are the same amplifier"),
        ("gain = 9, oip3 = 25, filter = {high = 1e9, order = 2}", "lowers them by 3.0 dB"),
    ],
)
def test_doubtful_gains_get_a_warning(keys, message):
    (warning,) = calc.cascade(lineup(f"{keys}, nf = 2"), frequency=1e9).warnings
    assert message in warning
