"""Whole measurements on every mix of families, and with a fault at every exchange."""

import itertools
import math
import os
import random

import pytest

import labmeas
from labmeas import sim
from labmeas.bench.file import BenchFile, read_bench_file
from labmeas.errors import InputError, InstrumentError
from tests.bench.wired import ALL_TESTS, in_ci
from tests.instruments.rig import ANALYZERS, GENERATORS, PAIRS, SOCKETS, write_bench

FAULTS = ("silence", "late", "drop", "garble", "reject", "restart", "unlevelled", "trip")
SWEEP = {
    "method": "in-band",
    "frequency": ["900 MHz", "910 MHz"],
    "spacing": "1 MHz",
    "dut": {"max_input": "-15 dBm"},
}


def bench_file(name, **simulation):
    """A bundled bench on raw sockets, with other instruments or faults."""
    data = read_bench_file(name).snapshot()
    for role, resource in SOCKETS.items():
        data[role]["resource"] = resource
    data["simulation"] |= simulation
    return BenchFile.from_snapshot(data)


@pytest.mark.parametrize(
    ("generator", "analyzer"),
    [  # outside CI, every seventh, which takes in each family
        pytest.param(*pair, marks=[in_ci] * bool(index % 7))
        for index, pair in enumerate(itertools.product(GENERATORS, ANALYZERS))
    ],
)
@pytest.mark.sampled
def test_every_generator_with_every_analyzer(generator, analyzer):
    other = GENERATORS[(GENERATORS.index(generator) + ANALYZERS.index(analyzer)) % len(GENERATORS)]
    file = bench_file("sim-amplifier", generator1=generator, generator2=other, analyzer=analyzer)
    with labmeas.open_bench(file) as bench:
        result = labmeas.in_band(bench, frequency=937_000_253, spacing="1 MHz", max_input="0 dBm")
    assert result.status == "ok"
    assert (result.iip_dbm, result.oip_dbm) == pytest.approx((5, 25), abs=0.25)
    assert not bench.simulation.monitor.rejected


@pytest.mark.parametrize("method", ["virtual_tone", "desense"])
@pytest.mark.parametrize(("generator", "analyzer"), PAIRS)
@pytest.mark.sampled
def test_every_analyzer_out_of_band(generator, analyzer, method):
    file = bench_file("sim-receiver", generator1=generator, generator2=generator, analyzer=analyzer)
    dut = {"max_input": "-10 dBm", "lo": "830 MHz", "channel_bandwidth": "200 kHz"}
    with labmeas.open_bench(file) as bench:
        result = getattr(labmeas, method)(bench, "900 MHz", "2 MHz", **dut)
    # The LNA's 0 dBm and, 15 dB later, the mixer's 12 dBm, adding in phase.
    iip3_dbm = -10 * math.log10(10**0 + 10 ** ((15 - 12) / 10))
    assert (result.status, result.iip_dbm) == ("ok", pytest.approx(iip3_dbm, abs=0.25))
    assert not bench.simulation.monitor.rejected


def test_a_product_beyond_the_analyzers_unknown_option_is_left_out():
    generator = {"variant": "N5183B"}  # to 20 GHz: the sum product is past this MXA's 26.5 GHz
    file = bench_file("sim-amplifier", generator1=generator, generator2=generator)
    with labmeas.open_bench(file) as bench:
        result = labmeas.in_band(bench, "15 GHz", "1 MHz", order=2, max_input="0 dBm")
    assert "product-skipped" in [flag.code for flag in result.flags]


def test_a_tone_beyond_a_generators_unknown_option_is_refused_with_rf_never_on():
    file = bench_file("sim-amplifier", generator1={"variant": "N5183B"}, generator2="rs-smx")
    with labmeas.open_bench(file) as bench, pytest.raises(InputError, match="range of this SMA"):
        labmeas.in_band(bench, "19 GHz", "1 MHz", max_input="0 dBm")
    assert not bench.simulation.monitor.rf_ever_on


@pytest.fixture
def faulty_run(tmp_path, monkeypatch):
    """Runs SWEEP, and checks what must hold after any fault. Gives results, error and monitor."""
    simulations, simulate = [], sim.simulate

    def remembered(*arguments, **keys):  # a bench that fails to open gives no simulation
        simulations.append(simulate(*arguments, **keys))
        return simulations[-1]

    def run(instruments=None, **fault):
        folder, reported, error = tmp_path / str(len(simulations)), [], None
        file = bench_file("sim-amplifier", fault=[fault] if fault else [], **instruments or {})
        try:
            with labmeas.open_bench(file) as bench:
                progress = lambda done, total, result: reported.append(result)  # noqa: E731
                labmeas.run(SWEEP, bench, out=folder, report=False, progress=progress)
        except InstrumentError as caught:
            error = caught
        results = labmeas.load_run(folder).results if reported else ()
        monitor = simulations[-1].monitor
        assert [r.iip_dbm for r in results] == [r.iip_dbm for r in reported[1:]], fault
        assert not monitor.rf_on, fault
        assert monitor.peak_input_dbm <= -15, fault
        assert monitor.peak_mixer_dbm <= 0, fault
        for result in results:
            assert result.status != "ok" or result.iip_dbm == pytest.approx(5, abs=0.25), fault
            assert result.status != "bound" or result.iip_dbm <= 5.25, fault
        return results, error, monitor

    monkeypatch.setattr(sim, "simulate", remembered)
    return run


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.sampled
def test_a_fault_at_every_exchange_of_a_run(faulty_run, kind):
    """A sample by default. LABMEAS_FAULT_STRIDE=8 strikes every exchange, and 1 with every kind."""
    exchanges = faulty_run()[2].exchanges
    stride = int(os.environ.get("LABMEAS_FAULT_STRIDE", exchanges // 2))
    first = 1 + FAULTS.index(kind) * stride // len(FAULTS)
    for at in range(first, exchanges + 1, stride):
        results, error, _ = faulty_run(kind=kind, at=at)
        if kind == "trip" and error:
            assert "isolator" in str(error), at
        else:
            assert (error, len(results)) == (None, 2), at
            assert kind in ("unlevelled", "trip") or {r.status for r in results} == {"ok"}, at


OLDER_AND_SMALLER = {
    "generator1": ["hp-8648", "hp-esg"],
    "analyzer": [
        *("keysight-esa", "rs-fsp", {"model": "rs-fpc", "variant": "FPH"}),
        *("rigol-rsa", "siglent-ssa5000", "keysight-fieldfox"),
    ],
}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[in_ci] * (k != "restart")) for k in FAULTS]
)
@pytest.mark.parametrize(
    ("role", "model"), [(role, each) for role, units in OLDER_AND_SMALLER.items() for each in units]
)
@pytest.mark.sampled
def test_older_and_smaller_instruments_survive_faults(faulty_run, role, model, kind):
    """At one of its own exchanges; in CI at two; or at LABMEAS_FAULT_PLACES of them."""
    places = int(os.environ.get("LABMEAS_FAULT_PLACES", 2 if ALL_TESTS else 1))
    draw = random.Random(f"{model} {kind}")
    for at in draw.sample(range(1, 220 if role == "analyzer" else 75), places):
        results, error, monitor = faulty_run({role: model}, kind=kind, instrument=role, at=at)
        if kind == "trip" and error:
            assert "isolator" in str(error), at
        else:
            assert (error, len(results)) == (None, 2), at
            assert kind in ("unlevelled", "trip") or {r.status for r in results} == {"ok"}, at
        assert monitor.faults, at


@pytest.mark.parametrize("variant", [(), "no-status"])
@pytest.mark.parametrize("at", [1, 6])  # sweeps during which its tone is on
def test_the_protection_of_an_8648_is_never_reset_by_switching_it_on_again(variant, at):
    file = bench_file("sim-amplifier", generator1={"model": "hp-8648", "variant": variant})
    with labmeas.open_bench(file) as bench:
        bench.simulation.inject("trip", command="INIT:IMM", at=at)
        with pytest.raises(InstrumentError, match=r"generator1 .*tripped.*isolator"):
            labmeas.in_band(bench, "900 MHz", "1 MHz", max_input="-15 dBm")
        assert bench.simulation.wire.instruments["generator1"].tripped


def test_coarse_steps_of_frequency_and_level_are_allowed_for():
    """The products of 10 Hz steps miss a 10 Hz filter, and levels are up to 0.1 dB short."""
    file = bench_file("sim-amplifier", generator1="hp-8648", generator2="hp-8648")
    with labmeas.open_bench(file) as bench:
        result = labmeas.in_band(bench, 37_000_049, 349, max_input=0)
        assert (result.status, result.iip_dbm) == ("ok", pytest.approx(5, abs=0.15))
        result = labmeas.in_band(bench, 937e6, 1e6, level=-20.01, max_input=0)
        assert (result.level_dbm, result.gain_db) == pytest.approx((-20.1, 20), abs=0.04)


def test_level_steps_of_a_whole_db_are_not_taken_for_a_drive_that_was_held_back(tmp_path):
    (tmp_path / "coarse.toml").write_text('extends = "keysight-mxg"\nlevel_step = 1', "utf-8")
    ports = dict.fromkeys(("generator1", "generator2"), 'profile = "coarse.toml"\nloss = 6.77')
    top = "simulation.stage = [{ gain = 20, nf = 4, iip3 = 5, op1db = 14 }]"
    with labmeas.open_bench(write_bench(tmp_path, SOCKETS, top, **ports)) as bench:
        result = labmeas.in_band(bench, 937e6, 1e6, max_input=0)
        assert (result.status, result.iip_dbm) == ("ok", pytest.approx(5, abs=0.25))
        result = labmeas.measure(bench, method="compression", frequency=937e6, max_input=5)
        assert (result.status, result.ip1db_dbm) == ("ok", pytest.approx(-5, abs=0.25))
        with pytest.raises(InputError, match="steps of 1 dB, which is too coarse"):
            labmeas.imd(bench, 937e6, 1e6, output_level=0, max_input=0)
        (result,) = labmeas.imd(bench, 937e6, 1e6, level=-20, max_input=0)
        assert (result.status, result.flags[0].code) == ("invalid", "level-not-reached")
        assert "steps of 1 dB, so the tones were at -20.77 and -20.77" in result.flags[0].message
        (result,) = labmeas.imd(bench, 937e6, 1e6, level=-20.77, max_input=0)
        assert result.status == "ok"


def test_an_analyzer_that_restarts_in_another_mode_is_brought_back(faulty_run):
    results, error, _ = faulty_run({"analyzer": "keysight-fieldfox"}, kind="restart", command="IMM")
    assert (error, [result.status for result in results]) == (None, ["ok", "ok"])


def test_a_fieldfox_may_align_itself_when_it_is_retuned(faulty_run):
    fault = {"kind": "align", "command": "CENT 91", "delay": "20 s"}
    results, error, _ = faulty_run({"analyzer": "keysight-fieldfox"}, **fault)
    assert (error, [result.status for result in results]) == (None, ["ok", "ok"])


def test_an_analyzer_that_dies_in_the_second_point_loses_nothing(faulty_run):
    results, error, _ = faulty_run(kind="drop", command="CENT 91", count=10**6)
    assert [result.status for result in results] == ["ok"]
    assert str(error).startswith("analyzer (TCPIP")
