"""Converters whose LO comes from the bench. The right answers are the stages' stated figures."""

import pytest

from labmeas.errors import InputError
from tests.procedures.rig import assert_honest, assert_ok, codes, measure, receiver

# Every instrument has a reference of its own, so each line must be found.
UNLOCKED = {
    "ports": {"lo": {"loss": {"value_db": [2.0]}}},
    "generator1": {"reference_ppm": -3},
    "generator2": {"reference_ppm": 2},
    "lo": {"reference_ppm": 8, "drift_ppm_per_s": 0.002},
}
MIXER = {"gain": -7, "nf": 8, "iip3": 12, "iip2": 35, "lo": 2e9, "lo_level": 7, "lo_leakage": -20}
UP = {"frequency": 140e6, "lo": 2e9, "lo_level": 7, "bench": UNLOCKED}


def upconverter(low_hz, high_hz):
    """A mixer with both sidebands, of which a filter keeps one."""
    return [MIXER | {"other_sideband": 0}, {"filter": {"low": low_hz, "high": high_hz}}]


@pytest.mark.parametrize(
    ("output", "band_hz", "output_hz"),
    [("sum", (1.9e9, 2.4e9), 2.14e9), ("difference", (1.6e9, 2.1e9), 1.86e9)],
)
@pytest.mark.parametrize(("order", "iip_dbm"), [(3, 12), (2, 35)])
@pytest.mark.sampled
def test_an_upconverter_is_read_on_its_sideband(output, band_hz, output_hz, order, iip_dbm):
    result = measure(upconverter(*band_hz), output=output, order=order, **UP)
    assert_ok(result, iip_dbm)
    assert result.gain_db == pytest.approx(-7, abs=0.15)
    assert (result.lo_hz, result.lo_level_dbm, result.output_frequency_hz) == (2e9, 7, output_hz)


def test_the_sum_does_not_invert_the_sides():
    result = measure([MIXER | {"output": "sum", "asymmetry": 2}], output="sum", **UP)
    assert result.iip_lower_dbm - result.iip_upper_dbm == pytest.approx(1, abs=0.15)


def test_the_wrong_sideband_gives_no_number():
    assert "no-signal" in codes(measure([MIXER | {"output": "sum"}], **UP))


def test_a_filtered_upconverter_by_virtual_tone():
    channel = {"filter": {"centre": 2.14e9, "bandwidth": 200e3, "order": 5, "rejection": 90}}
    stages = [MIXER | {"output": "sum"}, channel, {"gain": 30, "nf": 3}]
    assert_ok(measure(stages, "virtual-tone", output="sum", **UP), 12)


def test_desense_reads_its_noise_with_the_lo_on():
    assert_ok(measure(receiver(), "desense", lo_level=7, bench=UNLOCKED), -8, 0.3)


def test_the_noise_figure_is_read_with_the_lo_on():
    stages = [{"gain": 30, "nf": 3}, {"gain": -7, "nf": 8, "lo": 2e9}, {"gain": 20}]
    result = measure(stages, "noise-figure", **UP | {"max_input": -30})
    assert result.nf_db == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("method", ["in-band", "compression", "noise-figure"])
def test_a_line_that_the_leakage_could_be_taken_for_is_refused(method):
    keys = UP | {"frequency": 200e3, "output": "sum"}
    with pytest.raises(InputError, match="from the LO, whose leakage"):
        measure([MIXER], method, **keys, **({"spacing": 20e3} if method == "in-band" else {}))


def test_a_weak_line_beside_strong_leakage():
    stages = [MIXER | {"output": "sum", "lo_leakage": 0}]
    assert_ok(measure(stages, output="sum", **UP | {"frequency": 1e6, "spacing": 100e3}), 12)


def test_leakage_just_under_a_budget_analyzers_linear_limit():
    stages = [MIXER | {"output": "sum", "iip3": -10, "lo_leakage": -16}]
    keys = UP | {"spacing": 100e3, "bench": UNLOCKED | {"analyzer": "siglent-ssa"}}
    assert_ok(measure(stages, output="sum", **keys), -10)


def test_the_other_sideband_counts_towards_the_analyzers_own_product():
    """This analyzer has only 30 dB of attenuation, so its product cannot be tested for."""
    stages = [MIXER | {"gain": 19, "iip3": 8.5, "lo": 960e6, "other_sideband": 0}]
    bench = UNLOCKED | {"analyzer": "rigol-dsa800"}
    assert_honest(measure(stages, **UP | {"frequency": 70e6, "lo": 960e6, "bench": bench}), 8.5)


def test_the_sum_takes_no_intermediate_frequency():
    with pytest.raises(InputError, match="An upconverter's IF is its input"):
        measure([MIXER], output="sum", intermediate_frequency=70e6, lo_side="low")
