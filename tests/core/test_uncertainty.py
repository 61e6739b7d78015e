import numpy as np
import pytest

from labmeas.core.uncertainty import Estimate, mean_power, padded_swr


@pytest.mark.parametrize("line_mw", [0.0, 1.0, 30.0])
def test_the_scatter_of_a_mean_matches_sampled_noise(line_mw):
    noise = np.random.default_rng(2).normal(0, 0.5**0.5, (2, 4000, 50))
    means = ((line_mw**0.5 + noise[0]) ** 2 + noise[1] ** 2).mean(axis=1)
    assert mean_power(line_mw + 1, 1.0, 50).sigma_mw == pytest.approx(means.std(), rel=0.05)


def test_a_reading_under_the_floor_is_not_a_product():
    left = Estimate(0.5, 0.03).less(Estimate(1.0, 0.04))
    assert not left.significant
    assert left.upper_mw == pytest.approx(3.5 * 0.05)


def test_a_pad_improves_the_match_by_twice_its_loss():
    assert padded_swr(3.0, 3.0103) == pytest.approx(5 / 3, abs=1e-4)  # 0.5 becomes 0.25
    assert padded_swr(3.0, 30.0) == 1.2
