"""What the meter needs of a spectrum analyzer, whether a profile or the user's object drives it."""

from collections.abc import Callable
from typing import Protocol

from labmeas.instruments.analyzer.sweeps import Power, Trace
from labmeas.instruments.profile import AnalyzerProfile


class Analyzer(Protocol):
    role: str
    identity: str
    min_hz: float
    max_hz: float
    profile: AnalyzerProfile
    wait_for_tones: Callable[[], None]

    @property
    def rbws_hz(self) -> tuple[float, ...]: ...
    @property
    def attenuations_db(self) -> tuple[float, ...]: ...
    @property
    def attenuation_db(self) -> float: ...
    @property
    def reference_dbm(self) -> float: ...

    def check_frequency(self, frequency_hz: float) -> None: ...
    def max_input_dbm(self, attenuation_db: float) -> float: ...
    def set_input(self, attenuation_db: float, reference_dbm: float) -> None: ...
    def power(self, frequency_hz: float, rbw_hz: float, dwell_s: float) -> Power: ...
    def trace(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Trace: ...
