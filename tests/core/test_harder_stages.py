"""Class AB, memory, junctions and ripple, against closed forms and sampled waveforms."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from labmeas.core.cascade import cascade
from labmeas.core.lineup import propagate, tones
from labmeas.core.stage import Memory, PowerLaw, Ripple, Stage
from labmeas.sim import Truth

F1, F2 = 1000e6, 1001e6
LOWER, UPPER = (2, -1), (-1, 2)
# One period of two tones, at 101 and 102 cycles.
CYCLE = np.arange(2**16) * (2 * np.pi / 2**16)


def peak(level_dbm):
    return math.sqrt(2 * 10 ** (level_dbm / 10))


def two_tones(level1_dbm, level2_dbm):
    return peak(level1_dbm) * np.cos(101 * CYCLE) + peak(level2_dbm) * np.cos(102 * CYCLE)


def line_dbm(waveform, a, b):
    return 10 * np.log10(2 * abs(np.fft.rfft(waveform, norm="forward")[101 * a + 102 * b]) ** 2)


def output(stages, level1_dbm, level2_dbm):
    return propagate(stages, tones([F1, F2], [level1_dbm, level2_dbm]))[-1]


@pytest.mark.parametrize("expansion_db", [0.01, 0.3, 1.5, 6])
def test_class_ab_expands_then_compresses_and_keeps_its_intercept(expansion_db):
    truth = Truth([Stage(gain_db=12, iip3_dbm=30, expansion_db=expansion_db)])
    gains_db = np.array([truth.gain_db(F1, level) for level in np.arange(-10, 50, 0.25)]) - 12
    assert gains_db.max() == approx(expansion_db, rel=0.01)
    assert gains_db[: gains_db.argmax()].min() > 0 and gains_db[-1] < -3
    for side in (LOWER, UPPER):
        assert truth.intercept(F1, F2, side).oip_dbm == approx(42, abs=1e-3)


def test_class_ab_is_a_pair_of_devices_biased_apart():
    def pair(u, bias=1.0):
        return (np.tanh(u + bias) + np.tanh(u - bias)) * np.cosh(bias) ** 2 / 2

    cosine = np.cos(CYCLE[::256])
    gain = max(2 * np.mean(pair(v * cosine) * cosine) / v for v in np.arange(0.5, 2, 0.01))
    iip3_dbm = line_dbm(pair(two_tones(-60, -60)), 2, -1) / -2 - 90
    stages = [Stage(iip3_dbm=iip3_dbm, expansion_db=20 * math.log10(gain))]
    for level_dbm in (-25, -15, -10, -3, 3):
        expected, found = pair(two_tones(level_dbm, level_dbm)), output(stages, *[level_dbm] * 2)
        for line in ((1, 0), LOWER, (3, -2), (4, -3)):
            assert found.level_dbm(*line) == approx(line_dbm(expected, *line), abs=0.05)

    def im3(level_dbm):
        return np.mean(pair(two_tones(level_dbm, level_dbm)) * np.cos(100 * CYCLE))

    sweet_dbm = brentq(im3, -20, 0)
    assert output(stages, sweet_dbm, sweet_dbm).level_dbm(*LOWER) < sweet_dbm - 80


@pytest.mark.parametrize("op1db_dbm", [-12, -6, 2])
def test_class_ab_meets_a_stated_compression_point(op1db_dbm):
    truth = Truth([Stage(iip3_dbm=0, op1db_dbm=op1db_dbm, expansion_db=0.5)])
    assert truth.ip1db_dbm(F1) == approx(op1db_dbm + 1, abs=0.01)
    assert truth.intercept(F1, F2, LOWER).iip_dbm == approx(0, abs=1e-3)
    assert truth.gain_db(F1, -25) > 0


@pytest.mark.parametrize("spacing_hz", [1e3, 3e5, 1e6, 3e7])
@pytest.mark.parametrize("phase_deg", [0, 90, 250])
@pytest.mark.parametrize("expansion_db", [None, 0.5])
def test_memory_gives_each_side_its_own_intercept(spacing_hz, phase_deg, expansion_db):
    memory = Memory(1 / (2 * math.pi * 1e6), -6, phase_deg)
    truth = Truth([Stage(iip3_dbm=10, iip2_dbm=25, memory=memory, expansion_db=expansion_db)])
    share = cmath.rect(10 ** (-6 / 20), math.radians(phase_deg))
    for side, beat_hz in ((LOWER, -spacing_hz), (UPPER, spacing_hz)):
        im3 = abs(1 + share * 1j * beat_hz / (1e6 + 1j * beat_hz))
        found = truth.intercept(F1, F1 + spacing_hz, side)
        assert found.iip_dbm == approx(10 - 10 * math.log10(im3), abs=1e-3)


def test_memory_is_a_lagging_supply_in_the_time_domain():
    """A complex envelope, stepped through the differential equation of the bias network."""
    steps, time_constant_s = 4000, 2e-7
    turn = np.exp(2j * np.pi * np.arange(steps) / steps)  # one beat of the tones, 1 us
    envelope = 10 ** (-40 / 20) + 10 ** (-43 / 20) * turn
    power, slow, lagging = np.abs(envelope) ** 2, 0.0, []
    for now in np.tile(power, 4):
        slow += (now - slow) * 1e-6 / steps / time_constant_s
        lagging.append(slow)
    sag = power + cmath.rect(0.5, 1.0) * (power - lagging[-steps:])
    lines_dbm = 20 * np.log10(np.abs(np.fft.fft(envelope * (1 - sag), norm="forward")[[-1, 2]]))
    memory = Memory(time_constant_s, 20 * math.log10(0.5), math.degrees(1.0))
    found = output([Stage(iip3_dbm=0, memory=memory)], -40, -43)
    assert [found.level_dbm(*LOWER), found.level_dbm(*UPPER)] == approx(lines_dbm, abs=0.02)


def test_memory_leaves_one_tone_alone_and_a_high_lo_swaps_its_sides():
    stage = Stage(iip3_dbm=0, op1db_dbm=-12, memory=Memory(1.6e-7, -3))
    assert Truth([stage]).ip1db_dbm(F1) == approx(-11, abs=0.01)
    direct, inverted = Truth([stage]), Truth([Stage(lo_hz=1070e6), stage])
    lower_dbm, upper_dbm = (direct.intercept(F1, F2, side).iip_dbm for side in (LOWER, UPPER))
    assert abs(lower_dbm - upper_dbm) > 2
    assert inverted.intercept(F1, F2, LOWER).iip_dbm == approx(upper_dbm, abs=1e-3)


@pytest.mark.parametrize("slope", [2, 2.2, 2.5, 2.8])
def test_a_junction_has_its_slope_at_every_drive_and_no_intercept(slope):
    truth = Truth([Stage(gain_db=-1, iip2_dbm=150, power_law=PowerLaw(slope, -90, 10))])
    for level_dbm in (-50, -20, 10, 35):
        expected_dbm = 10 - 90 - 1 + slope * (level_dbm - 10)
        assert truth.product_dbm(F1, F2, UPPER, level_dbm) == approx(expected_dbm, abs=0.005)
    odd, even = truth.intercept(F1, F2, LOWER), truth.intercept(F1, F2, (1, 1))
    assert (odd.exists, odd.slope, odd.receiver_oip_dbm) == (False, slope, -math.inf)
    assert (even.exists, even.slope, even.iip_dbm) == (True, 2, approx(150, abs=0.01))


def test_the_cascade_equations_say_that_they_leave_a_junction_out():
    found = cascade([Stage("isolator", power_law=PowerLaw(2.4, -90, 10)), Stage(iip3_dbm=5)])
    assert found.iip3_dbm == approx(5)
    assert "'isolator' has no third-order intercept" in found.warnings[0]


@pytest.mark.parametrize("slope", [2.2, 2.8])
@pytest.mark.parametrize("second_dbm", [0, -1, -6, -20])
def test_aliasing_spares_a_junctions_lines(slope, second_dbm):
    def term(x):
        return x * np.abs(x) ** (slope - 1)

    scale_db = -80 - line_dbm(term(two_tones(0, 0)), *LOWER)
    expected = term(two_tones(0, second_dbm))
    found = output([Stage(power_law=PowerLaw(slope, -80, 0))], 0, second_dbm)
    ninth = [(5, -4)] * (second_dbm > -20)  # with a tone 20 dB down, it lies under -180 dBc
    for line in (LOWER, UPPER, (3, -2), (4, -3), *ninth):
        assert found.level_dbm(*line) == approx(line_dbm(expected, *line) + scale_db, abs=0.02)


@pytest.mark.parametrize("phase_deg", [0, 70, 180])
def test_ripple_is_a_modulated_gain(phase_deg):
    x = two_tones(-30, -32)
    depth = 2 * 10 ** (-62 / 20)
    expected = (x - x**3 * 2 / 3) * (1 - depth * np.cos(CYCLE + math.radians(phase_deg)))
    stage = Stage(iip3_dbm=0, shape="cubic", ripple=Ripple(F2 - F1, -62, phase_deg))
    found = output([stage], -30, -32)
    for a, b in (LOWER, UPPER):
        voltage = found.amplitude[found.frequency_hz == a * F1 + b * F2].sum()
        assert 20 * math.log10(abs(voltage)) == approx(line_dbm(expected, a, b), abs=0.01)
    assert Truth([stage]).intercept(F1, F2, LOWER).iip_dbm == approx(0, abs=1e-3)
