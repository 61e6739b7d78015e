"""A slice of benchmarks/accuracy.py."""

import pytest

from benchmarks.accuracy import METHODS, run


@pytest.mark.parametrize("method", METHODS)
def test_random_benches(method):
    outcomes = [run(seed, method, level_errors=False) for seed in range(25)]
    assert [o for o in outcomes if not o.safe] == []
    assert [o for o in outcomes if o.status == "ok" and o.error_db > 0.5] == []
    assert [o for o in outcomes if o.status == "bound" and o.iip_error_db > 0] == []
    measurable = [o.status == "ok" for o in outcomes if o.measurable]
    assert len(measurable) >= 8
    assert measurable.count(False) <= 1


@pytest.mark.parametrize(
    ("seed", "method", "level_errors"),
    [(1732, "in-band", False), (1910, "in-band", True), (705, "desense", True)],
    ids=["the analyzer cancels and compresses", "a null's flank", "a null at max_input"],
)
def test_benches_that_invite_too_high_a_bound(seed, method, level_errors):
    outcome = run(seed, method, level_errors)
    assert outcome.status == "invalid" or outcome.iip_error_db < 0
