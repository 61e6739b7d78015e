"""Intercept points from two-tone levels, in dBm per tone."""

from labmeas.core.power import Value, to_db, to_linear
from labmeas.core.products import Product, check_order

HARD_LIMITER_DBC = -9.5  # the IM3 of a hard limiter; no product that is extrapolated exceeds it


def intercept_dbm(product: Product, tone1_dbm: Value, tone2_dbm: Value, im_dbm: Value) -> Value:
    """IPn = (a*P1 + b*P2 - IM) / (n - 1), at the port where the levels are given.

    >>> intercept_dbm(Product(2, -1), 20.0, 20.0, -15.0)
    37.5
    """
    check_order(product.order)
    return (abs(product.a) * tone1_dbm + abs(product.b) * tone2_dbm - im_dbm) / (product.order - 1)


def product_dbm(order: int, tone_dbm: Value, ip_dbm: Value) -> Value:
    """IMn = n*P - (n - 1)*IPn, for equal tones.

    >>> product_dbm(3, 20.0, 37.5)
    -15.0
    """
    check_order(order)
    return order * tone_dbm - (order - 1) * ip_dbm


def power_mean_dbm(order: int, lower_dbm: Value, upper_dbm: Value) -> Value:
    """The intercept from the mean power of both products, given each side's intercept.

    >>> round(power_mean_dbm(3, 29.52, 30.20), 2)
    29.83
    """
    slope = order - 1
    return -to_db((to_linear(-slope * lower_dbm) + to_linear(-slope * upper_dbm)) / 2) / slope
