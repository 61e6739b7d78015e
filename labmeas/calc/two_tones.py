"""Two tones: the intercept that their levels give, and where their products fall."""

from dataclasses import dataclass
from pathlib import Path

from labmeas.calc.arguments import number, optional
from labmeas.core.collisions import Line, list_lines
from labmeas.core.composite import THREE_TONE_DB
from labmeas.core.intercept import intercept_dbm, power_mean_dbm
from labmeas.core.power import subtract_noise
from labmeas.core.products import check_order, main_products
from labmeas.errors import InputError
from labmeas.units import Quantity, is_dbc

_MAX_ORDER = 25
_SMALL_SIGNAL_DB = 20.0  # a product closer to its tones than this is bent by higher orders
_CLEAR_OF_FLOOR_DB = 3.0  # closer to the floor, over half of a reading is noise


@dataclass(frozen=True, kw_only=True)
class Intercept:
    order: int
    iip_dbm: float | None  # the worse side; None without the gain
    oip_dbm: float
    gain_db: float | None
    oip_lower_dbm: float | None  # these three need both products
    oip_upper_dbm: float | None
    oip_mean_dbm: float | None
    warnings: tuple[str, ...]


def intercept(
    *,
    tone: Quantity,
    product: Quantity,
    order: int = 3,
    gain: Quantity | None = None,
    tone2: Quantity | None = None,
    product2: Quantity | None = None,
    floor: Quantity | None = None,
    three_tone: bool = False,
) -> Intercept:
    """OIPn = (a*P1 + b*P2 - IM)/(n - 1) from levels at the output, and IIPn = OIPn - gain.

    `tone` and `product` are the lower ones where `tone2` or `product2` is given. A `floor` is
    subtracted from the products in power. With `three_tone`, the product is a beat A+B-C.
    A product may be given in dBc, against the mean of the tones in dB.

    >>> intercept(tone="20 dBm", product=-15, gain=16).iip_dbm
    21.5
    """
    _check_order(order)
    if three_tone and (order != 3 or tone2 is not None):
        raise InputError("three_tone is for three equal tones in third order. Leave it out.")
    tone1_dbm = number(tone, "dBm", "tone")
    tone2_dbm = tone1_dbm if tone2 is None else number(tone2, "dBm", "tone2")
    gain_db, floor_dbm = optional(gain, "dB", "gain"), optional(floor, "dBm", "floor")
    weaker_dbm = min(tone1_dbm, tone2_dbm)
    readings = {"product": product} | ({} if product2 is None else {"product2": product2})
    oips_dbm, warnings = [], []
    for (name, reading), line in zip(readings.items(), main_products(order), strict=False):
        reading_dbm = _product_dbm(reading, name, (tone1_dbm + tone2_dbm) / 2)
        warnings += _check_product(name, reading_dbm, weaker_dbm, floor_dbm)
        product_dbm = reading_dbm if floor_dbm is None else subtract_noise(reading_dbm, floor_dbm)
        if three_tone:
            product_dbm -= THREE_TONE_DB
        oips_dbm.append(intercept_dbm(line, tone1_dbm, tone2_dbm, product_dbm))
    worse_dbm = min(oips_dbm)
    lower_dbm = upper_dbm = mean_dbm = None
    if product2 is not None:
        lower_dbm, upper_dbm = oips_dbm
        # Taken from the worse side, so that high orders cannot overflow.
        mean_dbm = worse_dbm + power_mean_dbm(order, 0.0, max(oips_dbm) - worse_dbm)
    return Intercept(
        order=order,
        iip_dbm=None if gain_db is None else worse_dbm - gain_db,
        oip_dbm=worse_dbm,
        gain_db=gain_db,
        oip_lower_dbm=lower_dbm,
        oip_upper_dbm=upper_dbm,
        oip_mean_dbm=mean_dbm,
        warnings=tuple(warnings),
    )


def _product_dbm(reading: Quantity, name: str, tone_dbm: float) -> float:
    if not is_dbc(reading):
        return number(reading, "dBm", name)
    if (dbc := number(reading, "dB", name)) > 0:
        raise InputError(f"{name}: a product under the tones is negative. Write '{-dbc:g} dBc'.")
    return tone_dbm + dbc


def _check_product(
    name: str, product_dbm: float, tone_dbm: float, floor_dbm: float | None
) -> list[str]:
    """Warnings for a product near its tone or the floor. One beyond either is an InputError."""
    if product_dbm > tone_dbm:
        raise InputError(
            f"{name} ({product_dbm:g} dBm) is above its tone ({tone_dbm:g} dBm). "
            "Give both in dBm at the output, and check the sign."
        )
    if floor_dbm is not None and product_dbm <= floor_dbm:
        raise InputError(
            f"{name} ({product_dbm:g} dBm) is not above the floor ({floor_dbm:g} dBm), so it "
            "gives no intercept. Narrow the RBW or raise the level."
        )
    warnings = []
    if tone_dbm - product_dbm < _SMALL_SIGNAL_DB:
        warnings.append(
            f"{name} is only {tone_dbm - product_dbm:.1f} dB under its tone, where higher orders "
            "bend the slope. Measure at a lower level."
        )
    if floor_dbm is not None and product_dbm - floor_dbm < _CLEAR_OF_FLOOR_DB:
        warnings.append(f"{name} is mostly noise. Narrow the RBW or raise the level.")
    return warnings


@dataclass(frozen=True)
class Products:
    f1_hz: float
    f2_hz: float
    order: int
    bandwidth_hz: float
    products: tuple[Line, ...]


def products(
    f1: Quantity,
    f2: Quantity,
    *,
    order: int = 3,
    bandwidth: Quantity = 1.0,
    plot: str | Path | None = None,
) -> Products:
    """Every line of two tones up to `order`; those less than `bandwidth` apart collide.

    >>> [line.name for line in products("100 MHz", "110 MHz").products][:3]
    ['f2-f1', '2f1-f2', 'f1']
    """
    _check_order(order)
    f1_hz, f2_hz = number(f1, "Hz", "f1"), number(f2, "Hz", "f2")
    bandwidth_hz = number(bandwidth, "Hz", "bandwidth")
    lines = list_lines(f1_hz, f2_hz, order, bandwidth_hz)
    if plot is not None:
        from labmeas.report import calc_plots, style

        style.save_figure(calc_plots.products_plot(lines), Path(plot))
    return Products(f1_hz, f2_hz, order, bandwidth_hz, lines)


def _check_order(order: int) -> None:
    if not order <= _MAX_ORDER:
        raise InputError(f"order {order} is out of range. Use 2 to {_MAX_ORDER}.")
    check_order(order)
