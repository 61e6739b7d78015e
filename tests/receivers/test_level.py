"""Receivers that give only a level reading."""

from collections import deque

import numpy as np
import pytest

import labmeas
from tests.receivers.radios import (
    Rssi,
    Synthesizer,
    codes,
    connected,
    measure,
    measure_with_lowest_level,
)

VHF = {"frequency": 145e6, "spacing": 100e3}
NOISE_DBM = -173.98 + 8 + 40.79  # in 12 kHz
SCALES = {
    "half decibels": lambda dbm: round(2 * dbm) / 2,
    "S units": lambda dbm: (dbm + 127) // 6,
    "bent": lambda dbm: round(0.7 * dbm + 6 * np.sin(dbm / 12)),
    "volts": lambda dbm: 1e4 * 10 ** (dbm / 20),
    "pinned at both ends": lambda dbm: min(max(round(dbm), -113), -85),
}


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.sampled
def test_the_scale_does_not_matter(scale):
    result = measure(Rssi(scale=SCALES[scale], ppm=100), **VHF)
    assert result.status == "ok", result.flags
    assert result.iip_dbm == pytest.approx(-10, abs=0.15)
    assert (result.oip_dbm, result.gain_db, result.receiver) == (None, None, "level")


def test_a_jittery_reading_is_averaged():
    random = np.random.default_rng(2)
    result = measure(Rssi(scale=lambda dbm: round(dbm + random.normal(0, 0.5))), **VHF)
    assert result.status == "ok", result.flags
    assert abs(result.iip_dbm + 10) < min(0.3, 1.5 * result.run_uncertainty_db + 0.05)


def test_a_slow_reading_is_waited_for():
    late = deque([-125.0] * 3, maxlen=4)
    result = measure(Rssi(scale=lambda dbm: late.append(round(dbm)) or late[0]), **VHF)
    assert result.status == "ok", result.flags
    assert result.iip_dbm == pytest.approx(-10, abs=0.15)


@pytest.mark.parametrize("scale", ["half decibels", "S units"])
def test_imd_between_two_steps_of_the_scale(scale):
    result = measure(Rssi(scale=SCALES[scale]), "imd", level=-41.3, **VHF)
    assert (result.status, result.level_dbm) == ("ok", -41.3)
    assert result.product_input_dbm == pytest.approx(3 * -41.3 + 20, abs=0.2)


def test_desense_takes_the_noise_from_a_straight_scale():
    result = measure(Rssi(), "desense", **VHF, channel_bandwidth=12e3)
    assert result.iip_dbm == pytest.approx(-10, abs=0.15)
    assert result.mds_dbm == pytest.approx(NOISE_DBM, abs=0.5)
    assert result.two_tone_range_db == pytest.approx(2 / 3 * (-10 - NOISE_DBM), abs=0.5)


@pytest.mark.parametrize("scale", ["S units", "pinned at both ends", "volts", "bent"])
@pytest.mark.sampled
def test_desense_gives_no_wrong_noise_from_another_scale(scale):
    result = measure(Rssi(scale=SCALES[scale]), "desense", **VHF)
    assert result.iip_dbm == pytest.approx(-10, abs=0.15)
    if result.mds_dbm is None:
        assert codes(result) == {"scale-unknown"}
    else:
        assert result.mds_dbm == pytest.approx(NOISE_DBM, abs=1.0)


def test_a_product_that_does_not_show_gives_a_true_bound():
    result = measure(Rssi(), **VHF, max_input=-55)
    assert (result.status, codes(result)) == ("bound", {"below-noise"})
    assert -50 < result.iip_dbm < -10


@pytest.mark.parametrize("lowest_dbm", [-97, -77])
def test_generators_that_stop_far_over_the_noise_still_give_the_intercept(lowest_dbm):
    result = measure_with_lowest_level(lowest_dbm, Rssi(), **VHF)
    assert result.status == "ok", result.flags
    assert result.iip_dbm == pytest.approx(-10, abs=0.15)


def test_a_product_under_the_generators_lowest_level_asks_for_pads():
    result = measure_with_lowest_level(-77, Rssi(), "imd", level=-40, **VHF)
    assert (result.status, codes(result)) == ("bound", {"below-noise", "generator-floor"})
    assert 3 * -40 + 20 < result.product_input_dbm < -65


def test_a_bent_scale_gives_no_noise_unless_a_signal_can_be_set_under_it():
    radio = Rssi(nf_db=6.0, scale=lambda dbm: round(2 * dbm + 4 * np.sin(dbm / 9)) / 2)
    result = measure_with_lowest_level(-127, radio, "desense", **VHF)
    assert result.iip_dbm == pytest.approx(-10, abs=0.15)
    assert (result.mds_dbm, codes(result)) == (None, {"scale-unknown"})
    assert "add a pad" in result.flags[-1].message


def test_tones_that_leak_are_subtracted_or_named():
    some, much = (measure(Rssi(leak_db=leak_db), **VHF) for leak_db in (55, 30))
    assert some.status == "ok", some.flags
    assert some.iip_dbm == pytest.approx(-10, abs=0.2)
    assert (much.status, much.flags[0].code) == ("bound", "reciprocal-mixing")
    assert much.iip_dbm < -10


def test_a_wideband_agc_is_named():
    class WithAgc(Rssi):
        def lines(self):
            lines = super().lines()
            gain = min(1.0, 10 ** (-50 / 20) / max([a for _, a in lines], default=1e-9))
            return [(hz, gain * a) for hz, a in lines]

    result = measure(WithAgc(), **VHF)
    assert result.status == "invalid"
    assert "AGC" in result.flags[0].message


@pytest.mark.parametrize("reply", [None, float("nan"), "-73 dBm", True])
def test_a_reading_that_is_no_number_ends_the_point_with_rf_off(reply):
    with pytest.raises(labmeas.InstrumentError, match="one finite number"):
        measure(Rssi(scale=lambda dbm: reply if dbm > -100 else dbm), **VHF)


def test_a_stuck_reading_is_no_signal():
    result = measure(Rssi(scale=lambda dbm: 9), **VHF)
    assert (result.status, codes(result)) == ("invalid", {"no-signal"})


@pytest.mark.parametrize("stuck_at", [-125.0, -90.0])
def test_a_reading_that_sticks_during_the_point_gives_no_bound(stuck_at):
    class Sticking(Rssi):
        is_stuck = False

        def level_db(self):
            self.is_stuck |= len(self.simulation.tones_at_dut) == 2
            return stuck_at if self.is_stuck else super().level_db()

    result = measure(Sticking(), **VHF)
    assert (result.status, codes(result)) == ("invalid", {"no-signal"})


@pytest.mark.parametrize("method", ["in-band", "dynamic-range"])
def test_methods_that_need_a_spectrum_are_refused_before_rf(method):
    with connected(Rssi()) as bench:
        with pytest.raises(labmeas.InputError, match="gives only a level"):
            labmeas.measure(bench, method, **VHF, max_input=-10, bandwidth=1e3)
        assert not bench.simulation.monitor.rf_ever_on


def test_a_run_can_be_judged_again(tmp_path):
    procedure = {"method": "desense", **VHF, "side": "both", "dut": {"max_input": -10}}
    with connected(Rssi()) as bench:
        (result,) = labmeas.run(procedure, bench, out=tmp_path / "run", report=False).results
    (again,) = labmeas.load_run(tmp_path / "run", rejudge=True).results
    assert (again.iip_lower_dbm, again.iip_upper_dbm) == pytest.approx((-10, -10), abs=0.15)
    assert again.mds_dbm == pytest.approx(result.mds_dbm)


def test_a_product_that_coarse_steps_put_beside_the_signal_is_not_matched():
    keys = {"frequency": 145_001_333, "spacing": 1_003_000, "channel_bandwidth": 12e3}
    result = measure_with_lowest_level(-140, Rssi(), step_hz=10e3, **keys)
    assert (result.status, codes(result)) == ("invalid", {"generator-steps"})


@pytest.mark.parametrize("iip3_dbm", [-10.0, -10.35, -10.6])
@pytest.mark.parametrize("step_db", [0.5, 1.0])
def test_coarse_level_steps_give_no_wrong_intercept(monkeypatch, step_db, iip3_dbm):
    monkeypatch.setattr(Synthesizer, "level_step_db", step_db, raising=False)
    result = measure_with_lowest_level(-140, Rssi(iip3_dbm, scale=SCALES["S units"]), **VHF)
    if result.status == "ok":
        assert result.iip_dbm == pytest.approx(iip3_dbm, abs=0.25)
    else:
        assert (result.status, result.iip_dbm < iip3_dbm) == ("bound", True)
