"""Fresh samples from a stream that never stops, and that may have a long queue behind it.

A sample cannot arrive before it was taken. So the earliest arrivals, against the count of samples,
show when each sample was taken, however late the others come.
"""

import contextlib
import math
import socket
import threading
import time
from collections import deque

_CHUNK_BYTES = 1 << 18
_SLOWEST_CLOCK = 300e-6  # by which a receiver's clock may lose against ours
# A stream that gains this much time within so long is still working off a queue.
_GAINS_S, _QUIET_S = 0.02, 0.3
_MOST_QUEUE_S = 10.0  # to wait for that, in all. Some servers are simply faster than real time
# After samples were lost, a stream is in time again if so many spans in a row are equally late.
_SPAN_S, _STEADY_SPANS, _STEADY_S = 0.5, 4, 0.005


class StreamClock:
    """When a stream's samples were taken, from when they arrived. Times are `time.monotonic`."""

    def __init__(self, bytes_per_s: float) -> None:
        self._bytes_per_s = bytes_per_s
        self._start_s = math.inf  # the latest time at which the first sample can have been taken
        self._arrived_s = self._gained_s = -math.inf
        self._settled_start_s = math.inf
        self._spans: deque[tuple[int, float]] = deque(maxlen=_STEADY_SPANS + 1)

    def note(self, time_s: float, total_bytes: int) -> None:
        """By this time, so many bytes had arrived."""
        start_s = time_s - total_bytes / self._bytes_per_s
        drift_s = _SLOWEST_CLOCK * min(time_s - self._arrived_s, _SPAN_S)
        self._start_s, self._arrived_s = min(self._start_s + drift_s, start_s), time_s
        if self._start_s < self._settled_start_s - _GAINS_S:
            self._settled_start_s, self._gained_s = self._start_s, time_s
        span = int(time_s / _SPAN_S)
        if self._spans and self._spans[-1][0] == span:
            self._spans[-1] = span, min(self._spans[-1][1], start_s)
            return
        self._spans.append((span, start_s))
        starts_s = [each_s for _, each_s in self._spans][:-1]
        if len(starts_s) == _STEADY_SPANS and max(starts_s) - min(starts_s) < _STEADY_S:
            self._start_s = self._settled_start_s = min(*starts_s, start_s)

    @property
    def is_catching_up(self) -> bool:
        return self._arrived_s - self._gained_s < _QUIET_S or math.isinf(self._start_s)

    def byte_at(self, time_s: float) -> float:
        """The place in the stream from which on all was taken after this time."""
        return (time_s - self._start_s) * self._bytes_per_s


class Stream:
    """Drains a socket in a thread of its own, and keeps only what `take` is waiting for."""

    def __init__(self, link: socket.socket, rate_hz: float, sample_bytes: int) -> None:
        self._link, self._sample_bytes = link, sample_bytes
        self._bytes_per_s = rate_hz * sample_bytes
        self._clock = StreamClock(self._bytes_per_s)
        self._changed = threading.Condition()
        self._total = 0
        self._kept: bytearray | None = None  # the end of the stream, while samples are wanted
        self._ended = ""  # why
        self._patience_s = _MOST_QUEUE_S
        self._thread = threading.Thread(target=self._drain, name="receiver stream", daemon=True)
        self._thread.start()

    def _drain(self) -> None:
        try:
            while chunk := self._link.recv(_CHUNK_BYTES):
                with self._changed:
                    self._total += len(chunk)
                    self._clock.note(time.monotonic(), self._total)
                    if self._kept is not None:
                        self._kept += chunk
                    self._changed.notify_all()
            ended = "it closed the connection"
        except OSError as error:
            ended = "it stopped sending samples" if isinstance(error, TimeoutError) else str(error)
        with self._changed:
            self._ended = ended
            self._changed.notify_all()

    def restart_clock(self) -> None:
        """Forget what earlier arrivals have shown, as after a change of the sample rate."""
        with self._changed:
            self._clock = StreamClock(self._bytes_per_s)

    def catch_up(self) -> None:
        """Wait while a queue of old samples is still coming in."""
        start_s = time.monotonic()
        with self._changed:
            self._changed.wait_for(
                lambda: self._ended or not self._clock.is_catching_up, self._patience_s
            )
        self._patience_s = max(self._patience_s - (time.monotonic() - start_s), 0.0)

    def take(self, count: int, after_s: float, limit_s: float) -> bytes:
        """`count` samples that were taken after the time `after_s`.

        Raises ConnectionError if the stream ends, or TimeoutError if it is `limit_s` late.
        """
        size, wanted = self._sample_bytes, count * self._sample_bytes
        end_s = after_s + wanted / self._bytes_per_s + limit_s
        with self._changed:
            self._kept = kept = bytearray()
            try:
                while not self._ended:
                    first = max(self._clock.byte_at(after_s), self._total - len(kept))
                    fresh = self._total - size * math.ceil(first / size)
                    if fresh >= wanted and not (self._patience_s and self._clock.is_catching_up):
                        return bytes(kept[-fresh:][:wanted])
                    del kept[: max(len(kept) - max(fresh, 0) - size, 0)]
                    if not self._changed.wait(end_s - time.monotonic()) or time.monotonic() > end_s:
                        raise TimeoutError
                raise ConnectionError(self._ended)
            finally:
                self._kept = None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)
        self._link.close()
        self._thread.join()
