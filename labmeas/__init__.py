"""Intercept point measurement with two signal generators and a spectrum analyzer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from labmeas.api import calc
    from labmeas.api.analyze import analyze
    from labmeas.api.plots import figures
    from labmeas.errors import InputError, InstrumentError, LabmeasError
    from labmeas.results import Flag, Result, Run

__version__ = "0.1.0"

__all__ = [
    "Flag",
    "InputError",
    "InstrumentError",
    "LabmeasError",
    "Result",
    "Run",
    "analyze",
    "calc",
    "figures",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: numpy, pydantic and PyVISA would make `labmeas --help` slow.
    if name not in __all__:
        raise AttributeError(f"module 'labmeas' has no attribute {name!r}")
    if name == "calc":  # a module, and one that a measurement need not wait for
        return import_module("labmeas.api.calc")
    return getattr(import_module("labmeas.api"), name)
