"""The uncertainty, at 95 %, that goes with each figure of a result."""

import math

from labmeas.results.point import Result

# Settings, not measurements.
_EXACT = ("level_dbm", "output_level_dbm", "lo_level_dbm", "min_snr_db", "min_ci_db")


def uncertainty_db(result: Result, name: str) -> float:
    """Of the field `name`. It is 0 for a setting, a bound, or a field not in dB."""
    if name in _EXACT or "uncertainty" in name or not name.endswith(("_db", "_dbm", "_dbc")):
        return 0.0
    if result.method == "imd":
        return _at_level_db(result, name)
    if name.endswith("_dbc"):  # an intercept has 1 / (n - 1) of its product's error
        return ((result.order or 2) - 1) * (result.run_uncertainty_db or 0.0)
    ports = ("ip1db", "op1db") if result.method == "compression" else ("iip_", "oip_")
    own = dict(zip(ports, (result.iip_uncertainty_db, result.oip_uncertainty_db), strict=True))
    port_db = next((db for start, db in own.items() if name.startswith(start)), None)
    return port_db or result.uncertainty_db or 0.0


def _at_level_db(result: Result, name: str) -> float:
    """Each figure of `imd` is made of the ratio in dBc and the levels at the two ports."""
    ratio_db, input_db, output_db = (
        value or 0.0
        for value in (
            result.uncertainty_db,
            result.input_uncertainty_db,
            result.output_uncertainty_db,
        )
    )
    in_intercept_db = ratio_db / ((result.order or 2) - 1)
    parts_db = {
        "iip_at_level_dbm": (in_intercept_db, input_db),
        "oip_at_level_dbm": (in_intercept_db, output_db),
        "product_input_dbm": (ratio_db, input_db),
        "gain_db": (input_db, output_db),
    }
    if name.startswith("product_"):
        return math.hypot(*parts_db.get(name, (ratio_db, output_db)))
    return math.hypot(*parts_db.get(name, (output_db if name.endswith("_dbm") else ratio_db,)))
