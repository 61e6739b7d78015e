"""Switching outputs off, each by itself, so that a dead one cannot hold up the others."""

import threading
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

from labmeas.clock import Clock, is_real


class Output(Protocol):
    """Anything that must be switched off."""

    @property
    def route(self) -> Hashable:
        """What it is reached through. Outputs that share a route take turns."""

    def confirm_off(self, limit_s: float | None) -> None:
        """Try once to switch off and read that back; raise if that fails.

        Wait at most `limit_s` for each reply, or the usual time-out for None.
        """


class Attempt(NamedTuple):
    pause_s: float  # before it: an instrument that takes one connection needs a moment to free it
    limit_s: float | None


# The first limit is all that a dead output can delay another on the same route.
QUICK = (Attempt(0.0, 0.5), Attempt(0.0, 1.0))
THOROUGH = (*QUICK, Attempt(0.25, 1.0), Attempt(1.0, None))


def turn_off(
    outputs: Sequence[Output], clock: Clock, attempts: Sequence[Attempt] = THOROUGH
) -> list[Exception | None]:
    """Switch all outputs off at once. Gives, for each, None if it confirmed, or else why not."""
    causes: list[Exception | None] = [RuntimeError("it was not tried")] * len(outputs)

    def work(indices: list[int]) -> None:
        for pause_s, limit_s in attempts:
            clock.sleep(pause_s)
            for index in indices:
                try:
                    outputs[index].confirm_off(limit_s)
                    causes[index] = None
                except Exception as error:
                    causes[index] = error
            if not (indices := [index for index in indices if causes[index]]):
                return

    routes: dict[Hashable, list[int]] = {}
    for index, output in enumerate(outputs):
        routes.setdefault(output.route if is_real(clock) else None, []).append(index)
    threads = []
    for indices in routes.values():
        thread = threading.Thread(target=work, args=(indices,), name="labmeas RF off", daemon=True)
        if is_real(clock):
            with suppress(RuntimeError):  # some Pythons start no thread once they are exiting
                thread.start()
                threads.append(thread)
                continue
        thread.run()
    for thread in threads:
        thread.join()
    return causes


def rf_warning(instrument: str, cause: str) -> str:
    return (
        f"RF MAY STILL BE ON at {instrument}: {cause.rstrip('.')}. Switch it off on its front "
        "panel, or mend the link and run `labmeas off`."
    )


def rf_is_off(roles: Sequence[str]) -> str:
    return f"RF is off, as read back from {' and '.join(roles)}."
