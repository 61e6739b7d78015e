"""What stands between a swept or FFT trace and the true levels."""

import math

import numpy as np
import pytest
from pytest import approx

from tests.sim.rig import QUIET, Rig, mean_dbm

F1, F2, LOWER = 1000e6, 1001e6, 999e6
IDEAL = {"toi": 200, "soi": 250, "danl": -250, "phase_noise": -250}
AUTO = ":SWE:TIME:AUTO ON;"


def quiet_rig(**analyzer):
    return Rig(analyzer=IDEAL | analyzer, generator1=QUIET, generator2=QUIET)


def rs_rig(settings, **analyzer):
    rig = Rig(analyzer={"model": "rs-fsv", **analyzer}, generator1=QUIET)
    rig.analyzer.timeout = 1e6
    rig.analyzer.write(f":INIT:CONT OFF;:DET RMS;:INP:ATT 30;:FREQ:CENT {F1};{settings}")
    return rig


def test_rs_points_lie_at_bin_centres_though_their_axis_runs_from_edge_to_edge():
    rig = rs_rig(":FREQ:SPAN 1.01MHz;:SWE:POIN 101;TYPE SWE;TIME 10;:BAND 10kHz;:DET SAMP")
    trace = rig.tones(-20, F1 - 500e3).fetch(":INIT;*WAI;")
    assert trace[:2] == approx([-20, -32.04], abs=0.1)  # 5 kHz inside the edge, and one RBW on
    rig.analyzer.query(":CALC:MARK:MAX;*OPC?")
    assert float(rig.analyzer.query(":CALC:MARK:X?")) == F1 - 500e3
    assert rig.analyzer.query_ascii_values(":TRAC:X? TRACE1")[0] == F1 - 505e3


@pytest.mark.parametrize(
    ("settings", "samples"),
    [
        (":SWE:TYPE SWE;TIME 0.04", 1065 * 0.04),
        (":SWE:TYPE SWE;TIME 0.25", 1065 * 0.25),
        (":SWE:TYPE SWE;TIME 2", 1065 * 2),
        (":SWE:TYPE FFT;TIME 2ms", 20 / 1.065),
        (":SWE:TYPE FFT;TIME 6ms", 3 * 20 / 1.065),
        (":SWE:TYPE FFT;TIME 60ms", 30 * 20 / 1.065),
        (":SWE:TYPE FFT;TIME 4ms;:FREQ:SPAN 1MHz", 2 * 1000 / 1.065),
    ],
)
@pytest.mark.sampled
def test_a_trace_holds_only_so_many_independent_samples(settings, samples):
    rig = rs_rig(f":FREQ:SPAN 20kHz;:BAND 1kHz;:SWE:POIN 501;:FORM REAL,32;{settings}")
    traces = [
        rig.analyzer.query_binary_values(":INIT;*WAI;:TRAC? TRACE1", "f", False, np.array)
        for _ in range(300)
    ]
    floor_dbm = -149.5 + 30 + 10 * math.log10(1065)
    means = np.mean(10 ** ((np.array(traces) - floor_dbm) / 10), axis=1)
    assert means.mean() == approx(1, abs=4 / math.sqrt(300 * samples) + 0.002)
    assert means.std() == approx(samples**-0.5, rel=0.13)


def test_a_line_adds_to_correlated_noise_in_power():
    rig = rs_rig(":FREQ:SPAN 10kHz;:BAND 1kHz;:SWE:POIN 101;TYPE FFT;TIME 40ms")
    floor_dbm = -149.5 + 30 + 10 * math.log10(1065)
    rig.tones(floor_dbm, F1)
    middles = [rig.fetch(":INIT;*WAI;")[50] for _ in range(200)]
    assert mean_dbm(middles) == approx(floor_dbm + 3.01, abs=0.2)


@pytest.mark.parametrize(
    ("timing", "loss_db", "lag_hz"),
    [
        (":SWE:TIME 10", 0, 0),
        (AUTO, 0.04, 50),
        (f"{AUTO}:SWE:TIME:AUTO:RUL ACC", 0.04 / 9, 50 / 3),
        # Eight times too fast. A swept Gaussian filter loses 5 log(1 + (0.441 * 4)^2) = 3.07 dB.
        (":SWE:TIME 5ms", 3.07, 50 + 3500),
    ],
)
def test_sweeping_lowers_and_delays_a_line_but_keeps_its_area(timing, loss_db, lag_hz):
    rig = quiet_rig(sweep_lag=0.05).tones(0, F1)
    trace = rig.trace(F1, f":FREQ:SPAN 20kHz;{timing}")
    power_mw, offset_hz = 10 ** (trace / 10), np.linspace(-10e3, 10e3, 1001)
    assert trace.max() == approx(-loss_db, rel=0.01, abs=0.002)
    assert offset_hz @ power_mw / power_mw.sum() == approx(lag_hz, abs=1)
    assert power_mw.sum() * 20 == approx(1056, rel=0.002)


@pytest.mark.parametrize("shape_factor", [4.1, 5])
def test_the_filter_has_its_shape_factor_and_a_finite_skirt(shape_factor):
    rig = quiet_rig(shape_factor=shape_factor).tones(0, F1)
    trace = rig.trace(F1, ":FREQ:SPAN 50kHz;:SWE:TIME 500;:DET:TRAC SAMP")  # 20 points an RBW
    assert trace[500 + 10] == approx(-3.01, abs=0.01)
    assert trace[500 + round(10 * shape_factor)] == approx(-60, abs=0.05)
    assert trace[500 + 120] == approx(-96.02, abs=0.05)
    assert rig.level(F1 + 30e3) == approx(-110, abs=0.05)


@pytest.mark.parametrize(("span_hz", "detector"), [(2e3, "AVER"), (2e3, "POS"), (1e5, "POS")])
def test_a_line_between_fft_bins_reads_low(span_hz, detector):
    rig = quiet_rig(noise_bandwidth=1.0645, fft_bin_spacing=0.2)
    settings = f":FREQ:SPAN {span_hz};:BAND 100"
    levels = [
        rig.tones(0, F1 + offset_hz).trace(F1, f"{settings};:DET:TRAC {detector}").max()
        for offset_hz in (0, 10, 20)
    ]
    assert levels == approx([0, -3.01 * 0.2**2, 0], abs=0.003)


def test_an_fft_sweep_takes_longer_than_its_sweep_time():
    rig = rs_rig(":FREQ:SPAN 4MHz;:BAND 1kHz;:SWE:TYPE FFT;TIME 80ms", query_time=0)
    rig.analyzer.query("*OPC?")
    start_s = rig.clock.now()
    rig.analyzer.query(":INIT;*OPC?")
    assert rig.clock.now() - start_s == approx(0.080 + 0.005 + 10 * 4 * 0.001)


@pytest.mark.parametrize("attenuation_db", [10, 20])
def test_the_converter_distorts_when_an_fft_takes_in_both_tones(attenuation_db):
    rig = quiet_rig(toi=20, converter_toi=20).tones(-10, F1, F2)

    def product_dbm(span_hz, kind):
        settings = f":POW:ATT {attenuation_db};:FREQ:SPAN {span_hz};:SWE:TYPE {kind}"
        return rig.trace(LOWER, f"{settings};{AUTO}:DET:TRAC POS")[500]

    mixer_dbm = -30 - 2 * (20 + attenuation_db)
    assert product_dbm(5e6, "FFT") == approx(mixer_dbm + 6.02, abs=0.3)
    assert [product_dbm(5e6, "SWE"), product_dbm(3e6, "FFT")] == approx([mixer_dbm] * 2, abs=0.5)
