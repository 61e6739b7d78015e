"""Which figures of a `bound` result are bounds, and on which side the truth lies."""

from typing import Literal

from labmeas.results.point import Result

_AT_LEAST = ("iip", "oip", "ip1db", "op1db", "dynamic_range", "sfdr", "two_tone_range")
_AT_MOST = ("nf_", "noise_floor", "sensitivity", "mds", "imd_", "product_")


def relation(result: Result, name: str) -> Literal[">=", "<=", ""]:
    """How the true value of the field `name` relates to the reported one."""
    if result.bounds:
        return result.bounds.get(name, "")
    if result.status != "bound" or "uncertainty" in name or "slope" in name:
        return ""
    return ">=" if name.startswith(_AT_LEAST) else "<=" if name.startswith(_AT_MOST) else ""
