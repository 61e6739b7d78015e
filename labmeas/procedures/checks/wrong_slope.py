"""The product surely does not rise n dB per dB at small signal.

Either the DUT has no intercept, or a line of lower order lies on its product.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from labmeas.procedures import product_slope
from labmeas.procedures.response import Response
from labmeas.procedures.search.belief import Belief
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

# For each code: how many more trials it gets, and by how many dB each lowers the drive.
_SECOND_OPINIONS = {"no-intercept": (1, 3.0), "low-order": (2, 6.0)}


def judge(response: Response) -> Iterator[Finding]:
    sure = product_slope.wrong(response)
    if not (slope := sure or product_slope.suspect(response)):
        return
    main, error_db = (
        response.main,
        product_slope.cost_db(response.order, slope.value - response.order),
    )
    rises = f"{main.line.name} rises {slope.value:.2f} +/- {2 * slope.sigma:.2f} dB per dB"
    if product_slope.is_power_law(response):
        message = (
            f"{rises} at every input level, not {main.order}, so this DUT has no intercept. "
            "Passive junctions and ferrites behave like this. Quote the product at a stated "
            f"level instead: {main.product_dbm - main.tone_dbm:.1f} dBc at {main.level_dbm:.1f} "
            'dBm per tone. Use method = "imd" for that.'
        )
        yield Finding("slope", "no-intercept", error_db, message, fatal=True)
    else:
        message = (
            f"{rises} instead of {main.order}, so a signal of lower order may lie on the product. "
            "A generator's harmonic can cause that. Put a low-pass filter after each generator."
        )
        # A mere hint widens the uncertainty, and leaves the status alone.
        limit_db = None if sure else math.inf
        yield Finding("slope", "low-order", error_db, message, fatal=bool(sure), limit_db=limit_db)


def adjust(belief: Belief, response: Response) -> Belief:
    """Try a lower drive: on the way into a null, higher orders mimic a wrong slope."""
    for finding in judge(response):
        most, lower_db = _SECOND_OPINIONS[finding.code]
        level_dbm = response.top.level_dbm - lower_db
        untried = belief.retries.count("slope") < most and belief.linear_dbm > level_dbm
        if untried and finding.fatal and finding.error_db > response.tolerance_db:
            return replace(belief.backed_off_to(level_dbm), retries=(*belief.retries, "slope"))
    return belief


CHECK = Check(judge, adjust=adjust)
