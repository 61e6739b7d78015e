import numpy as np
import pytest

from labmeas.core.tracking import Tracker, find_line

ONE, TWO = (6000.0, 0.0, 0.0), (0.0, 6001.0, 0.0)  # tones near 6 GHz, per ppm
LOWER = (12000.0, -6001.0, 0.0)


def test_a_product_follows_from_the_found_tones():
    tracker = Tracker()
    tracker.update(ONE, 0.0, 12000.0, 5.0)  # +2 ppm
    assert tracker.sigma_hz(LOWER, 0.0) > 10e3
    tracker.update(TWO, 0.0, -12002.0, 5.0)
    assert tracker.offset_hz(LOWER, 0.0) == pytest.approx(36002, abs=1)
    assert tracker.sigma_hz(LOWER, 0.0) == pytest.approx(5 * 5**0.5, rel=0.01)


def test_it_learns_a_drift_far_faster_than_assumed():
    tracker = Tracker()
    for time_s in (0.0, 2.0, 4.0):
        tracker.update(ONE, time_s, 1000 * time_s, 5.0)
    assert tracker.offset_hz(ONE, 6.0) == pytest.approx(6000, abs=100)


def test_a_line_is_found_between_points_and_noise_is_not():
    frequency_hz = np.linspace(-5e3, 5e3, 201)
    noise = np.random.default_rng(1).exponential(1e-5, 201)
    line = 0.5 ** ((2 * (frequency_hz - 1234) / 1e3) ** 2)
    assert find_line(frequency_hz, 10 * np.log10(noise)) is None
    assert find_line(frequency_hz, 10 * np.log10(noise + line))[0] == pytest.approx(1234, abs=5)
