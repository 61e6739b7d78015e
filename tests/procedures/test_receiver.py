import pytest

import labmeas
from labmeas import InputError
from tests.procedures.rig import assert_honest, assert_ok, codes, measure, opened, receiver

TRUE_IIP = {3: -8, 2: 22}
both_methods = pytest.mark.parametrize("method", ["virtual-tone", "desense"])


@both_methods
@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize("order", [3, 2])
@pytest.mark.parametrize("lo", [830e6, 970e6, None])
@pytest.mark.sampled
def test_the_front_ends_intercept_comes_back(lo, order, side, method):
    result = measure(receiver(lo), method, order=order, side=side)
    assert_ok(result, TRUE_IIP[order], 0.2 if method == "virtual-tone" else 0.25)
    assert result.gain_db == pytest.approx(40 if lo else 47, abs=0.15)
    assert result.virtual_tone_dbm == pytest.approx(result.level_dbm + result.gain_db, abs=0.1)


@pytest.mark.parametrize("snr", [0, 12, 30])
def test_desense_does_not_depend_on_the_starting_snr(snr):
    result = measure(receiver(), "desense", snr=snr)
    assert_ok(result, -8, 0.25)
    assert result.snr_db == pytest.approx(snr, abs=0.5)
    assert result.desense_db == pytest.approx(3.01, abs=0.6)
    # Friis: 3 dB, then 7 + 3 dB of loss and 4 dB behind 15 dB of gain, is 4.40 dB; in 200 kHz.
    assert result.mds_dbm == pytest.approx(-173.98 + 53.01 + 4.40, abs=0.25)
    assert result.two_tone_range_db == pytest.approx(2 / 3 * (-8 + 116.57), abs=0.3)
    assert len({rung.level_dbm for rung in result.rungs}) <= 6


def test_another_fall_of_snr():
    result = measure(receiver(), "desense", desense="6 dB")
    assert_ok(result, -8, 0.25)
    assert result.desense_db == pytest.approx(6, abs=0.8)


def test_with_no_filter_all_three_methods_agree():
    stages = receiver(filtered=False)
    found = [
        measure(stages, method, frequency=900e6, lo=830e6)
        for method in ("in-band", "virtual-tone", "desense")
    ]
    assert [result.status for result in found] == ["ok"] * 3
    assert max(r.iip_dbm for r in found) - min(r.iip_dbm for r in found) < 0.3


def test_both_sides_give_the_worse():

    stages = [{"filter": {"high": 901e6, "low": 100e6, "rejection": 4}}, *receiver()]
    result = measure(stages, "virtual-tone", side="both", spacing=2e6)
    assert_ok(result, -8)
    assert result.iip_lower_dbm == result.iip_dbm
    assert result.iip_upper_dbm == pytest.approx(-8 + 1.5 * 4, abs=0.2)


def test_fifth_order_and_explicit_tones():
    with opened(*receiver()) as bench:
        truth = bench.simulation.truth.intercept(902e6, 903e6, (3, -2)).receiver_iip_dbm
    assert_ok(measure(receiver(), "virtual-tone", order=5), truth, 0.3)
    assert_ok(measure(receiver(), "virtual-tone", order=2, tones=["400 MHz", "500 MHz"]), 22)


@both_methods
@pytest.mark.parametrize("lo", [830e6, 970e6])
def test_no_shared_reference_and_an_lo_that_is_off(lo, method):
    stages = receiver(lo, mixer={"lo_error": -4200, "lo_drift": 15})
    unlocked = {"generator1": {"reference_ppm": 3}, "generator2": {"reference_ppm": -4}}
    assert_ok(measure(stages, method, bench=unlocked), -8, 0.25)


@both_methods
def test_a_product_pushed_out_of_a_narrow_channel_is_brought_back(method):
    stages = receiver(channel={"bandwidth": 12.5e3})
    unlocked = {"generator1": {"reference_ppm": 3}, "generator2": {"reference_ppm": -4}}
    result = measure(stages, method, spacing=100e3, channel_bandwidth=12.5e3, bench=unlocked)
    assert_ok(result, -8, 0.25)


@both_methods
def test_without_a_stated_channel_bandwidth(method):
    assert_ok(measure(receiver(), method, channel_bandwidth=None), -8, 0.25)


def test_a_noisy_lo_is_a_bound_by_desense_and_still_right_by_virtual_tone():
    stages = receiver(mixer={"lo_phase_noise": -70})
    result = measure(stages, "desense")
    assert result.status == "bound"
    assert result.iip_dbm < -8
    assert codes(result) == {"reciprocal-mixing", "source-unverified"}
    assert_ok(measure(stages, "virtual-tone"), -8, 0.25)


@both_methods
@pytest.mark.parametrize(
    "agc",
    [
        {"front": {"agc": -32}},
        {"front": {"agc": -45}},
        {"front": {"agc": -70}},
        {"if_amp": {"agc": -50, "agc_detector": "output"}},
        {"if_amp": {"agc": -80, "agc_detector": "output", "agc_slope": 0.5}},
        {"if_amp": {"agc": -110, "agc_detector": "output"}},
    ],
)
@pytest.mark.sampled
def test_agc_gives_the_right_number_or_none(agc, method):
    assert_honest(measure(receiver(**agc), method), -8)


@both_methods
def test_receiver_noise_under_the_analyzers(method):
    result = measure(receiver(if_amp={"gain": 5}), method)
    assert_ok(result, -8, 0.25)
    if method == "desense":
        assert (result.mds_dbm, "analyzer-noise" in codes(result)) == (None, True)


@both_methods
def test_max_input_reached_first_is_a_bound(method):
    result = measure(receiver(), method, max_input=-60)
    assert result.status == "bound"
    assert result.iip_dbm < -8
    assert "max_input" in result.flags[0].message


@both_methods
@pytest.mark.parametrize("limit", [30, 0])
def test_tones_that_leak_outside_the_span_never_hurt_the_analyzer(limit, method):
    stages = receiver(front={"iip3": 25}, channel={"rejection": 8}, if_amp={"gain": 50})
    ports = {"analyzer": {"max_input": limit}}
    assert_honest(measure(stages, method, max_input=10, bench={"ports": ports}), 25)


@both_methods
def test_a_spur_in_the_channel_is_dodged(method):
    result = measure(receiver(), method, bench={"analyzer": {"spurs": [[70e6, -75]]}})
    assert_ok(result, -8, 0.25)


@both_methods
def test_a_hidden_level_limit(method):
    assert_honest(measure(receiver(), method, bench={"generator2": {"hidden_limit": -42}}), -8)


@both_methods
def test_a_wrong_lo_is_no_signal(method):
    result = measure(receiver(), method, lo=820e6)
    assert (result.status, codes(result)) == ("invalid", {"no-signal"})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"spacing": 50e3}, "falls in the channel"),
        ({"spacing": 70e6, "side": "below"}, "image|0 Hz"),
        ({"order": 2, "tones": [449.98e6, 450.02e6]}, "harmonic 2"),
        ({"tones": [901e6, 903e6]}, "no product of order 3 lands"),
        ({"order": 2, "tones": [70e6, 970e6]}, "the IF"),
        ({"frequency": 50e9, "lo": 49e9}, "outside the range of generator1"),
        ({"level": -2}, "exceeds max_input"),
    ],
)
def test_a_bad_plan_is_refused_with_rf_never_on(keys, words):
    keys = {"frequency": 900e6, "lo": 830e6, "channel_bandwidth": 200e3, "max_input": 0} | keys
    with opened(*receiver()) as bench:
        with pytest.raises(InputError, match=words):
            labmeas.virtual_tone(bench, **{"spacing": None if "tones" in keys else 1e6} | keys)
        assert not bench.simulation.monitor.rf_ever_on


def test_a_gain_read_on_the_channels_skirt_does_not_endanger_the_analyzer():
    """`measure` checks the analyzer's limit. The signal starts 4.5 kHz off a 5 kHz channel."""
    front, channel = {"gain": 47, "nf": 19, "iip3": -21}, {"bandwidth": 5e3, "order": 6}
    stages = receiver(None, front=front, channel=channel, if_amp={"gain": 31})
    bench = {"generator1": {"reference_ppm": 5}}
    keys = {"order": 7, "spacing": 10e3, "channel_bandwidth": 5e3}
    result = measure(stages, "virtual-tone", bench=bench, **keys)
    assert result.gain_db is None or result.gain_db == pytest.approx(75, abs=0.5)


@pytest.mark.parametrize("analyzer", ["rs-fsv", "siglent-ssa"])
def test_coarse_fft_bins_cost_no_gain(analyzer):
    bench = {"analyzer": {"model": analyzer, "fft_bin_spacing": 0.5, "reference_ppm": 1}}
    result = measure(receiver(), "virtual-tone", bench=bench)
    assert_ok(result, -8, 0.1)
    assert result.gain_db == pytest.approx(40, abs=0.05)
