import numpy as np
import pytest
from pytest import approx

from labmeas.core.power import add_db, subtract_noise, to_db, to_linear


def test_decibels():
    assert to_linear(30.0) == approx(1000)
    assert to_db(np.array([1e-3, 2.0])) == approx([-30, 3.0103], abs=1e-4)
    assert type(to_db(2.0)) is float
    assert add_db(0.0, 0.0, 0.0, 0.0) == approx(6.0206, abs=1e-4)


@pytest.mark.parametrize(("over_floor_db", "high_db"), [(3, 3.02), (6, 1.26), (10, 0.46)])
def test_a_product_near_the_floor_reads_high(over_floor_db, high_db):
    reading_dbm = -100.0 + over_floor_db
    assert reading_dbm - subtract_noise(reading_dbm, -100.0) == approx(high_db, abs=0.005)


def test_a_reading_under_the_floor_leaves_no_line():
    assert subtract_noise(np.array([-100.0, -101.0]), -100.0).tolist() == [-np.inf, -np.inf]


def test_only_power_averages_can_be_subtracted():
    rng = np.random.default_rng(1)
    noise = (rng.normal(size=200_000) + 1j * rng.normal(size=200_000)) / 2**0.5

    def log_average_db(voltage):
        return float(np.mean(20 * np.log10(np.abs(voltage))))

    assert log_average_db(noise) == approx(-2.51, abs=0.03)
    assert 20 * np.log10(np.mean(np.abs(noise))) == approx(-1.05, abs=0.02)

    # This line's log-averaged reading is 5 dB over the log-averaged floor.
    line_db = 5 - 2.51 - 0.36
    reading = 10 ** (line_db / 20) + noise
    assert log_average_db(reading) - log_average_db(noise) == approx(5, abs=0.04)
    in_power = subtract_noise(*(to_db(float(np.mean(np.abs(v) ** 2))) for v in (reading, noise)))
    assert in_power == approx(line_db, abs=0.03)
    assert 5 - subtract_noise(5.0, 0.0) == approx(1.65, abs=0.005)
    assert log_average_db(reading) - line_db == approx(0.36, abs=0.03)
