import gc
import tracemalloc

import pytest

from labmeas.errors import InputError, InstrumentError
from labmeas.sim.family import variant_names
from tests.instruments.rig import GENERATORS, rig, sent

ODD_HZ = 937_000_251
UNITS = [(family, variant) for family in GENERATORS for variant in [(), *variant_names(family)]]


def output_dbm(bench, frequency_hz=ODD_HZ):
    """What really leaves the generator; through 10 Hz, so the frequency must be right too."""
    return bench.analyzer.power(frequency_hz, 10, 0.1).level_dbm


@pytest.mark.parametrize(("family", "variant"), UNITS)
def test_every_unit_gives_the_level_asked_for_whatever_the_last_user_left(family, variant):
    bench = rig(generator1={"model": family, "variant": variant, "left_on": -30})
    assert not bench.monitor.rf_on
    bench.analyzer.set_input(20, 0)
    bench.generator.set(ODD_HZ, -15.3, on=True)
    assert bench.generator.wait()
    made_hz = 937_000_250 if family == "hp-8648" else ODD_HZ
    assert output_dbm(bench, made_hz) == pytest.approx(-15.3, abs=0.02)
    assert bench.generator.frequency_hz == pytest.approx(made_hz, abs=0.01)
    lacking = {"no-opt-query": {"*OPT?"}, "no-status": {":STAT:QUES:POW:COND?"}}
    assert bench.generator.unanswered == lacking.get(variant, set())
    if variant not in ("bare", "no-modulation", *lacking):  # those lack what others need
        assert not bench.monitor.rejected


@pytest.mark.parametrize("family", GENERATORS)
def test_wait_covers_settling_and_is_free_when_nothing_changed(family):
    bench = rig(generator1=family)
    bench.analyzer.set_input(20, 0)
    bench.analyzer.power(ODD_HZ, 1e5, 1e-3)
    bench.generator.set(ODD_HZ, -20, on=True)
    bench.generator.wait()
    assert bench.analyzer.power(ODD_HZ, 1e5, 1e-3).level_dbm == pytest.approx(-20, abs=0.02)
    before = bench.clock.now(), bench.monitor.exchanges
    bench.generator.set(ODD_HZ, -20, on=True)
    bench.generator.wait()
    assert (bench.clock.now(), bench.monitor.exchanges) == before


def test_the_level_falls_before_a_retune_and_rises_after_it():
    bench = rig()
    bench.generator.set(1e9, -10, on=True)
    with sent(bench.transcript) as messages:
        bench.generator.set(2e9, -30)
        bench.generator.set(1e9, -10)
        bench.generator.set(2e9, 0, on=False)
    assert [message.split(";")[-2] for message in messages] == [
        *(":POW -30 dBm", ":FREQ 2000000000"),
        *(":FREQ 1000000000", ":POW -10 dBm"),
        *(":OUTP OFF", ":FREQ 2000000000", ":POW 0 dBm"),
    ]


@pytest.mark.parametrize("family", GENERATORS)
def test_rf_stays_off_when_the_level_does_not_take(family):
    bench = rig(generator1=family)
    bench.generator.set(1e9, 5)
    bench.simulation.inject("reject", command="-40", count=99)
    with pytest.raises(InstrumentError, match=r"generator1 .*-40 dBm reads back as 5 dBm"):
        bench.generator.set(level_dbm=-40, on=True)
    assert not bench.monitor.rf_ever_on


@pytest.mark.parametrize(
    ("family", "variant", "range_hz", "min_dbm"),
    [
        ("keysight-psg", "option-521", (10e6, 20e9), -110),
        ("keysight-psg", "no-opt-query", (250e3, 20e9), -110),
        ("rs-smx", "SMB100A-B120L", (100e3, 40e9), -20),
        ("rs-smx", "SMB100B", (9e3, 40e9), -120),
        ("siglent-ssg", "SSG5085A", (9e3, 20e9), -110),
    ],
)
def test_model_and_options_set_the_ranges(family, variant, range_hz, min_dbm):
    generator = rig(generator1={"model": family, "variant": variant}).generator
    assert (generator.min_hz, generator.max_hz, generator.min_dbm) == (*range_hz, min_dbm)
    generator.set(18e9, min_dbm, on=True)


def test_a_level_is_never_rounded_upwards():
    bench = rig(generator1="keysight-esg")
    bench.generator.set(level_dbm=-10.005)
    assert bench.generator.level_dbm == -10.02


@pytest.mark.parametrize("family", ["keysight-mxg", "rs-smx", "rigol-dsg3000"])
def test_the_users_level_limit_is_found_and_left_alone(family):
    bench = rig(generator1={"model": family, "level_limit": -12})
    assert bench.generator.max_dbm == -12
    with pytest.raises(InstrumentError, match="cannot give -5"):
        bench.generator.set(level_dbm=-5)


@pytest.mark.parametrize("family", ["keysight-mxg", "rs-smx", "rigol-dsg800"])
def test_an_unlevelled_output_is_reported_for_as_long_as_it_lasts(family):
    bench = rig(generator1={"model": family, "unlevelled_above": -10})
    levelled = []
    for level_dbm in (-20, 0, 1, -5, -20):
        bench.generator.set(1e9, level_dbm, on=True)
        levelled.append(bench.generator.wait())
    assert levelled == [True, False, False, False, True]


@pytest.mark.parametrize("family", ["keysight-mxg", "rs-smx", "rigol-dsg800"])
def test_a_reverse_power_trip_is_an_error_with_its_remedy(family):
    bench = rig(generator1=family)
    bench.simulation.inject("trip", instrument="generator1")
    bench.generator.set(1e9, -20, on=True)
    with pytest.raises(InstrumentError, match=r"generator1 .*tripped.*isolator"):
        bench.generator.wait()


def test_a_frequency_beyond_a_unit_whose_options_are_unknown_is_bad_input():
    bench = rig(generator1="rs-smx")
    with pytest.raises(InputError, match="outside the range of this SMA100B"):
        bench.generator.set(60e9, -20, on=True)
    assert not bench.monitor.rf_ever_on


def test_a_query_that_a_unit_never_answers_is_dropped():
    bench = rig(generator1="rs-smx", fault=[{"kind": "silence", "command": "TRIP?", "count": 2}])
    assert bench.generator.unanswered == {":OUTP:PROT:TRIP?"}
    with sent(bench.transcript) as messages:
        bench.generator.set(1e9, -20, on=True)
        assert bench.generator.wait()
    assert not any("TRIP" in message for message in messages)


def test_the_driver_keeps_nothing_for_each_setting_that_it_sends():
    generator, kept_bytes = rig().generator, []
    tracemalloc.start()
    try:
        for first in (0, 1000):  # the first thousand fill every buffer
            for step in range(first, first + 1000):
                generator.set(ODD_HZ + step, -20, on=True)
                generator.wait()
            gc.collect()
            drivers = tracemalloc.Filter(True, "*/labmeas/instruments/*")
            traces = tracemalloc.take_snapshot().filter_traces([drivers]).traces
            kept_bytes.append(sum(trace.size for trace in traces))
    finally:
        tracemalloc.stop()
    assert kept_bytes[1] - kept_bytes[0] < 30 * 1000  # less than any string for each setting
