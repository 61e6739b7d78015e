"""Parsing, timing, and the bench file's table."""

import random

import pytest
from pyvisa.errors import VisaIOError

from labmeas import bundled
from labmeas.errors import InputError
from labmeas.files.toml import read_toml
from labmeas.sim import simulate
from labmeas.sim.family import Action, family_names, load_family
from tests.sim.rig import Rig


@pytest.mark.parametrize(
    "command",
    [
        "FREQ 2437000250",
        ":SOURce:FREQuency:CW 2.43700025GHz",
        "sour:frequency 2437.00025 mhz\r",
        ":FREQ:MODE CW; CW +2.43700025E+09",
        ":FREQ:MODE CW;*CLS;FIX 2437000.25 KHZ",
    ],
)
def test_spellings(command):
    generator = Rig().gen1
    generator.write(command)
    assert generator.query("FREQ?;:SYST:ERR?") == '+2.4370002500000E+009;+0,"No error"'


@pytest.mark.parametrize(
    "command", ["FREQU 1e9", "FREQ 1 dBm", "FREQ", "FREQ nan", "POW:ALC ON;FREQ 1e9", "X;FREQ 1e9"]
)
def test_a_bad_command_changes_nothing_and_is_queued(command):
    rig = Rig()
    rig.gen1.write(command)
    assert float(rig.gen1.query("FREQ?")) == 6e9
    assert rig.gen1.query("*ESR?") == "32"
    assert rig.gen1.query("SYST:ERR?")[:4] in ("-113", "-108")
    assert len(rig.monitor.rejected) == 1


def test_an_unread_reply_is_lost_on_a_bus_and_kept_on_a_socket():
    bus, socket = Rig().gen1, Rig(socket=True).gen1
    for generator in (bus, socket):
        generator.write("OUTP?")
    assert bus.query("SYST:ERR?").startswith("-410")
    assert socket.query("SYST:ERR?") == "0"


def test_the_timing_model():
    rig = Rig()

    def milliseconds(instrument, query):
        start = rig.clock.now()
        instrument.query(query)
        return round((rig.clock.now() - start) * 1e3, 6)

    assert milliseconds(rig.gen1, ":FREQ?;:POW?;:OUTP?") == 3
    rig.gen2.write(":OUTP ON")
    assert milliseconds(rig.gen1, ":OUTP ON;*OPC?") == 5 + 1
    assert milliseconds(rig.gen2, "*OPC?") == 1  # it settled meanwhile
    assert milliseconds(rig.analyzer, ":FREQ:SPAN 0;:SWE:TIME 7ms;:INIT;*OPC?") == 5 + 7 + 1
    assert milliseconds(rig.analyzer, ":POW:ATT 20;:INIT;*OPC?") == 20 + 5 + 7 + 1
    assert milliseconds(rig.analyzer, ":AVER ON;:AVER:COUN 10;:INIT;*OPC?") == 120 + 1
    assert (rig.monitor.sweeps, rig.monitor.attenuator_moves, rig.monitor.exchanges) == (12, 1, 7)


def test_a_time_out_costs_bench_time():
    rig = Rig()
    rig.analyzer.timeout = 3000
    with pytest.raises(VisaIOError):
        rig.analyzer.query(":FREQ:SPAN 0;:SWE:TIME 4;:INIT;*OPC?")
    assert rig.clock.now() == 3
    assert rig.analyzer.read() == "1"


def test_the_monitor_sees_inside_a_message():
    rig = Rig(stage=[{"gain": 10}])
    rig.gen2.write(":POW -20;:OUTP ON")
    rig.gen1.write(":POW -20;:OUTP ON;:POW -60;:OUTP OFF")
    assert rig.monitor.rf_on
    rig.gen2.write(":OUTP OFF")
    assert rig.monitor.peak_input_dbm == pytest.approx(-16.99, abs=0.01)
    assert rig.monitor.peak_analyzer_dbm == pytest.approx(-6.99, abs=0.01)
    assert rig.monitor.rf_ever_on and not rig.monitor.rf_on
    assert Rig(generator2={"left_on": "-5 dBm"}).monitor.rf_on


def test_a_seed_repeats():
    first, same, other = (Rig(seed=seed).trace(1e9).tolist() for seed in (1, 1, 2))
    assert first == same != other


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"analyser": "rs-fsw"}, "Did you mean 'analyzer'"),
        ({"analyzer": "rs-fws"}, "simulation.analyzer: there is no simulated family.*Did you mean"),
        ({"fault": [{"kind": "drop", "instrument": "lo"}]}, r"has no \[lo\]"),
        ({"fault": [{"kind": "key-in", "panel": "lo", "keys": ":POW 0"}]}, r"has no \[lo\]"),
        ({"analyzer": "rs-smx"}, "rs-smx is not a family of analyzers"),
        ({"generator2": {"variant": "x"}}, "Use one of: N5181A"),
        ({"generator1": {"true_loss": "3 GHz"}}, "generator1.true_loss"),
        ({"stage": [{"gain": "3 MHz"}]}, "simulation.stage.1.gain"),
        ({"stage": [{}], "lineup": "x.toml"}, "not both"),
        ({"fault": [{"kind": "fire"}]}, "simulation.fault.1.kind"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(InputError, match=message):
        simulate(table)


def test_the_bundled_duts():
    def truth(name):
        return simulate(read_toml(bundled.find(name, "sim_configs"))["simulation"]).truth

    truths = {name: truth(name) for name in bundled.names("sim_configs")}
    amplifier, receiver = truths["sim-amplifier"], truths["sim-receiver"]
    assert amplifier.intercept(1e9, 1.001e9, (2, -1)).oip_dbm == pytest.approx(25, abs=1e-3)
    assert receiver.output_hz(900e6) == 70e6
    assert receiver.gain_db(900e6) - receiver.gain_db(900.1e6) == pytest.approx(3.01, abs=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", family_names())
@pytest.mark.sampled
def test_any_run_of_commands_leaves_an_instrument_answering(name):
    family, draw = load_family(name), random.Random(name)
    role = {"generator": "generator1", "analyzer": "analyzer"}[family.kind]
    receiver = [{"gain": 30, "iip3": -10, "iip2": 10}, {"lo": 1e9, "lo_leakage": -9}]
    on = {"left_on": -20}
    table = {"generator1": on, "generator2": on}
    table[role] = table.get(role, {}) | {"model": name}
    rig = Rig(stage=receiver, tidy=False, **table)
    instrument, spelling = rig.open(role), {id(e): h for h, e in family.headers.items()}
    numbers = ["0", "1", "-1", "2", "30", "101", "1e-9", "1e9", "1e999", "-1e999", "MIN", "?"]
    for _ in range(600):
        header = draw.choice(list(spelling.values()))
        entry = family.headers[header]
        if isinstance(entry, Action):
            instrument.write(f"{header} {''.join(entry.takes)}")
        else:
            largest = [n for n in numbers if entry.name != "points" or "e" not in n]
            instrument.write(f"{header[:-1]} {draw.choice(list(entry.choices) or largest)}")
            instrument.write(header)
        rig.clock.sleep(max(rig.sim.wire.instruments[role].time_s - rig.clock.now(), 0.01))
    rig.clock.sleep(10)  # it may be changing its mode
    assert instrument.query("*IDN?") == family.headers["*IDN?"].reply
