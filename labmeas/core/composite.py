"""Composite distortion of many equal, unlocked carriers.

Level and intercept are in dBm at the same port. Distortion is in dBc, negative under the carrier.
"""

import numpy as np

from labmeas.core.checks import check_finite, check_positive
from labmeas.core.power import Value, to_db
from labmeas.core.products import check_order
from labmeas.errors import InputError

THREE_TONE_DB = to_db(4.0)  # A+B-C has twice the amplitude of 2A-B
LOG_MODE_DB = -2.51  # how low a log-averaging analyzer reads anything noise-like


def total_power_dbm(level_dbm: Value, carriers: Value) -> Value:
    """PT = Ps + 10*log N. For flat noise, give its density in dBm/Hz and its bandwidth.

    >>> total_power_dbm(-25.0, 100)
    -5.0
    """
    check_finite(level=level_dbm)
    check_positive(carriers=carriers)
    return level_dbm + to_db(carriers)


def ctb_dbc(level_dbm: Value, ip3_dbm: Value, beats: Value) -> Value:
    """CTB = -2*(Pi - Ps) + 6.02 + 10*log(beats). With one beat it is a three-tone product.

    >>> round(ctb_dbc(-25.0, 20.0, 3750), 2)
    -48.24
    """
    check_finite(level=level_dbm, ip3=ip3_dbm)
    return -2 * (ip3_dbm - level_dbm) + THREE_TONE_DB + _count_db(beats)


def ctb_mid_dbc(total_dbm: Value, ip3_dbm: Value) -> Value:
    """CTB of the 3*N^2/8 beats at mid band: -2*(Pi - PT) + 1.76.

    >>> round(ctb_mid_dbc(-5.0, 20.0), 2)
    -48.24
    """
    return ctb_edge_dbc(total_dbm, ip3_dbm) + to_db(1.5)


def ctb_edge_dbc(total_dbm: Value, ip3_dbm: Value) -> Value:
    """CTB of the N^2/4 beats at the edge of the band: -2*(Pi - PT).

    >>> ctb_edge_dbc(-5.0, 20.0)
    -50.0
    """
    check_finite(level=total_dbm, ip3=ip3_dbm)
    return -2 * (ip3_dbm - total_dbm)


def xmod_dbc(total_dbm: Value, ip3_dbm: Value) -> Value:
    """Cross-modulation = -2*(Pi - Ps) + 6.02 + 20*log N, which is -2*(Pi - PT) + 6.02.

    >>> round(xmod_dbc(-5.0, 20.0), 2)
    -43.98
    """
    return ctb_edge_dbc(total_dbm, ip3_dbm) + THREE_TONE_DB


def npr_db(total_dbm: Value, ip3_dbm: Value) -> Value:
    """Noise power ratio in a narrow notch at mid band: 2*(Pi - PT) - 1.76.

    >>> round(npr_db(-5.0, 20.0), 2)
    48.24
    """
    return -ctb_mid_dbc(total_dbm, ip3_dbm)


def cso_dbc(level_dbm: Value, ip2_dbm: Value, beats: Value) -> Value:
    """CSO = -(Pi2 - Ps) + 10*log(beats); -inf with no beats.

    >>> round(cso_dbc(-25.0, 45.0, 37), 2)
    -54.32
    """
    check_finite(level=level_dbm, ip2=ip2_dbm)
    return level_dbm - ip2_dbm + _count_db(beats)


def difference_beats(at_hz: Value, first_hz: float, spacing_hz: float, carriers: int) -> Value:
    """Beats A-B at f, for carriers from fL to fH, d apart: N*(1 - f/(fH - fL + d)), at least 0.

    >>> round(difference_beats(54e6, 55.25e6, 6e6, 83), 1)
    74.0
    """
    check_positive(frequency=at_hz, first=first_hz, spacing=spacing_hz, carriers=carriers)
    return _at_least_zero(carriers - at_hz / spacing_hz)


def sum_beats(at_hz: Value, first_hz: float, spacing_hz: float, carriers: int) -> Value:
    """Beats A+B at f: (N - 1)*(f - 2*fL + d)/(2*(fH - fL)), at least 0.

    The count peaks at fL + fH, above the band, and falls again as it rose.

    >>> round(sum_beats(548.5e6, 55.25e6, 6e6, 83), 1)
    37.0
    """
    check_positive(frequency=at_hz, first=first_hz, spacing=spacing_hz, carriers=carriers)
    peak_hz = 2 * first_hz + (carriers - 1) * spacing_hz
    return _at_least_zero((carriers - abs(at_hz - peak_hz) / spacing_hz) / 2)


def max_level_dbm(order: int, level_dbm: Value, distortion_dbc: Value, target_dbc: Value) -> Value:
    """The level at which a distortion, known at `level_dbm`, has risen to the target.

    It rises n - 1 dB per dB: Ps + (target - distortion)/(n - 1).

    >>> max_level_dbm(3, -25.0, -48.0, -57.0)
    -29.5
    """
    check_order(order)
    check_finite(level=level_dbm, distortion=distortion_dbc, target=target_dbc)
    if np.any(np.greater_equal(target_dbc, 0)):
        raise InputError("target is not under the carrier. Give it in dBc, such as -57.")
    return level_dbm + (target_dbc - distortion_dbc) / (order - 1)


def _count_db(beats: Value) -> Value:
    check_finite(beats=beats)
    if np.any(np.less(beats, 0)):
        raise InputError("The number of beats is negative. Give 0 or more.")
    return to_db(beats)


def _at_least_zero(count: Value) -> Value:
    return (count + abs(count)) / 2
