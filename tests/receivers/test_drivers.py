"""The receivers of a bench file: rtl_tcp, a sound card, and rigctld. All are on loopback."""

import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import threading
import time
import types
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import partial

import numpy as np
import pytest

import labmeas
from labmeas import sim
from labmeas.api.instruments import check
from labmeas.bench.file import read_bench_file
from labmeas.instruments.receivers.by_hand import Operator
from labmeas.instruments.receivers.rigctld import Rigctld
from labmeas.instruments.receivers.rtl_tcp import RtlTcp
from labmeas.instruments.receivers.stream import StreamClock
from tests.bench.wired import in_ci, posix

FRONT_END = {"gain": 20, "nf": 5, "iip3": -12}
PROCEDURE = {"method": "virtual-tone", "frequency": 14.02e6, "spacing": 20e3}
RATE_HZ = 250e3


def write_bench(folder, receiver, resources=None):
    resources = resources or {r: f"TCPIP::{r}.invalid::INSTR" for r in ("generator1", "generator2")}
    tables = (
        f'[{r}]\nresource = "{resources[r]}"\nloss = 10' for r in ("generator1", "generator2")
    )
    path = folder / "bench.toml"
    path.write_text("\n".join(['visa = "@py"', *tables, "[receiver]", receiver]), "utf-8")
    return path


@contextmanager
def served(receiver):
    losses = {role: {"true_loss": 10} for role in ("generator1", "generator2")}
    simulation = sim.simulate({"stage": [FRONT_END], "receiver": receiver, **losses})
    with sim.serve(simulation) as server:
        yield simulation, server.resources
    assert not simulation.monitor.rf_on
    assert not simulation.monitor.rejected


@contextmanager
def plain_server(talk):
    """A server that knows nothing of the simulator. `talk` gets the one connection."""

    def accept():
        with suppress(OSError), listener.accept()[0] as link:
            talk(link)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=accept, daemon=True)
        thread.start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
    thread.join()


# rtl_tcp


def test_a_streams_clock_sees_through_a_queue_and_through_lost_samples():
    clock, total = StreamClock(1000), 0
    for step in range(20):  # 30 s of old samples come in a fifth of a second
        clock.note(100 + 0.01 * step, total := total + 1500)
    assert clock.is_catching_up
    for step in range(1, 11):
        clock.note(100.19 + 0.1 * step + 0.03 * (step % 2), total := total + 100)
    assert not clock.is_catching_up
    assert clock.byte_at(101.19) == pytest.approx(total, abs=2)
    for step in range(1, 31):  # a second of samples is lost
        clock.note(102.19 + 0.1 * step, total := total + 100)
        assert clock.byte_at(102.19 + 0.1 * step) >= total - 1  # so none is ever taken for fresh
    assert clock.byte_at(105.19) == pytest.approx(total, abs=2)


def test_rtl_tcp_gives_no_sample_from_before_the_call():
    """The server's I counts hundredths of a second, and it starts with a queue of 2 s."""
    commands, start_s = bytearray(), time.monotonic() - 2

    def talk(link):
        link.sendall(struct.pack(">4sII", b"RTL0", 5, 29))
        commands.extend(link.recv(20, socket.MSG_WAITALL))
        for block in range(10_000):
            time.sleep(max(start_s + 0.05 * (block + 1) - time.monotonic(), 0))
            ticks = np.repeat(5 * block + np.arange(5), 2500) % 256
            link.sendall(np.column_stack([ticks, 0 * ticks + 255]).astype(np.uint8).tobytes())

    with plain_server(talk) as address, closing(RtlTcp(address, RATE_HZ, 19.7, 0.0, 5.0)) as sdr:
        assert sdr.identity == "rtl_tcp, R820T"
        for _ in range(3):
            called = int(100 * (time.monotonic() - start_s))
            samples = sdr.capture(1001)
            assert (len(samples), set(samples.imag)) == (1001, {1.0})
            assert (round((samples[0].real + 1) * 127.5) - called) % 256 < 128
    assert list(struct.iter_unpack(">BI", commands)) == [(2, 250_000), (3, 1), (8, 0), (4, 197)]


def test_a_server_that_is_no_rtl_tcp_is_named():
    refused = pytest.raises(labmeas.InstrumentError, match="did not send the greeting")
    with plain_server(lambda link: link.sendall(b"HTTP/1.1 400 Bad Request")) as address, refused:
        RtlTcp(address, RATE_HZ, 20, 0.0, 1.0)


def test_an_rtl_tcp_that_hangs_up_is_named():
    def talk(link):
        link.sendall(b"RTL0" + bytes(8))
        link.recv(20, socket.MSG_WAITALL)

    lost = pytest.raises(labmeas.InstrumentError, match="is lost")
    with plain_server(talk) as at, closing(RtlTcp(at, RATE_HZ, 20, 0.0, 1.0)) as sdr, lost:
        sdr.capture(100)


def test_the_simulated_server_queues_for_a_client_that_does_not_read():
    with served({"bits": 8, "block_samples": 4096}) as (_, resources):
        host, port = resources["receiver"].split(":")
        with socket.create_connection((host, int(port))) as link, link.makefile("rb") as stream:
            link.sendall(struct.pack(">BI", 2, 250_000))
            assert stream.read(12)[:4] == b"RTL0"
            time.sleep(0.6)
            link.settimeout(0.1)
            assert len(link.recv(1 << 22, socket.MSG_PEEK)) > 30_000


@in_ci
def test_an_sdr_over_tcp_from_files_alone(tmp_path):
    receiver = {"bits": 8, "reference_ppm": 60, "block_samples": 8192}
    with served(receiver) as (simulation, resources):
        table = (
            f'type = "rtl_tcp"\naddress = "{resources["receiver"]}"\ngain = 20\nsample_rate = 250e3'
        )
        procedure = PROCEDURE | {"frequency": 433e6, "spacing": 1.1e6}
        procedure["dut"] = {"max_input": -10, "receiver_gain": [10, 25]}
        bench = write_bench(tmp_path, table, resources)
        run = labmeas.run(procedure, bench, out=tmp_path / "run", report=False)
    assert [r.iip_dbm for r in run.results] == pytest.approx([-12, -12], abs=0.2)
    assert run.results[0].level_dbm > run.results[1].level_dbm  # more gain clips sooner
    assert simulation.monitor.peak_input_dbm <= -10


# rigctld


class DummyRig:
    """A second client of rigctld. It stays connected, as rigctld may drop a connection that is
    made just as another one closes."""

    def __init__(self, port):
        self.address = f"127.0.0.1:{port}"
        for _ in range(200):
            with suppress(OSError):
                self.link = socket.create_connection(("127.0.0.1", port))
                break
            time.sleep(0.05)
        self.replies = self.link.makefile("rb")

    def ask(self, command, lines=1):
        self.link.sendall(f"{command}\n".encode())
        first, *_ = (self.replies.readline().decode().strip() for _ in range(lines))
        return first

    def close(self):
        self.replies.close()
        self.link.close()


@pytest.fixture
def dummy_rig():
    """Hamlib's own server with its dummy radio."""
    if not shutil.which("rigctld"):
        assert not os.environ.get("CI"), ".ci/run installs rigctld"
        pytest.skip("rigctld is not installed")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen(["rigctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as server:
        try:
            with closing(DummyRig(port)) as rig:
                yield rig
        finally:
            server.kill()


@pytest.mark.parametrize(
    ("mode", "sideband", "after"), [("FM", "lower", "LSB"), ("CW", "upper", "CW")]
)
def test_rigctld_tunes_and_leaves_only_a_linear_mode(dummy_rig, mode, sideband, after):
    assert dummy_rig.ask(f"M {mode} 0") == "RPRT 0"
    with closing(Rigctld(dummy_rig.address, sideband, 5.0)) as rig:
        rig.tune(7.019e6)
        rig.tune(14_019_000.4)
        assert [dummy_rig.ask("f"), dummy_rig.ask("m", lines=2)] == ["14019000", after]


def test_a_radio_that_refuses_is_named():
    def talk(link):
        link.recv(100)
        link.sendall(b"RPRT -1\n")

    refused = pytest.raises(labmeas.InstrumentError, match="answered 'RPRT -1' to 'F 14019000'")
    with plain_server(talk) as address, closing(Rigctld(address, "upper", 5.0)) as rig, refused:
        rig.tune(14.019e6)


# A sound card


def fake_sounddevice(simulation, dial_hz):
    """The part of sounddevice that is used. The radio is on the second channel."""

    def read(channels, count):
        simulation.receiver.tune(dial_hz())
        audio = simulation.receiver.capture(count)
        return np.column_stack([0 * audio, audio][:channels]).astype(np.float32), False

    def check_input_settings(device, **settings):
        if device != "USB":
            raise ValueError(f"No input device matching {device!r}")

    card = {"name": "USB Audio CODEC", "max_input_channels": 2}
    return types.SimpleNamespace(
        PortAudioError=RuntimeError,
        check_input_settings=check_input_settings,
        query_devices=lambda *which: card if which else [card],
        InputStream=lambda channels, **settings: nullcontext(
            types.SimpleNamespace(read=partial(read, channels))
        ),
    )


@in_ci
def test_a_sound_card_and_rigctld_from_files_alone(tmp_path, monkeypatch, dummy_rig):
    with served({"kind": "audio", "bits": 16, "latency": 0.02}) as (simulation, resources):
        library = fake_sounddevice(simulation, lambda: float(dummy_rig.ask("f")))
        monkeypatch.setitem(sys.modules, "sounddevice", library)
        table = 'type = "sound-card"\ndevice = "USB"\nchannel = 2\nlatency = 0.03'
        table += f'\nrigctld = "{dummy_rig.address}"'
        procedure = PROCEDURE | {"dut": {"max_input": -10}}
        run = labmeas.run(
            procedure, write_bench(tmp_path, table, resources), out=tmp_path / "run", report=False
        )
    assert run.results[0].iip_dbm == pytest.approx(-12, abs=0.2)
    assert run.instruments["receiver"] == "sound card, USB Audio CODEC"


@pytest.mark.parametrize(("installed", "words"), [(True, "'USB Audio CODEC'"), (False, "'audio'")])
def test_a_sound_card_that_is_not_there_is_refused_before_rf(
    tmp_path, monkeypatch, installed, words
):
    with served({"kind": "audio"}) as (simulation, resources):
        library = fake_sounddevice(simulation, None) if installed else None
        monkeypatch.setitem(sys.modules, "sounddevice", library)
        bench = write_bench(tmp_path, 'type = "sound-card"\ndevice = "Line"', resources)
        with pytest.raises(labmeas.InputError, match=words), labmeas.open_bench(bench):
            pytest.fail("it was opened")
    assert not simulation.monitor.rf_ever_on


@pytest.mark.parametrize(("channel", "status", "words"), [(2, 0, "peak -"), (1, 3, "only zeros")])
def test_check_tells_a_silent_input_from_a_radio(tmp_path, monkeypatch, channel, status, words):
    with served({"kind": "audio"}) as (simulation, resources):
        monkeypatch.setitem(sys.modules, "sounddevice", fake_sounddevice(simulation, lambda: 7e6))
        table = f'type = "sound-card"\ndevice = "USB"\nchannel = {channel}\nlatency = 0'
        checkup = check(write_bench(tmp_path, table, resources), print)
    assert checkup.exit_status == status
    assert words in checkup.findings[-1].detail


GENERATORS = "".join(f'[generator{n}]\nresource = "TCPIP::g{n}.invalid::INSTR"\n' for n in (1, 2))
ANALYZER = '[analyzer]\nresource = "TCPIP::analyzer.invalid::INSTR"\n'
SOUND_CARD = '[receiver]\ntype = "sound-card"\n'


@pytest.mark.parametrize(
    ("tables", "status", "words"),
    [
        (SOUND_CARD + "[simulation]", 0, "receiver ok capture peak"),
        ('[simulation]\nreceiver.kind = "level"', 0, "receiver ok capture level"),
        ("[simulation]", 2, "Add an [analyzer] or a [receiver]"),
        (ANALYZER + SOUND_CARD + "[simulation]", 2, "has both [analyzer] and [receiver]"),
    ],
)
def test_check_needs_one_analyzer_or_receiver_and_tries_it(tmp_path, tables, status, words):
    (tmp_path / "bench.toml").write_text(GENERATORS + tables, "utf-8")
    checkup = check(tmp_path / "bench.toml", print)
    assert checkup.exit_status == status
    assert words in str(checkup.findings[-1])


@posix
def test_the_operator_is_asked_to_tune_once_for_each_dial_setting(monkeypatch, capsys):
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", 0) as keys, os.fdopen(terminal, encoding="utf-8") as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        keys.write(b"\n\n\x04")  # Enter twice, and then Ctrl-D
        operator = Operator("lower", rehearsal=False)
        for dial_hz in (7.021e6, 7.0212e6, 3.60134e6):
            operator.tune(dial_hz)
        asked = re.findall(r"Tune the receiver to (.*), LSB", capsys.readouterr().err)
        assert asked == ["7.021 MHz", "3.6013 MHz"]
        with pytest.raises(labmeas.Stopped, match="standard input was closed"):
            operator.tune(1.85e6)


def test_a_dry_run_says_where_to_tune_and_refuses_to_retune_with_nobody_there(tmp_path, caplog):
    bench, dut = write_bench(tmp_path, 'type = "sound-card"'), {"max_input": -10, "iip3": -12}
    run = labmeas.run(
        PROCEDURE | {"dut": dut}, bench, out=tmp_path / "a", dry_run=True, report=False
    )
    assert run.results[0].iip_dbm == pytest.approx(-12, abs=0.2)
    assert "must be tuned to 14.019 MHz, USB" in caplog.text
    swept = PROCEDURE | {"frequency": [7.02e6, 14.02e6], "dut": dut}
    with pytest.raises(labmeas.InputError, match="can neither tune it nor ask"):
        labmeas.run(swept, bench, out=tmp_path / "b", dry_run=True)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('type = "hackrf"', "rtl-tcp"),
        ('type = "rtl_tcp"\ngain = 20', "needs 'address' and 'gain'"),
        ('type = "rtl_tcp"\naddress = "a:b"\ngain = 20', "is not a network address"),
        (
            'type = "rtl_tcp"\naddress = "sdr.invalid"\ngain = 20\nsample_rate = 500e3',
            "900.001 kHz",
        ),
        ('type = "sound-card"\ngain = 20', "'gain' is for type"),
    ],
)
def test_a_wrong_receiver_table_is_named(tmp_path, table, words):
    with pytest.raises(labmeas.InputError, match=words):
        read_bench_file(write_bench(tmp_path, table))
