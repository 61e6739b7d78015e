"""The public Python API; `import labmeas` offers these names."""

from labmeas.api.analyze import analyze
from labmeas.api.plots import figures
from labmeas.errors import InputError, InstrumentError, LabmeasError
from labmeas.results import Flag, Result, Run

__all__ = [
    "Flag",
    "InputError",
    "InstrumentError",
    "LabmeasError",
    "Result",
    "Run",
    "analyze",
    "figures",
]
