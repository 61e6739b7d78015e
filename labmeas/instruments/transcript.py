"""Every exchange with the instruments, time-stamped."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from labmeas.clock import Clock
from labmeas.errors import StorageError

_BACKLOG_LINES = 2000
_REPLY_CHARACTERS = 200  # whole traces would make a night's log gigabytes long
_END_CHARACTERS = 12  # enough to show how a trace ends


class Transcript:
    """Lines read `seconds role mark text`; the mark is > sent, < received or ! a remark."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._start = clock.now()
        self._backlog: deque[str] = deque(maxlen=_BACKLOG_LINES)
        self._write_line: Callable[[str], object] | None = None
        self._muffled: list[None] = []  # one entry for each block, in any thread
        self._lock = threading.RLock()  # generators are switched off in threads of their own

    def record(self, role: str, mark: str, text: str) -> None:
        if mark == "<" and len(text) > _REPLY_CHARACTERS:
            text = (
                f"{text[:_REPLY_CHARACTERS]}...{text[-_END_CHARACTERS:]} ({len(text)} characters)"
            )
        if not (text.isascii() and text.isprintable()):
            text = text.encode("unicode_escape").decode("ascii")
        line = f"{self.clock.now() - self._start:10.4f} {role:<10} {mark} {text}"
        with self._lock:
            self._write(line)

    def _write(self, line: str) -> None:
        if self._write_line is None:
            self._backlog.append(line)
            return
        try:
            self._write_line(line)
        except Exception as error:
            self._write_line = None  # a broken writer gets no second chance to stop an exchange
            if self._muffled:
                return
            if isinstance(error, OSError):
                raise StorageError(
                    f"the SCPI transcript cannot be written ({error}). Free some disk space."
                ) from error
            raise

    @contextmanager
    def attach(self, write_line: Callable[[str], object]) -> Iterator[None]:
        """Give `write_line` what nobody has taken yet, then each new line, without line ends."""
        while self._backlog:
            write_line(self._backlog.popleft())
        previous, self._write_line = self._write_line, write_line
        try:
            yield
        finally:
            self._write_line = previous

    @contextmanager
    def muffled(self) -> Iterator[None]:
        """Ignore a failing writer: switching RF off matters more than its record."""
        self._muffled.append(None)
        try:
            yield
        finally:
            self._muffled.pop()
