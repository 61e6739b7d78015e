"""Both tones from the two channels of one instrument."""

import math
import random

import pytest

import labmeas
from labmeas.api.instruments import check, switch_off
from labmeas.errors import InputError, InstrumentError
from labmeas.sim import serve, simulate
from tests.bench.wired import ALL_TESTS, in_ci
from tests.instruments.rig import SDG, SOCKETS, sent, write_bench

SHARED = SOCKETS | {"generator2": SOCKETS["generator1"]}
CHANNELS = {"generator1": "channel = 1\nloss = 6", "generator2": "channel = 2\nloss = 6.5"}
MODELS = pytest.mark.parametrize("model", ["rs-smx", SDG])
AMPLIFIER = "[{ gain = 20, nf = 4, iip3 = 5 }]"
# A short-wave receiver, which the function generator reaches too.
RECEIVER = """[
    { gain = 15, nf = 3, iip3 = 0 },
    { gain = -6, iip3 = 12, lo = "39 MHz" },
    { gain = 20, nf = 5, filter = { centre = "11 MHz", bandwidth = "200 kHz", order = 4 } },
]"""
POINT = {"frequency": 28_000_253, "spacing": 1e6, "max_input": -5}


def bench_file(folder, model, stages=AMPLIFIER, keys="", **tables):
    top = f'[simulation]\nstage = {stages}\ngenerator1 = {{ model = "{model}"{keys} }}'
    return write_bench(folder, SHARED, top, **CHANNELS | tables)


def is_right(result):
    return (result.status, result.iip_dbm) == ("ok", pytest.approx(5, abs=0.25))


@MODELS
def test_in_band_with_one_link_and_one_preset(tmp_path, model):
    lines = []
    with labmeas.open_bench(bench_file(tmp_path, model)) as bench:
        with bench.transcript.attach(lines.append):
            assert is_right(labmeas.in_band(bench, **POINT))
        assert bench._generators[0].link is bench._generators[1].link
    monitor = bench.simulation.monitor
    assert sum("generator" in line and "> *RST" in line for line in lines) == 1
    assert not (monitor.rejected or monitor.rf_on or monitor.peak_dc_v)


@MODELS
@pytest.mark.parametrize("method", ["virtual_tone", "desense"])
def test_out_of_band(tmp_path, model, method):
    losses = {"generator1": "channel = 1\nloss = 20", "generator2": "channel = 2\nloss = 20"}
    dut = {"max_input": -15, "lo": "39 MHz", "channel_bandwidth": "200 kHz"}
    with labmeas.open_bench(bench_file(tmp_path, model, RECEIVER, **losses)) as bench:
        result = getattr(labmeas, method)(bench, 28_000_253, "2 MHz", **dut)
    iip3_dbm = -10 * math.log10(10**0 + 10 ** ((15 - 12) / 10))
    assert (result.status, result.iip_dbm) == ("ok", pytest.approx(iip3_dbm, abs=0.25))


@MODELS
@pytest.mark.parametrize(
    "kind",
    ["restart", *(pytest.param(k, marks=in_ci) for k in ("silence", "drop", "garble", "reject"))],
)
def test_a_fault_on_the_shared_link_is_recovered_from_on_both_channels(tmp_path, model, kind):
    with labmeas.open_bench(bench_file(tmp_path, model)) as bench:
        for at in random.Random(kind).sample(range(1, 60), 6 if ALL_TESTS else 1):
            struck = bench.simulation.monitor.faults
            bench.simulation.inject(kind, instrument="generator1", at=at)
            assert is_right(labmeas.in_band(bench, **POINT)), at
            assert bench.simulation.monitor.faults > struck
    assert bench.simulation.monitor.peak_input_dbm <= -5


def test_an_unlevelled_second_path_is_not_lost_in_the_shared_error_queue(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path, "rs-smx")) as bench:
        bench.simulation.wire.instruments["generator2"].lose_levelling()
        first, second = bench._generators
        for level_dbm in (-20, -10):
            first.set(1e9, level_dbm, on=True)
            second.set(1.1e9, level_dbm, on=True)
            first.wait()
            assert not second.wait()


def test_an_sdg_without_a_preset_is_rid_of_dc_and_of_combine_mode(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path, SDG, keys=', variant = "bare"')) as bench:
        bench._generators[0].set(1e7, -10, on=True)
        assert bench.simulation.tones_at_dut == [(1e7, pytest.approx(-16, abs=0.01))]
        assert is_right(labmeas.in_band(bench, **POINT))
    assert not bench.simulation.monitor.peak_dc_v


@pytest.mark.parametrize("keys", ["C2:BSWV OFST,1", "C2:OUTP LOAD,HZ", "C2:BSWV WVTP,SQUARE"])
def test_what_is_keyed_into_an_sdg_while_it_is_off_never_reaches_the_dut(tmp_path, keys):
    with labmeas.open_bench(bench_file(tmp_path, SDG)) as bench:
        second = bench._generators[1]
        second.set(1e7, -10)
        bench.simulation.key_in("generator1", keys)
        with sent(bench.transcript) as messages:
            second.set(on=True)
        assert bench.simulation.tones_at_dut == [(1e7, pytest.approx(-16.5, abs=0.01))]
    assert not bench.simulation.monitor.peak_dc_v
    assert messages[-5:] == ["C2:OUTP?", "C2:BSWV?", "C2:BSWV?", "C2:OUTP ON", "C2:OUTP?"]


def test_an_offset_that_does_not_go_away_keeps_the_output_off(tmp_path):
    with labmeas.open_bench(bench_file(tmp_path, SDG)) as bench:
        bench.simulation.key_in("generator1", "C1:BSWV OFST,0.5")
        bench.simulation.inject("reject", command="OFST", count=10**6)
        with pytest.raises(InstrumentError, match=r"OFST,0 reads back as '0\.5V'.*stays off"):
            bench._generators[0].set(1e7, -10, on=True)
    assert not bench.simulation.monitor.rf_ever_on


@MODELS
def test_check_and_off_reach_both_channels_over_one_port(tmp_path, model):
    on = {"model": model, "left_on": -30}
    channels = {"generator1": 1, "generator2": 2}
    simulation = simulate({"generator1": on, "generator2": on}, channels=channels)
    assert len(simulation.tones_at_dut) == 2
    with serve(simulation) as server:
        confirmed = []
        switch_off(
            write_bench(tmp_path, server.resources, **CHANNELS), lambda r, _: confirmed.append(r)
        )
    assert (confirmed, simulation.monitor.rf_on) == (["generator1", "generator2"], False)
    assert check(bench_file(tmp_path, model), lambda line: None).exit_status == 0


def test_a_dry_run_has_two_channels_too(tmp_path):
    path = write_bench(tmp_path, SHARED, **CHANNELS)
    with labmeas.open_bench(path, dry_run={"stage": [{"gain": 20, "iip3": 5}]}) as bench:
        assert is_right(labmeas.in_band(bench, **POINT))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("channel = 2", "generator2 .* has no channel 2"),
        ("channel = 1", "same resource.*a different 'channel'"),
        ("", "same resource.*a different 'channel'"),
    ],
)
def test_wrong_channels_are_refused_with_rf_off(tmp_path, second, message):
    simulation = simulate({"generator1": {"left_on": -30}})
    with serve(simulation) as server:
        resources = server.resources | {"generator2": server.resources["generator1"]}
        path = write_bench(tmp_path, resources, generator1="channel = 1", generator2=second)
        with pytest.raises(InputError, match=message), labmeas.open_bench(path):
            pass
    assert not simulation.monitor.rf_on
