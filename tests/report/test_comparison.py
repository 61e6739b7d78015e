from dataclasses import replace
from math import hypot

import numpy as np
import pytest
from pytest import approx

from labmeas.report import comparison
from labmeas.report.contents import Contents
from labmeas.results import Term
from labmeas.results.difference import Difference, Shared, difference
from tests.report import samples
from tests.report.samples import bound, imd, invalid, point, run
from tests.report.test_datasheet import plain, rows

ONE_BENCH = Shared(bench=True, dut=True)


def compared(before, after, **changes):
    (found,) = Contents([run(before), run(after, **changes)]).comparisons
    return found


def test_on_one_bench_the_level_errors_cancel():
    oip = compared([point(iip=5)], [point(iip=5.3)]).changes[0]
    assert oip.mean.value == approx(0.3)
    assert oip.mean.uncertainty_db == approx(hypot(0.05, 0.05, 0.15))
    assert oip.is_significant


@pytest.mark.parametrize(
    "other",
    [{"instruments": {"analyzer": "Maker,Other"}}, {"paths": {}}, {"calibration": "through"}],
)
def test_on_another_bench_nothing_cancels(other):
    found = compared([point(iip=5)], [point(iip=5.3)], **other)
    assert found.changes[0].mean.uncertainty_db == approx(hypot(0.05, 0.05, 0.3, 0.3, 0.15))
    assert comparison.conclusion(found).word == "No significant change"


def test_mismatch_cancels_only_for_the_same_dut():
    result = point(uncertainty_terms=(Term("output mismatch", 0.2, "data sheet", "output"),))
    sizes = [difference(result, result, "oip_dbm", Shared(True, x)).uncertainty_db for x in (1, 0)]
    assert sizes == approx([0.15, hypot(0.2, 0.2, 0.15)])


def test_a_product_is_not_blamed_for_a_level_that_differed():
    after = imd(tone_dbm=28.25, imd_dbc=-23.4)  # 0.3 dB more output explains 0.6 dB
    quiet = {"uncertainty_terms": (Term("noise", 0.01, "run"),)}
    found = difference(imd(**quiet), replace(after, **quiet), "imd_dbc", ONE_BENCH)
    assert (found.value, found.is_significant()) == (approx(0.6), False)


@pytest.mark.parametrize(
    ("before", "after", "sign", "significant"),
    [
        (point(iip=5), bound(iip=9), ">=", True),
        (point(iip=5), bound(iip=1), ">=", None),
        (bound(iip=9), point(iip=5), "<=", True),
    ],
)
def test_a_bound_shows_a_change_only_from_its_closed_side(before, after, sign, significant):
    found = difference(before, after, "iip_dbm", ONE_BENCH)
    assert (found.bound, found.is_significant()) == (sign, significant)


def test_chance_alone_seldom_shows_a_change_however_many_points():
    random = np.random.default_rng(1)
    sweeps = random.normal(0, 1 / 1.96, (400, 50))  # each value has an uncertainty of 1
    alarms = [Difference(max(abs(sweep)), 1.0).is_significant(among=50) for sweep in sweeps]
    assert 0.02 < np.mean(alarms) < 0.08


def test_points_are_matched_by_their_settings_and_one_changed_point_is_found():
    before = [point(n * 1e9) for n in range(1, 21)]
    after = [point(n * 1e9, iip=5 - (n == 7), level_dbm=-31.0) for n in range(21, 1, -1)]
    after[1] = invalid(20e9)
    found = compared(before, after)
    assert plain(comparison.conclusion(found).reason).startswith(
        "OIP3 is 1.00 ±0.17 dB lower at 7 GHz."
    )
    assert (len(found.changes[0].pairs), found.left_out) == (18, 4)
    assert rows(comparison.points_table(found))[0]["Point"] == "7 GHz"


def test_corners_are_compared_corner_by_corner_and_a_monitor_is_not_judged():
    (found,) = Contents([samples.corners(), samples.corners()]).comparisons
    table = rows(comparison.summary_table(found))
    assert [row["Significant"] for row in table] == ["no", "no", "no", "not known"]
    assert len(found.changes[0].pairs) == 27


def test_runs_with_no_point_in_common_are_not_called_unchanged():
    assert comparison.conclusion(compared([point(1e9)], [point(2e9)])).word == "Not comparable"


@pytest.mark.parametrize(
    ("steps_db", "words"),
    [
        ((-1.0, -1.1, -0.9), "1.00 ±0.16 dB lower on average."),
        ((-1.0, 1.0, 0.1), "1.00 ±0.17 dB lower at 1 GHz, but 1.00 ±0.17 dB higher at 2 GHz."),
        ((0.0, 0.0, -6.0), "2.00 ±0.16 dB lower on average, but 6.00 ±0.17 dB lower at 3 GHz."),
        (
            (2.0, 3.0, -2.0),
            "1.00 ±0.16 dB higher on average, but 2.00 ±0.17 dB lower at 3 GHz and "
            "3.00 ±0.17 dB higher at 2 GHz.",
        ),
    ],
)
def test_the_conclusion_names_a_change_that_the_mean_hides(steps_db, words):
    before = [point(n * 1e9) for n in (1, 2, 3)]
    after = [point(n * 1e9, iip=5 + step_db) for n, step_db in enumerate(steps_db, 1)]
    reason = plain(comparison.conclusion(compared(before, after)).reason)
    assert reason.startswith(f"OIP3 is {words}")
