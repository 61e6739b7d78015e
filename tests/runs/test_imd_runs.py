"""Several orders from one point: in the plan, under limits, and in the run folder."""

import json

import pytest

import labmeas
from labmeas import InputError
from labmeas.results import Limit, Result
from labmeas.runs.limits import apply_limits
from labmeas.runs.procedure import read_procedure

PROCEDURE = {
    "method": "imd",
    "frequency": "2.14 GHz",
    "spacing": "5 MHz",
    "order": [3, 5],
    "output_level": [25, 31],
    "dut": {"max_input": 10},
}


def run(folder, keys=None, **options):
    return labmeas.run(PROCEDURE | (keys or {}), "sim-pa", out=folder, report=False, **options)


def test_the_orders_share_their_readings_and_can_be_judged_again(tmp_path):
    done = run(tmp_path)
    places = [(result.output_level_dbm, result.order) for result in done.results]
    assert places == [(25, 3), (25, 5), (31, 3), (31, 5)]
    assert (done.passed, done.planned, done.fits) == (True, 4, ())
    records = map(json.loads, (tmp_path / "readings.jsonl").read_text().splitlines())
    assert {record["index"] for record in records if record["type"] == "reading"} == {0, 2}
    assert labmeas.load_run(tmp_path, rejudge=True).results == done.results


def test_a_run_that_stopped_between_two_orders_resumes(tmp_path):
    before = run(tmp_path).results
    path = tmp_path / "readings.jsonl"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    after = labmeas.resume(tmp_path, report=False).results
    assert after[:3] == before[:3]
    assert (after[3].order, after[3].imd_dbc) == (5, pytest.approx(before[3].imd_dbc, abs=0.3))
    assert labmeas.load_run(tmp_path, rejudge=True).results == after


def test_an_orders_own_limit_replaces_the_common_one(tmp_path):
    """The amplifier gives IM3 of -35.5 and -24.8 dBc, and IM5 of -49.1 and -36.6 dBc."""
    limits = {"imd_dbc": {"max": "-30 dBc"}, "order5": {"imd_dbc": {"max": -40}}}
    done = run(tmp_path / "a", {"limits": limits})
    assert [result.limits for result in done.results] == ["pass", "pass", "fail", "fail"]
    limits["order5"]["imd_dbc"]["max"] = -20
    assert run(tmp_path / "b", {"limits": limits}).results[3].limits == "pass"


@pytest.mark.parametrize(("most_dbc", "code"), [(-70, None), (-90, "limit-unproven")])
def test_a_bound_settles_only_a_limit_above_it(most_dbc, code):
    bound = Result(method="imd", order=7, status="bound", imd_dbc=-80.0)
    flags = apply_limits(bound, {"imd_dbc": Limit(max=most_dbc)}).flags
    assert [flag.code for flag in flags] == [code] * bool(code)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"order7": {"imd_dbc": {"max": -40}}}, "does not measure this order"),
        ({"imd_dbc": {"max": 30}}, "Write max = -30"),
        ({"oip_dbm": {"min": 30}}, "oip_at_level_dbm"),
        ({"order3": 5}, "name a figure"),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(limits, words):
    with pytest.raises(InputError, match=words):
        read_procedure(PROCEDURE | {"limits": limits})


def test_a_dry_run_without_nominal_figures_reaches_the_level(tmp_path):
    done = run(tmp_path, {"order": 3, "output_level": 25}, dry_run=True)
    assert done.results[0].tone_dbm == pytest.approx(25, abs=0.1)


def test_an_axis_that_has_a_newer_fields_name_keeps_its_column(tmp_path):
    axes = {"lo_level_dbm": [3, 7]}
    done = run(tmp_path, {"order": 3, "output_level": 25}, axes=axes, set_axes=lambda **_: None)
    assert done.table["lo_level_dbm"].tolist() == [3, 7]


def test_an_in_band_sweep_of_the_output_level_is_fitted(tmp_path):
    procedure = {"frequency": 1e9, "spacing": 1e6, "output_level": [-10, -7, -4, -1]}
    done = labmeas.run(procedure | {"dut": {"max_input": 0}}, "sim-amplifier", out=tmp_path)
    assert [r.tone_dbm for r in done.results] == pytest.approx([-10, -7, -4, -1], abs=0.1)
    assert done.fits[0].oip_dbm == pytest.approx(25, abs=0.25)
