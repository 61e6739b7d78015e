import pytest

import labmeas
from labmeas.errors import InputError
from labmeas.procedures import Point
from labmeas.results import Limit, Result
from labmeas.runs.limits import apply_limits, read_limits


@pytest.mark.parametrize(
    ("status", "figure", "limit", "verdict", "code"),
    [
        ("ok", {"oip_dbm": 25.0}, Limit(min=22, max=30), "pass", None),
        ("ok", {"oip_dbm": 22.3}, Limit(min=22), "marginal", "limit-marginal"),
        ("ok", {"oip_dbm": 29.7}, Limit(max=30), "marginal", "limit-marginal"),
        ("ok", {"oip_dbm": 21.9}, Limit(min=22), "fail", "limit-failed"),
        ("ok", {"oip_dbm": 31.0}, Limit(min=22, max=30), "fail", "limit-failed"),
        ("ok", {"nf_db": None}, Limit(max=3), "fail", "limit-unproven"),
        ("ok", {"uncertainty_db": 0.5}, Limit(max=0.6), "pass", None),
        ("bound", {"oip_dbm": 25.0}, Limit(min=22), "pass", None),
        ("bound", {"oip_dbm": 20.0}, Limit(min=22), "fail", "limit-unproven"),
        ("bound", {"oip_dbm": 25.0}, Limit(max=30), "fail", "limit-unproven"),
        ("bound", {"oip_dbm": 35.0}, Limit(max=30), "fail", "limit-failed"),
        ("bound", {"nf_db": 2.0}, Limit(max=3), "pass", None),
        ("bound", {"nf_db": 9.0}, Limit(max=3), "fail", "limit-unproven"),
        ("bound", {"gain_db": 20.0}, Limit(min=18, max=22), "pass", None),
        ("invalid", {"gain_db": 20.0}, Limit(min=18), "fail", "limit-unproven"),
    ],
)
def test_verdicts(status, figure, limit, verdict, code):
    result = Result(method="in-band", status=status, **{"uncertainty_db": 0.5, **figure})
    judged = apply_limits(result, dict.fromkeys(figure, limit))
    assert judged.limits == verdict
    assert [flag.code for flag in judged.flags] == ([code] if code else [])


def test_each_intercept_is_judged_with_its_own_uncertainty():
    result = Result(
        method="in-band",
        status="ok",
        iip_dbm=5.5,
        oip_dbm=25.5,
        iip_uncertainty_db=0.3,
        oip_uncertainty_db=0.9,
        uncertainty_db=0.9,
    )
    assert apply_limits(result, {"iip_dbm": Limit(min=5)}).limits == "pass"
    assert apply_limits(result, {"oip_dbm": Limit(min=25)}).limits == "marginal"
    both = {"oip_dbm": Limit(min=25), "iip_dbm": Limit(min=6)}
    assert apply_limits(result, both).limits == "fail"
    assert apply_limits(result, {}).limits is None


def test_a_limit_on_a_figure_that_the_method_lacks_is_refused():
    keys = {"frequency": 1e9, "spacing": 1e6, "dut": {"max_input": 0}}
    with pytest.raises(
        InputError, match=r"in-band does not give this figure\. Use noise-figure or"
    ):
        read_limits({"nf_db": {"max": 5}}, "lna.toml", Point.model_validate(keys))


def test_a_monitor_may_have_a_limit():
    point = Point.model_validate({"frequency": 1e9, "spacing": 1e6, "dut": {"max_input": 0}})
    limits = read_limits({"Idd_a": {"max": 0.065}}, "lna.toml", point, ["Idd_a"])
    results = [Result(method="in-band", status="ok", monitors={"Idd_a": a}) for a in (0.06, 0.0675)]
    passed, failed = (apply_limits(result, limits) for result in results)
    assert (passed.limits, failed.limits) == ("pass", "fail")
    assert failed.flags[0].message == "Idd_a = 0.06750 misses the maximum of 0.065 by 0.002500."
    with pytest.raises(InputError, match="not a plain number"):
        read_limits({"Idd_a": {"max": "65 mA"}}, "lna.toml", point, ["Idd_a"])


@pytest.mark.parametrize(
    ("status", "oip_dbm", "words"),
    [
        ("ok", 23.497, "misses the minimum of 23.5 by 0.003."),
        ("ok", 23.5004, "meets the minimum of 23.5 by 0.0004."),
        ("invalid", 25.0, "an invalid point cannot meet it."),
    ],
)
def test_a_limits_message_does_not_contradict_the_table(status, oip_dbm, words):
    result = Result(method="in-band", status=status, oip_dbm=oip_dbm, uncertainty_db=0.5)
    (flag,) = apply_limits(result, {"oip_dbm": Limit(min=23.5)}).flags
    assert words in flag.message


def test_a_monitor_with_a_dot_in_its_name_keeps_its_limit(tmp_path):
    procedure = {
        "frequency": 1e9,
        "spacing": 1e6,
        "dut": {"max_input": 0},
        "monitors": {"idd_3.3v_a": {"equipment": "supply", "query": "MEAS:CURR?"}},
        "limits": {"idd_3.3v_a": {"max": 0.001}},
    }
    (result,) = labmeas.run(procedure, "sim-lna", out=tmp_path / "run").results
    assert result.monitors["idd_3.3v_a"] > 0.05
    assert result.limits == "fail"
