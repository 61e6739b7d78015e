"""Signal handlers for as long as a bench is open. Only the main thread can set any."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from labmeas.errors import Interrupted

ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_MAY_BE_IGNORED = ("SIGHUP", "SIGTSTP")  # nohup, for one, asks us to carry on
_UNWINDING_S = 1.0  # a signal this soon after another would only break up its clean-up


@contextmanager
def handling(names: Iterable[str], handler: Callable[[int], object]) -> Iterator[None]:
    """Call `handler` for those of these signals that the system has; then restore the old ones."""
    with ExitStack() as restore:
        for name in names if threading.current_thread() is threading.main_thread() else ():
            signum = getattr(signal, name, None)
            previous = signal.getsignal(signum) if signum else None  # None cannot be put back
            ignored = name in _MAY_BE_IGNORED and previous == signal.SIG_IGN
            if signum and previous is not None and not ignored:
                restore.callback(signal.signal, signum, previous)
                signal.signal(signum, lambda number, _frame: handler(number))
        yield


class Trap:
    """A handler that raises Interrupted, or notes the signal while `holding` is set."""

    def __init__(self) -> None:
        self.holding = False
        self.held = 0
        self._raised_at = -_UNWINDING_S

    def __call__(self, signum: int) -> None:
        if self.holding:
            self.held = self.held or signum
        elif time.monotonic() - self._raised_at > _UNWINDING_S:
            self._raised_at = time.monotonic()
            raise Interrupted(signum)
