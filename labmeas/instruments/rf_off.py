"""Switching outputs off, each by itself, so that a dead one cannot hold up the others."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

from labmeas.clock import Clock
from labmeas.instruments.parallel import Routed, on_each_route


class Output(Routed, Protocol):
    """Anything that must be switched off."""

    def confirm_off(self, limit_s: float | None) -> None:
        """Try once to switch off and read that back; raise if that fails.

        Wait at most `limit_s` for each reply, or the usual time-out for None.
        """


Out = TypeVar("Out", bound=Output)


class Attempt(NamedTuple):
    pause_s: float  # before it: an instrument that takes one connection needs a moment to free it
    limit_s: float | None


# The first limit is all that a dead output can delay another on the same route.
QUICK = (Attempt(0.0, 0.5), Attempt(0.0, 1.0))
THOROUGH = (*QUICK, Attempt(0.25, 1.0), Attempt(1.0, None))


def turn_off(
    outputs: Sequence[Out], clock: Clock, attempts: Sequence[Attempt] = THOROUGH
) -> dict[Out, str]:
    """Switch all outputs off at once. Gives those that did not confirm, and why not."""
    unconfirmed = dict.fromkeys(outputs, "it was not tried")

    def persist(pending: list[Out]) -> None:
        for pause_s, limit_s in attempts:
            clock.sleep(pause_s)
            for output in pending:
                try:
                    output.confirm_off(limit_s)
                    del unconfirmed[output]
                except Exception as error:
                    unconfirmed[output] = str(error)
            if not (pending := [output for output in pending if output in unconfirmed]):
                return

    on_each_route(outputs, persist, clock)
    return unconfirmed


def rf_warning(instrument: str, cause: str) -> str:
    return (
        f"RF MAY STILL BE ON at {instrument}: {cause.rstrip('.')}. Switch it off on its front "
        "panel, or mend the link and run `labmeas off`."
    )


def rf_is_off(roles: Sequence[str]) -> str:
    listed = " and ".join(filter(None, (", ".join(roles[:-1]), *roles[-1:])))
    return f"RF is off, as read back from {listed}."
