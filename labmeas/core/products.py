"""Where the products of two tones fall."""

from collections.abc import Iterator
from typing import NamedTuple

from labmeas.errors import InputError


class Product(NamedTuple):
    """The line at |a*f1 + b*f2|."""

    a: int
    b: int

    @property
    def order(self) -> int:
        return abs(self.a) + abs(self.b)

    def frequency_hz(self, f1_hz: float, f2_hz: float) -> float:
        return abs(self.a * f1_hz + self.b * f2_hz)

    def __str__(self) -> str:
        terms = sorted(((self.a, "f1"), (self.b, "f2")), key=lambda term: term[0] < 0)
        return "".join(
            f"{'+' if k > 0 else '-'}{abs(k) if abs(k) > 1 else ''}{f}" for k, f in terms if k
        ).lstrip("+")


def check_order(order: int) -> None:
    if isinstance(order, bool) or order != int(order) or order < 2:
        raise InputError(f"order {order} has no intercept. Use a whole number from 2 up.")


def main_products(order: int) -> tuple[Product, Product]:
    """The lower and upper product that define IPn, for f1 < f2.

    Odd orders lie beside the tones; even orders near DC and near twice the frequency.

    >>> [str(p) for p in main_products(3) + main_products(2)]
    ['2f1-f2', '2f2-f1', 'f2-f1', 'f1+f2']
    """
    check_order(order)
    half = order // 2
    if order % 2:
        return Product(half + 1, -half), Product(-half, half + 1)
    return Product(-half, half), Product(half, half)


def products(f1_hz: float, f2_hz: float, max_order: int) -> Iterator[Product]:
    """Every line up to `max_order`, tones and harmonics included, signed so that it is positive."""
    for order in range(1, max_order + 1):
        for a in range(order, -1, -1):
            b = order - a
            for k in (b, -b) if a and b else (b,):
                yield Product(a, k) if a * f1_hz + k * f2_hz >= 0 else Product(-a, -k)
