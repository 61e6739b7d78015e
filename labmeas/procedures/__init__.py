"""The measuring engine. `docs/architecture.md` is its map."""

from labmeas.procedures.plan import TonePlan
from labmeas.procedures.point import Dut, Point
from labmeas.procedures.series import Series, check, judge

__all__ = ["Dut", "Point", "Series", "TonePlan", "check", "judge"]
