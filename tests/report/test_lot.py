from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from labmeas.report import figures, lot
from labmeas.report.contents import Contents
from labmeas.results import Limit
from labmeas.results.lot import lot_of, outcome
from labmeas.results.run import DryRun
from tests.report import samples
from tests.report.samples import bound, invalid, judged, point, run, unit
from tests.report.test_datasheet import plain, rows
from tests.report.test_figures import legend, line

LIMITS = {"iip_dbm": Limit(min=4)}


@pytest.mark.parametrize(
    ("tested", "word"),
    [
        (judged([point(), bound(iip=6)], LIMITS), "pass"),
        (judged([point(iip=4.2)], LIMITS), "marginal"),
        (judged([point(iip=3), invalid()], LIMITS), "fail"),
        (judged([point(), invalid()], LIMITS), "not proven"),
        (judged([bound(iip=3)], LIMITS), "not proven"),
        (replace(judged([point()], LIMITS), planned=2), "not proven"),
        (run([point()]), "pass"),
        (run([bound()]), "not proven"),
    ],
)
def test_a_units_outcome(tested, word):
    assert outcome(tested) == word


def test_statistics_are_those_of_the_worst_test_point():
    contents = Contents(samples.lot())
    at_2_ghz = np.array([each.results[1].oip_dbm for each in samples.lot()])
    mean, sigma = at_2_ghz.mean(), at_2_ghz.std(ddof=1)
    oip = rows(lot.statistics_table(contents.lot_figures))[0]
    assert (oip["Test point"], oip["Units"]) == ("2 GHz", "12")
    found = [float(oip[name]) for name in ("Mean", "Sigma", "Cpk")]
    assert found == approx([mean, sigma, (mean - 22) / 3 / sigma], abs=0.005)


def test_a_bound_is_no_part_of_the_statistics():
    units = [
        replace(judged([x], LIMITS), serial=str(n))
        for n, x in enumerate([point(iip=5), point(iip=6), bound(iip=30)])
    ]
    (test,) = Contents(units).lot_figures[1].tests
    assert (test.statistics.units, test.statistics.mean) == (2, 5.5)


def test_failing_units_come_first_with_their_cause():
    contents = Contents([*samples.lot(), unit("SN12", 2.5, minute=12)])
    table = lot.units_table(contents.lot, contents.labels, contents.points, contents.lot_figures)
    found = rows(table)
    assert [row["Unit"] for row in found[:4]] == ["SN4", "SN12", "SN0", "SN1"]
    assert found[0]["Remarks"].startswith("OIP3 misses its limit by 2.00 dB at 2 GHz. Outlier")
    assert plain(lot.yield_verdict(contents.lot).word) == "Yield 84.6 %"


def test_the_latest_test_of_a_serial_counts_and_a_dry_run_never_does():
    again = replace(unit("A"), started="2025-03-04T09:30:00-01:00")  # 10:30 in UTC
    rehearsal = replace(unit("B", 0, minute=50), dry_run=DryRun("", (), None, None, 0))
    found = lot_of([again, unit("A", 0, minute=5), unit("B"), rehearsal])
    assert (len(found.units), found.passed, found.passed_first_time) == (2, 2, 1)
    assert lot.cautions(found) == ["Dry runs that were left out: 1."]


def test_units_that_were_not_tested_alike_are_told_of_and_get_no_cpk():
    contents = Contents([unit("A"), unit("B", 6), unit("C", limit=20)])
    assert "differ in: limits" in lot.cautions(contents.lot)[0]
    assert contents.lot_figures[0].worst.statistics.cpk is None


def test_outliers_are_drawn_as_themselves_and_the_histogram_has_every_unit():
    found = figures(samples.lot())
    assert legend(found["oip3"])[:3] == ["SN4 (fails)", "SN9 (outlier)", "10 other units"]
    assert line(found["oip3"], "SN4").tolist() == [[1e9, 21], [2e9, 20]]
    assert not found["oip3"].axes[0].collections  # no band
    passing, failing = found["oip3-histogram"].axes[0].containers
    assert (sum(passing.datavalues), sum(failing.datavalues)) == (11, 1)


def test_a_unit_never_fails_by_zero():
    contents = Contents([unit("A", 2.997), unit("B"), unit("C")])
    remark = lot.remarks(contents.lot, contents.labels, contents.points, contents.lot_figures)[0]
    assert plain(remark) == "OIP3 misses its limit by 0.003 dB at 2 GHz."
