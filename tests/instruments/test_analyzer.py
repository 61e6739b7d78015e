import math

import numpy as np
import pytest

from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.families import read_family
from labmeas.sim.family import variant_names
from tests.instruments.rig import ANALYZERS, rig, sent

UNITS = [(family, variant) for family in ANALYZERS for variant in [(), *variant_names(family)]]
DANL_DBM_HZ = -140.0


def rejected(bench):
    """The commands rejected, but for those for a preamplifier or filters that are not fitted."""
    not_fitted = {f"analyzer: :BAND {hz}" for hz in (10, 30, 100) if "FSL" in bench.analyzer.model}
    commands = set(bench.monitor.rejected) - not_fitted
    return [command for command in commands if "GAIN" not in command or "CORR" in command]


def with_tone(analyzer, level_dbm=-20.0, **table):
    bench = rig(analyzer=analyzer, **table)
    bench.generator.set(900e6, level_dbm, on=True)
    bench.generator.wait()
    return bench


@pytest.mark.parametrize(("family", "variant"), UNITS)
@pytest.mark.sampled
def test_every_unit_reads_tones_and_noise_true(family, variant):
    bench = with_tone({"model": family, "variant": variant, "danl": DANL_DBM_HZ})
    analyzer = bench.analyzer
    assert analyzer.attenuation_db == analyzer.attenuations_db[-1] >= 30
    analyzer.set_input(20, 0)

    tone = analyzer.power(900e6, 1e3, 1e-3)
    assert (tone.level_dbm, tone.overload) == (pytest.approx(-20, abs=0.05), False)

    bench.generator.set(on=False)
    bench.generator.wait()
    noise = analyzer.power(900e6, 1e4, 0.5)  # the same frequency: a stale trace would show
    assert noise.samples >= 5000
    density = noise.level_dbm - 10 * math.log10(noise.noise_bandwidth_hz)
    assert density == pytest.approx(DANL_DBM_HZ + 20, abs=0.25)  # log averaging reads 2.5 dB low

    bench.generator.set(900.3e6, on=True)
    bench.generator.wait()
    trace = analyzer.trace(900e6, 2e6, 1e4)
    assert trace.level_dbm.max() == pytest.approx(-20, abs=0.05)
    assert trace.frequency_hz[trace.level_dbm.argmax()] == pytest.approx(900.3e6, abs=4e3)

    again = analyzer.power(900.3e6, analyzer.rbws_hz[0], 1e-3)
    assert again.level_dbm == pytest.approx(-20, abs=0.05)
    assert not rejected(bench)


@pytest.mark.parametrize("family", ["keysight-x", "siglent-ssa"])
@pytest.mark.parametrize(("rbw_hz", "dwell_s"), [(1e3, 0.05), (1e5, 0.02)])
def test_readings_scatter_no_more_than_their_samples_say(family, rbw_hz, dwell_s):
    analyzer = rig(analyzer=family).analyzer
    readings = [analyzer.power(900e6, rbw_hz, dwell_s) for _ in range(40)]
    power = 10 ** (np.array([reading.level_dbm for reading in readings]) / 10)
    assert 0.5 < power.std() / power.mean() * math.sqrt(readings[0].samples) < 1.35


@pytest.mark.parametrize(("family", "variant"), UNITS)
@pytest.mark.sampled
def test_attenuation_is_never_less_than_asked_and_the_reference_fits_it(family, variant):
    bench = rig(analyzer={"model": family, "variant": variant})
    for asked_db in (0, 13.5, 27, 3, 30):
        bench.analyzer.set_input(asked_db, 30)
        assert asked_db <= bench.analyzer.attenuation_db < asked_db + 10
        assert bench.analyzer.attenuation_db in bench.analyzer.attenuations_db
        assert bench.analyzer.reference_dbm <= bench.analyzer.attenuation_db - 10
    assert not rejected(bench)
    with pytest.raises(InstrumentError, match="pad"):
        bench.analyzer.set_input(90, 0)


@pytest.mark.parametrize(
    ("variant", "step_db", "top_db"),
    [((), 2, 70), ("N9010B", 10, 60), (["N9010B", "fine-attenuator"], 2, 60), ("N9000B", 10, 50)],
)
def test_the_attenuator_is_learnt_in_two_moves_after_the_preset(variant, step_db, top_db):
    bench = rig(analyzer={"variant": variant})
    assert bench.analyzer.attenuations_db == tuple(range(0, top_db + 1, step_db))
    assert bench.monitor.attenuator_moves <= 3


@pytest.mark.parametrize("family", ANALYZERS)
def test_overload_is_reported_with_or_without_a_flag(family):
    bench = with_tone(family, -10)
    bench.analyzer.set_input(20, -40)
    assert bench.analyzer.power(900e6, 1e4, 1e-3).overload
    assert bench.analyzer.trace(900e6, 1e6, 1e4).overload
    bench.analyzer.set_input(20, 0)
    assert not bench.analyzer.power(900e6, 1e4, 1e-3).overload


def test_a_reading_at_another_frequency_is_one_message():
    bench = rig()
    bench.analyzer.power(1e9, 1e3, 1e-3)
    with sent(bench.transcript) as messages:
        bench.analyzer.set_input(70, 30)
        bench.analyzer.power(2_437_000_250, 1e3, 1e-3, check_overload=False)
    assert messages == [":FREQ:CENT 2437000250;:INIT:IMM;*OPC?;:TRAC:DATA? TRACE1;:FREQ:CENT?"]


# With a sample detector and 401 points, the other two take this reading in several sweeps.
@pytest.mark.parametrize("family", sorted(set(ANALYZERS) - {"keysight-esa", "keysight-fieldfox"}))
def test_time_outs_follow_the_sweep_time(family):
    bench = rig(analyzer=family)
    lines = []
    with bench.transcript.attach(lines.append):
        started_s = bench.clock.now()
        bench.analyzer.power(900e6, 10, 40.0)  # the time-out is 5 s
    assert 40 <= bench.clock.now() - started_s < 41
    assert not [line for line in lines if " ! " in line]


@pytest.mark.parametrize("family", ANALYZERS)
@pytest.mark.parametrize("first_rbw_hz", [100, 1e4])
def test_the_sweep_time_becomes_automatic_after_zero_span_even_in_an_fft_sweep(
    family, first_rbw_hz
):
    bench = with_tone({"model": family, "variant": ["narrow-filters"] * (family == "keysight-esa")})
    bench.analyzer.set_input(20, 0)
    bench.analyzer.power(900e6, 100, 1e-3)
    for span_hz, rbw_hz in ((30 * first_rbw_hz, first_rbw_hz), (20e6, 3e4)):
        trace = bench.analyzer.trace(900e6, span_hz, rbw_hz)
        assert (trace.level_dbm.max(), trace.rbw_hz) == (pytest.approx(-20, abs=0.05), rbw_hz)
    assert not bench.monitor.rejected


@pytest.mark.parametrize(("family", "variant"), UNITS)
@pytest.mark.sampled
def test_every_unit_takes_a_power_true_trace_with_the_line_in_its_place(family, variant):
    bench = with_tone({"model": family, "variant": variant, "danl": DANL_DBM_HZ})
    bench.analyzer.set_input(20, 0)
    trace = bench.analyzer.power_trace(900.05e6, 140e3, 10e3, 101, 0.1)
    assert trace.level_dbm.max() == pytest.approx(-20, abs=0.1)
    # On R&S units, an axis from edge to edge would put it 500 Hz low.
    line_hz = np.average(trace.frequency_hz, weights=10 ** (trace.level_dbm / 10))
    assert line_hz == pytest.approx(900e6, abs=50)
    assert bench.analyzer.power(900e6, 1e4, 0.1).level_dbm == pytest.approx(-20, abs=0.05)
    assert not rejected(bench)


@pytest.mark.parametrize("family", ["keysight-psa", "rs-fsv", "siglent-ssa", "rigol-dsa800"])
@pytest.mark.parametrize("keys", [":FREQ:CENT 900.02e6", ":SWE:TIME 0.01"])
def test_a_centre_or_sweep_time_keyed_in_between_equal_sweeps_is_put_back(family, keys):
    bench = with_tone(family)
    bench.analyzer.set_input(20, 0)
    for _ in range(2):
        trace = bench.analyzer.power_trace(900e6, 30e3, 1e3, 401, 0.2)
        assert trace.level_dbm.max() == pytest.approx(-20, abs=0.05)
        bench.simulation.key_in("analyzer", keys)
    for _ in range(2):
        assert bench.analyzer.power(900e6, 1e3, 0.1).level_dbm == pytest.approx(-20, abs=0.05)
        bench.simulation.key_in("analyzer", keys)


def test_a_sweep_that_the_analyzer_calls_uncalibrated_is_not_used():
    bench = with_tone("keysight-x")
    bench.analyzer.set_input(20, 0)
    bench.analyzer.trace(900e6, 1e6, 1e3)
    bench.simulation.key_in("analyzer", ":SWE:TIME 1 ms")
    assert bench.analyzer.trace(900e6, 1e6, 1e3).level_dbm.max() == pytest.approx(-20, abs=0.05)


def test_an_rs_analyzer_is_never_asked_in_the_message_that_sets_it():
    bench = rig(analyzer="rs-fsv")
    bench.analyzer.power(1e9, 1e3, 1e-3)
    started_s = bench.clock.now()
    with sent(bench.transcript) as messages:
        bench.analyzer.power(2e9, 1e3, 1e-3, check_overload=False)
    assert messages == [":FREQ:CENT 2000000000", ":INIT;*OPC?;:TRAC:DATA? TRACE1;:FREQ:CENT?"]
    assert bench.clock.now() - started_s == pytest.approx(9e-3)  # three queries, 5 ms and 1 ms


@pytest.mark.parametrize(("variant", "step_db"), [((), 1), ("coarse-attenuator", 5)])
def test_the_fsws_fine_steps_are_tried(variant, step_db):
    analyzer = rig(analyzer={"model": "rs-fsw", "variant": variant}).analyzer
    assert analyzer.attenuations_db == tuple(range(0, 76, step_db))


def test_a_siglent_gets_a_pause_after_each_preset():
    bench = with_tone({"model": "siglent-ssa", "variant": ["SVA1032X", "slow-preset"]})
    bench.analyzer.set_input(20, 0)
    assert bench.analyzer.power(900e6, 1e3, 1e-3).level_dbm == pytest.approx(-20, abs=0.05)
    assert not bench.monitor.rejected


def test_a_sweep_that_would_take_minutes_is_not_started():
    bench = rig(analyzer="rigol-dsa800")
    with pytest.raises(InstrumentError, match="would take"):
        bench.analyzer.trace(900e6, 1e6, 10)
    assert bench.monitor.sweeps == 0


@pytest.mark.parametrize("family", ANALYZERS)
def test_traces_keep_their_axis_at_the_end_of_the_range(family):
    bench = rig(analyzer=family)
    bench.generator.set(3e6, -20, on=True)
    bench.generator.wait()
    bench.analyzer.set_input(20, 0)
    for centre_hz, span_hz in ((500e6, 400e6), (3e6, 2e6), (3e6, 20e6), (3e6, 1e6)):
        trace = bench.analyzer.trace(centre_hz, span_hz, 1e5)
        if centre_hz == 3e6:
            clear = trace.frequency_hz > 1e6  # of the peak at 0 Hz
            peak_hz = trace.frequency_hz[clear][trace.level_dbm[clear].argmax()]
            assert peak_hz == pytest.approx(3e6, abs=3e4)
    assert not bench.monitor.rejected


def test_a_frequency_beyond_a_unit_whose_options_are_unknown_is_bad_input():
    analyzer = rig().analyzer  # this one ends at 26.5 GHz
    with pytest.raises(InputError, match=r"40 GHz .* outside the range of this N9020A"):
        analyzer.tune(40e9)
    with pytest.raises(InputError, match="outside the range"):
        analyzer.power(40e9, 1e3, 1e-3)
    assert analyzer.trace(26.499e9, 20e6, 1e5).frequency_hz[-1] <= 26.5e9


def test_the_generic_profiles_drive_standard_instruments():
    profiles = {
        "generator1": read_family("generic-generator"),
        "analyzer": read_family("generic-analyzer"),
    }
    bench = with_tone("keysight-psa", generator1="rs-smx", profiles=profiles)
    assert bench.analyzer.profile.name == "generic-analyzer"
    assert bench.analyzer.power(900e6, 1e3, 0.01).level_dbm == pytest.approx(-20, abs=0.05)
    assert not bench.monitor.rejected
