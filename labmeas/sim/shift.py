"""How a supply voltage or a temperature moves a simulated DUT."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from labmeas.core.stage import Stage

_UNPOWERED_DB = 160.0  # nothing gets through
_AT_INPUT = ("iip3_dbm", "iip2_dbm", "ip1db_dbm")
_AT_OUTPUT = ("oip3_dbm", "oip2_dbm", "op1db_dbm")


class Shift(NamedTuple):
    gain_db: float = 0.0
    intercept_db: float = 0.0  # of the intercepts and the compression point, at the input
    nf_db: float = 0.0
    unpowered: bool = False


def shifted(stages: tuple[Stage, ...], shifts: Iterable[Shift]) -> tuple[Stage, ...]:
    """The DUT with its first stage that distorts moved. A through has none, and stays as it is."""
    place = next((n for n, stage in enumerate(stages) if not stage.linear), None)
    if place is None:
        return stages
    stage, dead = stages[place], False
    for shift in shifts:
        stage, dead = _moved(stage, shift), dead or shift.unpowered
    blocked = [Stage("unpowered", -_UNPOWERED_DB, _UNPOWERED_DB)] * dead
    return (*stages[:place], stage, *blocked, *stages[place + 1 :])


def _moved(stage: Stage, shift: Shift) -> Stage:
    if stage.branches:
        return replace(stage, branches=tuple(_moved(each, shift) for each in stage.branches))
    by_db = dict.fromkeys(_AT_INPUT, shift.intercept_db)
    by_db |= dict.fromkeys(_AT_OUTPUT, shift.intercept_db + shift.gain_db)
    figures: dict[str, Any] = {
        name: value + db
        for name, db in by_db.items()
        if (value := getattr(stage, name)) is not None
    }
    nf_db = max(stage.nf_db + shift.nf_db, 0.0)
    return replace(stage, gain_db=stage.gain_db + shift.gain_db, nf_db=nf_db, **figures)
