import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from labmeas.core.dynamic_range import dynamic_range, noise_floor_dbm, sfdr_db, upper_limit_dbm
from labmeas.errors import InputError

EXAMPLE = {
    "gain_db": 16.0,
    "nf_db": 2.0,
    "bandwidth_hz": 10e6,
    "iip_dbm": {2: 39.0, 3: 21.5},
    "op1db_dbm": 22.0,
    "snr_db": 35.0,
    "ci_db": 35.0,
}


def test_reference_amplifier():
    found = dynamic_range(**EXAMPLE)
    assert found.noise_floor_dbm == approx(-101.98, abs=0.005)
    assert found.output_noise_floor_dbm == approx(-85.98, abs=0.005)
    assert found.sensitivity_dbm == approx(-66.98, abs=0.005)
    assert found.upper_limit_dbm == 4.0
    assert found.dynamic_range_db == approx(70.98, abs=0.005)  # 86.98 with the floors mixed up
    assert (found.sfdr_db, found.sfdr_order) == (approx(70.49, abs=0.01), 2)
    assert found.orders[1].sfdr_db == approx(82.32, abs=0.005)
    assert found.ip1db_dbm == 7.0
    assert not found.compression_first
    assert not found.warnings


def test_sfdr_of_the_hp_8568b():
    assert sfdr_db(3, 10.0, -135.0) == approx(96.7, abs=0.05)


def test_thermal_floor():
    assert noise_floor_dbm(0.0, 1.0) == approx(-173.98, abs=0.005)
    assert noise_floor_dbm(0.0, 1.0, 29.0) == approx(-183.98, abs=0.005)


def test_arrays_give_arrays():
    assert noise_floor_dbm(3.0, np.array([1e3, 1e6])) == approx([-140.98, -110.98], abs=0.005)
    assert upper_limit_dbm(3, np.array([0.0, 10.0]), 60.0) == approx([-30, -20])


@pytest.mark.parametrize(("ci_db", "order"), [(30.0, 3), (40.0, 2)])
def test_the_binding_order_changes_with_the_ci(ci_db, order):
    assert dynamic_range(**EXAMPLE | {"ci_db": ci_db}).upper_limit_order == order


def test_says_when_compression_comes_first():
    found = dynamic_range(**EXAMPLE | {"ci_db": 10.0})
    assert found.compression_first
    assert found.compression_range_db == approx(73.98, abs=0.005)
    assert "Compression comes first" in found.warnings[0]


def test_says_when_no_level_is_usable():
    assert "No level meets" in dynamic_range(**EXAMPLE | {"snr_db": 110.0}).warnings[0]


def test_what_is_not_given_is_unknown():
    found = dynamic_range(gain_db=None, nf_db=2.0, bandwidth_hz=10e6, iip_dbm={2: None, 3: 21.5})
    assert found.sfdr_order == 3
    assert found.dynamic_range_db is found.output_noise_floor_dbm is found.ip1db_dbm is None


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(
    gain_db=st.floats(-40, 100),
    nf_db=st.floats(0, 30),
    bandwidth_hz=st.floats(1, 1e10),
    iip_dbm=st.dictionaries(st.integers(2, 7), st.floats(-60, 90), min_size=1),
    snr_db=st.floats(-30, 60),
    ci_db=st.floats(0, 100),
)
def test_input_and_output_range_agree(**given):
    found = dynamic_range(**given)
    gain_db = given["gain_db"]

    def worst_product_dbm(tone_dbm):  # all at the output
        return max(n * tone_dbm - (n - 1) * (ip + gain_db) for n, ip in given["iip_dbm"].items())

    top, floor = found.output_upper_limit_dbm, found.output_noise_floor_dbm
    assert top - worst_product_dbm(top) == approx(given["ci_db"], abs=1e-9)
    assert top - (floor + given["snr_db"]) == approx(found.dynamic_range_db, abs=1e-9)
    assert worst_product_dbm(floor + found.sfdr_db) == approx(floor, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bandwidth_hz": 0.0}, "bandwidth is 0"),
        ({"nf_db": -1.0}, "nf is -1"),
        ({"temperature_k": 0.0}, "temperature is 0"),
        ({"iip_dbm": {1: 10.0}}, "order 1"),
        ({"iip_dbm": {3: np.nan}}, "intercept is NaN"),
        ({"ci_db": -35.0}, "product above its tone"),
        *(({name: np.nan}, "NaN") for name in EXAMPLE if name != "iip_dbm"),
    ],
)
def test_impossible_input(change, message):
    with pytest.raises(InputError, match=message):
        dynamic_range(**EXAMPLE | change)
