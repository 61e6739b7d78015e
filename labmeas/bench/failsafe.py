"""RF off however the work ends: an exception, a signal, a second signal, a full disk."""

import atexit
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from labmeas.errors import InstrumentError, Interrupted
from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.rf_off import rf_warning, turn_off

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_UNWINDING_S = 1.0  # a signal this soon after another would only break up its clean-up


def switch_off(generators: Sequence[SignalGenerator]) -> None:
    """Switch each generator off and read it back, whatever happens to the others.

    Raises an InstrumentError that names those that did not confirm.
    """
    if not generators:
        return
    for generator in generators:
        generator.forget_tone()
    link = generators[0].link
    with link.transcript.muffled():
        causes = turn_off(generators, link.clock)
    failed = [(g, cause) for g, cause in zip(generators, causes, strict=True) if cause]
    if failed:
        raise InstrumentError("\n".join(rf_warning(str(g.link), str(why)) for g, why in failed))


@contextmanager
def fail_safe(generators: Sequence[SignalGenerator]) -> Iterator[None]:
    """Ends with RF off at all that `generators` holds by then. Signals raise Interrupted."""
    trap = _Trap()
    # A daemon thread's block never ends; the interpreter just exits.
    last_resort = atexit.register(partial(_shut_down_loudly, generators))
    try:
        trap.set()
        try:
            yield
        finally:
            # A signal that lands just before this line raises, and so holds back the next.
            trap.holding = True
    except BaseException as error:
        trap.holding = True
        if warning := _shut_down_loudly(generators):
            error.add_note(warning)
        raise
    else:
        _shut_down(generators)
    finally:
        atexit.unregister(last_resort)
        trap.release()
    if trap.held:
        raise Interrupted(trap.held)


def _shut_down(generators: Sequence[SignalGenerator]) -> None:
    for generator in generators:
        generator.closed = True  # no thread may switch it on again
    switch_off(generators)


def _shut_down_loudly(generators: Sequence[SignalGenerator]) -> str:
    """For when an error cannot be raised: the caller may swallow the one under way."""
    try:
        _shut_down(generators)
    except InstrumentError as error:
        with suppress(OSError, ValueError):  # after a hang-up there is no terminal
            print(error, file=sys.stderr, flush=True)
        return str(error)
    return ""


class _Trap:
    """Turns signals into Interrupted, or holds them back. Only the main thread gets signals."""

    def __init__(self) -> None:
        self.holding = False
        self.held = 0
        self._raised_at = -_UNWINDING_S
        self._restore = ExitStack()

    def set(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        for name in _SIGNALS:
            signum = getattr(signal, name, None)
            previous = signal.getsignal(signum) if signum else None
            # None cannot be put back; an ignored hang-up is nohup, which asks us to carry on.
            if signum and previous is not None and (name, previous) != ("SIGHUP", signal.SIG_IGN):
                self._restore.callback(signal.signal, signum, previous)
                signal.signal(signum, self._handle)

    def release(self) -> None:
        self._restore.close()

    def _handle(self, signum: int, _frame: object) -> None:
        if self.holding:
            self.held = self.held or signum
        elif time.monotonic() - self._raised_at > _UNWINDING_S:
            self._raised_at = time.monotonic()
            raise Interrupted(signum)
