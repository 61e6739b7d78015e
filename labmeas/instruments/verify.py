"""Asking all the instruments of a bench, at once, whether their settings have been changed."""

from collections.abc import Sequence
from typing import Any

from labmeas.instruments.ahead import Questions, ask_ahead
from labmeas.instruments.instrument import Instrument


def verify(instruments: Sequence[Instrument[Any]]) -> list[str]:
    """Restore any settings that were changed since the last call, and describe them."""
    for instrument in instruments:
        instrument.watch.rely()
    ask_ahead([Questions(each, each.watch.due(), each.watch.compare) for each in instruments])
    return [f"{each.role} {change}" for each in instruments for change in each.undo_changes()]
