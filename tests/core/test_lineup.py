"""The propagation model, against the figures its stages were given, and the truth read from it."""

import math

import numpy as np
import pytest
from pytest import approx

from labmeas.core.curve import Curve
from labmeas.core.lineup import Filter, Stage, noise_density, propagate, tones
from labmeas.sim import Truth

F1, F2 = 1000e6, 1001e6
SHAPES = ("tanh", "arctan", "rapp", "cubic")


def output(stages, level_dbm, frequencies_hz=(F1, F2)):
    return propagate(stages, tones(frequencies_hz, [level_dbm] * len(frequencies_hz)))[-1]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("iip3", [-30, 25])
@pytest.mark.parametrize("under_oip3", [None, 4, 11, 20])
def test_declared_figures_hold(shape, iip3, under_oip3):
    op1db = under_oip3 and iip3 + 20 - under_oip3
    stage = Stage(gain_db=20, iip3_dbm=iip3, iip2_dbm=iip3 + 20, op1db_dbm=op1db, shape=shape)
    drive = iip3 - 60
    lines = output([stage], drive)
    assert lines.level_dbm(2, -1) == approx(3 * drive - 2 * iip3 + 20, abs=0.01)
    assert lines.level_dbm(1, 1) == approx(2 * drive - iip3, abs=0.01)
    assert lines.level_dbm(2, 0) == approx(lines.level_dbm(1, 1) - 6.02, abs=0.01)
    if op1db is not None:
        assert Truth([stage]).ip1db_dbm(F1) == approx(op1db - 19, abs=0.01)
    assert output([stage], iip3 + 60).level_dbm(1, 0) < iip3 + 30  # it saturates


def test_a_pure_cubic_compresses_9_6_db_under_its_intercept():
    assert Truth([Stage(iip3_dbm=0, shape="cubic")]).ip1db_dbm(F1) == approx(-9.64, abs=0.01)


@pytest.mark.parametrize("order", [3, 5, 7])
def test_tanh_has_the_intercepts_of_its_series(order):
    # With x = V cos a + V cos b, c x^n holds c C(n, n//2) V^n / 2^(n-1) of the main product.
    coefficient = {3: 1 / 3, 5: 2 / 15, 7: 17 / 315}[order] * math.comb(order, order // 2)
    over_iip3_db = -20 / (order - 1) * math.log10(coefficient)
    product = (order // 2 + 1, -(order // 2))
    found = Truth([Stage(iip3_dbm=3)]).intercept(F1, F2, product)
    assert found.iip_dbm == approx(3 + over_iip3_db, abs=0.01)


@pytest.mark.parametrize("level_dbm", [-200, -100, -40, 20])
def test_no_false_products(level_dbm):
    stages = [Stage(iip3_dbm=0), Stage(lo_hz=930e6), Stage(iip3_dbm=0, op1db_dbm=-12)]
    lines = output(stages, level_dbm)
    assert (lines.order % 2 == 1).all()
    ceiling_dbm = level_dbm * lines.order + 10 * lines.order if level_dbm < -20 else 10
    assert (10 * np.log10(lines.power_mw) < ceiling_dbm + 20).all()
    assert not output(stages, -np.inf).index.size


def test_cascades_across_a_mixer():
    stages = [
        Stage(gain_db=15, nf_db=1.5, iip3_dbm=5),
        Stage(gain_db=-3, nf_db=3, lo_hz=1070e6),
        Stage(gain_db=20, nf_db=5, iip3_dbm=15),
        Stage(gain_db=-7, nf_db=7, iip3_dbm=32),
    ]
    truth = Truth(stages)  # xcvr 0.1.0 gives these figures for the chain
    assert truth.intercept(F1, F2, (2, -1)).iip_dbm == approx(-2.5945, abs=1e-3)
    assert (truth.gain_db(F1), truth.nf_db(F1)) == approx((25, 1.9947), abs=1e-3)
    lines = output(stages, -40)
    assert lines.frequency_hz[lines.find(2, -1)] == 71e6  # inverted


def test_selectivity_and_lines_that_coincide():
    stages = [Stage(filter=Filter(890e6, 910e6, rejection_db=10)), Stage(iip3_dbm=0, iip2_dbm=20)]
    truth = Truth(stages)
    assert truth.intercept(950e6, 1000e6, (2, -1)).receiver_iip_dbm == approx(15, abs=1e-3)
    assert truth.intercept(300e6, 600e6, (1, 1)).receiver_iip_dbm == approx(40, abs=1e-3)
    assert Truth([Stage()]).intercept(F1, F2, (2, -1)).iip_dbm == math.inf


def test_filters():
    frequency_hz = np.array([1e6, 2e6, 4e6])
    assert Filter(high_hz=2e6, order=2).power_gain(frequency_hz) == approx([16 / 17, 0.5, 1 / 17])
    assert Filter(low_hz=2e6, order=1).power_gain(frequency_hz) == approx([0.2, 0.5, 0.8])
    assert Filter(1e6, 4e6, order=3).power_gain(frequency_hz) == approx([0.5, 1, 0.5])
    measured = Truth([Stage(filter=Curve((1.0, 5.0), (1e9, 2e9)))])
    assert (measured.gain_db(1.5e9), measured.gain_db(9e9)) == approx((-3, -5))
    assert measured.nf_db(1.5e9) == approx(3)


@pytest.mark.parametrize("op1db", [None, -8])
@pytest.mark.parametrize("null", [-30, -20])
def test_a_null_lies_where_it_was_put(null, op1db):
    stage = Stage(iip3_dbm=0, null_dbm=null, op1db_dbm=op1db)
    assert output([stage], null).level_dbm(2, -1) < 3 * null - 25
    assert Truth([stage]).intercept(F1, F2, (2, -1)).iip_dbm == approx(0, abs=1e-3)


@pytest.mark.parametrize("null", range(-24, -10, 2))
def test_a_null_never_moves_the_compression_point(null):
    stage = Stage(iip3_dbm=0, null_dbm=null, op1db_dbm=-14)
    assert Truth([stage]).ip1db_dbm(F1) == approx(-13, abs=0.01)


def test_unequal_sides_slope_and_feedthrough():
    lines = output([Stage(iip3_dbm=0, asymmetry_db=3)], -50)
    assert (lines.level_dbm(2, -1), lines.level_dbm(-1, 2)) == approx((-151.5, -148.5), abs=0.01)
    assert Truth([Stage(gain_db=20, slope_db_per_ghz=-2)]).gain_db(2.5e9) == approx(17)
    lines = output([Stage(gain_db=-6, lo_hz=9e8, feedthrough_db=20, lo_leakage_dbm=-15)], -10, [F1])
    levels = dict(zip(lines.frequency_hz, 10 * np.log10(lines.power_mw), strict=True))
    assert levels == approx({1e8: -16, 1e9: -36, 9e8: -15})


@pytest.mark.parametrize(("detector", "blocked_db"), [("input", -10), ("output", 0)])
def test_agc_sees_the_wide_band_or_the_channel(detector, blocked_db):
    stages = [Stage(agc_dbm=-40, agc_detector=detector), Stage(filter=Filter(high_hz=F1))]
    assert Truth(stages).gain_db(F1, -25) == approx(-15)
    lines = propagate(stages, tones([F1, F2], [-90, -30]))[-1]
    assert lines.level_dbm(1, 0) == approx(-90 + blocked_db, abs=1e-3)


def test_a_blocker_takes_as_much_from_noise_as_from_a_weak_tone():
    stages = [Stage(gain_db=30, nf_db=10, iip3_dbm=0)]
    spectra = propagate(stages, tones([F1, F2, 999e6], [-13, -13, -90]))
    lost_db = spectra[-1].level_dbm(0, 0, 1) + 60
    quiet, blocked = (noise_density(stages, np.array([999e6]), s)[0] for s in ((), spectra))
    assert lost_db < -1 and 10 * np.log10(blocked / quiet) == approx(lost_db, abs=0.3)
