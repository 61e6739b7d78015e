"""What measurements, analyses and reports hand each other."""

from labmeas.results.limit import Limit
from labmeas.results.point import Flag, Result, Rung, Spectrum, Status, Term
from labmeas.results.run import Run

__all__ = ["Flag", "Limit", "Result", "Run", "Rung", "Spectrum", "Status", "Term"]
