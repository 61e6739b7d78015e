"""The formulas against published figures, and against a waveform sent through a polynomial."""

import numpy as np
import pytest
from pytest import approx

from labmeas.core import composite
from labmeas.core.beats import channels, count_beats
from labmeas.errors import InputError

SAMPLES = 2048  # one bin is 1 Hz; no third-order line folds back into the band
FIRST, SPACING, CARRIERS = 37, 4, 100  # sum beats fall 1 Hz over a carrier, differences 1 Hz under
PLAN = FIRST + SPACING * np.arange(CARRIERS)
LEVEL_DBM = -25.0
TOTAL_DBM = LEVEL_DBM + 20


def db(power):
    return 10 * np.log10(power)


def amplifier(lines):
    """Lines in and out as amplitudes whose squares are mW."""
    x = np.fft.irfft(lines / 2**0.5, SAMPLES, norm="forward")
    return np.fft.rfft(x + 4e-3 * x * x - 4e-3 * x * x * x, norm="forward") * 2**0.5


def mean_output_mw(bins, trials=1500):
    """For carriers in these bins, with new phases in each trial."""
    lines = np.zeros((trials, SAMPLES // 2 + 1), complex)
    phases = np.random.default_rng(7).uniform(0, 2 * np.pi, (trials, len(bins)))
    lines[:, bins] = 10 ** (LEVEL_DBM / 20) * np.exp(1j * phases)
    return np.mean(np.abs(amplifier(lines)) ** 2, axis=0)


@pytest.fixture(scope="module")
def ip_dbm():
    """The amplifier's intercepts, by a two-tone test."""
    output = db(mean_output_mw([100, 110], trials=1)[[90, 210]])
    return {3: LEVEL_DBM + (LEVEL_DBM - output[0]) / 2, 2: 2 * LEVEL_DBM - output[1]}


@pytest.mark.parametrize(
    ("channel", "closed_form"), [(50, composite.ctb_mid_dbc), (0, composite.ctb_edge_dbc)]
)
def test_ctb_of_a_waveform(ip_dbm, channel, closed_form):
    # As in the lab, the channel's own carrier is off.
    simulated = db(mean_output_mw(np.delete(PLAN, channel))[PLAN[channel]]) - LEVEL_DBM
    assert closed_form(TOTAL_DBM, ip_dbm[3]) == approx(simulated, abs=0.5)
    counted = channels(count_beats(PLAN), LEVEL_DBM, ip_dbm[3], None)[channel]
    assert counted.ctb_dbc == approx(simulated, abs=0.5)


def test_cso_of_a_waveform(ip_dbm):
    simulated = db(mean_output_mw(PLAN)[: PLAN[-1] + 2]) - LEVEL_DBM
    for count, at in (
        (composite.difference_beats, PLAN[0] - 1),
        (composite.sum_beats, PLAN[-1] + 1),
    ):
        beats = count(at, FIRST, SPACING, CARRIERS)
        assert composite.cso_dbc(LEVEL_DBM, ip_dbm[2], beats) == approx(simulated[at], abs=0.5)
    counted = channels(count_beats(PLAN), LEVEL_DBM, None, ip_dbm[2])
    worse_side = np.maximum(simulated[PLAN - 1], simulated[PLAN + 1])
    assert [channel.cso_dbc for channel in counted] == approx(worse_side, abs=0.5)


def test_npr_of_notched_gaussian_noise(ip_dbm):
    band, notch = np.arange(250, 450), 350  # under an octave, so second order stays outside
    density_dbm = -30.0
    noise = np.random.default_rng(7).normal(size=(1500, len(band), 2)) @ [1, 1j] / 2**0.5
    lines = np.zeros((len(noise), SAMPLES // 2 + 1), complex)
    lines[:, band] = 10 ** (density_dbm / 20) * noise
    lines[:, notch] = 0
    output_mw = np.mean(np.abs(amplifier(lines)) ** 2, axis=0)
    simulated = db(output_mw[notch + 1 : notch + 20].mean() / output_mw[notch])
    total_dbm = composite.total_power_dbm(density_dbm, len(band))
    assert composite.npr_db(total_dbm, ip_dbm[3]) == approx(simulated, abs=0.5)


def test_cross_modulation_of_a_waveform(ip_dbm):
    # Keying every other carrier changes the amplitude of an unmodulated one.
    on, off = (mean_output_mw(bins, 300)[PLAN[50]] ** 0.5 for bins in (PLAN, PLAN[50:51]))
    assert composite.xmod_dbc(TOTAL_DBM, ip_dbm[3]) == approx(2 * db((off - on) / off), abs=0.5)


def test_a_three_tone_product_is_6_db_over_a_two_tone_one(ip_dbm):
    simulated = db(mean_output_mw([100, 110, 137], trials=1)[127]) - LEVEL_DBM
    assert composite.ctb_dbc(LEVEL_DBM, ip_dbm[3], 1) == approx(simulated, abs=0.001)


def test_figures_of_the_matrix_note():
    assert composite.ctb_mid_dbc(composite.total_power_dbm(-40, 20), 0) == approx(-52.24, abs=0.03)
    total_dbm = composite.total_power_dbm(-25, 100)
    assert composite.ctb_mid_dbc(total_dbm, 20) == approx(-48.26, abs=0.03)
    assert composite.ctb_edge_dbc(total_dbm, 20) == approx(-50.0, abs=0.03)
    assert composite.xmod_dbc(total_dbm, 20) == approx(-48.26 + 4.26, abs=0.03)


def test_second_order_counts_follow_the_exact_ones():
    assert composite.sum_beats(548.5e6, 55.25e6, 6e6, 83) == approx(37)  # published: twice that
    first, second = np.triu_indices(CARRIERS, 1)
    for count, lines, at in (
        (composite.sum_beats, PLAN[second] + PLAN[first], np.arange(2, 1000, SPACING)),
        (composite.difference_beats, PLAN[second] - PLAN[first], np.arange(4, 1000, SPACING)),
    ):
        exact = np.bincount(lines, minlength=1000)[at]
        assert count(at, FIRST, SPACING, CARRIERS) == approx(exact, abs=0.5)


def test_the_highest_level_meets_the_target():
    targets = np.array([-57.0, -65.0])
    for order, distortion in ((3, composite.ctb_dbc), (2, composite.cso_dbc)):
        level_dbm = composite.max_level_dbm(order, -25.0, distortion(-25.0, 20.0, 50), targets)
        assert distortion(level_dbm, 20.0, 50) == approx(targets)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (composite.total_power_dbm, (-25, 0)),
        (composite.ctb_mid_dbc, (np.nan, 20)),
        (composite.ctb_dbc, (-25, 20, -1)),
        (composite.cso_dbc, (-25, np.nan, 10)),
        (composite.sum_beats, (1e8, 5e7, 0, 10)),
        (composite.max_level_dbm, (3, -25, -50, 57)),
    ],
)
def test_impossible_input(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)
