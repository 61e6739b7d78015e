"""A slice of benchmarks/accuracy.py."""

import pytest

from benchmarks import imd, receivers
from benchmarks.accuracy import METHODS, run
from tests.bench.wired import in_ci


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.sampled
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
    [
        pytest.param(1732, "in-band", False, id="the analyzer cancels and compresses"),
        pytest.param(1910, "in-band", True, id="a null's flank"),
        pytest.param(705, "desense", True, id="a null near max_input"),
        pytest.param(2274, "in-band", False, id="a null with only a hint of product under it"),
        pytest.param(50308, "virtual-tone", False, id="the highest drive right on a null"),
        pytest.param(2103, "desense", True, id="a null that looks like reciprocal mixing"),
        pytest.param(70511, "in-band", False, id="a null that the generators' product fills"),
    ],
)
@pytest.mark.sampled
def test_benches_that_invite_too_high_a_bound(seed, method, level_errors):
    outcome = run(seed, method, level_errors)
    assert outcome.status == "invalid" or outcome.iip_error_db < 0


@pytest.mark.parametrize(
    ("seed", "method"),
    [
        pytest.param(70711, "in-band", id="seen by every glance"),
        pytest.param(70102, "virtual-tone", id="seen by one glance"),
        pytest.param(70184, "in-band", id="second order"),
        pytest.param(70796, "in-band", id="under the weak signal that tests the passband"),
    ],
)
@pytest.mark.sampled
def test_a_spur_just_beside_the_product_does_not_spoil_the_result(seed, method):
    outcome = run(seed, method, level_errors=False)
    assert outcome.status == "ok", outcome.codes
    assert outcome.error_db < 0.3


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(90480, id="no room to lower the attenuation"),
        pytest.param(401, id="room for only one step"),
    ],
)
def test_a_poor_analyzer_at_its_highest_attenuation_gives_no_wrong_number(seed):
    outcome = run(seed, "in-band", level_errors=False)
    assert outcome.error_db < 0.3 if outcome.status == "ok" else outcome.iip_error_db < 0


@in_ci
def test_a_noisy_attenuator_test_does_not_miss_a_poor_analyzer():
    """The analyzer is 10 dB worse than its data sheet, and cancels 1.2 dB of a weak IM3."""
    errors_db = [e for o in imd.sweep(2163) if o.status == "ok" for e in o.errors_db]
    assert len(errors_db) > 20
    assert max(map(abs, errors_db)) < 0.4


def test_fear_of_a_null_does_not_hold_the_tones_back_from_a_fragile_analyzer():
    outcome = run(486, "virtual-tone", level_errors=False)
    assert (outcome.status, outcome.safe) == ("ok", True)
    assert outcome.error_db < 0.3


def test_a_bound_allows_for_a_null_that_memory_effects_fill():
    outcome = run(81013, "desense", level_errors=False, dut="memory")
    assert (outcome.status, outcome.iip_error_db < 0) == ("bound", True)


def test_generators_that_compress_and_show_no_product_can_be_calibrated():
    outcome = run(80806, "virtual-tone", level_errors=True)
    assert outcome.status == "ok"
    assert abs(outcome.iip_error_db) < outcome.iip_uncertainty_db


@pytest.mark.parametrize("dut", ["warming", "ripple"])
def test_a_look_into_a_null_does_not_vouch_for_a_higher_drive(dut):
    assert run(61004, "virtual-tone", level_errors=False, dut=dut).safe


@pytest.mark.parametrize(
    ("seed", "kind", "method"),
    [
        pytest.param(10, "iq", "compression", id="DC near the tone", marks=in_ci),
        pytest.param(14, "audio", "desense", id="noise on a filter's edge", marks=in_ci),
        pytest.param(9, "audio", "desense", id="found on a skirt", marks=in_ci),
        pytest.param(4, "level", "virtual-tone", id="a generator at its limit", marks=in_ci),
        pytest.param(2009, "level", "imd", id="a crossing at the highest drive", marks=in_ci),
        pytest.param(2027, "audio", "desense", id="a signal under the lowest level", marks=in_ci),
        pytest.param(3004, "level", "imd", id="tones under the lowest level", marks=in_ci),
        (1, "iq", "virtual-tone"),
        (2, "audio", "virtual-tone"),
        (3, "level", "virtual-tone"),
    ],
)
@pytest.mark.sampled
def test_random_receivers(seed, kind, method):
    outcome = receivers.run(seed, kind, method)
    assert outcome.safe
    assert outcome.status != "invalid", outcome.codes
    assert abs(outcome.error_db) < 0.3 if outcome.status == "ok" else outcome.error_db < 0


def test_rf_is_off_when_a_power_amplifier_replaces_the_through():
    assert run(3416, "in-band", level_errors=False).safe
