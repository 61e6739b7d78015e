"""A generator reports that it cannot hold its level."""

import math
from collections.abc import Iterator

from labmeas.procedures.evidence import Trial
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

_LESS_DRIVE_DB = 3.0


def findings(trial: Trial) -> Iterator[Finding]:
    """Yield a finding for the first reading during which a generator was unlevelled."""
    for reading in [r for r in trial.readings if r.unlevelled][:1]:
        k = reading.unlevelled[0]
        message = (
            f"generator{k + 1} reports that it is unlevelled when set for "
            f"{reading.drive_dbm[k]:.1f} dBm at the DUT, so the input level is unknown. Lower the "
            "level, reduce that generator's path loss, or isolate the two generators from each "
            "other."
        )
        yield Finding("level", "unlevelled", math.inf, message, fatal=True)


def adjust(belief: Belief, response: Response) -> Belief:
    if any(findings(response.trial)):
        return belief.limited(response.top.level_dbm - _LESS_DRIVE_DB, "generator")
    return belief


CHECK = Check(lambda response: findings(response.trial), adjust=adjust)
