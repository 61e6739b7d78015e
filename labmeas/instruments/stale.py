"""An "RF on" that got no reply may still be carried out, after the last "RF off".

Aborting a link discards what this computer has not sent. It cannot recall what a busy instrument
or a gateway already holds.
"""

from collections.abc import Sequence
from contextlib import suppress

from labmeas.instruments.generator import SignalGenerator
from labmeas.instruments.rf_off import QUICK, Switched, turn_off

_STALLED_S = 10.0  # how long a stalled instrument is watched: twice the default time-out
_PROMPT_S = 0.25  # a sound one has obeyed by then, as when Ctrl-C cuts an exchange short
_POLL_S = 0.1


def outlast_stale_on(generators: Sequence[Switched]) -> bool:
    """Keep switching off any generator that may still obey an old "RF on".

    It is also left at its lowest level, in case the command comes later still. Returns whether
    there was such a generator.
    """
    linked = (g for g in generators if isinstance(g, SignalGenerator))
    until = {g: max(times) for g in linked if (times := _in_doubt_until(g))}
    doubtful = list(until)
    if not doubtful:
        return False
    link = doubtful[0].link
    with link.transcript.muffled():
        for generator in doubtful:
            with suppress(Exception), generator.link.turn:
                generator.link.write(generator.profile.level_command(generator.min_dbm))
        while doubtful := [g for g in doubtful if link.clock.now() < until[g]]:
            link.clock.sleep(_POLL_S)
            turn_off(doubtful, link.clock, QUICK)
    return True


def _in_doubt_until(generator: SignalGenerator) -> list[float]:
    rf_on = generator.profile.commands.output.to("ON")
    return [
        sent_at + (_PROMPT_S if given_up_at - sent_at < _PROMPT_S else _STALLED_S)
        for message, (sent_at, given_up_at) in generator.link.given_up.items()
        if rf_on in message
    ]
