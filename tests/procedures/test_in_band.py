import pytest

import labmeas
from tests.procedures.rig import (
    AMPLIFIER,
    assert_honest,
    assert_ok,
    codes,
    measure,
    opened,
    receiver,
)


@pytest.mark.parametrize("order", [3, 2])
@pytest.mark.parametrize("gain", [0, 20, 45])
@pytest.mark.parametrize("iip3", [-30, 0, 25])
@pytest.mark.sampled
def test_the_declared_intercept_comes_back(iip3, gain, order):
    dut = {"gain": gain, "nf": 5, "iip3": iip3, "iip2": iip3 + 20}
    pad = {"analyzer": {"loss": {"value_db": [max(iip3 + gain - 40, 1)]}}}
    result = measure(
        [dut], frequency=2_437_000_250, order=order, max_input=iip3 - 10, bench={"ports": pad}
    )
    assert_ok(result, dut[f"iip{order}"])
    assert result.gain_db == pytest.approx(gain, abs=0.1)
    assert result.oip_dbm == pytest.approx(dut[f"iip{order}"] + gain, abs=0.2)
    assert result.run_uncertainty_db < result.iip_uncertainty_db < 1
    # The sum product lies above 3.6 GHz, where the analyzer's level is good to 2 dB, not 0.3 dB.
    low_db, high_db = {3: (0.3, 1), 2: (2, 2.2)}[order]
    assert low_db < result.oip_uncertainty_db < high_db


@pytest.mark.parametrize(("order", "product", "tolerance"), [(5, (3, -2), 0.1), (7, (4, -3), 1.0)])
def test_higher_orders(order, product, tolerance):
    with opened(AMPLIFIER, analyzer="rs-fsw") as bench:
        result = labmeas.in_band(
            bench, "1 GHz", "1 MHz", max_input=0, order=order, tolerance=tolerance
        )
        truth = bench.simulation.truth.intercept(999.5e6, 1000.5e6, product)
    assert_ok(result, truth.iip_dbm, tolerance + 0.2)


def test_unequal_sides_give_the_worse_and_the_power_mean():
    result = measure([AMPLIFIER | {"asymmetry": 4}])
    assert_ok(result, 4.0)
    assert result.iip_upper_dbm == result.iip_dbm
    assert result.iip_lower_dbm == pytest.approx(6.0, abs=0.2)
    assert result.oip_mean_dbm == pytest.approx(24.78, abs=0.2)


@pytest.mark.parametrize("null", [-10, -12, -15, -18])
@pytest.mark.sampled
def test_it_backs_off_past_a_null(null):
    assert_ok(measure([AMPLIFIER | {"null": null}], bench={"analyzer": "rs-fsw"}), 5)


@pytest.mark.parametrize("null", [-21, -23.5, -24, -26, -30])
@pytest.mark.sampled
def test_a_null_too_low_to_get_under_never_flatters(null):
    assert_honest(measure([AMPLIFIER | {"null": null}], bench={"analyzer": "rs-fsw"}), 5)


@pytest.mark.parametrize("level", [-17, -20, -23])
def test_a_fixed_level_near_a_null_is_refused(level):
    result = measure([AMPLIFIER | {"null": -20}], level=level)
    assert (result.status, result.iip_dbm) == ("invalid", None)
    assert "compression" in codes(result)


def test_a_fixed_level_is_honoured_and_never_passed():
    with opened(AMPLIFIER) as bench:
        result = labmeas.in_band(bench, 1e9, 1e6, max_input=0, level="-22 dBm")
        assert bench.simulation.monitor.peak_input_dbm == pytest.approx(-19, abs=0.05)
    assert_ok(result, 5)
    assert result.level_dbm == -22


def test_a_fixed_level_in_compression_says_how_far_to_back_off():
    result = measure([AMPLIFIER], level=-8)
    assert result.status == "invalid"
    assert "Lower 'level' by" in result.flags[0].message


def test_a_fixed_level_under_the_noise_is_a_bound():
    result = measure([AMPLIFIER], level=-50)
    assert result.status == "bound"
    assert -20 < result.iip_dbm < 5
    assert "below-noise" in codes(result)


@pytest.mark.parametrize("phase", [0, 180])
def test_a_pad_is_a_bound_whatever_the_analyzer_adds(phase):
    analyzer = {"toi": 0, "product_phase": phase}
    result = measure([{"gain": -6}], bench={"analyzer": analyzer})
    assert result.status == "bound"
    assert result.iip_dbm > 20


@pytest.mark.parametrize("unplugged", [True, False], ids=["open", "leaking"])
def test_an_unplugged_dut_has_no_number(unplugged):
    result = measure([{"gain": -65}], bench={"unplugged": unplugged})
    assert (result.status, result.oip_dbm, codes(result)) == ("invalid", None, {"no-signal"})


@pytest.mark.parametrize("phase", [0, 90, 180])
@pytest.mark.parametrize("toi", [8, 3, -2, -8])
@pytest.mark.sampled
def test_an_analyzer_under_its_data_sheet(toi, phase):
    result = measure([AMPLIFIER], bench={"analyzer": {"toi": toi, "product_phase": phase}})
    assert_ok(result, 5, 0.25)


@pytest.mark.parametrize(
    "spur",
    [
        {"analyzer": {"spurs": [[998.5e6, -70]]}},
        {"analyzer": {"spurs": [[1001.5e6, -45]]}},
        {"generator1": {"spurs": [[-1e6, -60]]}},
        {"generator2": {"spurs": [[-2e6, -65]]}},
    ],
)
def test_a_spur_on_the_product_is_dodged(spur):
    result = measure([AMPLIFIER], bench=spur)
    assert_ok(result, 5)
    assert "spur-avoided" in codes(result)


@pytest.mark.parametrize("spacing", [1e6, 20e3])
def test_no_shared_reference(spacing):
    unlocked = {
        "generator1": {"reference_ppm": 2, "drift_ppm_per_s": 0.004},
        "generator2": {"reference_ppm": -1.5},
        "analyzer": {"model": "rs-fsw", "reference_ppm": 0.5},
    }
    assert_ok(measure([AMPLIFIER], frequency=5.8e9, spacing=spacing, bench=unlocked), 5)


def test_fast_drift_is_followed_or_refused():
    drifting = {"generator1": {"drift_ppm_per_s": 0.5}}
    assert_honest(measure([AMPLIFIER], frequency=5e9, bench=drifting), 5)


def test_phase_noise_is_not_taken_for_a_product():
    noisy = {"generator1": {"phase_noise": -75}}
    assert_honest(measure([AMPLIFIER], spacing=20e3, bench=noisy), 5)


@pytest.mark.parametrize("fault", ["hidden_limit", "unlevelled_above"])
def test_it_stays_under_a_generator_that_stops_following(fault):
    assert_ok(measure([AMPLIFIER], bench={"generator2": {fault: -12}}), 5)


@pytest.mark.parametrize(
    ("fault", "code"), [("hidden_limit", "generator-limit"), ("unlevelled_above", "unlevelled")]
)
def test_a_fixed_level_that_the_generator_cannot_give(fault, code):
    result = measure([AMPLIFIER], level=-22, bench={"generator2": {fault: -17}})
    assert (result.status, result.flags[0].code) == ("invalid", code)
    assert "generator2" in result.flags[0].message


def test_unequal_tones_keep_oip_and_widen_the_uncertainty():
    result = measure([AMPLIFIER], bench={"generator2": {"true_loss": 12.1}})
    assert result.oip_dbm == pytest.approx(25, abs=0.2)
    assert "tone-imbalance" in codes(result)
    assert abs(result.iip_dbm - 5) <= result.uncertainty_db


def test_one_dead_path_has_no_number():
    result = measure([AMPLIFIER], bench={"generator2": {"true_loss": 30}})
    assert (result.status, result.flags[0].code) == ("invalid", "tone-imbalance")


@pytest.mark.parametrize("order", [3, 2])
@pytest.mark.parametrize("lo", [830e6, 970e6])
@pytest.mark.sampled
def test_converters(lo, order):
    stages = receiver(lo, filtered=False, mixer={"lo_error": 2500, "lo_leakage": -20})
    unlocked = {"generator1": {"reference_ppm": 1}}
    result = measure(stages, frequency=900e6, lo=lo, order=order, bench=unlocked)
    assert_ok(result, {3: -8, 2: 22}[order])
    assert result.gain_db == pytest.approx(18, abs=0.1)


@pytest.mark.parametrize("order", [3, 2])
@pytest.mark.parametrize(
    ("spacing", "channel"),
    [
        (1e6, {}),
        (1e6, {"order": None, "rejection": 50}),
        (1e6, {"order": 12, "rejection": 200}),
        (150e3, {}),
    ],
)
@pytest.mark.sampled
def test_filtered_tones_name_the_method_to_use(spacing, channel, order):
    stages = receiver(channel=channel)
    result = measure(stages, frequency=900e6, spacing=spacing, lo=830e6, order=order)
    assert (result.status, result.flags[0].code) == ("invalid", "tones-filtered")
    assert "virtual-tone" in result.flags[0].message


def test_max_input_too_low_for_a_product_is_a_bound():
    result = measure([AMPLIFIER], max_input=-45)
    assert result.status == "bound"
    assert -20 < result.iip_dbm < 5
    assert "max_input" in result.flags[0].message


@pytest.mark.parametrize("limit", [30, 0, -10])
def test_a_power_amplifier_never_passes_the_analyzers_limit(limit):
    dut = {"gain": 60, "nf": 6, "iip3": -5}
    ports = {"analyzer": {"max_input": limit}}
    assert_honest(measure([dut], max_input=10, bench={"ports": ports}), -5)


@pytest.mark.parametrize("dbc", [-50, -35, -30, -25, -20, -15, -10])
@pytest.mark.sampled
def test_a_generators_harmonic_mixing_onto_the_product(dbc):
    result = measure([AMPLIFIER], bench={"generator1": {"harmonics": [dbc]}})
    assert_honest(result, 5)
    assert result.status == "ok" or dbc > -50


def test_explicit_tones_are_never_filed_under_another_frequency():
    assert measure([AMPLIFIER], tones=[400e6, 410e6], frequency=None).frequency_hz == 405e6
    with pytest.raises(labmeas.InputError, match="neither midway"):
        measure([AMPLIFIER], tones=[400e6, 500e6], frequency=1e9)


@pytest.mark.parametrize("shape", ["tanh", "arctan", "rapp", "cubic"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.sampled
def test_every_curve_shape_is_measured(shape, seed):
    dut = {"gain": 32, "nf": 5, "iip3": -14, "iip2": -1, "shape": shape}
    assert_ok(measure([dut], bench={"seed": seed}), -14)


@pytest.mark.parametrize("seed", range(4))
def test_one_attenuator_step_is_not_believed(seed):
    """The analyzer's product cancels the DUT's, and at the one other attenuation has come back."""
    dut = {"gain": 30, "nf": 4, "iip3": 30, "shape": "rapp"}
    bench = {"seed": seed + 4, "analyzer": {"model": "siglent-ssa", "product_phase": 180}}
    assert_honest(measure([dut], frequency=5e8, spacing=1e5, tolerance=0.5, bench=bench), 30)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tolerance", [0.5, 1.0])
@pytest.mark.parametrize(("shape", "gain"), [("rapp", 50), ("tanh", 40)])
@pytest.mark.sampled
def test_a_wide_tolerance_lets_no_null_flatter(shape, gain, tolerance, seed):
    dut = {"gain": gain, "nf": 4, "iip3": -40, "shape": shape, "null": -52}
    result = measure([dut], max_input=15, tolerance=tolerance, bench={"seed": seed})
    allowed_db = result.iip_uncertainty_db or 0.0
    assert result.status == "invalid" or result.iip_dbm <= -40 + allowed_db


def test_a_filter_that_cuts_one_product_is_named():
    band = {"filter": {"centre": 1e9, "bandwidth": 40e6, "order": 3}}
    result = measure([AMPLIFIER, band], frequency=1016e6, spacing=2e6)
    assert (result.status, result.flags[0].code) == ("invalid", "tones-filtered")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dbc", [-30, -25, -20])
@pytest.mark.sampled
def test_harmonics_of_both_generators_flatter_both_sides(dbc, seed):
    dirty = {"harmonics": [dbc]}
    result = measure([AMPLIFIER], bench={"seed": seed, "generator1": dirty, "generator2": dirty})
    assert_honest(result, 5)


@pytest.mark.parametrize("seed", range(2))
def test_a_bound_that_harmonics_cause_names_them(seed):
    dirty = {"harmonics": [-20]}
    result = measure([AMPLIFIER], bench={"seed": seed, "generator1": dirty, "generator2": dirty})
    assert result.status == "bound"
    assert "low-pass filter after each generator" in result.flags[0].message


def test_a_search_that_met_compression_names_no_harmonic():
    with labmeas.open_bench("sim-amplifier") as bench:  # its generators have no harmonics
        result = labmeas.in_band(bench, "1 GHz", "1 MHz", max_input=0)
    assert "harmonic" not in {flag.code: flag.message for flag in result.flags}["near-noise"]


@pytest.mark.parametrize("max_input", [-45, -32])
def test_a_bound_that_noise_causes_names_no_harmonic(max_input):
    result = measure([AMPLIFIER], max_input=max_input)
    assert result.status == "bound"
    assert "harmonic" not in result.flags[0].message
