"""Overload: what the analyzer reports of itself, or samples that clip."""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.bench.reading import Reading
from labmeas.procedures.evidence import Trial
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

_MORE_ATTENUATION_DB = 10.0
_LESS_DRIVE_DB = 4.0
# These readings go looking for trouble, and their checks allow for an overload.
_PROBING = ("stepped", "passband")


def _overloaded(trial: Trial) -> list[Reading]:
    return [r for r in trial.readings if r.overload and not r.role.startswith(_PROBING)]


def findings(trial: Trial) -> Iterator[Finding]:
    """Yield a finding if any reading that counts was overloaded."""
    for reading in _overloaded(trial)[-1:]:
        at = f"{reading.attenuation_db:g} dB of attenuation"
        seen = {
            "analyzer": f"the analyzer is overloaded with {at}",
            "clipping": "the receiver's samples clip",
        }
        message = (
            f"{seen[trial.part.held_by]}, so the readings are distorted. "
            f"{trial.part.remedy('overload')}"
        )
        yield Finding("overload", "overload", math.inf, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    """Attenuate more. If the analyzer cannot do that, drive less."""
    for reading in _overloaded(response.trial)[-1:]:
        if reading.attenuation_db >= belief.most_attenuation_db:
            return belief.limited(response.top.level_dbm - _LESS_DRIVE_DB, belief.part.held_by)
        return replace(belief, least_attenuation_db=reading.attenuation_db + _MORE_ATTENUATION_DB)
    return belief


CHECK = Check(lambda response: findings(response.trial), adjust=adjust)
