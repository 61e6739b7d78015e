"""A profile's `[link]`: terminators and serial settings."""

import os
import socket
import threading

import pytest
import pyvisa

from labmeas.bench.file import read_bench_file
from labmeas.clock import WallClock
from labmeas.instruments.link import Links
from labmeas.instruments.transcript import Transcript
from tests.bench.wired import serial_port
from tests.instruments.rig import SOCKETS, write_bench


def link_of(folder, resource, keys, port_keys=""):
    (folder / "mine.toml").write_text(f'extends = "generic-generator"\n[link]\n{keys}', "utf-8")
    resources = SOCKETS | {"generator1": resource}
    path = write_bench(folder, resources, generator1=f'profile = "mine.toml"\n{port_keys}')
    links = Links(pyvisa.ResourceManager("@py"), 2.0, Transcript(WallClock()))
    return links.new("generator1", resource, read_bench_file(path).generator1.framing, None)


def answer(read, write, heard, end):
    for reply in (b"Maker,Model,1,1", b"Maker,Model,1,1", b"FREQ 42 HZ"):
        heard.append(read(100))
        write(reply + end)


@pytest.mark.parametrize(
    ("keys", "message_end", "reply_end"),
    [
        ('terminator = "cr"', b"\r", b"\r"),
        ('terminator = "\\r\\n"', b"\r\n", b"\r\n"),
        ('reply_terminator = "CR"', b"\n", b"\r"),
    ],
)
def test_terminators(tmp_path, keys, message_end, reply_end):
    heard = []

    def serve():
        with listener.accept()[0] as peer:
            answer(peer.recv, peer.sendall, heard, reply_end)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        link = link_of(tmp_path, f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET", keys)
        link.connect()
        assert link.query("FREQ? -> FREQ") == ["42"]
        link.close()
    assert heard[-1] == b"FREQ?" + message_end


@serial_port
def test_serial_settings_reach_the_port_and_the_bench_files_baud_rate_wins(tmp_path):
    import termios
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    talk = (lambda size: os.read(ours, size), lambda data: os.write(ours, data), [], b"\r")
    threading.Thread(target=answer, args=talk, daemon=True).start()
    keys = 'terminator = "CR"\nbaud_rate = 1200\nstop_bits = 2\nflow_control = "xon-xoff"'
    link = link_of(tmp_path, f"ASRL{os.ttyname(theirs)}::INSTR", keys, "baud_rate = 19200")
    link.connect()
    assert link.query("FREQ?") == ["FREQ 42 HZ"]
    inputs, _, control, _, speed, *_ = termios.tcgetattr(theirs)
    link.close()
    os.close(ours)
    os.close(theirs)
    assert speed == termios.B19200
    assert control & termios.CSTOPB
    assert inputs & termios.IXON
