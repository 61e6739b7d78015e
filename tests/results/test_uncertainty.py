from dataclasses import replace
from math import hypot

import pytest
from pytest import approx

import labmeas
from labmeas.results import Limit, Result, Term
from labmeas.results.uncertainty import uncertainty_db
from labmeas.runs.limits import apply_limits

IN_BAND = Result(
    method="in-band",
    order=3,
    status="ok",
    gain_db=20.0,
    uncertainty_db=hypot(1.2, 0.4),
    uncertainty_terms=(
        Term("noise", 1.2, "run"),
        Term("generator level", 0.4, "data sheet", "input"),
        Term("analyzer level", 0.3, "data sheet", "output"),
    ),
)


def test_a_noisy_product_does_not_make_the_gain_uncertain():
    assert uncertainty_db(IN_BAND, "gain_db") == approx(0.5)
    assert uncertainty_db(IN_BAND, "tone_dbm") == approx(0.3)
    assert uncertainty_db(IN_BAND, "imd_dbc") == approx(2.4)
    verdicts = [apply_limits(IN_BAND, {"gain_db": Limit(min=db)}).limits for db in (19.4, 19.6)]
    assert verdicts == ["pass", "marginal"]


def test_a_figure_with_no_budget_borrows_none():
    assert uncertainty_db(replace(IN_BAND, method="dynamic-range"), "nf_db") == 0
    assert uncertainty_db(IN_BAND, "level_dbm") == 0


@pytest.fixture(scope="module")
def measured():
    keys = {"frequency": "1 GHz", "max_input": 0}
    with labmeas.open_bench("sim-amplifier") as bench:
        found = {m: labmeas.measure(bench, m, **keys) for m in ("compression", "noise-figure")}
        found["imd"] = labmeas.imd(bench, spacing="1 MHz", level=-20, **keys)[0]
    with labmeas.open_bench("sim-amplifier") as bench:
        found["range"] = labmeas.measure(
            bench, "dynamic-range", spacing="1 MHz", bandwidth="1 MHz", **keys
        )
    return {name: Result.from_json(result.to_json()) for name, result in found.items()}


def test_the_gain_of_one_tone_is_as_uncertain_whatever_the_method(measured):
    # The generator, the analyzer, and a loss and a mismatch at each port.
    expected_db = hypot(0.6, 0.3, 0.2, 0.2, 0.133, 0.133)
    for method in ("compression", "noise-figure"):
        assert uncertainty_db(measured[method], "gain_db") == approx(expected_db, abs=0.005)


def test_compression_rests_on_linearity_alone(measured):
    assert uncertainty_db(measured["imd"], "compression_db") == approx(hypot(0.1, 0.1))


def test_each_part_of_a_dynamic_range_keeps_its_uncertainty(measured):
    assert measured["range"].status == "ok"
    for method, name in (("compression", "ip1db_dbm"), ("noise-figure", "nf_db")):
        alone_db = uncertainty_db(measured[method], name)
        assert uncertainty_db(measured["range"], name) == approx(alone_db, abs=0.03)
