"""Procedure files, sweeps, limits, the run folder and resuming."""
