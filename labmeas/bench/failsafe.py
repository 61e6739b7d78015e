"""RF off however the work ends: an exception, a signal, a second signal, a full disk."""

import atexit
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from labmeas.bench.equipment import Equipment, was_switched_off
from labmeas.bench.signals import ENDING, Trap, handling
from labmeas.errors import InputError, InstrumentError, Interrupted
from labmeas.instruments.rf_off import Switched, rf_is_off, rf_warning, turn_off
from labmeas.instruments.stale import outlast_stale_on


def switch_off(generators: Sequence[Switched]) -> None:
    """Switch each generator off and read it back, whatever happens to the others.

    Raises an InstrumentError that names those that did not confirm.
    """
    for generator in generators:
        generator.forget_tone()
    generators = [generator for generator in generators if not generator.handed_over]
    if not generators:
        return
    transcript = generators[0].transcript
    with transcript.muffled():
        causes = turn_off(generators, transcript.clock)
    if causes:
        raise InstrumentError("\n".join(rf_warning(str(g), why) for g, why in causes.items()))


@contextmanager
def fail_safe(
    generators: Sequence[Switched], expected: int = 1, equipment: Equipment | None = None
) -> Iterator[None]:
    """Switch RF off, and then the equipment, however the block ends.

    `generators` may still grow inside the block. Signals raise Interrupted. An exception gets a
    note that RF may be on, or that RF is off if the `expected` number of generators confirmed it.
    """

    def reassure(error: BaseException) -> BaseException:
        if len(generators) >= expected and not isinstance(error, InputError):
            then = was_switched_off(equipment.switched if equipment else ())
            error.add_note(rf_is_off(generators) + then)
        return error

    trap = Trap()
    # A daemon thread's block never ends; the interpreter just exits.
    last_resort = atexit.register(partial(_shut_down_loudly, generators, equipment))
    with handling(ENDING, trap):
        try:
            try:
                yield
            finally:
                # A signal that lands just before this line raises, and so holds back the next.
                trap.holding = True
        except BaseException as error:
            trap.holding = True
            if warning := _shut_down_loudly(generators, equipment):
                error.add_note(warning)
            else:
                reassure(error)
            raise
        else:
            _shut_down(generators, equipment)
        finally:
            atexit.unregister(last_resort)
    if trap.held:
        raise reassure(Interrupted(trap.held))


def say(message: str) -> None:
    """Print to standard error, if that still exists."""
    with suppress(OSError, ValueError):  # after a hang-up there is no terminal
        print(message, file=sys.stderr, flush=True)


def _shut_down(generators: Sequence[Switched], equipment: Equipment | None) -> None:
    """Switch RF off, then the equipment. The equipment goes off even if a generator fails."""
    warnings = []
    try:
        _end_rf(generators)
    except InstrumentError as error:
        warnings.append(str(error))
    if equipment:
        equipment.close()
        warnings += equipment.switch_off()
    if warnings:
        raise InstrumentError("\n".join(warnings))


def _end_rf(generators: Sequence[Switched]) -> None:
    for generator in generators:
        generator.closed = True  # no thread may switch it on again
    switch_off(generators)
    if outlast_stale_on(generators):
        switch_off(generators)


def _shut_down_loudly(generators: Sequence[Switched], equipment: Equipment | None) -> str:
    """Shut down, and print and return any failure, for when it cannot be raised."""
    try:
        _shut_down(generators, equipment)
    except InstrumentError as error:
        say(str(error))
        return str(error)
    return ""
