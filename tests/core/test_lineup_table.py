from math import log10

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from labmeas.core.curve import Curve
from labmeas.core.lineup_table import analyze_lineup
from labmeas.core.stage import Filter, Stage
from labmeas.errors import InputError

seeded = settings(derandomize=True, database=None, max_examples=15, deadline=None)

TONES_HZ = {3: (901e6, 902e6), 2: (400e6, 500e6)}
AMPLIFIER = Stage(name="LNA", gain_db=20, iip3_dbm=5, iip2_dbm=30)


def analyze(stages, order=3, **changes):
    plan = {
        "frequency_hz": 900e6,
        "tones_hz": TONES_HZ[order],
        "level_dbm": -60.0,
        "signal_dbm": -110.0,
        "bandwidth_hz": 200e3,
    }
    return analyze_lineup(stages, **plan | changes)


def channel_filter(centre_hz, rejection_db):
    return Stage(filter=Filter(centre_hz - 100e3, centre_hz + 100e3, rejection_db=rejection_db))


@seeded
@given(
    order=st.sampled_from([2, 3]),
    figures=st.lists(st.tuples(st.floats(-10, 15), st.floats(-10, 30)), min_size=1, max_size=4),
)
def test_an_unfiltered_lineup_at_low_drive_equals_the_coherent_cascade(order, figures):
    stages = [Stage(gain_db=gain, **{f"iip{order}_dbm": iip}) for gain, iip in figures]
    ahead_db = voltage = 0.0
    for row, (gain_db, iip_dbm) in zip(
        analyze(stages, order, level_dbm=-90).stages, figures, strict=True
    ):
        voltage += 10 ** ((ahead_db - iip_dbm) * (order - 1) / 20)
        ahead_db += gain_db
        expected_dbm = -20 * log10(voltage) / (order - 1)
        found = row.orders[0]
        assert found.order == order
        assert found.cascade_iip_dbm == approx(expected_dbm)
        assert (found.iip_dbm, found.receiver_iip_dbm) == approx((expected_dbm,) * 2, abs=0.02)
        assert found.oip_dbm == approx(expected_dbm + ahead_db, abs=0.02)


@seeded
@given(selectivity_db=st.floats(0, 40))
@pytest.mark.parametrize(("order", "iip_dbm", "db_per_db"), [(3, 5, 1.5), (2, 30, 2)])
def test_selectivity_raises_the_intercept(order, iip_dbm, db_per_db, selectivity_db):
    found = analyze([channel_filter(900e6, selectivity_db), AMPLIFIER], order, level_dbm=-40)
    output = found.stages[-1].orders[0]
    assert output.receiver_iip_dbm == approx(iip_dbm + db_per_db * selectivity_db, abs=0.01)
    assert output.cascade_iip_dbm == approx(iip_dbm)


@pytest.mark.parametrize("lo_hz", [830e6, 970e6])
def test_the_two_methods_agree_only_while_the_tones_are_not_attenuated(lo_hz):
    mixer = Stage(gain_db=-7, lo_hz=lo_hz)
    found = analyze([AMPLIFIER, mixer, channel_filter(70e6, 40)])
    _, converted, filtered = found.stages
    assert not found.warnings
    assert (filtered.channel_hz, filtered.tone1_hz) == (70e6, abs(901e6 - lo_hz))
    assert (filtered.channel_gain_db, filtered.tone1_gain_db) == approx((13, -27), abs=0.001)
    assert (filtered.signal_dbm, filtered.virtual_tone_dbm) == approx((-97, -47), abs=0.001)
    assert filtered.intermod_dbm == approx(3 * -60 - 2 * 5 + 13, abs=0.01)
    (before,), (after,) = converted.orders, filtered.orders
    assert after.product == "2f1-f2"
    assert (before.iip_dbm, before.receiver_iip_dbm) == approx((5, 5), abs=0.01)
    assert (after.iip_dbm, after.receiver_iip_dbm) == approx((5 - 20, 5), abs=0.01)


def test_a_lo_that_follows_the_channel_and_its_feedthrough():
    mixer = Stage(iip3_dbm=10, intermediate_hz=70e6, feedthrough_db=0)
    (row,) = analyze([mixer]).stages
    assert (row.channel_hz, row.tone2_hz) == (70e6, 72e6)
    assert (row.tone2_dbm, row.orders[0].receiver_iip_dbm) == approx((-60, 10), abs=0.01)


def test_channel_power_adds_signal_and_product():
    (row,) = analyze([AMPLIFIER], level_dbm=-40, signal_dbm=-130).stages
    assert row.channel_dbm == approx(-110 + 3.01, abs=0.01)


def test_a_harmonic_in_the_channel_is_intermod_but_gives_no_intercept():
    found = analyze([AMPLIFIER], tones_hz=(450e6, 463e6))
    (harmonic,) = found.stages[0].orders
    assert (harmonic.product, harmonic.receiver_iip_dbm) == ("2f1", None)
    assert harmonic.intermod_dbm == approx(2 * -60 - 30 + 20 - 6.02, abs=0.01)


@pytest.mark.parametrize(
    ("stages", "changes", "message"),
    [
        ([AMPLIFIER], {"tones_hz": (901e6, 902.5e6)}, "nearest, 2f1-f2, is 500 kHz from"),
        ([Stage(gain_db=3)], {}, "Give a stage an iip3"),
        ([AMPLIFIER], {"tone_bandwidth_hz": 100e3}, "too narrow for 2f1-f2, which needs 300 kHz"),
        ([AMPLIFIER], {"bandwidth_hz": 2.5e6}, "take in a tone"),
        ([AMPLIFIER], {"level_dbm": -15}, "lowers the gain"),
        ([AMPLIFIER, channel_filter(70e6, 60)], {}, "outside the passband"),
        ([AMPLIFIER, Stage(filter=Curve((1, 9), (899e6, 901.5e6)))], {}, "reach the tone at 902"),
    ],
)
def test_warnings(stages, changes, message):
    (warning,) = analyze(stages, **changes).warnings
    assert message in warning


@pytest.mark.parametrize(
    "changes",
    [
        {"bandwidth_hz": 0.0},
        {"tones_hz": (1e9, 1e9)},
        {"tones_hz": (-1e6, 1e9)},
        {"level_dbm": float("nan")},
        {"tone_bandwidth_hz": -1.0},
    ],
)
def test_impossible_input(changes):
    with pytest.raises(InputError):
        analyze([AMPLIFIER], **changes)
