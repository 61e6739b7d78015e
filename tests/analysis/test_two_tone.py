import numpy as np
import pytest

from labmeas.analysis.series import join_traces
from labmeas.analysis.trace import Trace
from labmeas.analysis.two_tone import judge_trace
from tests.analysis.synthetic import trace, two_tones

WIDE = {"start_hz": 0, "stop_hz": 1.5e9, "points": 601, "rbw_hz": 1e6}
TONES = {999.5e6: 0, 1000.5e6: 0}


def judge(lines, order=3, gain_db=None, detector="peak", rbw_hz=60e3, **sweep):
    frequency_hz, level_dbm = trace(lines, detector=detector, rbw_hz=rbw_hz, **sweep)
    known = {"log": "average"}.get(detector, detector)
    saved = Trace(
        source="", frequency_hz=frequency_hz, level_dbm=level_dbm, rbw_hz=rbw_hz, detector=known
    )
    return judge_trace(saved, order, gain_db)


def codes(result):
    return [flag.code for flag in result.flags]


def test_both_sides_and_their_power_mean():
    lines = {999.5e6: 2.52, 1000.5e6: 2.54, 998.5e6: -51.46, 1001.5e6: -52.79}
    result = judge(lines, gain_db=20, floor_dbm=-130)
    assert (result.status, codes(result)) == ("ok", ["single-trace"])
    figures = result.oip_lower_dbm, result.oip_upper_dbm, result.oip_mean_dbm, result.iip_dbm
    assert figures == pytest.approx((29.52, 30.20, 29.83, 9.52), abs=0.01)


def test_unequal_tones_beside_a_spur():
    result = judge(two_tones(30, (0, -8)) | {1002.1e6: -40}, floor_dbm=-120)
    assert (result.oip_lower_dbm, result.oip_upper_dbm) == pytest.approx((30, 30), abs=0.1)
    assert "unequal-tones" in codes(result)


def test_second_order_beside_the_line_at_zero():
    lines = {0: 10, 410e6: -10, 530e6: -10, 120e6: -60, 940e6: -62, 820e6: -68, 1060e6: -68}
    result = judge(lines, order=2, **WIDE)
    assert (result.oip_lower_dbm, result.oip_upper_dbm) == pytest.approx((40, 42), abs=0.4)


def test_only_a_power_true_floor_is_subtracted():
    faint = {"lines": two_tones(30), "floor_dbm": -67, "samples": 300}
    assert judge(detector="rms", **faint).oip_dbm == pytest.approx(30, abs=0.15)
    result = judge(detector="peak", **faint)
    assert result.status == "bound"
    assert 20 < result.oip_dbm < 30


@pytest.mark.parametrize(
    ("lines", "sweep"),
    [
        ({}, {}),
        ({1e9: 0}, {}),
        ({1e9: 0, 1001e6: -25}, {}),
        ({1e9: 0, 1001e6: -12}, {}),
        ({999e6: 0, 1e9: 0, 1001e6: -1}, {}),
        ({0: 0, 400e6: -3}, WIDE),
        ({300e6: -10, 900e6: -12, 1200e6: -45}, WIDE),
        ({333e6: -10, 666e6: -15, 999e6: -50}, WIDE),
    ],
    ids=["noise", "one", "spur", "strong spur", "three", "dc", "third harmonic", "second harmonic"],
)
def test_what_is_not_two_tones(lines, sweep):
    result = judge(lines, **sweep)
    assert (result.status, result.oip_dbm, codes(result)) == ("invalid", None, ["no-two-tones"])


@pytest.mark.parametrize(
    ("lines", "sweep", "status", "code"),
    [
        (TONES, {}, "bound", "no-product"),
        (TONES | {998.62e6: -50}, {}, "bound", "no-product"),
        (TONES | {998.5e6: -50}, {}, "bound", "unequal-sides"),
        (two_tones(10), {}, "invalid", "overdriven"),
        (two_tones(35) | {997.5e6: -72}, {}, "invalid", "overdriven"),
        (two_tones(30) | {997.5e6: -78}, {"floor_dbm": -120}, "ok", "higher-orders"),
        (two_tones(30), {"start_hz": 999e6}, "ok", "one-side"),
        (two_tones(30), {"start_hz": 999e6, "stop_hz": 1001e6}, "invalid", "product-unreadable"),
        (two_tones(30), {"detector": "rms", "rbw_hz": 5e3}, "invalid", "detector"),
    ],
)
def test_verdicts(lines, sweep, status, code):
    result = judge(lines, **sweep)
    assert result.status == status
    assert code in codes(result)


def test_random_traces_are_right_or_bounded():
    rng, errors = np.random.default_rng(2), []
    for seed in range(120):
        shift_hz, oip_dbm = rng.uniform(0, 20e3), rng.uniform(22, 45)
        result = judge(
            two_tones(
                oip_dbm, (0, -rng.choice([0, 3])), 999.5e6 + shift_hz, 1000.5e6 + 2 * shift_hz
            ),
            detector=("peak", "rms", "sample", "log")[seed % 4],
            rbw_hz=rng.choice([40e3, 100e3]),
            floor_dbm=-2 * oip_dbm - rng.uniform(-10, 45),
            samples=rng.choice([1, 10]),
            seed=seed,
        )
        if result.status == "ok":
            errors.append(abs(result.oip_dbm - oip_dbm) / result.uncertainty_db)
        else:
            assert result.status == "bound", seed
            assert result.oip_dbm < oip_dbm, seed
    assert len(errors) > 50
    assert np.quantile(errors, 0.95) < 1


def at_drives(intercepts):
    return [judge(two_tones(oip, (tone, tone)), floor_dbm=-130) for tone, oip in intercepts.items()]


def test_traces_at_several_drives_prove_the_slope():
    results, (fit,) = join_traces(at_drives({-12: 30, -9: 30, -6: 30, -3: 30, 6: 27}))
    assert (fit.status, fit.iip_dbm) == ("ok", None)
    assert (fit.oip_dbm, fit.product_slope) == pytest.approx((30, 3), abs=0.1)
    assert [codes(result) for result in results] == [["bench-unverified"]] * 4 + [["wrong-slope"]]
    assert (results[-1].status, results[-1].oip_dbm) == ("invalid", None)


def test_traces_of_a_leak_are_not_ok():
    results, (fit,) = join_traces(at_drives({-10: 20, -5: 25, 0: 30}))  # always 60 dBc
    assert {result.status for result in (*results, fit)} == {"invalid"}


def test_several_units_at_one_drive_stay_apart():
    results, fits = join_traces(at_drives({0: 30, 1: 34, -1: 27}))
    assert ([result.status for result in results], fits) == (["ok"] * 3, [])


def test_traces_that_agree_within_their_uncertainties_give_a_figure():
    results, (fit,) = join_traces(at_drives({-12: 29.7, -9: 30.0, -6: 30.45}))
    assert {result.status for result in (*results, fit)} == {"ok"}
    assert abs(fit.oip_dbm - 29.7) < fit.uncertainty_db < 1.2
    assert codes(results[0]) == ["single-trace"]  # a slope of 2.75 proves nothing


def test_an_overdriven_trace_still_gives_its_dbc():
    result = judge(two_tones(10), gain_db=20)
    assert (result.status, result.oip_dbm) == ("invalid", None)
    figures = result.imd_dbc, result.oip_at_level_dbm, result.iip_at_level_dbm
    assert figures == pytest.approx((-20, 10, -10), abs=0.05)
