import math

import pytest

from labmeas.results import Rung, Term
from labmeas.results.fit import fit_result

LEVELS = range(-50, -20, 4)


def side(name, iip_dbm, floor_dbm=-110.0):
    """A 10 dB amplifier; a product under the floor is not seen."""
    products = (3 * level - 2 * iip_dbm + 10 for level in LEVELS)
    return [
        Rung(level, level + 10, product if product > floor_dbm else None, floor_dbm, side=name)
        for level, product in zip(LEVELS, products, strict=True)
    ]


def fitted(rungs, **more):
    return fit_result(rungs, method="in-band", order=3, frequency_hz=1e9, spacing_hz=1e6, **more)


def test_the_worse_side_is_the_result():
    result = fitted(
        side("upper", -5) + side("lower", -4), terms=[Term("pad", 0.4, "data sheet", "output")]
    )
    assert result.status == "ok"
    assert (result.iip_dbm, result.oip_dbm, result.gain_db) == pytest.approx((-5, 5, 10))
    assert (result.iip_lower_dbm, result.oip_upper_dbm) == pytest.approx((-4, 5))
    assert result.iip_mean_dbm == pytest.approx(-5 * math.log10((10**0.8 + 10**1.0) / 2))
    assert (result.tone_slope, result.product_slope) == pytest.approx((1, 3))
    assert result.iip_uncertainty_db < 0.1 < 0.4 <= result.oip_uncertainty_db
    used = [rung.level_dbm for rung in result.rungs if rung.used and rung.side == "upper"]
    assert (result.window_low_dbm, result.window_high_dbm) == (used[0], used[-1])
    assert {rung.note for rung in result.rungs if rung.product_dbm is None} == {"noise"}


def test_an_unseen_product_gives_a_bound():
    result = fitted(side("", 30))
    assert (result.status, result.flags[0].code) == ("bound", "no-product")
    # At -22 dBm the tone is 98 dB over the floor, which proves at most -22 + 49 dBm.
    assert 23 < result.iip_dbm < 27


def test_an_unseen_side_does_not_spoil_the_worse_one():
    result = fitted(side("lower", -5) + side("upper", 30))
    assert (result.status, result.iip_upper_dbm) == ("ok", None)
    assert result.iip_dbm == pytest.approx(-5)


def test_a_side_with_the_wrong_slope_leaves_no_number():
    spur = [Rung(level, level + 10, level - 40, -110, side="upper") for level in LEVELS]
    result = fitted(side("lower", -5) + spur)
    assert (result.status, result.iip_dbm) == ("invalid", None)
    assert "upper product" in result.flags[0].message


@pytest.mark.parametrize("rungs", [[], [Rung(-20)], [Rung(-20, -10, -70)] * 3])
def test_too_little_is_invalid(rungs):
    assert fitted(rungs).status == "invalid"
