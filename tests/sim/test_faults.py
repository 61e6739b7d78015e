"""Injected faults, in process and over loopback TCP."""

import socket
import time
from contextlib import ExitStack

import pytest
import pyvisa
from pyvisa.errors import VisaIOError

from labmeas.errors import InputError
from labmeas.sim import serve
from tests.sim.rig import LINES, Rig


@pytest.fixture(params=["in process", "tcp"])
def rig(request):
    rig = Rig(socket=True)
    with ExitStack() as stack:
        if request.param == "tcp":
            rig.sim.resources = stack.enter_context(serve(rig.sim)).resources
            rig.manager = pyvisa.ResourceManager("@py")
            rig.gen1, rig.gen2, rig.analyzer = (
                stack.enter_context(rig.open(role)) for role in rig.sim.resources
            )
        yield rig


def times_out(instrument, query):
    instrument.timeout = 50
    with pytest.raises((VisaIOError, ConnectionError)):
        instrument.query(query)
    instrument.timeout = 5000
    return True


def test_exchanges_are_counted_over_all_instruments(rig):
    rig.sim.inject("silence", at=3)
    assert rig.gen1.query("OUTP?") == rig.gen2.query("OUTP?") == "0"
    assert times_out(rig.analyzer, "*IDN?")
    assert "N9020A" in rig.analyzer.query("*IDN?") and rig.monitor.faults == 1


def test_a_late_reply_answers_the_next_query(rig):
    rig.sim.inject("late", delay="400 ms", instrument="generator2", command="*idn")
    assert "N5182B" in rig.gen1.query("*IDN?") and rig.gen2.query("OUTP?") == "0"
    assert times_out(rig.gen2, "*IDN?")
    assert "N5182B" in rig.gen2.query("OUTP?")


@pytest.mark.parametrize(("kind", "output"), [("drop", "1"), ("restart", "0")])
def test_a_dropped_link_must_be_opened_again(rig, kind, output):
    rig.tones(-30, 1e9).sim.inject(kind)
    assert times_out(rig.gen1, "OUTP?") and times_out(rig.gen1, "OUTP?")
    with rig.open("generator1") as again:
        assert again.query("OUTP?") == output


def test_a_fault_waits_for_a_message_that_it_can_act_on(rig):
    rig.sim.inject("reject")
    rig.sim.inject("garble", at=2)
    assert rig.gen1.query("OUTP?") == "0"
    rig.gen1.write("OUTP ON")
    with pytest.raises(UnicodeDecodeError):
        rig.gen1.query("FREQ?")
    assert rig.gen1.query("OUTP?;SYST:ERR?") == '0;-221,"Settings conflict"'


def test_hardware_faults(rig):
    def state():
        return rig.gen1.query(":STAT:QUES:POW:COND?"), round(rig.level(1e9, ":SWE:TIME 20ms"))

    rig.tones(-30, 1e9).sim.inject("trip")
    assert state() < ("1", -80) and not rig.monitor.rf_on
    assert rig.gen1.query(":OUTP?;:STAT:QUES:POW:COND?") == "1;1"
    rig.gen1.query(":OUTP:PROT:CLE;*OPC?")
    assert state() == ("0", -30)
    rig.sim.inject("unlevelled")
    rig.gen1.query("*OPC?")
    assert state() == ("2", -36)
    rig.sim.inject("unplug")
    assert state()[1] < -80


def test_real_time_passes_over_tcp_and_the_ports_close():
    rig = Rig()
    with serve(rig.sim) as server:
        name = server.resources["analyzer"]
        port = int(name.split("::")[2])
        with pyvisa.ResourceManager("@py").open_resource(name, **LINES) as analyzer:
            start = time.perf_counter()
            analyzer.query(":FREQ:SPAN 0;:SWE:TIME 0.1;:INIT;*OPC?")
            assert time.perf_counter() - start > 0.1
        with pytest.raises(InputError, match=f"port {port}"), serve(rig.sim, port):
            pass
        idle = socket.create_connection(("127.0.0.1", port), timeout=5)
        idle.sendall(b"\xff\x00 junk\n*OPC?\n")
        assert idle.recv(10) == b"1\n"
    with idle:
        assert idle.recv(10) == b""
