"""The measurement methods: each asks the bench for readings and has them judged."""

from labmeas.procedures.plan import TonePlan, check
from labmeas.procedures.point import Dut, Point
from labmeas.procedures.series import Series, judge

__all__ = ["Dut", "Point", "Series", "TonePlan", "check", "judge"]
