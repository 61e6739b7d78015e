"""The spectrum analyzer's driver. Levels are at its connector.

`driver` is what the bench calls. It finds the unit's `abilities` at the start, keeps its
`settings` and its `attenuator`, and takes `sweeps`.
"""

from labmeas.instruments.analyzer.driver import SpectrumAnalyzer
from labmeas.instruments.analyzer.sweeps import Power, Trace

__all__ = ["Power", "SpectrumAnalyzer", "Trace"]
