"""The lines of two tones in rising frequency, and which of them cannot be told apart."""

from dataclasses import dataclass

from labmeas.core.checks import check_positive
from labmeas.core.products import check_order, products
from labmeas.errors import InputError
from labmeas.units import format_hz


@dataclass(frozen=True)
class Line:
    """The line at a*f1 + b*f2."""

    name: str
    a: int
    b: int
    order: int
    frequency_hz: float
    collides_with: tuple[str, ...]


def list_lines(
    f1_hz: float, f2_hz: float, max_order: int, bandwidth_hz: float = 1.0
) -> tuple[Line, ...]:
    """Tones, harmonics and products up to `max_order`. Lines under `bandwidth_hz` apart collide.

    >>> [(x.name, x.collides_with) for x in list_lines(100e6, 150e6, 3)[:2]]
    [('f2-f1', ('2f1-f2',)), ('2f1-f2', ('f2-f1',))]
    """
    check_order(max_order)
    check_positive(f1=f1_hz, f2=f2_hz, bandwidth=bandwidth_hz)
    if f1_hz == f2_hz:
        raise InputError(f"Both tones are at {format_hz(f1_hz)}. Move one of them.")
    placed = [(p.frequency_hz(f1_hz, f2_hz), p) for p in products(f1_hz, f2_hz, max_order)]
    placed.sort(key=lambda line: (line[0], line[1].order))
    return tuple(
        Line(
            name=str(product),
            a=product.a,
            b=product.b,
            order=product.order,
            frequency_hz=at_hz,
            collides_with=tuple(
                str(other)
                for f, other in placed
                if abs(f - at_hz) < bandwidth_hz and other != product
            ),
        )
        for at_hz, product in placed
    )
