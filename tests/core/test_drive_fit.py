"""The rows are made here from the textbook series, and share no code with the fit."""

import math

import numpy as np
import pytest

from labmeas.core.drive_fit import Normal, Row, fit_drives, fit_slope, lowest_intercept_dbm

DRIVES_DBM = (-10.0, -16.0, -20.0, -10.0)


def rows(oip_dbm, sigma_db=0.02, rng=None):
    def noisy(value):
        return Normal(value + (rng.normal(0, sigma_db) if rng else 0.0), sigma_db)

    return [Row(d, noisy(oip_dbm(d)), noisy(20.0)) for d in DRIVES_DBM]


def fifth_order(null_dbm):
    """IM3 = a3*x^3 + a5*x^5, which cancels at `null_dbm`."""
    return lambda drive_dbm: 25 - 10 * math.log10(abs(1 - 10 ** ((drive_dbm - null_dbm) / 10)))


def test_a_fifth_order_is_taken_out():
    fit = fit_drives(rows(fifth_order(0)), worst_db=1.0)
    assert fit.oip_dbm.value == pytest.approx(25, abs=0.02)
    assert fit.oip_move_db.value == pytest.approx(0.458, abs=0.03)  # -10*log(0.9)
    assert fit.sigmas_against(0.1) > 3


def test_a_slope_of_2_8_is_not_taken_for_a_fifth_order():
    fit = fit_drives(rows(lambda drive_dbm: 25 + 0.1 * drive_dbm), worst_db=1.0)
    assert fit.creep.value == pytest.approx(0.1, abs=0.02)
    assert fit.sigmas_against(0.1) == 0


def test_its_uncertainty_covers_the_truth():
    rng = np.random.default_rng(1)
    fits = [fit_drives(rows(fifth_order(3), 0.05, rng), worst_db=1.0) for _ in range(400)]
    covered = np.mean([abs(fit.oip_dbm.value - 25) < 2 * fit.oip_dbm.sigma for fit in fits])
    assert 0.93 < covered < 0.995


@pytest.mark.parametrize("sigma_db", [0.05, 0.1, 0.2, 0.4])
def test_noise_seldom_proves_a_wrong_slope(sigma_db):
    rng = np.random.default_rng(2)
    fits = [fit_drives(rows(lambda d: 25 + 0.1 * d, sigma_db, rng), 1.0) for _ in range(300)]
    assert np.mean([fit.sigmas_against(0.1) > 2.5 for fit in fits]) < 0.015


def test_a_curve_misfits_a_straight_line():
    drives_dbm = [-20.0, -15.0, -10.0]
    assert fit_slope(drives_dbm, [Normal(v, 0.1) for v in (-80, -65, -50)]).misfit < 0.01
    assert fit_slope(drives_dbm, [Normal(v, 0.1) for v in (-80, -65, -53)]).misfit > 10


@pytest.mark.parametrize("null_dbm", np.arange(-6.0, 12.0, 0.7))
def test_a_bound_holds_wherever_the_null_lies(null_dbm):
    tones_dbm = [10.0, 6.0, 1.0]
    apparent_dbm = [min(fifth_order(null_dbm)(tone_dbm), 45.0) for tone_dbm in tones_dbm]
    assert lowest_intercept_dbm(3, tones_dbm, apparent_dbm) <= 25
