"""What saved levels share, in tables and traces: their units, and an accuracy nobody recorded."""

import math
from dataclasses import replace

from labmeas.core.power import Array, to_db
from labmeas.errors import InputError
from labmeas.files.table import Column, Grid
from labmeas.results import Flag, Result, Term

LEVEL_ACCURACY = Term("level accuracy (assumed)", 0.5, "data sheet", assumed=True)


def in_dbm(grid: Grid, column: Column, unit: str, ohms: float = 50.0) -> Array:
    """A column of absolute levels in `unit`, as dBm. No unit means dBm."""
    volt_dbm = 30 - to_db(ohms)
    offset_db = {
        "": 0.0,
        "dBm": 0.0,
        "dBW": 30.0,
        "dBV": volt_dbm,
        "dBmV": volt_dbm - 60,
        "dBuV": volt_dbm - 120,
    }
    if unit not in offset_db:
        raise InputError(
            f"{grid.source}: {column} is in {unit}, which gives no intercept. "
            "Save the levels in dBm or dBuV."
        )
    return grid.levels(column) + offset_db[unit]


def assumed(what: str, unit: str) -> Flag:
    return Flag(
        "unit-assumed",
        f"The file states no unit for {what}; {unit} is assumed. If that is wrong, put the unit "
        "in the column heading.",
    )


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
    )


def total_db(*terms: Term) -> float:
    return math.hypot(*(term.value_db for term in terms))
