"""Simulated bench time, which does not depend on the machine that runs the test."""

import pytest

import labmeas
from tests.procedures.rig import AMPLIFIER, assert_honest, measure, receiver


@pytest.mark.parametrize("max_time_s", [3, 8])
def test_readings_are_shortened_to_fit_max_time(max_time_s):
    assert measure([AMPLIFIER], level=-33).bench_time_s > 8
    result = measure([AMPLIFIER], level=-33, max_time=f"{max_time_s} s")
    assert result.bench_time_s <= max_time_s
    assert result.status != "invalid"
    assert_honest(result, 5)


@pytest.mark.parametrize("method", ["in-band", "desense", "compression", "noise-figure"])
def test_a_point_that_runs_out_of_time_has_no_number(method):
    result = measure(receiver() if method == "desense" else [AMPLIFIER], method, max_time=0.3)
    assert (result.status, result.flags[0].code) == ("invalid", "time-limit")
    assert result.bench_time_s < 0.7


def test_max_time_needs_to_be_a_time():
    with pytest.raises(labmeas.InputError, match="max_time"):
        measure([AMPLIFIER], max_time="0 s")


@pytest.mark.parametrize("dut", [{"gain": -6}, AMPLIFIER])
def test_a_bound_is_seen_early_even_on_a_slow_analyzer(dut):
    result = measure([dut], max_input=-40, bench={"analyzer": "siglent-ssa"})
    assert result.status == "bound"
    assert result.bench_time_s < 15
