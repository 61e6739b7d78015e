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
    """The result of `intercept`. With two products, the intercepts are those of the worse one."""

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
    """Calculate the intercept point from the levels of the tones and a product at the output.

    For the product at `a*f1 - b*f2`, `OIPn = (a*P1 + b*P2 - IM)/(n - 1)` and `IIPn = OIPn - gain`.

    Args:
        tone: The level of each tone, in dBm. With `tone2`, it is that of the lower tone.
        product: The level of the product, in dBm or as text such as "-35 dBc". With `tone2` or
            `product2`, it is the lower product. dBc refer to the mean of the tones in dB.
        order: The order of the product, from 2 to 25.
        gain: The small-signal gain, in dB. The input intercept needs it.
        tone2: The level of the upper tone, if the tones differ.
        product2: The level of the upper product.
        floor: A noise floor in dBm, which is subtracted from the products in power.
        three_tone: True if the product is a beat A+B-C of three equal tones.

    Returns:
        An `Intercept`, whose fields are the keys of `labmeas calc intercept --json`.

    Raises:
        InputError: A product is above its tone or not above the noise floor, or an argument is
            impossible.

    Examples:
        >>> intercept(tone="20 dBm", product=-15, gain=16).iip_dbm
        21.5
    """
    _check_order(order)
    if three_tone and (order != 3 or tone2 is not None):
        raise InputError(
            "three_tone is for three equal tones in third order. Leave out three_tone, or else "
            "leave out tone2 and order."
        )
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
        raise InputError(
            f"{name}: a product below the tones has a negative level in dBc. Write '{-dbc:g} dBc'."
        )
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
            "gives no intercept. Narrow the RBW, or raise the input level."
        )
    warnings = []
    if tone_dbm - product_dbm < _SMALL_SIGNAL_DB:
        warnings.append(
            f"{name} is only {tone_dbm - product_dbm:.1f} dB below its tone. Higher orders bend "
            "the slope there, so the intercept may be wrong. Measure at a lower input level."
        )
    if floor_dbm is not None and product_dbm - floor_dbm < _CLEAR_OF_FLOOR_DB:
        warnings.append(
            f"{name} is only {product_dbm - floor_dbm:.1f} dB above the noise floor, so the "
            "reading is mostly noise. Narrow the RBW, or raise the input level."
        )
    return warnings


@dataclass(frozen=True)
class Products:
    """The result of `products`: the arguments, and the lines in rising frequency."""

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
    """List the tones, harmonics and products of two tones, and find which of them collide.

    Args:
        f1: The frequency of the first tone, in Hz.
        f2: The frequency of the second tone, in Hz.
        order: The highest order to list, from 2 to 25.
        bandwidth: Lines that are closer together than this collide. It is in Hz.
        plot: A .png, .svg or .pdf file for a plot of the lines.

    Returns:
        A `Products`, whose fields are the keys of `labmeas calc products --json`.

    Raises:
        InputError: The tones are equal, a frequency is not positive, or the order is out of range.
        StorageError: The plot cannot be written.

    Examples:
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
