"""The simulated SDR as an `rtl_tcp` server.

Like the real one, it starts with automatic gain at 2.048 MHz, acknowledges nothing, sends whole
USB blocks, and queues up to 500 of them for a client that is slow to read.
"""

import socket
import struct
import threading
from collections import deque
from contextlib import suppress

import numpy as np

from labmeas.sim.monitor import BenchClock, Monitor
from labmeas.sim.receiver import SampleReceiver

_GREETING = struct.pack(">4sII", b"RTL0", 5, 29)  # an R820T, and its number of gains
_COMMAND = struct.Struct(">BI")
_FIRST_RATE_HZ = 2.048e6
_RATES_HZ = ((225_001, 300_000), (900_001, 3_200_000))
_MOST_BLOCKS = 500
_AUTOMATIC_DB = -20.0  # where either AGC holds the power, against full scale
_POLL_S = 0.01


class RtlTcpClient:
    """One connection. The dongle's thread makes blocks in real time, and another sends them."""

    def __init__(
        self, link: socket.socket, receiver: SampleReceiver, clock: BenchClock, monitor: Monitor
    ) -> None:
        self._link, self._receiver, self._clock, self._monitor = link, receiver, clock, monitor
        self._blocks: deque[bytes] = deque(maxlen=_MOST_BLOCKS)
        self._ready, self._ended = threading.Semaphore(0), threading.Event()
        self._automatic = {"tuner"}

    def serve(self) -> None:
        """Until the client hangs up."""
        receiver = self._receiver
        before = receiver.sample_rate_hz, receiver.agc_db
        receiver.sample_rate_hz, receiver.agc_db = _FIRST_RATE_HZ, _AUTOMATIC_DB
        workers = [threading.Thread(target=job, daemon=True) for job in (self._sample, self._send)]
        for worker in workers:
            worker.start()
        with suppress(OSError), self._link.makefile("rb") as commands:
            while len(command := commands.read(_COMMAND.size)) == _COMMAND.size:
                self._obey(*_COMMAND.unpack(command))
                receiver.agc_db = _AUTOMATIC_DB if self._automatic else before[1]
        self._ended.set()
        self._ready.release()
        with suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)
        for worker in workers:
            worker.join()
        receiver.sample_rate_hz, receiver.agc_db = before

    def _obey(self, command: int, value: int) -> None:
        receiver = self._receiver
        if command == 1:
            receiver.tune(float(value))
        elif command == 2 and any(low <= value <= high for low, high in _RATES_HZ):
            receiver.sample_rate_hz = float(value)
        elif command in (3, 8):
            agc, on = ("tuner", not value) if command == 3 else ("digital", bool(value))
            self._automatic = self._automatic | {agc} if on else self._automatic - {agc}
        elif command == 4:
            receiver.set_gain((value - 2**32 * (value >= 2**31)) / 10)
        elif command == 2 or (command == 14 and value):  # 14 puts DC on the antenna port
            self._monitor.rejected.append(f"receiver: command {command}, {value}")

    def _sample(self) -> None:
        receiver, start_s = self._receiver, self._clock.now()
        count = receiver.table.block_samples
        while not self._ended.is_set():
            end_s = start_s + count / receiver.sample_rate_hz
            if (left_s := end_s - self._clock.now()) > 0:
                self._ended.wait(min(left_s, _POLL_S))
                continue
            parts = receiver.samples(start_s - receiver.table.latency_s, count).view(np.float64)
            self._blocks.append(np.rint((parts + 1) * 127.5).astype(np.uint8).tobytes())
            self._ready.release()
            start_s = end_s

    def _send(self) -> None:
        with suppress(OSError):
            self._link.sendall(_GREETING)
            while self._ready.acquire() and not self._ended.is_set():
                if self._blocks:  # else the queue has overflowed, and this one was dropped
                    self._link.sendall(self._blocks.popleft())
