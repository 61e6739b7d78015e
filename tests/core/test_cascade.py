import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from labmeas.core.cascade import cascade, cascade_iip_dbm, cascade_nf_db
from labmeas.core.curve import Curve
from labmeas.core.lineup import noise_density
from labmeas.core.stage import Filter, Stage
from labmeas.errors import InputError


def stage(gain_db, nf_db=0.0, oip3_dbm=None):
    iip3_dbm = None if oip3_dbm is None else oip3_dbm - gain_db
    return Stage(gain_db=gain_db, nf_db=nf_db, iip3_dbm=iip3_dbm)


def test_mathworks_rfchain_example():
    found = cascade([stage(11, 0, 30), stage(-3), stage(7, 0, 10)])
    assert [each.oip3_dbm for each in found.stages] == approx([30, 27, 9.9827], abs=5e-5)


def test_agrees_with_xcvr():
    found = cascade([stage(15, 1.5, 20), stage(-3, 3, 100), stage(20, 5, 35), stage(-7, 7, 25)])
    assert (found.gain_db, found.nf_db, found.iip3_dbm) == approx((25, 1.9947, -2.5945), abs=5e-5)


def test_coherent_and_non_coherent():
    found = cascade([stage(20, 0, 22), Stage(gain_db=-6, iip3_dbm=13)])
    assert (found.oip3_dbm, found.oip3_noncoherent_dbm) == approx((6.49, 6.97), abs=0.005)


@pytest.mark.parametrize("order", [2, 3, 5, 7])
def test_two_equal_products_add_6_db_in_voltage_and_3_db_in_power(order):
    for coherent, rise_db in ((True, 6.0206), (False, 3.0103)):
        found = cascade_iip_dbm(order, [10, 0], [0, 10], coherent=coherent)
        assert found == approx([0, -rise_db / (order - 1)], abs=1e-4)


def test_shares():
    # F - 1 is 1 and 30/10; the product voltages are 1 and 10/100.
    first = Stage(gain_db=10, nf_db=10 * np.log10(2), iip3_dbm=0)
    second = Stage(nf_db=10 * np.log10(31), iip3_dbm=20, iip2_dbm=40)
    rows = cascade([first, second]).stages
    assert [row.noise_share for row in rows] == approx([1 / 4, 3 / 4])
    assert [row.ip3_share for row in rows] == approx([10 / 11, 1 / 11])
    assert [row.ip2_share for row in rows] == approx([0, 1])
    assert rows[0].iip2_dbm is None


def test_a_linear_noiseless_lineup():
    found = cascade([Stage(gain_db=-3)])
    assert (found.nf_db, found.iip3_dbm, found.stages[0].noise_share) == (0, None, 0)


def test_leading_axes_hold_a_sweep():
    gains_db = np.array([[10.0, 0.0], [20.0, 0.0]])
    assert cascade_iip_dbm(3, gains_db, [np.inf, 10])[:, -1] == approx([0, -10])
    assert cascade_nf_db(gains_db, [0, 10 * np.log10(11)])[:, -1] == approx(
        [3.010, 0.414], abs=1e-3
    )


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(
    order=st.integers(2, 7),
    stages=st.lists(st.tuples(st.floats(-40, 40), st.floats(-40, 100)), min_size=1, max_size=8),
)
def test_coherent_is_never_above_non_coherent(order, stages):
    gain_db, iip_dbm = np.array(stages).T
    coherent = cascade_iip_dbm(order, gain_db, iip_dbm)
    other = cascade_iip_dbm(order, gain_db, iip_dbm, coherent=False)
    weakest = np.minimum.accumulate(iip_dbm - (np.cumsum(gain_db) - gain_db))
    assert np.all(coherent <= other + 1e-9)
    assert np.all(other <= weakest + 1e-9)


def test_at_a_frequency_filters_count_behind_a_mixer():
    stages = [
        Stage(gain_db=10, nf_db=3, lo_hz=830e6),
        Stage(filter=Curve((2.0, 6.0), (60e6, 80e6), "saw.s2p")),
        Stage(gain_db=5, nf_db=6, iip3_dbm=10, filter=Filter(high_hz=70e6, order=2)),
    ]
    found = cascade(stages, 900e6)
    assert (found.gain_db, found.iip3_dbm) == approx((10 - 4 + 5 - 3.01, 4), abs=0.001)
    density_dbm = 10 * np.log10(noise_density(stages, np.array([70e6]))[0])
    assert found.nf_db == approx(density_dbm - found.gain_db + 173.975, abs=0.001)
    assert not found.warnings
    assert "outside the passband" in cascade(stages, 905e6).warnings[0]
    with pytest.raises(InputError, match="Give the frequency"):
        cascade(stages)
    with pytest.raises(InputError, match="never extrapolated"):
        cascade(stages, 1e9)


@pytest.mark.parametrize(
    "stages", [[], [stage(np.nan)], [stage(0, -1)], [stage(0, np.nan)], [stage(0, 0, np.nan)]]
)
def test_impossible_input(stages):
    with pytest.raises(InputError):
        cascade(stages)
