"""Lines and noise in samples, against signals whose powers are known."""

import numpy as np
import pytest

from labmeas.core.sampled import Spectrogram, record_length

RATE_HZ = 48e3
TIME_S = np.arange(4096) / RATE_HZ


def wave(frequency_hz, amplitude, time_s=TIME_S):
    return amplitude * np.exp(2j * np.pi * frequency_hz * time_s)


def noise(random, count, density):
    return random.normal(0, (density * RATE_HZ / 2) ** 0.5, 2 * count).view(complex)


def test_the_reference_cubic():
    x = wave(3217.3, 0.1) + wave(5821.9, 0.1)
    seen = Spectrogram(x - 0.1 * x * abs(x) ** 2, RATE_HZ, 200)
    levels_db = [seen.band(hz).level_dbm for hz in (3217.3, 5821.9, 612.7, 8426.5)]
    assert levels_db == pytest.approx([-20.03, -20.03, -80.0, -80.0], abs=0.005)


def test_a_real_sine_wave_of_amplitude_1_is_full_scale():
    seen = Spectrogram(wave(1003.7, 1.0).real, RATE_HZ, 100)
    assert seen.band(1003.7).level_dbm == pytest.approx(0, abs=0.001)
    assert seen.clipped


def test_the_filter_has_its_width_and_hides_a_strong_neighbour():
    seen = Spectrogram(wave(1000, 0.5), RATE_HZ, 200)
    top_db = seen.band(1000).level_dbm
    assert seen.band(1100).level_dbm - top_db == pytest.approx(-3, abs=0.15)
    assert seen.band(1500).level_dbm - top_db < -115


@pytest.mark.parametrize("samples", [4, 30])
def test_a_line_in_noise_is_power_true_with_its_real_scatter(samples):
    random, count = np.random.default_rng(samples), record_length(RATE_HZ, 1000, samples)
    line, density, time_s = 1e-4, 1e-8, np.arange(count) / RATE_HZ
    records = [wave(7013, line**0.5, time_s) + noise(random, count, density) for _ in range(600)]
    seen = [Spectrogram(record, RATE_HZ, 1000) for record in records]
    floors = np.array([each.floor(7013).mw_hz for each in seen])
    totals = np.array([10 ** (each.band(7013).level_dbm / 10) for each in seen])
    in_filter = density * seen[0].noise_bandwidth_hz
    assert totals.mean() == pytest.approx(line + in_filter, rel=0.025)
    stated = ((2 * line + in_filter) * in_filter / seen[0].samples) ** 0.5
    assert totals.std() == pytest.approx(stated, rel=0.1)
    assert floors.mean() == pytest.approx(density, rel=0.03)
    assert floors.std() / density < 1.05 / seen[0].floor(7013).samples ** 0.5
    assert not any(each.has_gap(7013) for each in seen)


def test_a_search_finds_a_line_within_its_stated_error_and_none_in_noise():
    random, errors = np.random.default_rng(3), []
    for frequency_hz in random.uniform(-15e3, 15e3, 100):
        quiet = noise(random, 512, 1e-9)
        assert Spectrogram(quiet, RATE_HZ, 500).find(-2e4, 2e4) is None
        record = quiet + wave(frequency_hz, 0.01, TIME_S[:512])
        found = Spectrogram(record, RATE_HZ, 500).find(-2e4, 2e4)
        errors.append((found.level.frequency_hz - frequency_hz) / found.sigma_hz)
    assert 0.3 < np.std(errors) < 1.1


def test_a_gap_shows_and_a_beat_does_not():
    floor = noise(np.random.default_rng(4), 4096, 1e-10)
    broken = np.concatenate([wave(5000, 0.1)[:2000], -wave(5000, 0.1)[2000:]])
    assert Spectrogram(broken + floor, RATE_HZ, 300).has_gap(5000)
    assert not Spectrogram(wave(5000, 0.1) + wave(5040, 0.04) + floor, RATE_HZ, 300).has_gap(5000)


@pytest.mark.parametrize("amplitude", [1e-3, 1.8e-3, 1e-2])
def test_the_rounding_of_a_noiseless_converter_is_no_gap(amplitude):
    """Near a whole number of samples per period, the rounding error changes in bursts."""
    sine = wave(1000.006, amplitude, np.arange(16384) / RATE_HZ).real
    broken = np.concatenate([sine[:8000], -sine[8000:]])
    whole, with_gap = (np.round(2**15 * record) / 2**15 for record in (sine, broken))
    assert not Spectrogram(whole, RATE_HZ, 150).has_gap(1000.006)
    assert Spectrogram(with_gap, RATE_HZ, 150).has_gap(1000.006)
