"""One sweep of the analyzer: the lines and noise at its connector, as a trace."""

import math
from dataclasses import dataclass

import numpy as np

from labmeas.core.lineup import phase_noise
from labmeas.core.power import Array, to_linear
from labmeas.core.stage import Stage
from labmeas.sim import detector
from labmeas.sim.settings import AnalyzerTable
from labmeas.sim.world import Carriers, World

_GAUSS = 4 * math.log(2)  # the RBW filter passes exp(-_GAUSS * (offset / RBW)^2) of the power
_ACROSS = np.linspace(-1.5, 1.5, 31)  # offsets in RBWs, at which zero span sums the noise
_WEIGHTS = np.exp(-_GAUSS * _ACROSS**2) / np.exp(-_GAUSS * _ACROSS**2).sum()
_EDGE = np.linspace(-4, 4, 801)  # the filter's running integral, in RBWs
_AREA = np.cumsum(np.exp(-_GAUSS * (_EDGE - 0.005) ** 2)) * 0.01
_PREAMP_GAIN_DB, _PREAMP_QUIETER_DB = 20.0, 15.0
_FAR_NOISE_DB = 45.0  # the LO's noise floor, under its figure at 10 kHz


@dataclass(frozen=True)
class Sweep:
    """The settings that shape a trace."""

    centre_hz: float
    span_hz: float
    points: int
    rbw_hz: float
    vbw_hz: float
    time_s: float
    haste: float  # how many times faster than the RBW filter allows
    detector: str  # peak, lowest, sample; or an average: power, voltage, log
    video_scale: str  # of the video filter
    video_first: bool  # a log video filter lies ahead of the averaging detectors
    attenuation_db: float
    reference_dbm: float
    preamp: bool

    @property
    def frequency_hz(self) -> Array:
        return self.centre_hz + self.span_hz * np.linspace(-0.5, 0.5, self.points)


class FrontEnd:
    """Attenuator, mixer, RBW filter and detector."""

    def __init__(self, table: AnalyzerTable, world: World, seed: list[int]) -> None:
        self.table, self.world = table, world
        self.rng = np.random.default_rng(seed)
        self.step_errors_db = self.rng.uniform(-1, 1, 100) * table.attenuator_error_db
        self.compression_dbm = table.compression_dbm
        if self.compression_dbm is None:
            self.compression_dbm = table.toi_dbm - 14
        self.mixer = Stage(
            iip3_dbm=table.toi_dbm,
            iip2_dbm=table.soi_dbm,
            op1db_dbm=self.compression_dbm - 1,
            product_phase_deg=table.product_phase_deg,
        )
        self.overload_mw = to_linear(self.compression_dbm)
        self.spur_hz, spur_dbm = np.array(table.spurs).reshape(-1, 2).T
        self.spur_mw = to_linear(spur_dbm)
        self.mixer_overload = self.if_overload = False  # during the last sweep

    def trace_mw(self, sweep: Sweep, start_s: float) -> Array:
        self.mixer_overload = self.if_overload = False
        trace = self._steady(sweep, self.world.carriers_at(math.inf), start_s)
        # The points taken while a generator was still settling, longest wait first.
        for settled_s in sorted(set(self.world.settled_s.values()), reverse=True):
            if settled_s > start_s + 1e-9:
                early = math.ceil(sweep.points * (settled_s - start_s) / sweep.time_s)
                unsettled = self.world.carriers_at(settled_s - 2e-9)
                trace[:early] = self._steady(sweep, unsettled, start_s)[:early]
        error_db = self.table.level_error_db + self.step_errors_db[int(sweep.attenuation_db)]
        return trace * to_linear(float(error_db))

    def _steady(self, sweep: Sweep, carriers: Carriers, start_s: float) -> Array:
        table, rbw_hz = self.table, sweep.rbw_hz
        front_gain = to_linear(_PREAMP_GAIN_DB * sweep.preamp - sweep.attenuation_db)
        middle_s = start_s + sweep.time_s / 2
        warmed_db = self.world.drift_db(middle_s)
        # The mixer's own products follow a warming DUT in steps of 0.1 dB, so the cache serves.
        mixer_gain, warmed = front_gain * to_linear(round(warmed_db, 1)), to_linear(warmed_db)
        line_hz, drift, line_mw = self.world.lines(carriers, self.mixer, mixer_gain)
        line_hz, line_mw = line_hz + drift * middle_s, line_mw * warmed
        if table.spurs:
            line_hz, line_mw = np.append(line_hz, self.spur_hz), np.append(line_mw, self.spur_mw)
        ppm = table.reference_ppm + table.drift_ppm_per_s * middle_s
        asked_hz = sweep.frequency_hz if sweep.span_hz else sweep.centre_hz + rbw_hz * _ACROSS
        tuned_hz = np.abs(asked_hz * (1 + ppm * 1e-6))

        arriving_mw = self.world.scene(carriers).arriving_mw * warmed
        own_db = table.danl_dbm_hz + sweep.attenuation_db - _PREAMP_QUIETER_DB * sweep.preamp
        far_mw = arriving_mw * to_linear(table.phase_noise_dbc_hz - _FAR_NOISE_DB)
        density = self.world.excess_noise(carriers, tuned_hz, rbw_hz) * warmed
        density += to_linear(own_db) + far_mw
        loud = line_mw > 1e-4 * arriving_mw
        density += phase_noise(
            tuned_hz, line_hz[loud], line_mw[loud], table.phase_noise_dbc_hz, rbw_hz
        )
        noise_bandwidth_hz = rbw_hz * table.noise_bandwidth
        samples = noise_bandwidth_hz * sweep.time_s / sweep.points  # in each point

        if sweep.span_hz:
            signal, noise = _swept(sweep, tuned_hz, line_hz, line_mw), density * noise_bandwidth_hz
            trace = self._detected(sweep, signal, noise, samples)
            highest_mw = float(signal.max())
        else:
            offsets = (line_hz - tuned_hz[len(_ACROSS) // 2]) / rbw_hz
            highest_mw = float(np.exp(-_GAUSS * np.minimum(offsets * offsets, 100)) @ line_mw)
            # Points that come faster than the filter can change repeat one sample.
            repeat = min(math.ceil(1 / samples - 1e-9), sweep.points)
            ones = np.ones(math.ceil(sweep.points / repeat))
            noise = ones * (density @ _WEIGHTS * noise_bandwidth_hz)
            trace = self._detected(sweep, ones * highest_mw, noise, samples * repeat)
            trace = np.repeat(trace, repeat)[: sweep.points]

        ceiling_mw = to_linear(sweep.reference_dbm + table.headroom_db)
        self.if_overload |= highest_mw > ceiling_mw
        self.mixer_overload |= arriving_mw * front_gain > self.overload_mw
        return np.clip(trace, 1e-30, ceiling_mw)

    def _detected(self, sweep: Sweep, signal: Array, noise: Array, samples: float) -> Array:
        smoothed = max(0.5 * sweep.rbw_hz / sweep.vbw_hz, 1.0)  # samples in the video filter
        if sweep.detector in ("power", "voltage", "log"):
            trace = detector.average(self.rng, signal, noise, samples, sweep.detector)
            if sweep.video_first and sweep.detector == "power":
                share = 1 / (1 + (2 * sweep.vbw_hz / sweep.rbw_hz) ** 3)
                trace *= detector.log_bias(signal, noise) ** share
            return trace
        if sweep.detector == "sample":
            return detector.average(self.rng, signal, noise, smoothed, sweep.video_scale)
        highest = sweep.detector == "peak"
        if smoothed < 1.5:
            return detector.extreme(self.rng, signal, noise, samples, highest)
        draws = [
            detector.average(self.rng, signal, noise, smoothed, sweep.video_scale)
            for _ in range(min(math.ceil(samples / smoothed), 8))
        ]
        result: Array = np.max(draws, axis=0) if highest else np.min(draws, axis=0)
        return result


def _swept(sweep: Sweep, tuned_hz: Array, line_hz: Array, line_mw: Array) -> Array:
    """The lines' power in each point, which covers a bucket of frequencies."""
    widening = math.sqrt(1 + 0.2 * (sweep.haste**2 - 1) / 4)  # a hurried filter smears a line
    rbw_hz = sweep.rbw_hz * widening
    half = sweep.span_hz / max(sweep.points - 1, 1) / 2 / rbw_hz
    near = np.abs(line_hz - tuned_hz[sweep.points // 2]) < sweep.span_hz + 6 * rbw_hz
    offsets = np.abs(tuned_hz[:, None] - line_hz[near]) / rbw_hz
    if sweep.detector in ("power", "voltage", "log") and half > 0.02:
        inner, outer = (np.interp(edge - offsets, _EDGE, _AREA) for edge in (half, -half))
        passed = (inner - outer) / (2 * half)
    else:
        shift = {"peak": -half, "lowest": half}.get(sweep.detector, 0.0)
        passed = np.exp(-_GAUSS * np.square(np.clip(offsets + shift, 0, 10)))
    power_mw: Array = passed @ line_mw[near] / widening
    return power_mw
