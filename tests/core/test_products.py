import numpy as np
import pytest

from labmeas.core.collisions import list_lines
from labmeas.core.products import check_order, main_products, products
from labmeas.errors import InputError


@pytest.mark.parametrize(
    ("order", "lines_hz"), [(2, [10, 210]), (3, [90, 120]), (5, [80, 130]), (7, [70, 140])]
)
def test_main_products(order, lines_hz):
    assert [product.frequency_hz(100, 110) for product in main_products(order)] == lines_hz


def test_the_list_holds_every_line_of_a_polynomial_once():
    phase = 2 * np.pi * np.arange(2048) / 2048
    x = np.cos(100 * phase) + np.cos(137 * phase)
    spectrum = np.abs(np.fft.rfft(x**4 + x**5))
    listed = [p.a * 100 + p.b * 137 for p in products(100, 137, 5)]
    assert sorted(listed) == np.flatnonzero(spectrum > 1e-6)[1:].tolist()


@pytest.mark.parametrize("order", [1, 0, -3, 2.5, True])
def test_impossible_orders(order):
    with pytest.raises(InputError, match="whole number from 2"):
        check_order(order)


def test_collisions():
    found = {line.name: line.collides_with for line in list_lines(100e6, 200e6, 2)}
    assert found == {
        "f1": ("f2-f1",),
        "f2-f1": ("f1",),
        "f2": ("2f1",),
        "2f1": ("f2",),
        "f1+f2": (),
        "2f2": (),
    }


def test_lines_collide_within_the_bandwidth():
    def colliding(bandwidth_hz):
        return [x.name for x in list_lines(100e6, 200.01e6, 2, bandwidth_hz) if x.collides_with]

    assert colliding(9e3) == []
    assert colliding(11e3) == ["f1", "f2-f1", "2f1", "f2"]
