"""Calling an object of the user's, which may raise, or never return."""

import queue
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from labmeas.clock import slices
from labmeas.errors import InstrumentError, LabmeasError
from labmeas.instruments.transcript import Transcript

_Job = tuple[Future[Any], Callable[[], Any]]


class Foreign:
    """Calls the object's methods in one thread of their own, so that a hang cannot keep RF on."""

    def __init__(self, target: object, role: str, timeout_s: float, transcript: Transcript) -> None:
        self.target, self.role = target, role
        self._timeout_s, self._transcript = timeout_s, transcript
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._last: Future[Any] | None = None
        # A daemon, as a call that hangs must not keep the interpreter from ending.
        threading.Thread(target=_work, args=(self._jobs,), name=role, daemon=True).start()
        self.close = weakref.finalize(self, self._jobs.put, None)

    @property
    def identity(self) -> str:
        """The object's `identity`, or else the name of its class."""
        return str(getattr(self.target, "identity", None) or type(self.target).__name__)

    def call(self, method: str, *arguments: object, takes_s: float = 0.0) -> Any:
        """What the method returns. It may take `takes_s` and the bench's timeout on top."""
        called = f"{method}({', '.join(map(repr, arguments))})"
        where = f"{self.role} ({self.identity})"
        # A call that Ctrl-C has left behind may still be under way.
        if self._last and not _ends_within(self._last, self._timeout_s):
            raise InstrumentError(f"{where} still hangs in an earlier call. Open the bench again.")
        self._transcript.record(self.role, ">", called)
        future: Future[Any] = Future()
        self._last = future
        self._jobs.put((future, lambda: getattr(self.target, method)(*arguments)))
        if not _ends_within(future, limit_s := self._timeout_s + takes_s):
            raise InstrumentError(
                f"{where}: {called} did not return within {limit_s:.3g} s. Check the device and "
                "its connection. If it needs longer, raise 'timeout' in the bench file."
            )
        error = future.exception()
        if isinstance(error, LabmeasError | KeyboardInterrupt):
            raise error
        if error:
            raise InstrumentError(
                f"{where}: {called} raised {type(error).__name__}: {error}. Check the device and "
                "its driver."
            ) from error
        return future.result()

    def note(self, reply: str) -> None:
        """Put what came back into the transcript."""
        self._transcript.record(self.role, "<", reply)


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
