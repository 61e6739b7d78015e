"""Traces against textbook figures."""

import numpy as np
import pytest
from pytest import approx

from labmeas.core.curve import Curve
from tests.sim.rig import AMPLIFIER, QUIET, Rig, mean_dbm

F1, F2, LOWER = 1000e6, 1001e6, 999e6
FLOOR_DBM = -150 + 30 + 10 * np.log10(1056)  # DANL, attenuation, noise bandwidth
IDEAL = {"toi": 200, "soi": 250, "danl": -250, "phase_noise": -250}
MIXER = {"lo": 930e6}


def test_levels_follow_losses_gain_and_intercepts():
    losses = {"generator1": Curve((7.0,)), "analyzer": Curve((2.0, 4.0), (0.0, 2e9))}
    rig = Rig(stage=[AMPLIFIER], analyzer=IDEAL, losses=losses, generator2={"true_loss": 9})
    rig.tones(-23, F1, F2)
    assert rig.level(F1) == approx(-30 + 20 - 3, abs=0.02)
    assert rig.level(LOWER) == approx(-60 - 32 - 2 * 5 + 20 - 3, abs=0.05)
    assert rig.level(F1 + F2) == approx(-30 - 32 - 30 + 20 - 4, abs=0.05)
    rig.gen2.write(":OUTP OFF")
    assert rig.level(LOWER) < -115


@pytest.mark.parametrize(
    ("settings", "bias_db"),
    [
        ("", 0),
        (":AVER:TYPE LOG;:SWE:TIME 500", -2.51),
        (":AVER:TYPE SCAL;:SWE:TIME 500", -1.05),
        (":DET:TRAC SAMP;:SWE:POIN 20001", 0),
        (":DET:TRAC SAMP;:AVER:TYPE LOG;:BAND:VID 1", -2.51),
        (":DET:TRAC SAMP;:AVER:TYPE LOG;:AVER ON;:SWE:TIME 1", -2.51 + 0.04),
        (":DET:TRAC POS;:SWE:TIME 100", 10 * np.log10(np.log(105.5) + 0.577)),
        (":POW:ATT 40", 10),
    ],
)
def test_noise_reads_as_detectors_make_it(settings, bias_db):
    assert Rig().level(F1, settings) == approx(FLOOR_DBM + bias_db, abs=0.13)


@pytest.mark.parametrize(("samples", "points"), [(20, 1001), (80, 101), (2000, 101)])
@pytest.mark.parametrize("snr", [0, 10])
def test_a_zero_span_mean_scatters_as_its_independent_samples(samples, points, snr):
    rig = Rig(generator1=QUIET, analyzer={"phase_noise": -200})
    if snr:
        rig.tones(FLOOR_DBM + 10 * np.log10(snr), F1)
    rig.trace(F1, f":SWE:TIME {samples / 1056};POIN {points}")
    rig.analyzer.write(":FORM REAL,32")
    traces = [
        rig.analyzer.query_binary_values(":INIT;*WAI;:TRAC? TRACE1", "f", True, np.array)
        for _ in range(400)
    ]
    means = np.mean(10 ** ((np.array(traces) - FLOOR_DBM) / 10), axis=1)
    deviation = np.sqrt((1 + 2 * snr) / samples)
    assert means.mean() == approx(1 + snr, abs=4 * deviation / 20 + 0.002 * snr)
    assert means.std() == approx(deviation, rel=0.12)


def test_the_rbw_filter_and_wide_points():
    rig = Rig().tones(-30, F1)
    assert rig.level(F1 + 500) == approx(-33.01, abs=0.02)
    swept = ":FREQ:SPAN 10MHz;:SWE:TIME:AUTO ON"
    assert rig.trace(F1 + 3e3, f"{swept};:DET:TRAC POS").max() == approx(-30, abs=0.05)
    assert rig.trace(F1, swept).max() == approx(-30 + 10 * np.log10(1.0645 / 10), abs=0.05)
    assert rig.trace(F1 + 3e3, f"{swept};:DET:TRAC SAMP").max() < -60
    assert rig.trace(F1, f"{swept};:DET:TRAC POS;:SWE:TIME 0.5").max() < -35  # too fast


def test_the_marker_finds_both_tones():
    rig = Rig().tones(-30, F1, F2)
    rig.gen2.query(":POW -33;*OPC?")
    rig.trace(F1, ":FREQ:SPAN 10MHz;:BAND 30kHz;:SWE:TIME:AUTO ON;:DET:TRAC POS")
    assert float(rig.analyzer.query(":CALC:MARK:Y?")) == 9.91e37
    for command, expected in (("MAX", [F1, -30]), ("MAX:NEXT", [F2, -33])):
        reply = rig.analyzer.query(f":CALC:MARK:{command};:CALC:MARK:X?;Y?")
        assert list(map(float, reply.split(";"))) == approx(expected, abs=0.5)


@pytest.mark.parametrize("owner", ["analyzer", "source"])
@pytest.mark.parametrize(("phase", "factor"), [(0, 1.1), (180, 0.9), (90, 1.01**0.5)])
def test_bench_products_add_or_cancel(owner, phase, factor):
    """The bench's intercept is 10 dB over the DUT's, so its product is 20 dB down."""
    table = {"analyzer": IDEAL | {"toi": 5, "product_phase": phase}}
    if owner == "source":
        table = {"analyzer": IDEAL, "source_ip3": 15, "source_phase": phase}
    rig = Rig(stage=[{"gain": 20, "iip3": 5}], **table).tones(-30, F1, F2)
    assert rig.level(LOWER) == approx(-80 + 20 * np.log10(factor), abs=0.05)


def test_the_analyzers_own_products_follow_its_attenuator():
    rig = Rig(analyzer={"danl": -200}, generator1=QUIET, generator2=QUIET).tones(-10, F1, F2)
    for attenuation in (10, 20):
        settings = f":BAND 10;:POW:ATT {attenuation}"
        assert rig.level(LOWER, settings) == approx(-30 - 2 * (18 + attenuation), abs=0.3)
        assert rig.level(F1 + F2, settings) == approx(-20 - (50 + attenuation), abs=0.1)


def test_clipping_and_compression_raise_the_overload_flag():
    rig = Rig().tones(-10, F1)

    def overloaded():
        return rig.analyzer.query(":STAT:QUES:INT:COND?") == "16"

    assert rig.level(F1) == approx(-10, abs=0.01) and not overloaded()
    assert rig.level(F1, ":DISP:WIND:TRAC:Y:RLEV -30") == approx(-25) and overloaded()
    rig.tones(6, F1).level(F2, ":POW:ATT 0")  # far outside the RBW filter
    assert overloaded()


def test_stale_traces_settling_and_max_hold():
    rig = Rig(generator1="siglent-ssg").tones(-30, F1)
    rig.clock.sleep(1)
    rig.trace(F1, ":SWE:TIME 20ms;:BAND 1e5")
    rig.tones(-40, F1)  # its *OPC? answers 5 ms before it has settled
    assert mean_dbm(rig.fetch()) == approx(-30, abs=0.05)
    assert mean_dbm(rig.fetch(":INIT;")) == approx(-30, abs=0.05)
    trace = rig.fetch("*WAI;")
    assert mean_dbm(trace[:100]) < -44 and mean_dbm(trace[500:]) == approx(-40, abs=0.2)
    rig.fetch(":TRAC:TYPE MAXH;:INIT;*WAI;")
    assert rig.tones(-60, F1).fetch(":INIT;*WAI;").mean() == approx(-40, abs=0.2)


def test_a_free_running_trace_is_stale_for_one_sweep():
    rig = Rig().tones(-30, F1)
    rig.analyzer.write(":FREQ:SPAN 0;CENT 1e9;:BAND 1e4;:SWE:TIME 0.1")
    assert mean_dbm(rig.fetch()) < -60
    rig.clock.sleep(0.11)
    assert mean_dbm(rig.fetch()) == approx(-30, abs=0.05)


def test_reference_errors_and_drift_move_the_product():
    rig = Rig(
        stage=[AMPLIFIER, MIXER | {"lo_error": 3e3}],
        generator1={"reference_ppm": 2},
        generator2={"reference_ppm": -1, "drift_ppm_per_s": 0.001},
        analyzer=IDEAL | {"reference_ppm": 10},
    ).tones(-30, F1, F2)
    rig.clock.sleep(1000)
    expected_hz = (69e6 + 2 * 2000 + 1001 - 1001 - 3000) / (1 + 10e-6)
    assert rig.level(expected_hz, ":SWE:TIME 1") == approx(-80, abs=0.05)


@pytest.mark.parametrize(
    "table",
    [
        {"generator1": {"phase_noise": -80}},
        {"analyzer": IDEAL | {"phase_noise": -80}},
        {"stage": [{"lo": 1, "lo_phase_noise": -80}]},
    ],
)
def test_phase_noise_falls_20_db_a_decade(table):
    rig = Rig(**{"analyzer": IDEAL, "generator1": QUIET} | table).tones(-10, F1)
    assert rig.level(F1 + 1e5) == approx(-10 - 100 + 10 * np.log10(1056), abs=0.15)
    assert rig.level(F1, ":BAND 1e6") == approx(-10, abs=0.01)


def test_dut_noise_and_the_channel_filter():
    stages = [{"gain": 60, "nf": 6}, {"filter": {"centre": F1, "bandwidth": 2e5}}]
    rig = Rig(stage=stages, analyzer=IDEAL)
    assert rig.level(F1) == approx(-173.98 + 66 + 10 * np.log10(1056), abs=0.1)
    assert rig.level(F1, ":BAND 7.5e5") == approx(-173.98 + 66 + 53, abs=0.6)
    assert rig.level(F2) < -170


def test_spurs_and_harmonics():
    generator = {"harmonics": [-30, -40], "spurs": [["-1 MHz", "-50 dBc"]]}
    rig = Rig(stage=[{"gain": 10}], generator1=generator, analyzer={"spurs": [[F2, -60]]})
    assert rig.level(F2) == approx(-60, abs=0.02) and rig.level(LOWER) < -85
    rig.tones(-20, F1)
    assert [rig.level(f) for f in (2 * F1, 3 * F1, LOWER)] == approx([-40, -50, -60], abs=0.05)


def test_level_errors_and_limits():
    rig = Rig(generator1={"level_error": 0.5, "unlevelled_above": -15}, analyzer={"level_error": 1})
    for level_dbm, expected_dbm, status in ((-20, -18.5, "0"), (-10, -13.5, "2")):
        assert rig.tones(level_dbm, F1).level(F1) == approx(expected_dbm, abs=0.01)
        assert rig.gen1.query(":STAT:QUES:POW:COND?") == status
    rig = Rig(generator1={"step_error": 0.3})
    errors = [rig.tones(level, F1).level(F1) - level for level in (-40, -39, -30, -20, -10)]
    assert errors[0] == approx(errors[1], abs=0.003) and 0.1 < np.ptp(errors) < 0.6
    rig = Rig(analyzer={"attenuator_error": 0.3}).tones(-20, F1)
    assert 0.1 < np.ptp([rig.level(F1, f":POW:ATT {db}") for db in (10, 20, 30, 40)]) < 0.6


def test_the_lo_follows_the_channel_and_the_dut_can_be_swapped():
    rig = Rig(stage=[{"intermediate_frequency": "70 MHz", "lo_side": "high"}]).tones(-30, 2.001e9)
    rig.sim.tune_dut(2e9)
    assert rig.level(69e6) == approx(-30, abs=0.01)
    rig.sim.set_dut([{"gain": 5}])
    assert rig.level(2.001e9) == approx(-25, abs=0.01)
    assert Rig(unplugged=True).tones(0, F1).level(F1) == approx(FLOOR_DBM, abs=0.1)
