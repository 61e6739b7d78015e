"""Two generators, a DUT and an analyzer, coupled, behind PyVISA or on loopback TCP ports."""

from labmeas.sim.server import serve
from labmeas.sim.simulation import Simulation, simulate
from labmeas.sim.truth import Truth

__all__ = ["Simulation", "Truth", "serve", "simulate"]
