import numpy as np
import pytest

from labmeas.core.fit import fit_sweep
from tests.analysis.synthetic import sweep, tanh_gain

DRIVE = np.arange(-55.0, -4.0)


def fit(drive, tone, product, order=3):
    return fit_sweep(order, drive, tone, product, np.full(len(drive), np.nan))


def null_at(drive_dbm):
    """A fifth order that cancels the third at about this drive."""
    k = 10 ** (-drive_dbm / 10) / 5
    return lambda power: (1 - power + k * power**2) / (1 + (k * power**2) ** 2)


def test_floor_and_compression_are_left_out():
    found = fit(DRIVE, *sweep(DRIVE))
    assert not found.problem
    assert (found.iip_dbm, found.gain_db) == pytest.approx((0, 20), abs=0.1)
    assert found.floor_dbm[0] == pytest.approx(-100, abs=0.3)
    assert found.product_slope == pytest.approx(3, abs=0.05)
    assert set(found.notes[:14]) == {"noise"}  # the product meets the floor at -40 dBm
    assert set(found.notes[-8:]) == {"compression"}


def test_four_good_rows_between_floor_and_clipping():
    drive = np.arange(-55.0, -33.5)
    tone, product = sweep(drive, samples=2000)
    product[-1] += 25
    found = fit(drive, tone, product)
    assert found.notes[-6:] == ("noise", "", "", "", "", "clipped")
    assert found.iip_dbm == pytest.approx(0, abs=0.1)


def test_a_few_good_rows_under_a_clipping_converter():
    drive = np.arange(-55.0, -24)
    for clip_dbm in (-33.5, -32.2, -30.9):
        limit = 2 * 10 ** (clip_dbm / 20)  # the envelope's peak, in units of the intercept's tone

        def clipping(power, limit=limit):
            return (1 - power) * np.minimum(1, limit / np.sqrt(power + 1e-30))

        found = fit(drive, *sweep(drive, shape=clipping, samples=2000))
        assert not found.problem
        assert found.iip_dbm == pytest.approx(0, abs=0.1)


def test_the_plateau_below_a_null_is_the_one_used():
    found = fit(DRIVE, *sweep(DRIVE, shape=null_at(-22), floor_dbm=-130))
    assert not found.problem
    assert found.iip_dbm == pytest.approx(0, abs=0.1)


def test_a_sweep_that_starts_beside_a_null_is_no_measurement():
    for start_dbm in range(-30, -20):
        drive = np.arange(start_dbm, -14.0)
        found = fit(drive, *sweep(drive, shape=null_at(-22)))
        assert found.problem
        assert found.iip_dbm is None or found.iip_dbm < 0, start_dbm


@pytest.mark.parametrize("slope", [1, 2, 2.6, 3.5, 5])
def test_another_slope_gives_no_number(slope):
    drive = np.arange(-40.0, -20)
    found = fit(drive, drive + 20, slope * (drive + 30) - 70)
    assert (found.problem, found.iip_dbm) == ("wrong-slope", None)
    assert found.product_slope == pytest.approx(slope, abs=0.15)


def test_tones_under_agc_give_no_number():
    drive = np.arange(-40.0, -20)
    tone = 0.3 * drive
    found = fit(drive, tone, tone + 2 * drive)
    assert (found.problem, found.iip_dbm) == ("compression", None)


def test_noise_that_grows_with_the_tones_is_left_out():
    tone, product = sweep(DRIVE, floor_dbm=-150, shape=lambda power: 1 - power / 10)
    skirt = 10 * np.log10(10 ** (product / 10) + 10 ** ((tone - 90) / 10))
    assert fit(DRIVE, tone, skirt).iip_dbm == pytest.approx(10, abs=0.2)


def test_one_mistyped_row_is_left_out():
    tone, product = sweep(DRIVE)
    product[25] += 8
    found = fit(DRIVE, tone, product)
    assert found.notes[25] == "outlier"
    assert found.iip_dbm == pytest.approx(0, abs=0.1)


def test_second_order():
    drive = np.arange(-40.0, -10, 5)
    assert fit(drive, drive + 10, 2 * drive - 30, order=2).iip_dbm == pytest.approx(40)


def test_random_sweeps_are_right_or_bounded():
    rng, measured = np.random.default_rng(1), 0
    shapes = (tanh_gain, lambda power: 1 - np.minimum(power, 1 / 3), null_at(-16))
    for seed in range(150):
        drive = np.arange(rng.uniform(-65, -45), rng.uniform(-30, -5), rng.choice([1, 2, 3]))
        floor_dbm, samples = rng.uniform(-130, -70), rng.choice([10, 200])
        found = fit(
            drive,
            *sweep(drive, shape=shapes[seed % 3], floor_dbm=floor_dbm, seed=seed, samples=samples),
        )
        if not found.problem:
            measured += 1
            stated_db = np.hypot.reduce([found.scatter_db, found.floor_db, found.higher_orders_db])
            assert abs(found.iip_dbm) < max(0.4, stated_db), seed
        elif found.iip_dbm is not None:
            assert found.iip_dbm < 0, seed
    assert measured > 110


def test_a_wide_region_stands_whatever_interferes_below_it():
    drive = np.arange(-45.0, -14)
    for phase in np.linspace(0, np.pi, 7):  # of a leak that equals the product at -42 dBm
        moved = np.abs(1 + np.exp(1j * phase) * 10 ** (-(drive + 42.4) / 10))
        found = fit(drive, drive + 20, 3 * drive + 20 + 20 * np.log10(moved))
        assert (found.problem, found.iip_dbm) == ("", pytest.approx(0, abs=0.15)), phase


def test_two_plateaus_leave_an_uncertainty_that_covers_both():
    drive = np.arange(-40.0, -20)
    step_db = np.where(drive < -36, -3, 0) + np.where(drive < -36, 0.05 * (drive + 40), 0)
    found = fit(drive, drive + 20, 3 * drive + 20 + step_db)
    assert found.iip_dbm == pytest.approx(0, abs=0.05)
    assert found.disagreement_db == pytest.approx(1.5, abs=0.1)


def test_a_coarse_table_gives_a_figure():
    drive = np.array([-40.0, -35, -30, -25])
    found = fit(drive, drive + 20, 3 * drive + 20 + [1, -1, 1, -0.5])
    assert abs(found.iip_dbm) < found.scatter_db < 1.2
