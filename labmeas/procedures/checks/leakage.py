"""An open cable still lets some signal through, which looks like a very linear attenuator."""

import math
from collections.abc import Iterator

from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

_LEAKAGE_DB = -50.0  # nobody measures the intercept of a DUT with less gain


def judge(response: Response) -> Iterator[Finding]:
    if not response.seen and response.top.gain_db < _LEAKAGE_DB:
        message = (
            f"the gain is {response.top.gain_db:.0f} dB and no product shows, so the signal is "
            "probably leakage around the DUT. Check the cables and the DUT's supply."
        )
        yield Finding("level", "no-signal", math.inf, message, fatal=True, final=True)


CHECK = Check(judge)
