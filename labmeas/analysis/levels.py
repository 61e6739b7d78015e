"""What the results of tables and traces share: an accuracy that nobody recorded, and their gaps."""

import math
from dataclasses import replace

from labmeas.results import Flag, Result, Term

LEVEL_ACCURACY = Term("level accuracy (assumed)", 0.5, "data sheet", assumed=True)


def flagged(result: Result, *flags: Flag) -> Result:
    return replace(result, flags=(*result.flags, *flags))


def without_input(result: Result) -> Result:
    """With no known drive in dBm, only the output figures hold."""
    return replace(
        result,
        iip_dbm=None,
        iip_lower_dbm=None,
        iip_upper_dbm=None,
        iip_mean_dbm=None,
        iip_uncertainty_db=None,
        gain_db=None,
        level_dbm=None,
        window_low_dbm=None,
        window_high_dbm=None,
        iip_at_level_dbm=None,
        at_levels=tuple(
            replace(each, level_dbm=None, iip_at_level_dbm=None) for each in result.at_levels
        ),
    )


def without_output(result: Result) -> Result:
    """With no output in dBm, only the input figures hold."""
    return replace(
        result,
        oip_dbm=None,
        oip_lower_dbm=None,
        oip_upper_dbm=None,
        oip_mean_dbm=None,
        oip_uncertainty_db=None,
        gain_db=None,
        floor_dbm=None,
        tone_dbm=None,
        product_dbm=None,
        product_lower_dbm=None,
        product_upper_dbm=None,
        oip_at_level_dbm=None,
        at_levels=tuple(
            replace(each, tone_dbm=None, oip_at_level_dbm=None) for each in result.at_levels
        ),
    )


def total_db(*terms: Term) -> float:
    return math.hypot(*(term.value_db for term in terms))
