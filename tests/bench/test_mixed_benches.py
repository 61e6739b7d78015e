"""Whole measurements on every mix of families, and with a fault at every exchange."""

import itertools
import math
import os

import pytest

import labmeas
from labmeas import sim
from labmeas.bench.file import BenchFile, read_bench_file
from labmeas.errors import InputError, InstrumentError
from tests.instruments.rig import ANALYZERS, GENERATORS, SOCKETS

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


@pytest.mark.parametrize(("generator", "analyzer"), list(itertools.product(GENERATORS, ANALYZERS)))
def test_every_generator_with_every_analyzer(generator, analyzer):
    other = GENERATORS[(GENERATORS.index(generator) + ANALYZERS.index(analyzer)) % len(GENERATORS)]
    file = bench_file("sim-amplifier", generator1=generator, generator2=other, analyzer=analyzer)
    with labmeas.open_bench(file) as bench:
        result = labmeas.in_band(bench, frequency=937_000_250, spacing="1 MHz", max_input="0 dBm")
    assert result.status == "ok"
    assert (result.iip_dbm, result.oip_dbm) == pytest.approx((5, 25), abs=0.25)
    assert not bench.simulation.monitor.rejected


@pytest.mark.parametrize("method", ["virtual_tone", "desense"])
@pytest.mark.parametrize(("generator", "analyzer"), list(zip(GENERATORS, ANALYZERS, strict=True)))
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

    def run(**fault):
        folder, reported, error = tmp_path / str(len(simulations)), [], None
        file = bench_file("sim-amplifier", fault=[fault] if fault else [])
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


def test_an_analyzer_that_dies_in_the_second_point_loses_nothing(faulty_run):
    results, error, _ = faulty_run(kind="drop", command="CENT 91", count=10**6)
    assert [result.status for result in results] == ["ok"]
    assert str(error).startswith("analyzer (TCPIP")
