"""Receivers that give IQ samples or audio."""

import threading

import numpy as np
import pytest

import labmeas
from tests.bench.wired import in_ci
from tests.receivers.radios import (
    Sdr,
    Ssb,
    bench_file,
    codes,
    connected,
    measure,
    measure_with_lowest_level,
)

HF = {"frequency": 14.02e6, "spacing": 20e3}
AT_OUTPUT = ("oip_dbm", "gain_db", "tone_dbm", "virtual_tone_dbm", "product_dbm", "floor_dbm")


class Swapped(Sdr):
    def capture(self, count):
        return super().capture(count).conj()


class Leaky(Sdr):
    """Its filter is 6 dB down around half the sample rate, and 55 dB down beyond that."""

    def passes(self, hz):
        edges = np.abs(hz) / self.sample_rate_hz
        return np.select([edges < 0.45, edges < 0.6], [1.0, 0.5], 10 ** (-55 / 20))


@pytest.mark.parametrize(
    ("radio", "method", "keys"),
    [
        pytest.param(Sdr(), "virtual-tone", {}, id="tones outside the samples"),
        pytest.param(Sdr(), "virtual-tone", {"spacing": 20e3}, id="tones inside them"),
        pytest.param(Sdr(), "virtual-tone", {"spacing": 1e6}, id="tones that alias onto it"),
        pytest.param(Sdr(ppm=100), "virtual-tone", {"frequency": 1.3e9}, id="130 kHz off"),
        pytest.param(Sdr(ppm=-100), "in-band", {"spacing": 20e3}, id="in-band"),
        pytest.param(Swapped(ppm=30), "in-band", {"spacing": 20e3}, id="I and Q swapped"),
        pytest.param(Sdr(full_scale_dbm=-36), "in-band", {"spacing": 20e3}, id="near clipping"),
        pytest.param(Sdr(), "desense", {}, id="desense"),
        pytest.param(Ssb(), "virtual-tone", HF, id="audio"),
        pytest.param(
            Ssb(ppm=100), "virtual-tone", HF | {"frequency": 145e6}, id="audio, 14 kHz off"
        ),
        pytest.param(Ssb(sign=-1), "virtual-tone", HF, id="LSB, unannounced"),
        pytest.param(Ssb(sign=-1, sideband="lower"), "desense", HF, id="LSB"),
        pytest.param(
            Ssb(full_scale_dbm=-20), "in-band", HF | {"spacing": 300}, id="audio, in-band"
        ),
    ],
)
@pytest.mark.sampled
def test_the_intercept_is_right(radio, method, keys):
    result = measure(radio, method, **keys)
    assert result.status == "ok", result.flags
    assert result.iip_dbm == pytest.approx(-10, abs=0.2)
    assert result.uncertainty_db == result.iip_uncertainty_db
    assert [getattr(result, name) for name in AT_OUTPUT] == [None] * len(AT_OUTPUT)


def test_rungs_are_levels_at_the_input():
    used = [rung for rung in measure(Sdr()).rungs if rung.used]
    assert len(used) >= 3
    for rung in used:
        assert rung.tone_dbm == pytest.approx(rung.level_dbm, abs=0.05)
        assert rung.product_dbm == pytest.approx(3 * rung.level_dbm + 20, abs=0.2)


def test_the_generators_are_trimmed_to_the_receivers_clock():
    result = measure(Sdr(ppm=64), frequency=500e6)
    assert result.generator_offset_hz == pytest.approx(32e3, abs=100)
    assert measure(Sdr()).generator_offset_hz == 0


@pytest.mark.parametrize(("radio", "keys"), [(Sdr(), {}), (Ssb(), HF)], ids=["iq", "audio"])
def test_imd_gives_the_equivalent_input_level(radio, keys):
    result = measure(radio, "imd", level=-42, side="above", **keys)
    assert result.status == "ok", result.flags
    assert result.product_input_dbm == pytest.approx(3 * -42 + 20, abs=0.2)
    assert result.imd_dbc == pytest.approx(-64, abs=0.2)


def test_compression():
    result = measure(Ssb(full_scale_dbm=-10), "compression", 14e6, spacing=None)
    assert (result.status, result.op1db_dbm) == ("ok", None)
    assert result.ip1db_dbm == pytest.approx(-10 - 9.64, abs=0.1)


@pytest.mark.parametrize("ppm", [100, -100])
def test_a_generator_is_not_trimmed_onto_an_alias(ppm):
    # 135 kHz off, the generator first shows as an alias, at the other end of the samples.
    result = measure(Leaky(ppm=ppm), "noise-figure", 1.35e9, spacing=None)
    assert result.generator_offset_hz == pytest.approx(1350 * ppm, abs=1e3)
    assert (result.status, result.nf_db) == ("ok", pytest.approx(8, abs=0.3))


@pytest.mark.parametrize("apart_ppm", [-3, 3])
def test_compression_with_generators_on_different_clocks(apart_ppm):
    # At 1 GHz, that would put the second tone on the first, or on DC.
    clocks = {"generator1": {"reference_ppm": 0}, "generator2": {"reference_ppm": apart_ppm}}
    with connected(Sdr(full_scale_dbm=-10), **clocks) as bench:
        result = labmeas.measure(bench, "compression", 1e9, max_input=-10)
    assert result.status == "ok", result.flags
    assert result.ip1db_dbm == pytest.approx(-10 - 9.64, abs=0.1)


def test_clipping_does_not_pass_for_compression():
    result = measure(Ssb(full_scale_dbm=-40), "compression", 14e6, spacing=None)
    assert (result.status, codes(result)) == ("bound", {"not-compressed"})
    assert "clip" in result.flags[0].message


def test_a_level_that_clips_is_not_measured():
    result = measure(Sdr(full_scale_dbm=-40), "imd", level=-35, spacing=20e3)
    assert result.status == "invalid"
    assert "clip" in result.flags[0].message


def test_shaped_noise_leaves_the_intercept_and_is_flagged():
    result = measure(Ssb(db_per_octave=-6), "desense", **HF, bandwidth=500)
    assert result.iip_dbm == pytest.approx(-10, abs=0.3)
    assert "noise-shaped" in codes(result)
    flat = measure(Ssb(), "desense", **HF, bandwidth=500)
    assert "noise-shaped" not in codes(flat)
    assert flat.mds_dbm == pytest.approx(-173.98 + 8 + 27, abs=0.4)


def test_an_agc_is_named():
    result = measure(Ssb(agc_db=-45), **HF, max_time=10)
    assert result.status == "invalid"
    assert "AGC" in result.flags[0].message


class OneBehind(Sdr):
    """It hands over the buffer that was filled before the call."""

    def capture(self, count):
        old, self.queued = getattr(self, "queued", None), super().capture(1 << 14)
        return np.resize(self.queued if old is None else old, count)


class HalfStale(Sdr):
    def capture(self, count):
        old, self.last = getattr(self, "last", None), super().capture(count)
        if old is None:
            return self.last
        return np.concatenate([np.resize(old, count // 2), self.last[count // 2 :]])


class Dropping(Sdr):
    def capture(self, count):
        samples = super().capture(count + count // 4 + 7)
        return np.concatenate([samples[: count // 2], samples[-(count - count // 2) :]])


@pytest.mark.parametrize(
    ("radio", "code"),
    [
        (OneBehind(), "stale-samples"),
        (HalfStale(), "stale-samples"),
        (Dropping(), "dropped-samples"),
    ],
)
def test_stale_and_dropped_samples_are_named(radio, code):
    result = measure(radio)
    assert (result.status, result.flags[0].code, result.iip_dbm) == ("invalid", code, None)


class Quantiser(Sdr):
    """An ideal 8-bit converter behind a front end that does not distort."""

    sample_rate_hz, dc, image = 48e3, 0.0, 0.0

    def capture(self, count):
        x = super().capture(count) * 127
        return (np.round(x.real) + 1j * np.round(x.imag)) / 127


@pytest.mark.parametrize("method", ["in-band", pytest.param("virtual-tone", marks=in_ci)])
def test_a_converter_has_a_curve_and_no_intercept(method):
    result = measure(Quantiser(iip3_dbm=200, nf_db=30), method, spacing=4.1e3)
    assert (result.status, result.flags[0].code, result.iip_dbm) == (
        "invalid",
        "no-intercept",
        None,
    )
    seen = [rung for rung in result.rungs if rung.product_dbm is not None]
    assert result.rungs[-1].level_dbm - result.rungs[0].level_dbm > 30
    assert len(seen) >= 5
    assert seen[-1].product_dbm < seen[0].product_dbm  # it falls as the drive rises
    assert result.mds_bandwidth_hz == 500
    first = next(rung for rung in seen if rung.product_dbm >= result.mds_dbm)
    assert result.two_tone_range_db == pytest.approx(first.level_dbm - result.mds_dbm, abs=2)


class Failing(Sdr):
    """It works until the second tone comes on."""

    def capture(self, count):
        good = super().capture(count)
        return self.fault(good) if len(self.simulation.tones_at_dut) == 2 else good


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda x: 1 / 0, "raised ZeroDivisionError"),
        (lambda x: None, "NoneType, which holds no numbers"),
        (lambda x: b"\x80" * len(x), "bytes, which holds no numbers"),
        (lambda x: x[:10], "only 10 samples"),
        (lambda x: x * np.nan, "NaN"),
        (lambda x: x * 32768, "full scale at 1.0"),
        (lambda x: np.stack([x.real, x.imag], axis=1), "an array of shape"),
        (lambda x: x.real, "real samples"),
    ],
)
def test_a_receiver_that_fails_ends_the_point_with_rf_off(fault, words):
    with pytest.raises(labmeas.InstrumentError, match=words):
        measure(Failing(fault=fault))


def test_a_receiver_that_hangs_ends_the_point_with_rf_off():
    release = threading.Event()
    radio = Failing(fault=lambda x: release.wait())
    file = bench_file().model_copy(update={"timeout_s": 0.5})
    with labmeas.open_bench(file, receiver=radio) as bench:
        radio.simulation = bench.simulation
        with pytest.raises(labmeas.InstrumentError, match="did not return within"):
            labmeas.virtual_tone(bench, 100e6, 1e6, max_input=-10)
        assert bench.simulation.monitor.rf_ever_on
        assert not bench.simulation.monitor.rf_on
    release.set()


class Frozen(Ssb):
    def capture(self, count):
        return np.zeros(count)


class WrongRate(Sdr):
    def lines(self):
        return [(hz / 2, amplitude) for hz, amplitude in super().lines()]


@pytest.mark.parametrize(
    ("radio", "words"), [(Frozen(), "the same samples"), (WrongRate(), "sample rate")]
)
def test_samples_that_do_not_follow_the_generators_end_the_run(radio, words):
    with pytest.raises(labmeas.InstrumentError, match=words):
        measure(radio, **HF)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"method": "in-band"}, "samples hold only 200 kHz"),
        ({"method": "imd", "level": -40}, 'add side = "above"'),
        ({"lo": 30e6}, "reads no IF"),
        ({"method": "imd", "output_level": 0}, "no output level"),
        ({"receiver_gain": 20}, "set_gain"),
        ({"frequency": 2e9}, "outside the range of receiver"),
    ],
)
def test_what_a_receiver_cannot_do_is_refused_before_rf(keys, words):
    keys = {"method": "virtual-tone", "frequency": 100e6, "spacing": 1e6, "max_input": -10} | keys
    with connected(Sdr(frequency_range_hz=(24e6, 1.7e9))) as bench:
        with pytest.raises(labmeas.InputError, match=words):
            labmeas.measure(bench, **keys)
        assert not bench.simulation.monitor.rf_ever_on


@pytest.mark.parametrize(
    ("radio", "words"),
    [
        (Sdr, "is a class"),
        (object(), "lacks the methods of a receiver"),
        (Sdr(sample_rate_hz="1M"), "sample_rate_hz"),
    ],
)
def test_an_object_of_another_shape_is_refused(radio, words):
    with pytest.raises(labmeas.InputError, match=words), connected(radio):
        pytest.fail("it was taken for a receiver")


def test_a_radio_that_was_left_on_another_band_is_told_to_be_tuned():
    simulation = {"receiver": {"kind": "audio", "bits": 16, "tuning_error": "-3.519 MHz"}}
    simulation["stage"] = [{"gain": 20, "nf": 5, "iip3": -12}]
    with labmeas.open_bench("sim-ssb", dry_run=simulation) as bench:
        result = labmeas.virtual_tone(bench, "7.02 MHz", "20 kHz", max_input="-10 dBm")
    assert (result.status, result.flags[0].code) == ("invalid", "no-signal")
    assert "the receiver is tuned there" in result.flags[0].message


def test_a_bench_has_one_meter():
    refused = pytest.raises(labmeas.InputError, match="one analyzer or one receiver")
    with refused, labmeas.open_bench("sim-receiver", receiver=Sdr()):
        pytest.fail("it was opened")


def test_a_run_sweeps_the_gain_and_can_be_judged_again(tmp_path):
    class WithGain(Sdr):
        def set_gain(self, gain_db):
            assert not self.simulation.monitor.rf_on
            self.iip3_mw = 10 ** (-gain_db / 10)

    procedure = {"method": "virtual-tone", "frequency": [100e6, 400e6], "spacing": 1e6}
    procedure["dut"] = {"max_input": -10, "receiver_gain": {"start": 10, "stop": 20, "step": 10}}
    with connected(WithGain(ppm=50)) as bench:
        run = labmeas.run(procedure, bench, out=tmp_path / "run", report=False)
    assert [r.receiver_gain_db for r in run.results] == [10, 10, 20, 20]
    assert [r.iip_dbm for r in run.results] == pytest.approx([-10, -10, -20, -20], abs=0.2)
    again = labmeas.load_run(tmp_path / "run", rejudge=True)
    assert [r.iip_dbm for r in again.results] == pytest.approx([r.iip_dbm for r in run.results])


def test_a_level_sweep_is_fitted_at_the_input(tmp_path):
    procedure = {"method": "virtual-tone", "frequency": 100e6, "spacing": 1e6}
    procedure |= {"level": [-42, -39, -36, -33], "dut": {"max_input": -10}}
    with connected(Sdr()) as bench:
        (fit,) = labmeas.run(procedure, bench, out=tmp_path / "run", report=False).fits
    assert (fit.status, fit.oip_dbm, fit.gain_db) == ("ok", None, None)
    assert fit.iip_dbm == pytest.approx(-10, abs=0.2)


@pytest.mark.parametrize("full_scale_dbm", [-72.0, -78.0, -84.0])
def test_a_converter_with_less_gain_for_faint_signals_gives_no_wrong_intercept(full_scale_dbm):
    class Truncating(Sdr):
        """Its 8 bits are cut off towards zero, so the step at zero is twice as wide."""

        def capture(self, count):
            return (np.trunc(128 * super().capture(count).view(float)) / 128).view(complex)

    result = measure(Truncating(full_scale_dbm=full_scale_dbm, dc=0.0))
    assert result.status == "invalid" or result.iip_dbm == pytest.approx(-10, abs=0.3)


class EightBits(Sdr):
    def capture(self, count):
        return (np.round(128 * super().capture(count).view(float)) / 128).view(complex)


def test_a_converter_that_rests_on_one_code_gives_no_wrong_bound():
    """These generators cannot make a signal that is as faint as the product."""
    radio = EightBits(full_scale_dbm=-34.5, dc=0.01)
    result = measure_with_lowest_level(-77, radio, spacing=1.1e6, max_input=-42)
    assert (result.status, codes(result)) == ("invalid", {"gain-change"})
    assert "rest on one code" in result.flags[0].message


def test_computed_samples_without_any_noise_still_give_a_bound():
    result = measure(Sdr(iip3_dbm=200.0, nf_db=-200.0, dc=0.0), max_input=-40)
    assert result.status == "bound", result.flags


@pytest.mark.parametrize(
    ("radio", "step_hz", "keys"),
    [
        (Sdr(ppm=64), 1e3, {"frequency": 433_920_123, "spacing": 1.1e6}),
        (Ssb(ppm=9), 10.0, {"frequency": 50_200_003, "spacing": 20e3, "channel_bandwidth": 500}),
    ],
)
def test_a_generators_coarse_steps_are_not_taken_for_a_wrong_sample_rate(radio, step_hz, keys):
    result = measure_with_lowest_level(-140, radio, step_hz=step_hz, **keys)
    assert result.status == "ok", result.flags
    assert result.iip_dbm == pytest.approx(-10, abs=0.15)


def test_imd_gives_no_wrong_bound_from_a_converter_that_rests_on_one_code():
    radio = EightBits(full_scale_dbm=-34.5, dc=0.01)
    result = measure_with_lowest_level(-77, radio, "imd", spacing=1.1e6, level=-45, side="above")
    assert (result.status, codes(result)) == ("invalid", {"gain-change"})


def test_imd_with_an_agc_that_holds_the_product_is_invalid():
    radio = Ssb(full_scale_dbm=-94.0, agc_db=-11.0)
    result = measure(radio, "imd", 14e6, spacing=20e3, level=-37, side="above")
    assert (result.status, result.flags[0].code) == ("invalid", "gain-change")


def test_an_agc_is_not_taken_for_compression():
    result = measure(Sdr(full_scale_dbm=-10.0, agc_db=-30.0), "compression", spacing=None)
    assert (result.status, codes(result)) == ("invalid", {"gain-change"})
    assert result.ip1db_dbm is None


def test_an_agc_is_not_taken_for_compression_in_a_dynamic_range():
    radio = Sdr(full_scale_dbm=-10.0, agc_db=-30.0)
    result = measure(radio, "dynamic-range", spacing=20e3, bandwidth=10e3)
    assert result.status == "invalid"
    assert "gain-change" in codes(result)


def test_a_converters_curve_stays_under_a_stated_level_of_0_dbm():
    with connected(Sdr(iip3_dbm=200.0, full_scale_dbm=30.0)) as bench:
        labmeas.measure(bench, "virtual-tone", 100e6, spacing=1.1e6, level=0.0, max_input=15)
    assert bench.simulation.monitor.peak_input_dbm < 3.5  # two tones of 0 dBm make 3.01 dBm
