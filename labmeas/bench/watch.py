"""A thread that switches RF off for `labmeas off` and for Ctrl-Z, whatever the run is doing."""

import signal
import sys
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from labmeas.bench.connecting import Rack
from labmeas.bench.failsafe import say
from labmeas.bench.locks import Claim
from labmeas.bench.signals import handling
from labmeas.instruments.rf_off import Switched, rf_is_off, rf_warning, turn_off

_POLL_S = 0.05


@contextmanager
def watched(rack: Rack, claim: Claim) -> Iterator[None]:
    """Run the watching thread for the duration of the block."""
    rack.recovery.stop_asked = claim.stop_asked
    watch = _Watch(rack, claim)
    thread = threading.Thread(target=watch.run, name="labmeas watch", daemon=True)
    with (
        handling(["SIGTSTP"], lambda _: watch.want_suspension(True)),
        handling(["SIGCONT"], lambda _: watch.want_suspension(False)),
    ):
        thread.start()
        try:
            yield
        finally:
            watch.ended.set()
            thread.join()


class _Watch:
    def __init__(self, rack: Rack, claim: Claim) -> None:
        self.ended = threading.Event()
        self._rack, self._claim = rack, claim
        self._suspension_wanted = False

    def want_suspension(self, wanted: bool) -> None:
        self._suspension_wanted = wanted

    def run(self) -> None:
        stopped = False
        while not self.ended.wait(_POLL_S) or self._suspension_wanted:
            if not stopped and self._claim.stop_asked():
                stopped = True
                self._stop()
            if self._suspension_wanted:
                self._suspend()

    def _stop(self) -> None:
        """Stop the run for `labmeas off`: switch everything off, and release the instruments."""
        with self._rack.recovery.held():
            self._let_go(for_good=True)
            for warning in self._rack.equipment.hand_over():
                say(warning)
        self._claim.answer()

    def _suspend(self) -> None:
        """Switch RF off and suspend the process. The tones come back with the next step."""
        with self._rack.recovery.held():
            if self._let_go(for_good=False) and self._rack.generators:
                say(f"\nlabmeas: {rf_is_off(self._rack.generators)}")
            wanted, self._suspension_wanted = self._suspension_wanted, False
            if wanted and sys.platform != "win32":
                # To this very thread, so that it cannot run on and end the hold first.
                signal.pthread_kill(threading.get_ident(), signal.SIGSTOP)

    def _let_go(self, for_good: bool) -> bool:
        """Switch RF off and disconnect. Return whether every generator confirmed."""
        generators = [g for g in self._rack.generators if not g.handed_over]
        with self._rack.transcript.muffled():
            causes = turn_off([_HangingUp(g, for_good) for g in generators], self._rack.clock)
        for output, cause in causes.items():
            say(rf_warning(str(output.generator), cause))
        return not causes


@dataclass(frozen=True)
class _HangingUp:
    """Closes the link once RF is off: `labmeas off` may need the instrument's only connection."""

    generator: Switched
    for_good: bool

    @property
    def route(self) -> Hashable:
        return self.generator.route

    def confirm_off(self, limit_s: float | None) -> None:
        self.generator.confirm_off(limit_s)
        self.generator.hang_up(self.for_good)
