import numpy as np
import pytest
from pytest import approx

from labmeas.core.intercept import intercept_dbm, power_mean_dbm, product_dbm
from labmeas.core.products import Product, main_products
from labmeas.errors import InputError


@pytest.mark.parametrize(("order", "oip_dbm"), [(3, 37.5), (2, 55.0)])
def test_published_two_tone_example(order, oip_dbm):
    for product in main_products(order):
        assert intercept_dbm(product, 20.0, 20.0, -15.0) == oip_dbm
    assert product_dbm(order, 20.0, oip_dbm) == -15.0


def test_agrees_with_the_toi_reading_of_an_fsva3044():
    lower, upper = main_products(3)
    sides = intercept_dbm(lower, 2.52, 2.54, -51.46), intercept_dbm(upper, 2.52, 2.54, -52.79)
    assert sides == approx((29.52, 30.20), abs=0.0051)
    assert power_mean_dbm(3, *sides) == approx(29.83, abs=0.005)


@pytest.mark.parametrize("order", [2, 3, 5, 7])
def test_unequal_tones_through_a_power_law_give_the_intercept_of_equal_ones(order):
    phase = 2 * np.pi * np.arange(4096) / 4096

    def lines_dbm(a1, a2):
        x = a1 * np.cos(100 * phase) + a2 * np.cos(113 * phase)
        spectrum = np.abs(np.fft.rfft(x**order)) / 2048
        return [20 * np.log10(spectrum[p.frequency_hz(100, 113)]) for p in main_products(order)]

    # Unit gain and unit tones: the straight lines cross at -IM/(n - 1).
    crossing_dbm = -lines_dbm(1, 1)[0] / (order - 1)
    for product, im_dbm in zip(main_products(order), lines_dbm(0.1, 0.01), strict=True):
        assert intercept_dbm(product, -20.0, -40.0, im_dbm) == approx(crossing_dbm, abs=1e-6)


def test_arrays_give_arrays():
    tones = np.array([0.0, 10.0])
    assert intercept_dbm(Product(2, -1), tones, tones, np.array([-60.0, -30.0])) == approx([30, 30])


def test_order_one_has_no_intercept():
    with pytest.raises(InputError, match="order 1"):
        product_dbm(1, 0.0, 10.0)
