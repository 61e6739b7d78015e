"""`labmeas.calc`: the twins of the `labmeas calc` commands. No instrument is needed.

Arguments take numbers or text with units, and results are frozen dataclasses whose fields are
the keys of `--json`. `plot` names a .png, .svg or .pdf file to write.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from labmeas.api.composite import composite
from labmeas.api.measured import read_measured_lineup
from labmeas.api.quantities import at_most_one, number, optional
from labmeas.core import cascade as equations
from labmeas.core import dynamic_range as ranges
from labmeas.core.checks import check_positive
from labmeas.core.collisions import Line, list_lines
from labmeas.core.composite import THREE_TONE_DB
from labmeas.core.intercept import intercept_dbm, power_mean_dbm
from labmeas.core.lineup_table import Lineup, analyze_lineup
from labmeas.core.power import T0_K, subtract_noise
from labmeas.core.products import check_order, main_products
from labmeas.errors import InputError
from labmeas.units import Quantity

__all__ = ["cascade", "composite", "dynamic_range", "intercept", "lineup", "products"]

_MAX_ORDER = 25
_SMALL_SIGNAL_DB = 20.0  # a product closer to its tones than this is bent by higher orders
_CLEAR_OF_FLOOR_DB = 3.0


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
    sides, warnings = [], []
    for (name, reading), line in zip(readings.items(), main_products(order), strict=False):
        im_dbm = number(reading, "dBm", name)
        if im_dbm > weaker_dbm:
            raise InputError(
                f"{name} ({im_dbm:g} dBm) is above its tone ({weaker_dbm:g} dBm). "
                "Give both in dBm at the output, and check the sign."
            )
        if weaker_dbm - im_dbm < _SMALL_SIGNAL_DB:
            warnings.append(
                f"{name} is only {weaker_dbm - im_dbm:.1f} dB under its tone, where higher orders "
                "bend the slope. Measure at a lower level."
            )
        if floor_dbm is not None:
            if im_dbm <= floor_dbm:
                raise InputError(
                    f"{name} ({im_dbm:g} dBm) is not above the floor ({floor_dbm:g} dBm), so it "
                    "gives no intercept. Narrow the RBW or raise the level."
                )
            if im_dbm - floor_dbm < _CLEAR_OF_FLOOR_DB:
                warnings.append(f"{name} is mostly noise. Narrow the RBW or raise the level.")
            im_dbm = subtract_noise(im_dbm, floor_dbm)
        sides.append(intercept_dbm(line, tone1_dbm, tone2_dbm, im_dbm - THREE_TONE_DB * three_tone))
    both = len(sides) == 2
    return Intercept(
        order=order,
        iip_dbm=None if gain_db is None else min(sides) - gain_db,
        oip_dbm=min(sides),
        gain_db=gain_db,
        oip_lower_dbm=sides[0] if both else None,
        oip_upper_dbm=sides[1] if both else None,
        # Taken from the worse side, so that high orders cannot overflow.
        oip_mean_dbm=min(sides) + power_mean_dbm(order, 0.0, max(sides) - min(sides))
        if both
        else None,
        warnings=tuple(warnings),
    )


def dynamic_range(
    *,
    nf: Quantity,
    bandwidth: Quantity,
    gain: Quantity | None = None,
    iip3: Quantity | None = None,
    oip3: Quantity | None = None,
    iip2: Quantity | None = None,
    oip2: Quantity | None = None,
    op1db: Quantity | None = None,
    snr: Quantity = 0.0,
    ci: Quantity | None = None,
    temperature: Quantity = T0_K,
    plot: str | Path | None = None,
) -> ranges.DynamicRange:
    """Noise floor, sensitivity, dynamic range and SFDR; `plot` is the intercept diagram.

    >>> round(dynamic_range(nf=2, bandwidth="10 MHz", iip3=21.5).sfdr_db, 2)
    82.32
    """
    at_most_one(iip3=iip3, oip3=oip3)
    at_most_one(iip2=iip2, oip2=oip2)
    gain_db = optional(gain, "dB", "gain")
    for name, value in {"oip3": oip3, "oip2": oip2, "op1db": op1db, "plot": plot}.items():
        if value is not None and gain_db is None:
            raise InputError(f"{name} is at the output, so it needs the gain. Give gain too.")

    def at_input(order: int, iip: Quantity | None, oip: Quantity | None) -> float | None:
        if oip is None or gain_db is None:
            return optional(iip, "dBm", f"iip{order}")
        return number(oip, "dBm", f"oip{order}") - gain_db

    iip3_dbm, iip2_dbm = at_input(3, iip3, oip3), at_input(2, iip2, oip2)
    given: dict[str, Any] = {
        "gain_db": gain_db,
        "nf_db": number(nf, "dB", "nf"),
        "bandwidth_hz": number(bandwidth, "Hz", "bandwidth"),
        "op1db_dbm": optional(op1db, "dBm", "op1db"),
        "snr_db": number(snr, "dB", "snr"),
        "ci_db": optional(ci, "dB", "ci"),
        "temperature_k": number(temperature, "K", "temperature"),
    }
    found = ranges.dynamic_range(iip_dbm={2: iip2_dbm, 3: iip3_dbm}, **given)
    if plot is not None:
        from labmeas.report import diagrams, style

        figure = diagrams.intercept_diagram(iip3_dbm=iip3_dbm, iip2_dbm=iip2_dbm, **given)
        style.save_figure(figure, Path(plot))
    return found


def cascade(
    lineup: str | Path,
    *,
    frequency: Quantity | None = None,
    plot: str | Path | None = None,
    level: Quantity = -60.0,
    bandwidth: Quantity = 1e6,
) -> equations.Cascade:
    """Gain, noise figure and intercepts of a lineup file, by the cascade equations.

    With a `frequency`, each filter's loss there counts. `plot` is the level diagram, for two
    tones at `level` and the noise in `bandwidth`.
    """
    level_dbm, bandwidth_hz = number(level, "dBm", "level"), number(bandwidth, "Hz", "bandwidth")
    check_positive(bandwidth=bandwidth_hz)
    stages, sources, warnings = read_measured_lineup(Path(lineup))
    found = equations.cascade(stages, optional(frequency, "Hz", "frequency"))
    if plot is not None:
        from labmeas.report import calc_plots, style

        style.save_figure(calc_plots.level_diagram(found, level_dbm, bandwidth_hz), Path(plot))
    warnings += tuple(
        f"'{stage.name}' has gain but no noise figure, and counts as noiseless. Give it an nf."
        for stage in stages
        if stage.gain_db > 0 and not stage.nf_db
    )
    return replace(found, sources=sources, warnings=warnings + found.warnings)


def lineup(
    lineup: str | Path,
    *,
    frequency: Quantity,
    spacing: Quantity | None = None,
    side: str = "above",
    tones: Sequence[Quantity] | None = None,
    level: Quantity = -50.0,
    signal: Quantity = -110.0,
    bandwidth: Quantity | None = None,
    tone_bandwidth: Quantity = 0.0,
    plot: str | Path | None = None,
) -> Lineup:
    """Two tones at `level` and a `signal` on the channel, followed through a lineup file.

    The tones lie one and two `spacing` (default 1 MHz) to one `side` of the channel at
    `frequency`, or at `tones`. The channel's `bandwidth` defaults to a tenth of the smallest gap
    between the three.
    """
    frequency_hz = number(frequency, "Hz", "frequency")
    f1_hz, f2_hz = _tones_hz(frequency_hz, spacing, side, tones)
    gaps_hz = (abs(f1_hz - f2_hz), abs(f1_hz - frequency_hz), abs(f2_hz - frequency_hz))
    default_hz = min((gap for gap in gaps_hz if gap), default=1.0) / 10
    stages, sources, warnings = read_measured_lineup(Path(lineup))
    found = analyze_lineup(
        stages,
        frequency_hz=frequency_hz,
        tones_hz=(f1_hz, f2_hz),
        level_dbm=number(level, "dBm", "level"),
        signal_dbm=number(signal, "dBm", "signal"),
        bandwidth_hz=default_hz if bandwidth is None else number(bandwidth, "Hz", "bandwidth"),
        tone_bandwidth_hz=number(tone_bandwidth, "Hz", "tone_bandwidth"),
    )
    if plot is not None:
        from labmeas.report import calc_plots, style

        style.save_figure(calc_plots.lineup_plot(found), Path(plot))
    return replace(found, sources=sources, warnings=warnings + found.warnings)


def _tones_hz(
    channel_hz: float, spacing: Quantity | None, side: str, tones: Sequence[Quantity] | None
) -> tuple[float, float]:
    at_most_one(spacing=spacing, tones=tones)
    if side not in ("above", "below"):
        raise InputError(f"side is '{side}'. Use 'above' or 'below'.")
    if tones is None:
        spacing_hz = 1e6 if spacing is None else number(spacing, "Hz", "spacing")
        check_positive(frequency=channel_hz, spacing=spacing_hz)
        tones = [channel_hz + k * spacing_hz for k in ((1, 2) if side == "above" else (-2, -1))]
    if isinstance(tones, str) or len(tones) != 2:
        raise InputError("tones takes two frequencies, such as ['400 MHz', '500 MHz'].")
    f1_hz, f2_hz = sorted(number(tone, "Hz", "tones") for tone in tones)
    return f1_hz, f2_hz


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
