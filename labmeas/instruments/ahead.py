"""Asking several instruments at once, so that the slowest sets the time, and not their sum.

Only queries go this way. Whatever it fails to learn is asked again in the usual way, with the
usual recovery.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple, Protocol, runtime_checkable

from labmeas.instruments.commands import count_queries
from labmeas.instruments.instrument import Instrument
from labmeas.instruments.replies import Fault

# Asking ahead is outside the recovery, which switches RF off for an overdue instrument. So it
# waits only this long, and leaves a slower unit to be asked in the usual way from then on.
_AHEAD_LIMIT_S = 0.25


class Questions(NamedTuple):
    instrument: Instrument[Any]
    queries: Sequence[str]
    take: Callable[[Sequence[str], Sequence[str]], object]  # some queries, and their replies


@runtime_checkable
class AsksAhead(Protocol):
    """A tone source whose queries can share their time with another's. None has to be one."""

    def before_setting(self, frequency_hz: float | None) -> Questions:
        """What `set` asks on its way to a tone, or to RF off."""

    def while_settling(self) -> Questions:
        """What `wait` may ask before the settling time is over."""

    def after_settling(self) -> Questions:
        """Wait for the settling time, and give what `wait` asks then."""


def ask_ahead(questions: Sequence[Questions]) -> None:
    """Send one message to each instrument before any reply is read, until all is asked."""
    questions = [each for each in questions if each.queries and _is_ready(each.instrument)]
    routes = {each.instrument.link.route for each in questions}
    if len(questions) < 2 or len(routes) < len(questions):
        return
    while questions:
        with ExitStack() as asked:
            rest = [asked.enter_context(_asking(each)) for each in questions]
        questions = [each for each in rest if each.queries and _is_ready(each.instrument)]


def _is_ready(instrument: Instrument[Any]) -> bool:
    return instrument.may_ask_ahead and instrument.link.in_step and not instrument.closed


@contextmanager
def _asking(questions: Questions) -> Iterator[Questions]:
    """Send one message before the block, and take its replies after it. Yields what is left."""
    instrument, queries, take = questions
    link, message = instrument.link, instrument.messages(queries)[0]
    count = count_queries(message)
    instrument.may_ask_ahead = False
    with link.turn, link.impatient(_AHEAD_LIMIT_S):
        read_replies = None
        with suppress(Fault):
            read_replies = link.ask(message, count)
        yield Questions(instrument, queries[count:], take)
        with suppress(Fault):
            if read_replies:
                take(queries[:count], read_replies())
                instrument.may_ask_ahead = True
