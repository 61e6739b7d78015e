"""A generator with a level limit stops following its setting, and may not say so.

Compression lowers both tones alike, so one tone that falls behind alone is its generator's fault.
"""

import math
from collections.abc import Iterator

from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

_LEAST_LAG_DB = 0.3  # a sound generator misses a step by less
_ALONE = 3.0  # times the other tone's lag
_UNDER_LIMIT_DB = 0.5  # the next trial stays this far under the level that the generator reached


def _lagging(response: Response) -> tuple[int, float] | None:
    """The generator whose tone falls behind, and by how many dB."""
    falls_db = response.gain_fall_db
    k = int(falls_db[1] > falls_db[0])
    return (k, falls_db[k]) if falls_db[k] > _LEAST_LAG_DB + _ALONE * falls_db[1 - k] else None


def judge(response: Response) -> Iterator[Finding]:
    if lagging := _lagging(response):
        k, lag_db = lagging
        message = (
            f"at {response.top.level_dbm:.1f} dBm per tone, tone {k + 1} is {lag_db:.1f} dB "
            f"weaker than it was set, so its input level is unknown. Check generator{k + 1} for a "
            "level limit or an unlevelled output."
        )
        yield Finding("level", "generator-limit", math.inf, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    if lagging := _lagging(response):
        return belief.limited(response.top.level_dbm - lagging[1] - _UNDER_LIMIT_DB, "generator")
    return belief


CHECK = Check(judge, adjust=adjust)
