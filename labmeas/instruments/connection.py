"""One open VISA resource, which never blocks its caller and can be aborted."""

import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import pyvisa
from pyvisa.constants import BufferOperation, StatusCode

from labmeas.clock import slices
from labmeas.instruments import backend
from labmeas.instruments.framing import Framing

T = TypeVar("T")

_SERIAL_CHUNK = 128  # bytes; each has a time-out of its own, so a long reply has no limit
_OVERRUN_S = 0.1  # allowed to the VISA library, to report its own time-out
_CLOSING_S = 0.2  # after this, closing goes on in the background
_SILENT_S = 4.0  # a refusal, or a missing host, shows sooner than this
_LEAST_S = 0.001  # VISA counts in milliseconds
BUS_SLICE_S = 0.25  # the longest that a wait for a sweep keeps a shared bus from the generators


class Connection:
    """Raises TimeoutError for a time-out, and otherwise whatever the backend raises.

    In real time, calls into the VISA library run in a thread of their own. A library may block
    for longer than it is asked to, and Python handles no signal while it does.
    """

    def __init__(
        self, manager: pyvisa.ResourceManager, resource: str, framing: Framing, real: bool
    ) -> None:
        name = resource.upper()
        self._serial = name.startswith(("ASRL", "COM"))
        self.stream = self._serial or name.endswith("SOCKET")  # has no END, and no device clear
        self._bus = real and name.startswith("GPIB")
        self._manager, self._resource, self._framing = manager, resource, framing
        self._worker = _Worker() if real else None
        self._visa: Any = None
        self._parts = backend.Parts()
        self._timeout_ms = 0

    def open(self, timeout_s: float) -> None:
        began = time.monotonic()
        try:
            self._call(partial(self._open, timeout_s), timeout_s)
        except Exception as error:
            # pyvisa-py reports its own time-outs here as anything, such as "error creating link".
            if time.monotonic() - began >= min(timeout_s, _SILENT_S):
                raise TimeoutError from error
            raise
        if self._worker and self._parts.raw_socket:  # this one can be waited for directly
            self._worker.finish()
            self._worker = None
        if not self.stream:
            with suppress(Exception):  # not every instrument has a device clear
                self._call(self._visa.clear, timeout_s)

    def transfer_s(self, count: int) -> float:
        """How long this many bytes take on a serial line."""
        return self._serial * count * self._framing.byte_s

    def write(self, data: bytes, timeout_s: float) -> None:
        self._call(partial(self._visa.write_raw, data), timeout_s + self.transfer_s(len(data)))

    def read(self, count: int, timeout_s: float, wait_s: float = 0.0, *, line: bool) -> bytes:
        """Read `count` bytes, or with `line` up to a reply's end. It may start `wait_s` late."""
        data = b""
        if self._bus and wait_s > BUS_SLICE_S:
            data = poll(partial(self._read, 1, line=line), BUS_SLICE_S, timeout_s + wait_s)
        while len(data) < count and not (line and data.endswith(self._framing.reply_end)):
            size = min(count - len(data), _SERIAL_CHUNK if self._serial else count)
            limit_s = timeout_s + self.transfer_s(size) + (0.0 if data else wait_s)
            data += (chunk := self._read(size, limit_s, line))
            if len(chunk) < size:
                break
        return data

    def close(self, *, abort: bool) -> None:
        """Close the resource. With `abort`, discard what has been written but not delivered."""
        if abort:
            self._parts.abort()
        else:
            self._parts.allow_orderly_close()
        if self._worker:
            wait([self._worker.submit(partial(self._close, abort))], _CLOSING_S)
            self._worker.finish()
        else:
            self._close(abort)

    def _open(self, timeout_s: float) -> None:
        backend.keep_quiet(self._resource)
        self._visa = self._manager.open_resource(
            self._resource, open_timeout=math.ceil(1000 * timeout_s)
        )
        self._parts = backend.Parts(self._visa)
        self._visa.read_termination = self._framing.reply_end.decode()
        if self._serial or not self._resource.count("::"):  # an alias may be a serial port
            for name, value in self._framing.serial_attributes().items():
                setattr(self._visa, name, value)

    def _close(self, abort: bool) -> None:
        if self._visa is None:
            return
        if abort and self._serial:
            with suppress(Exception):
                self._visa.flush(BufferOperation.discard_transmit_buffer)
        with suppress(Exception):  # a dead link may fail to close in any way
            self._visa.close()
        self._visa.session = None  # or PyVISA would try again as Python exits

    def _read(self, count: int, timeout_s: float, line: bool) -> bytes:
        read = partial(self._visa.read_bytes, count, break_on_termchar=line)
        self._parts.await_data(timeout_s)
        return bytes(self._call(read, timeout_s))

    def _call(self, function: Callable[[], T], timeout_s: float) -> T:
        def timed() -> T:
            timeout_ms = math.ceil(1000 * timeout_s)
            if self._visa is not None and timeout_ms != self._timeout_ms:
                self._visa.timeout = self._timeout_ms = timeout_ms
            try:
                return function()
            except pyvisa.VisaIOError as error:
                if error.error_code == StatusCode.error_timeout:
                    raise TimeoutError from error
                raise

        if self._worker is None:
            return timed()
        future = self._worker.submit(timed)
        for slice_s in slices(timeout_s + _OVERRUN_S):
            if wait([future], slice_s).done:
                return future.result()
        raise _Stuck


class _Stuck(TimeoutError):
    """The call is still running, so its outcome is unknown."""


def poll(read: Callable[[float], bytes], slice_s: float, timeout_s: float) -> bytes:
    """Repeat a read, with a time-out of at most `slice_s`, until it gives something."""
    for limit_s in slices(timeout_s, slice_s):
        try:
            return read(max(limit_s, _LEAST_S))
        except _Stuck:
            raise  # it may yet take a byte, which another read would then lack
        except TimeoutError:
            continue
    raise TimeoutError


class _Worker:
    """Runs calls in order. Unlike an executor's thread, it cannot keep Python from exiting."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="labmeas VISA", daemon=True)
        with suppress(RuntimeError):  # some Pythons start no thread once they are exiting
            self._thread.start()

    def submit(self, function: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()

        def job() -> None:
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)

        if self._thread.is_alive():
            self._jobs.put(job)
        else:
            job()
        return future

    def finish(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            job()
