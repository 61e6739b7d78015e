"""Switching outputs off, each by itself, so that a dead one cannot hold up the others."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

from labmeas.clock import Clock
from labmeas.instruments.parallel import Routed, on_each_route
from labmeas.instruments.transcript import Transcript


class Output(Routed, Protocol):
    """Anything that must be switched off."""

    def confirm_off(self, limit_s: float | None) -> None:
        """Try once to switch off and read that back; raise if that fails.

        Wait at most `limit_s` for each reply, or the usual time-out for None.
        """


class Switched(Output, Protocol):
    """A generator's output, as it is paused, resumed and shut down."""

    role: str
    transcript: Transcript
    on: bool  # unless known to be off
    reads_back: bool  # whether `confirm_off` asks for the output's state
    closed: bool  # then it can only be switched off

    @property
    def handed_over(self) -> bool:
        """RF is off, and the instrument is left to `labmeas off`."""

    @property
    def tone_wanted(self) -> bool: ...

    def forget_tone(self) -> None:
        """Do not come back on after a pause."""

    def resume_tone(self) -> None:
        """Go back to the wanted tone after a pause, and let it settle."""

    def hang_up(self, for_good: bool) -> None:
        """Let go of the instrument, as another process may need its only connection."""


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
        f"RF MAY STILL BE ON at {instrument}: {cause.rstrip('.')}. Switch the output off at the "
        "front panel, or restore the connection and run `labmeas off`."
    )


class Confirming(Protocol):
    @property
    def role(self) -> str: ...

    @property
    def reads_back(self) -> bool: ...


def rf_is_off(outputs: Sequence[Confirming]) -> str:
    """Return the sentence that says that RF is off, and how that is known."""
    asked = _listed([each.role for each in outputs if each.reads_back])
    told = _listed([each.role for each in outputs if not each.reads_back])
    ways = (asked and f"as read back from {asked}", told and f"as off() has returned for {told}")
    return f"RF is off, {', and '.join(filter(None, ways))}."


def _listed(roles: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(roles[:-1]), *roles[-1:])))
