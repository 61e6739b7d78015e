"""Bench time. Everything that waits or time-stamps asks a clock, so simulations never sleep."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

_SLICE_S = 0.05  # how long a wait goes on after it should have been cut short
_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since an arbitrary start."""

    def sleep(self, seconds: float) -> None:
        """Let time pass; nothing happens for zero or less."""


class WallClock:
    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            for slice_s in slices(seconds):
                time.sleep(slice_s)


def is_real(clock: Clock) -> bool:
    """Whether time passes by itself. Virtual time cannot be shared between threads."""
    return isinstance(clock, WallClock)


def slices(seconds: float, slice_s: float = _SLICE_S) -> Iterator[float]:
    """Divide a real wait, so that a `checkpoint`, or Ctrl-C on Windows, can end it."""
    deadline = time.perf_counter() + seconds
    while (left_s := deadline - time.perf_counter()) > 0:
        yield min(left_s, slice_s)
        checkpoint()
    yield 0.0  # one last look: the process may have been suspended past the deadline


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` at each checkpoint of this thread. It raises to end the work there."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def checkpoint() -> None:
    """Run this thread's check from `checking`, which raises if the work must end now."""
    _check.get()()
