"""Asking all the instruments of a bench, at once, whether their settings have been changed."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from labmeas.instruments.instrument import Instrument
from labmeas.instruments.profile import count_queries
from labmeas.instruments.replies import Fault

# Asking ahead is outside the recovery, which switches RF off for an overdue instrument. So it
# waits only this long, and leaves a slower unit to be asked in the usual way from then on.
_AHEAD_LIMIT_S = 0.25


def verify(instruments: Sequence[Instrument[Any]]) -> list[str]:
    """What was changed since the last call, in words. It has been put back on return."""
    for instrument in instruments:
        instrument.watch.rely()
    if len({instrument.link.route for instrument in instruments}) == len(instruments):
        # One message to each before any reply is read: the slowest sets the time, not their sum.
        while ready := list(filter(_can_be_asked_ahead, instruments)):
            with ExitStack() as asked:
                for instrument in ready:
                    asked.enter_context(_asking_ahead(instrument))
    return [f"{each.role} {change}" for each in instruments for change in each.undo_changes()]


def _can_be_asked_ahead(instrument: Instrument[Any]) -> bool:
    return instrument.may_ask_ahead and instrument.link.in_step and bool(instrument.watch.due())


@contextmanager
def _asking_ahead(instrument: Instrument[Any]) -> Iterator[None]:
    """Send one message of queries before the block, and compare the replies after it.

    If anything fails, the settings stay due, and `undo_changes` recovers and asks for them.
    """
    link, watch = instrument.link, instrument.watch
    message = instrument.messages(watch.due())[0]
    queries = watch.due()[: count_queries(message)]
    instrument.may_ask_ahead = False
    with link.turn, link.impatient(_AHEAD_LIMIT_S):
        read_replies = None
        with suppress(Fault):
            read_replies = link.ask(message, len(queries))
        yield
        with suppress(Fault):
            if read_replies:
                watch.compare(queries, read_replies())
                instrument.may_ask_ahead = True
