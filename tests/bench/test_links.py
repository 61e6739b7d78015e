"""The main job and the switch-off over each kind of link, in real time.

The limit on time is one second for a switch-off, plus LOAD_S. The faults that it finds take
several seconds longer.
"""

import json
import shutil
import subprocess
import sys
import threading
import time

import pytest
import pyvisa

from labmeas.api import instruments
from labmeas.bench.failsafe import switch_off
from labmeas.bench.file import read_bench_file
from labmeas.clock import WallClock, checking
from labmeas.errors import InputError, InstrumentError
from labmeas.instruments.framing import Framing
from labmeas.instruments.link import Link, Silence
from labmeas.instruments.transcript import Transcript
from tests.bench.wired import (
    KINDS,
    command,
    in_ci,
    on_links,
    radiating,
    running,
    serial_port,
    until,
    wired,
)
from tests.instruments.rig import SOCKETS, write_bench
from tests.instruments.test_recovery import answering, link_to
from tests.links.streams import SerialPort

LOAD_S = 1.0


def link_through(resource, timeout_s, manager=None, **options):
    manager = manager or pyvisa.ResourceManager("@py")
    return Link(manager, resource, "unit", timeout_s, Transcript(WallClock()), **options)


@on_links("hislip-overlapped", kinds=[*KINDS, "hislip-overlapped"])
def test_a_sweep_is_right_and_ends_with_rf_off_and_clean_json(tmp_path, kind):
    with wired(tmp_path, kind) as bench, running(bench, points=3) as (process, _):
        stdout, stderr = process.communicate(timeout=60)
        assert process.returncode == 0, stderr
        assert not bench.monitor.rf_on
    results = json.loads(stdout)["results"]
    assert [result["status"] for result in results] == ["ok"] * 3
    assert [result["iip_dbm"] for result in results] == pytest.approx([5] * 3, abs=0.3)
    if kind == "prologix":
        assert bench.fronts["analyzer"].eeprom_writes == 0


@on_links("vxi11")
def test_a_dead_generator_does_not_delay_the_other(tmp_path, kind):
    with wired(tmp_path, kind) as bench, radiating(bench.path) as rack:
        bench.unplug("generator1")
        ending = threading.Thread(target=switch_off, args=[rack.generators])
        ending.start()
        until(lambda: not bench.is_on("generator2"), 1 + LOAD_S)
        assert bench.is_on("generator1")
        bench.unplug("generator1", False)
        ending.join()
        assert not bench.monitor.rf_on


@on_links(kinds=["vxi11", "prologix"])
def test_off_reaches_the_second_generator_while_the_first_is_dead(tmp_path, kind):
    def try_off():
        with pytest.raises(InstrumentError, match="RF MAY STILL BE ON at generator1"):
            instruments.switch_off(bench.path, lambda *_: None)

    with wired(tmp_path, kind, "timeout = 3", generator2={"left_on": -40}) as bench:
        bench.unplug("generator1")
        thread = threading.Thread(target=try_off)
        thread.start()
        until(lambda: not bench.monitor.rf_on, 1 + LOAD_S)
        thread.join()


@on_links(kinds=["socket", "vxi11", "hislip", "serial", "prologix"])
@pytest.mark.parametrize("role", ["generator1", "analyzer"])
def test_a_run_waits_for_a_lost_instrument_with_rf_off(tmp_path, kind, role):
    with wired(tmp_path, kind, "timeout = 3") as bench, running(bench, 12) as (process, _):
        bench.unplug(role)
        time.sleep(2 + LOAD_S)  # the step under way may not be with this instrument
        for _ in range(10):
            assert not bench.is_on("generator2")
            time.sleep(0.1)
        bench.unplug(role, False)
        stdout, stderr = process.communicate(timeout=60)
        assert process.returncode == 0, stderr
        assert not bench.monitor.rf_on
    results = json.loads(stdout)["results"]
    assert [result["iip_dbm"] for result in results] == pytest.approx([5] * 12, abs=0.3)


@on_links()
def test_a_run_waits_for_an_alignment_with_rf_off(tmp_path, kind):
    with wired(tmp_path, kind, "timeout = 1") as bench, running(bench, 8) as (process, _):
        bench.simulation.inject("align", command="INIT", delay="10 s")  # outlasts the four attempts
        until(lambda: bench.monitor.faults)
        time.sleep(2 + LOAD_S)
        for _ in range(30):
            assert not bench.monitor.rf_on
            time.sleep(0.1)
        stdout, stderr = process.communicate(timeout=60)
    assert process.returncode == 0, stderr
    assert "Meanwhile, RF is off" in stderr
    results = json.loads(stdout)["results"]
    assert [result["iip_dbm"] for result in results] == pytest.approx([5] * 8, abs=0.3)


@on_links(kinds=["vxi11", "hislip"])
def test_no_answer_to_a_new_link_counts_as_silence(tmp_path, kind):
    with wired(tmp_path, kind) as bench:
        bench.unplug("analyzer")
        with pytest.raises(Silence):
            link_through(bench.fronts["analyzer"].resource, 6).connect()


@pytest.mark.parametrize(("kind", "channels"), [("socket", 1), ("vxi11", 1), ("hislip", 2)])
def test_a_link_that_is_given_up_is_reset_and_a_sound_one_is_closed(tmp_path, kind, channels):
    with wired(tmp_path, kind) as bench:
        front = bench.fronts["generator1"]
        link = link_through(front.resource, 5)
        link.connect()
        link.connect()
        assert front.resets == 0
        front.unplugged = True
        with link.impatient(0.1), pytest.raises(Silence):
            link.query(":OUTP ON;:OUTP?")
        until(lambda: front.resets == channels, 5)


LOSSY = """
import subprocess, sys, time, pathlib, pytest
from tests.bench.test_links import Silence, link_through, wired

def loopback(state):
    subprocess.run(["ip", "link", "set", "lo", state], check=True)

loopback("up")
with wired(pathlib.Path(sys.argv[1]), sys.argv[2]) as bench:
    link = link_through(bench.fronts["generator1"].resource, 0.5)
    link.connect()
    loopback("down")
    with pytest.raises(Silence):
        link.query(":OUTP ON;:OUTP?")
    link.close()
    loopback("up")
    time.sleep(3)  # Linux sends again after 0.2, 0.6, 1.4 and 3 s
    assert not bench.monitor.rf_ever_on
"""


@on_links(kinds=["socket", "vxi11", "hislip"])
def test_rf_on_in_a_lost_packet_is_not_delivered_later(tmp_path, kind):
    apart = ["unshare", "--net", "--map-root-user"]  # a network of its own, with only a loopback
    usable = shutil.which("ip") and shutil.which("unshare")
    if not usable or subprocess.run([*apart, "true"]).returncode:
        pytest.skip("needs a network namespace")
    subprocess.run([*apart, sys.executable, "-c", LOSSY, tmp_path, kind], check=True)


@serial_port
def test_a_serial_link_that_is_given_up_discards_what_is_unsent(tmp_path, monkeypatch):
    import serial

    # A pseudo-terminal has no queue to look at: all that is written is delivered at once.
    discarded = []
    monkeypatch.setattr(serial.Serial, "reset_output_buffer", lambda p: discarded.append(p.is_open))
    with wired(tmp_path, "serial") as bench:
        link = link_through(bench.fronts["generator1"].resource, 5)
        link.connect()
        bench.unplug("generator1")
        with link.impatient(0.1), pytest.raises(Silence):
            link.query(":OUTP ON;:OUTP?")
    assert discarded[0] is True


@serial_port
@pytest.mark.parametrize(("points", "timeout_s"), [(100, 1), pytest.param(1001, 5, marks=in_ci)])
@pytest.mark.parametrize("block", [False, True])
@pytest.mark.sampled
def test_a_trace_at_9600_baud_may_take_longer_than_the_time_out(points, timeout_s, block):
    trace = ",".join(["-1.23456789E+02"] * points)  # 16 bytes, so 17 ms a point
    trace = f"#9{len(trace):09}{trace}" if block else trace
    with (
        link_to(answering({b"T?\n": trace.encode() + b"\n"})) as peer,
        SerialPort(peer.resource, baud_rate=9600) as port,
    ):
        link = link_through(port.resource, timeout_s, framing=Framing(baud_rate=9600))
        link.connect()
        assert link.query("T?", block=block) == [trace]
        link.close()


class BlockingLibrary:
    """As a vendor's library: a read returns only with a reply, or at its time-out."""

    session = visalib = None

    def __init__(self):
        self.reads_s, self.readers, self.reply = [], set(), b""

    def open_resource(self, *_, **__):
        return self

    def write_raw(self, message):
        self.reply = b"Maker,Model,1,1\n" if message == b"*IDN?\n" else b""

    def read_bytes(self, count, break_on_termchar):
        self.readers.add(threading.current_thread())
        if not self.reply:
            self.reads_s.append(self.timeout / 1000)
            time.sleep(self.timeout / 1000)
            raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
        return self.reply


@pytest.mark.parametrize(("resource", "longest_s"), [("USB0::1::2::3::INSTR", 65), ("GPIB::9", 1)])
def test_a_blocking_read_holds_up_neither_ctrl_c_nor_a_shared_bus(resource, longest_s):
    def ctrl_c():
        if library.reads_s:
            raise KeyboardInterrupt

    library = BlockingLibrary()
    link = link_through(resource, 5, library)
    link.connect()
    began = time.monotonic()
    with pytest.raises(KeyboardInterrupt), checking(ctrl_c):
        link.query("SWEEP?", wait_s=60)
    assert time.monotonic() - began < 1 + LOAD_S
    assert threading.main_thread() not in library.readers  # the only one that handles signals
    assert max(library.reads_s) <= longest_s


def test_a_sweep_longer_than_the_adapters_read_is_waited_for(tmp_path):
    with wired(tmp_path, "prologix") as bench, radiating(bench.path) as rack:
        power = rack.instruments["analyzer"].power(1e9, 1e3, 0.8)
    assert power.level_dbm == pytest.approx(-20, abs=0.2)


@pytest.mark.parametrize(
    ("resource", "adapter", "remedy"),
    [
        ("GPIB0::19::INSTR", "192.0.2.20", "PRLGX-TCPIP::192.0.2.20::INTFC"),
        ("ASRL3::INSTR", "PRLGX-ASRL::COM3::INTFC", "GPIB0::19::INSTR"),
    ],
)
def test_a_wrong_adapter_entry_is_bad_input(tmp_path, resource, adapter, remedy):
    resources = SOCKETS | {"generator2": resource}
    path = write_bench(tmp_path, resources, generator2=f'adapter = "{adapter}"')
    with pytest.raises(InputError, match=f"generator2.*{remedy}"):
        read_bench_file(path)


@in_ci
def test_a_dry_run_opens_no_adapter(tmp_path):
    with wired(tmp_path, "prologix") as bench:
        run = command("run", "in-band", "--bench", bench.path, "--dry-run", "--no-report")
        subprocess.run([*run, "--out", tmp_path / "out"], check=True, capture_output=True)
        assert bench.monitor.exchanges == 0
