"""Faults below the procedures: in virtual time on every family, and over real sockets."""

import socket
import threading
from contextlib import contextmanager, suppress

import pytest
import pyvisa

from labmeas.clock import WallClock
from labmeas.errors import InstrumentError
from labmeas.instruments.link import Link
from labmeas.instruments.replies import Fault
from labmeas.instruments.transcript import Transcript
from tests.instruments.rig import SOCKETS, rig, sent, tcp_rig

FAULTS = ["silence", "late", "drop", "garble", "reject", "restart"]
INSTR = {role: f"TCPIP::{role}.invalid::INSTR" for role in SOCKETS}
IDENTITY = b"Maker,Model,1,1\n"


def two_readings(bench):
    bench.analyzer.set_input(20, 0)
    levels = []
    for frequency_hz, level_dbm in ((900e6, -20), (901e6, -35)):
        bench.generator.set(frequency_hz, level_dbm, on=True)
        bench.generator.wait()
        levels.append(bench.analyzer.power(frequency_hz, 1e3, 0.01).level_dbm)
    bench.generator.set(on=False)
    return levels


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize(
    ("generator", "analyzer", "resources"),
    [
        ("keysight-mxg", "keysight-x", INSTR),
        ("rs-smx", "rs-fsv", SOCKETS),
        ("siglent-ssg", "rigol-dsa800", SOCKETS),
        ("rigol-dsg800", "siglent-ssa", SOCKETS),
    ],
)
@pytest.mark.sampled
def test_a_fault_at_any_exchange_is_recovered_from(kind, generator, analyzer, resources):
    bench = rig(generator1=generator, analyzer=analyzer, resources=resources)
    for at in range(1, 200):
        bench.analyzer.set_input(30, -10)
        bench.analyzer.power(500e6, 1e4, 0.02)
        struck = bench.monitor.faults
        bench.simulation.inject(kind, at=at)
        assert two_readings(bench) == pytest.approx([-20, -35], abs=0.1), f"at exchange {at}"
        assert not bench.monitor.rf_on
        if bench.monitor.faults == struck:
            break
    assert 8 < at < 199
    assert bench.monitor.peak_input_dbm < -19.99


@pytest.mark.parametrize(
    ("generator", "analyzer"),
    [
        ("rigol-dsg800", "siglent-ssa"),
        ("keysight-mxg", {"variant": ["left-with-corrections", "left-on-calibrator"]}),
    ],
)
@pytest.mark.sampled
def test_a_fault_at_any_exchange_of_the_start_leaves_a_known_state(generator, analyzer):
    table = {"generator1": {"model": generator, "left_on": -30}, "analyzer": analyzer}
    for at in range(1, rig(**table).monitor.exchanges + 1):
        bench = rig(**table, fault=[{"kind": FAULTS[at % len(FAULTS)], "at": at}])
        assert not bench.monitor.rf_on
        assert two_readings(bench) == pytest.approx([-20, -35], abs=0.1), f"at exchange {at}"


def test_recovery_never_presets_the_analyzer_and_attenuates_first():
    bench = rig()
    bench.analyzer.set_input(40, 0)
    bench.simulation.inject("restart", instrument="analyzer")
    with sent(bench.transcript) as messages:
        bench.analyzer.power(1e9, 1e3, 1e-3)
    assert messages[1:3] == ["*IDN?", ":POW:ATT 40"]
    assert not any(word in "".join(messages) for word in ("*RST", "INST", "CONF"))


@pytest.mark.parametrize("kind", ["silence", "drop", "garble"])
def test_recovery_is_bounded(kind):
    bench = rig(analyzer="rs-fsv")
    bench.simulation.inject(kind, instrument="analyzer", count=10**6)
    with pytest.raises(InstrumentError, match=r"analyzer \(TCPIP.*instrument's power"):
        bench.analyzer.power(1e9, 1e3, 1e-3)
    assert bench.clock.now() < 30


@pytest.mark.parametrize("command", ["CENT 901", "POW:ATT"])
def test_an_alignment_is_waited_for(command):
    bench = rig()
    bench.simulation.inject("align", command=command, delay="60 s")
    assert two_readings(bench) == pytest.approx([-20, -35], abs=0.1)
    assert 60 < bench.clock.now() < 62


def test_but_not_for_ever():
    bench = rig()
    bench.simulation.inject("silence", instrument="analyzer", count=10**6)
    with pytest.raises(InstrumentError, match="instrument's power"):
        bench.analyzer.power(1e9, 1e3, 1e-3)
    assert bench.clock.now() < 120


def test_another_instrument_at_the_address_is_not_driven():
    bench = rig()
    bench.generator.link.identity = "Agilent Technologies, N5182B, ANOTHER, B.01.96"
    bench.simulation.inject("drop")
    with pytest.raises(InstrumentError, match=r"ANOTHER.* and is now "):
        bench.generator.set(1e9, -20, on=True)
    assert not bench.monitor.rf_ever_on


@pytest.mark.parametrize("kind", ["silence", "late", "drop", "garble"])
@pytest.mark.sampled
def test_recovery_over_tcp(kind):
    with tcp_rig() as bench:
        for instrument, command in ((bench.generator, ":POW -35"), (bench.analyzer, "CENT 901")):
            instrument.link.timeout_s = 0.25
            bench.simulation.inject(kind, instrument=instrument.role, command=command, delay=0.5)
        assert two_readings(bench) == pytest.approx([-20, -35], abs=0.1)
        assert bench.monitor.faults == 2


@contextmanager
def link_to(talk, timeout_s=0.2):
    """A link to a loopback peer, whose side of the one connection is `talk(socket, lines)`."""

    def serve(listener):
        with suppress(OSError), listener.accept()[0] as peer, peer.makefile("rb") as lines:
            talk(peer, lines)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, args=(listener,), daemon=True)
        thread.start()
        resource = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        manager = pyvisa.ResourceManager("@py")
        link = Link(manager, resource, "unit", timeout_s, Transcript(WallClock()))
        try:
            yield link
        finally:
            link.close()
            thread.join(5)


def answering(table, greeting=b""):
    def talk(peer, lines):
        peer.sendall(greeting)
        for line in lines:
            peer.sendall({b"*IDN?\n": IDENTITY, **table}[line])

    return talk


def test_nagles_algorithm_is_off():
    with link_to(answering({}), 5) as link:
        link.connect()
        assert link._connection._parts.raw_socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_greeting_and_the_last_users_unread_replies_answer_nothing():
    stale = b'Welcome\r\n1\n-410,"Query INTERRUPTED"\n#14\n\n\xff\0\n'
    with link_to(answering({b"A?\n": b"\x0042\r\n"}, stale), 5) as link:
        link.connect()
        assert link.query("A?") == ["42"]


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b""])
def test_a_block_is_read_by_its_length_with_or_without_a_terminator(end):
    with link_to(answering({b"T?\n": b"#15-1,-2" + end, b"A?\n": b"42\n"}), 5) as link:
        link.connect()
        assert link.query("T?", block=True) + link.query("A?") == ["#15-1,-2", "42"]


def test_a_closed_connection_is_noticed_without_waiting_for_the_time_out():
    with link_to(lambda peer, lines: lines.readline(), 600) as link, pytest.raises(Fault):
        link.connect()


def test_a_peer_that_never_stops_talking_cannot_hang_the_link():
    def babble(peer, lines):
        while True:
            peer.sendall(b"0123456789" * 1000 + b"\n")

    with link_to(babble, 5) as link, pytest.raises(Fault, match="answered \\*IDN\\? with '0123"):
        link.connect()


@pytest.mark.parametrize(
    ("resource", "complaint", "package"),
    [
        ("GPIB0::19::INSTR", "Please install linux-gpib or gpib-ctypes", "gpib-ctypes"),
        ("USB0::1::2::SN::INSTR", "Please install PyUSB to use this resource type.", "pyusb"),
        ("ASRL1::INSTR", "Please install PySerial (>=3.0) to use this resource type.", "pyserial"),
    ],
)
def test_a_missing_backend_package_is_named(resource, complaint, package):
    class Manager:  # pyvisa-py without the package; a real one would look for the hardware
        def open_resource(self, *_, **__):
            raise ValueError(complaint)

    with pytest.raises(InstrumentError, match=f"Install {package}"):
        Link(Manager(), resource, "analyzer", 1, Transcript(WallClock())).connect()
