"""Calling an object of the user's, which may raise, or never return."""

import math
import queue
import threading
import time
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from numbers import Real
from typing import Any

from labmeas.clock import slices
from labmeas.errors import InputError, InstrumentError, LabmeasError
from labmeas.instruments.transcript import Transcript

_Job = tuple[Future[Any], Callable[[], Any]]


class Foreign:
    """A user's object, called in a separate thread so that a hang cannot keep RF on."""

    def __init__(self, target: object, role: str, timeout_s: float, transcript: Transcript) -> None:
        self.target, self.role = target, role
        self._timeout_s, self.transcript = timeout_s, transcript
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._last: Future[Any] | None = None
        self._due_at = 0.0  # by when the last call should have returned
        self._queued_behind: Future[Any] | None = None
        # A daemon, as a call that hangs must not keep the interpreter from ending.
        threading.Thread(target=_work, args=(self._jobs,), name=role, daemon=True).start()
        self.close = weakref.finalize(self, self._jobs.put, None)

    @property
    def identity(self) -> str:
        """The object's `identity`, or else the name of its class."""
        return str(getattr(self.target, "identity", None) or type(self.target).__name__)

    def __str__(self) -> str:
        return f"{self.role} ({self.identity})"

    def refuse_class(self) -> None:
        """Raise InputError if the user gave a class in place of an instance."""
        if isinstance(self.target, type):
            name = self.target.__name__
            raise InputError(f"{self.role}: {name} is a class. Give an instance, such as {name}().")

    def require(self, *methods: str, shape: str) -> None:
        """Raise InputError unless the object has these methods. `shape` lists all that it needs."""
        self.refuse_class()
        for method in methods:
            if not callable(getattr(self.target, method, None)):
                raise InputError(f"{self} has no method {method}(). It needs {shape}.")

    def limits(self, name: str, example: str) -> tuple[float, float]:
        """The object's attribute of this name, which must give the two ends of a range."""
        given = getattr(self.target, name, None)
        ends = list(given) if isinstance(given, Iterable) else []
        if len(ends) == 2 and all(map(is_number, ends)) and ends[0] < ends[1]:
            return float(ends[0]), float(ends[1])
        raise InputError(
            f"{self}: {name} is {given!r:.60}. Give the lowest and the highest value, like "
            f"{example}."
        )

    def step(self, name: str, finest: float) -> float:
        """The object's optional attribute of this name, which gives a resolution."""
        given = getattr(self.target, name, finest)
        if not (is_number(given) and given > 0):
            raise InputError(
                f"{self}: {name} is {given!r:.60}. Give a number above 0, or remove it."
            )
        return max(float(given), finest)

    def second(self) -> "Foreign":
        """Return a second handle on the same object, with a separate thread."""
        return Foreign(self.target, self.role, self._timeout_s, self.transcript)

    def hangs(self) -> bool:
        """Wait for a call under way until it is overdue. True if it has still not returned."""
        return bool(self._last and not _ends_within(self._last, self._due_at - time.monotonic()))

    def call_afterwards(self, method: str) -> None:
        """Have a method called, once, if the call that hangs ever returns."""
        if self._queued_behind is not self._last:
            self._queued_behind = self._last
            self._jobs.put((Future(), lambda: getattr(self.target, method)()))

    def call(self, method: str, *arguments: object, takes_s: float = 0.0) -> Any:
        """Call a method and return its result. It may take `takes_s` plus the bench's timeout."""
        called = f"{method}({', '.join(map(repr, arguments))})"
        # A call that Ctrl-C has left behind may still be under way.
        if self.hangs():
            raise InstrumentError(
                f"{self} still hangs in an earlier call, so it cannot be used. Check the device, "
                "and open the bench again."
            )
        self.transcript.record(self.role, ">", called)
        future: Future[Any] = Future()
        limit_s = self._timeout_s + takes_s
        self._last, self._due_at = future, time.monotonic() + limit_s
        self._jobs.put((future, lambda: getattr(self.target, method)(*arguments)))
        if not _ends_within(future, limit_s):
            raise InstrumentError(
                f"{self}: {called} did not return within {limit_s:.3g} s. Check the device and "
                "its connection. If it needs longer, raise 'timeout' in the bench file."
            )
        error = future.exception()
        if isinstance(error, LabmeasError | KeyboardInterrupt):
            raise error
        if error:
            raise InstrumentError(
                f"{self}: {called} raised {type(error).__name__}: {error}. Check the device and "
                "its driver."
            ) from error
        return future.result()

    def note(self, reply: str) -> None:
        """Put what came back into the transcript."""
        self.transcript.record(self.role, "<", reply)


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _ends_within(future: Future[Any], limit_s: float) -> bool:
    return future.done() or any(wait([future], slice_s).done for slice_s in slices(limit_s))


def _work(jobs: "queue.SimpleQueue[_Job | None]") -> None:
    while job := jobs.get():
        future, function = job
        try:
            future.set_result(function())
        except BaseException as error:  # even sys.exit() must reach the caller
            future.set_exception(error)
        del job, future, function  # or they would keep the caller, and so this thread, alive
