"""Noise floor, sensitivity and dynamic range. Levels are dBm per tone at the input."""

from collections.abc import Mapping
from dataclasses import dataclass

from labmeas.core.checks import check_finite, check_noise_figure, check_positive
from labmeas.core.power import BOLTZMANN_J_PER_K, T0_K, Value, to_db
from labmeas.core.products import check_order
from labmeas.errors import InputError


def noise_floor_dbm(nf_db: Value, bandwidth_hz: Value, temperature_k: float = T0_K) -> Value:
    """N = 10*log(k*T*B) + 30 + NF, at the input. The output floor is N + G.

    >>> round(noise_floor_dbm(2.0, 10e6), 2)
    -101.98
    """
    check_noise_figure(nf_db)
    check_positive(bandwidth=bandwidth_hz, temperature=temperature_k)
    return to_db(bandwidth_hz) + to_db(BOLTZMANN_J_PER_K * temperature_k) + 30 + nf_db


def sensitivity_dbm(floor_dbm: Value, snr_db: Value) -> Value:
    """S = N + SNRmin: the weakest usable signal.

    >>> sensitivity_dbm(-102.0, 35.0)
    -67.0
    """
    check_finite(floor=floor_dbm, snr=snr_db)
    return floor_dbm + snr_db


def upper_limit_dbm(order: int, iip_dbm: Value, ci_db: Value) -> Value:
    """IIPn - CImin/(n - 1): the level at which the products are CImin dB under the tones.

    >>> upper_limit_dbm(3, 21.5, 35.0)
    4.0
    """
    check_order(order)
    check_finite(intercept=iip_dbm, ci=ci_db)
    return iip_dbm - ci_db / (order - 1)


def sfdr_db(order: int, iip_dbm: Value, floor_dbm: Value) -> Value:
    """SFDR = (n - 1)/n * (IIPn - N): from the floor up to the tones whose product equals it.

    >>> round(sfdr_db(3, 10.0, -135.0), 1)
    96.7
    """
    check_order(order)
    check_finite(intercept=iip_dbm, floor=floor_dbm)
    return (order - 1) / order * (iip_dbm - floor_dbm)


def ip1db_dbm(op1db_dbm: Value, gain_db: Value) -> Value:
    """IP1dB = OP1dB - G + 1, with G the small-signal gain.

    >>> ip1db_dbm(22.0, 16.0)
    7.0
    """
    check_finite(op1db=op1db_dbm, gain=gain_db)
    return op1db_dbm - gain_db + 1


@dataclass(frozen=True)
class OrderRange:
    """What the products of one order allow."""

    order: int
    iip_dbm: float
    oip_dbm: float | None
    upper_limit_dbm: float | None
    sfdr_db: float


@dataclass(frozen=True, kw_only=True)
class DynamicRange:
    """A device's noise floor, limits and ranges. Levels are at the input unless named otherwise.

    A figure is None if an argument that it needs was not given.
    """

    noise_floor_dbm: float
    sensitivity_dbm: float
    upper_limit_dbm: float | None  # the lowest over the orders; see compression_first
    upper_limit_order: int | None
    dynamic_range_db: float | None  # upper limit - sensitivity, the same at input and output
    sfdr_db: float | None  # the lowest over the orders
    sfdr_order: int | None
    output_noise_floor_dbm: float | None
    output_sensitivity_dbm: float | None
    output_upper_limit_dbm: float | None
    ip1db_dbm: float | None
    op1db_dbm: float | None
    compression_range_db: float | None  # IP1dB - sensitivity
    compression_first: bool  # IP1dB lies under the upper limit
    orders: tuple[OrderRange, ...]
    warnings: tuple[str, ...]


def dynamic_range(
    *,
    gain_db: float | None,
    nf_db: float,
    bandwidth_hz: float,
    iip_dbm: Mapping[int, float | None],
    op1db_dbm: float | None = None,
    snr_db: float = 0.0,
    ci_db: float | None = None,
    temperature_k: float = T0_K,
) -> DynamicRange:
    """Every figure of the intercept diagram. `iip_dbm` maps each known order to its intercept.

    >>> found = dynamic_range(
    ...     gain_db=16, nf_db=2, bandwidth_hz=10e6, iip_dbm={2: 39, 3: 21.5}, snr_db=35, ci_db=35
    ... )
    >>> round(found.dynamic_range_db, 2), round(found.sfdr_db, 2), found.sfdr_order
    (70.98, 70.49, 2)
    """
    check_finite(gain=gain_db, ci=ci_db)
    if ci_db is not None and ci_db < 0:
        raise InputError(
            f"ci is {ci_db:g} dB, which puts the product above its tone. "
            f"Give how far under the tone it must stay: {-ci_db:g} dB."
        )

    def at_output(level_dbm: float | None) -> float | None:
        return None if level_dbm is None or gain_db is None else level_dbm + gain_db

    floor = noise_floor_dbm(nf_db, bandwidth_hz, temperature_k)
    sensitivity = sensitivity_dbm(floor, snr_db)
    orders = tuple(
        OrderRange(
            order=order,
            iip_dbm=iip,
            oip_dbm=at_output(iip),
            upper_limit_dbm=None if ci_db is None else upper_limit_dbm(order, iip, ci_db),
            sfdr_db=sfdr_db(order, iip, floor),
        )
        for order, iip in sorted(iip_dbm.items())
        if iip is not None
    )
    upper, upper_order = _lowest({each.order: each.upper_limit_dbm for each in orders})
    sfdr, sfdr_order = _lowest({each.order: each.sfdr_db for each in orders})
    ip1db = None if op1db_dbm is None or gain_db is None else ip1db_dbm(op1db_dbm, gain_db)
    compression_first = ip1db is not None and upper is not None and ip1db < upper

    warnings = []
    if ip1db is not None and compression_first:
        warnings.append(
            f"Compression comes first: IP1dB ({ip1db:.2f} dBm) is below the upper limit "
            f"({upper:.2f} dBm), so only {ip1db - sensitivity:.2f} dB of the range is usable."
        )
    if ip1db is not None and sfdr is not None and ip1db < floor + sfdr:
        warnings.append(
            "The device compresses before its products rise above the noise floor. IP1dB is only "
            f"{ip1db - floor:.2f} dB above the noise floor, so not all of the SFDR is usable."
        )
    if upper is not None and upper <= sensitivity:
        warnings.append(
            "No level meets both SNR and C/I, because the upper limit is not above the "
            "sensitivity. Narrow the bandwidth, or lower snr or ci."
        )
    return DynamicRange(
        noise_floor_dbm=floor,
        sensitivity_dbm=sensitivity,
        upper_limit_dbm=upper,
        upper_limit_order=upper_order,
        dynamic_range_db=None if upper is None else upper - sensitivity,
        sfdr_db=sfdr,
        sfdr_order=sfdr_order,
        output_noise_floor_dbm=at_output(floor),
        output_sensitivity_dbm=at_output(sensitivity),
        output_upper_limit_dbm=at_output(upper),
        ip1db_dbm=ip1db,
        op1db_dbm=op1db_dbm,
        compression_range_db=None if ip1db is None else ip1db - sensitivity,
        compression_first=compression_first,
        orders=orders,
        warnings=tuple(warnings),
    )


def _lowest(by_order: Mapping[int, float | None]) -> tuple[float, int] | tuple[None, None]:
    known = [(value, order) for order, value in by_order.items() if value is not None]
    return min(known) if known else (None, None)
