"""Measure intercept points and intermodulation with two signal generators and an analyzer.

`open_bench` opens the instruments, `in_band` measures one point, and `run` measures a whole
procedure file into a run folder.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from labmeas import calc
    from labmeas.api.analysis import analyze
    from labmeas.api.measurement import desense, imd, in_band, measure, virtual_tone
    from labmeas.api.plots import figures
    from labmeas.api.runs import load_run, resume, run
    from labmeas.bench.bench import Bench
    from labmeas.bench.opening import open_bench
    from labmeas.errors import InputError, InstrumentError, LabmeasError, Stopped, StorageError
    from labmeas.results import Flag, Result, Run

__version__ = "0.2.0"

__all__ = [
    "Bench",
    "Flag",
    "InputError",
    "InstrumentError",
    "LabmeasError",
    "Result",
    "Run",
    "Stopped",
    "StorageError",
    "analyze",
    "calc",
    "desense",
    "figures",
    "imd",
    "in_band",
    "load_run",
    "measure",
    "open_bench",
    "resume",
    "run",
    "virtual_tone",
]

# Loaded on first use: numpy, pydantic and PyVISA would make `labmeas --help` slow.
_HOMES = {
    "api.analysis": ("analyze",),
    "api.measurement": ("desense", "imd", "in_band", "measure", "virtual_tone"),
    "api.plots": ("figures",),
    "api.runs": ("load_run", "resume", "run"),
    "bench.bench": ("Bench",),
    "bench.opening": ("open_bench",),
    "errors": ("InputError", "InstrumentError", "LabmeasError", "Stopped", "StorageError"),
    "results": ("Flag", "Result", "Run"),
}


def __getattr__(name: str) -> Any:
    if name == "calc":
        return import_module("labmeas.calc")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"labmeas.{home}"), name)
    raise AttributeError(f"module 'labmeas' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
