"""An analyzer that an object of the user's drives."""

import math
from collections.abc import Callable

import numpy as np

from labmeas.core.power import Array
from labmeas.errors import InstrumentError
from labmeas.instruments.analyzer.driver import within_range
from labmeas.instruments.analyzer.settings import usual_sweep_time_s
from labmeas.instruments.analyzer.sweeps import (
    ENOUGH_SAMPLES,
    MOST_SWEEPS,
    SWEEP_TIMES_PER_S,
    Power,
    Trace,
)
from labmeas.instruments.foreign import Foreign
from labmeas.instruments.profile import AnalyzerProfile
from labmeas.instruments.recovery import Recovery
from labmeas.instruments.replies import TRACE_DBM

_SHAPE = (
    "set_input(attenuation_db, reference_dbm), peaks(centre_hz, span_hz, rbw_hz), "
    "zero_span(frequency_hz, rbw_hz, time_s) and frequency_range_hz"
)
_PATIENCE = 3.0  # how many times its expected duration a sweep is given, on top of the timeout
_LEAST_POINTS = 10  # a line cannot be found in fewer


class PythonAnalyzer:
    """Implements `protocol.Analyzer`. Its steps, figures and damage levels are the profile's."""

    def __init__(self, device: Foreign, profile: AnalyzerProfile, recovery: Recovery) -> None:
        device.require("set_input", "peaks", "zero_span", shape=_SHAPE)
        self.role, self.identity = device.role, device.identity
        self.min_hz, self.max_hz = device.limits("frequency_range_hz", "(9e3, 7e9)")
        # Neither its detector nor its filters are known, so it gives samples, in zero span.
        self.profile = profile.model_copy(update={"sampling": True, "gaussian": False})
        self.rbws_hz = profile.rbws_hz
        self.attenuations_db = profile.attenuations_db(profile.attenuation_step_db)
        self.attenuation_db, self.reference_dbm = math.inf, math.inf
        self.wait_for_tones: Callable[[], None] = lambda: None
        self._device, self._recovery = device, recovery
        self._points = profile.zero_span_points  # until a sweep shows how many it gives
        self._last: tuple[float, Array] = (0.0, np.empty(0))  # a sweep's centre, and its levels
        self.set_input(self.attenuations_db[-1], profile.max_reference_dbm)

    def check_frequency(self, frequency_hz: float) -> None:
        return  # its range is all that is known

    def max_input_dbm(self, attenuation_db: float) -> float:
        return self.profile.damage_dbm(attenuation_db)

    def set_input(self, attenuation_db: float, reference_dbm: float) -> None:
        """The first step of at least this attenuation, and the reference level allowed there."""
        step_db = next(db for db in self.attenuations_db if db >= attenuation_db - 1e-6)
        wanted = step_db, min(reference_dbm, self.profile.highest_reference_dbm(step_db))
        if wanted == (self.attenuation_db, self.reference_dbm):
            return
        if step_db < self.attenuation_db:
            self.wait_for_tones()  # they may still be on their way down
        self._recovery.run(None, lambda: self._device.call("set_input", *wanted))
        self.attenuation_db, self.reference_dbm = wanted

    def power(self, frequency_hz: float, rbw_hz: float, dwell_s: float) -> Power:
        """The mean power in one RBW, from as many sweeps as give `dwell_s` worth of samples."""
        bandwidth_hz = self.profile.noise_bandwidth_ratio * rbw_hz
        sweeps: list[Array] = []
        samples = 0.0
        while samples <= ENOUGH_SAMPLES * bandwidth_hz * dwell_s and len(sweeps) < MOST_SWEEPS:
            # A longer sweep would only spread the same samples out.
            time_s = max(min(dwell_s, self._points / bandwidth_hz), self.profile.min_sweep_time_s)
            time_s = math.ceil(time_s * SWEEP_TIMES_PER_S) / SWEEP_TIMES_PER_S
            sweeps.append(self._sweep("zero_span", time_s, frequency_hz, rbw_hz, time_s))
            self._points = len(sweeps[-1])
            samples += min(bandwidth_hz * time_s, self._points)
        return Power.mean_of(
            sweeps,
            rbw_hz=rbw_hz,
            noise_bandwidth_hz=bandwidth_hz,
            samples=max(samples, 1.0),
            overload=any(map(self._reaches_reference, sweeps)),
        )

    def trace(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Trace:
        """One sweep with the peak detector, cut to the analyzer's range."""
        centre_hz, span_hz = within_range(centre_hz, span_hz, self.min_hz, self.max_hz)
        time_s = usual_sweep_time_s(span_hz, rbw_hz)
        level_dbm = self._sweep("peaks", time_s, float(centre_hz), float(span_hz), rbw_hz)
        frequency_hz = centre_hz + span_hz * np.linspace(-0.5, 0.5, len(level_dbm))
        return Trace(frequency_hz, level_dbm, rbw_hz, self._reaches_reference(level_dbm))

    def _reaches_reference(self, level_dbm: Array) -> bool:
        return bool(level_dbm.max() >= self.reference_dbm)

    def _sweep(self, method: str, time_s: float, centre_hz: float, *settings: float) -> Array:
        def sweep() -> object:
            return self._device.call(method, centre_hz, *settings, takes_s=_PATIENCE * time_s)

        self.wait_for_tones()
        level_dbm = self._levels(method, self._recovery.run(None, sweep))
        self._device.note(f"{len(level_dbm)} points, peak {level_dbm.max():.2f} dBm")
        (last_hz, last_dbm), self._last = self._last, (centre_hz, level_dbm)
        if centre_hz != last_hz and np.ptp(level_dbm) and np.array_equal(level_dbm, last_dbm):
            raise InstrumentError(
                f"{self._device}: {method}() returned the last trace again, at another frequency. "
                "It must start a new sweep, and wait until that has ended."
            )
        return level_dbm

    def _levels(self, method: str, returned: object) -> Array:
        try:
            level_dbm = np.array(returned, dtype=float)
        except (TypeError, ValueError):
            level_dbm = np.empty(0)
        whole = level_dbm.ndim == 1 and len(level_dbm) >= _LEAST_POINTS
        if not (whole and TRACE_DBM[0] < level_dbm.min() <= level_dbm.max() < TRACE_DBM[1]):
            raise InstrumentError(
                f"{self._device}: {method}() returned {' '.join(repr(returned).split()):.80}. It "
                f"must return one list of {_LEAST_POINTS} or more levels in dBm."
            )
        return level_dbm
