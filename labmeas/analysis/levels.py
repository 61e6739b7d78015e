"""Helpers for the results of saved data: the assumed accuracy, and removing unknown figures."""

import math
from dataclasses import replace

from labmeas.results import Flag, Result, Term

LEVEL_ACCURACY = Term("level accuracy (assumed)", 0.5, "data sheet", assumed=True)


def flagged(result: Result, *flags: Flag) -> Result:
    return replace(result, flags=(*result.flags, *flags))


def without_input(result: Result) -> Result:
    """The result without its input figures, for data whose input level is not known in dBm."""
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
    """The result without its output figures, for data whose output is not in dBm."""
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
