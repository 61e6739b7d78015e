"""The measurement methods: each asks the bench for readings and has them judged."""

from labmeas.procedures.point import Dut, Point

__all__ = ["Dut", "Point"]
