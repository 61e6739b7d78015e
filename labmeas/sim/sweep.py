"""One sweep of the analyzer: the lines and noise at its connector, as a trace."""

import math
from dataclasses import dataclass

import numpy as np

from labmeas.core.lineup import phase_noise
from labmeas.core.power import Array, to_linear
from labmeas.core.stage import Stage
from labmeas.sim import detector
from labmeas.sim.rbw import AVERAGES, rbw_filter, skirt_gain, smear
from labmeas.sim.settings import AnalyzerTable
from labmeas.sim.world import Carriers, Lines, World

_ACROSS = np.linspace(-1.5, 1.5, 31)  # offsets in RBWs, at which zero span sums the noise
_MIDDLE = slice(len(_ACROSS) // 2, len(_ACROSS) // 2 + 1)
_WEIGHTS = 0.5 ** np.square(2 * _ACROSS) / np.sum(0.5 ** np.square(2 * _ACROSS))
_PREAMP_GAIN_DB, _PREAMP_QUIETER_DB = 20.0, 15.0
_FAR_NOISE_DB = 45.0  # the LO's noise floor, under its figure at 10 kHz
_LOUD = 1e-4  # of the total power: the skirts and phase noise of weaker lines are left out
_SEGMENT_RBWS = 1000  # the width of one FFT
_CONVERTER_WIDTH_HZ = 10e6  # tones that are further apart never reach the converter together
_COMPRESSION_UNDER_TOI_DB = 14.0  # the mixer's default compression point
_CONVERTER_OVER_MIXER_DB = 3.0  # its default intercept


def fft_capture_s(span_hz: float, rbw_hz: float) -> float:
    """The time that it takes to capture one transform for each segment of the span."""
    return 2 / rbw_hz * math.ceil(span_hz / (_SEGMENT_RBWS * rbw_hz))


@dataclass(frozen=True)
class Sweep:
    """The settings that shape a trace."""

    centre_hz: float
    span_hz: float
    points: int
    rbw_hz: float
    vbw_hz: float
    time_s: float
    fft: bool  # never in zero span
    bin_centres: bool  # the points lie half a step inside the span's ends, not on them
    detector: str  # peak, lowest, sample; or an average: power, voltage, log
    video_scale: str  # of the video filter
    video_first: bool  # a log video filter lies ahead of the averaging detectors
    attenuation_db: float
    reference_dbm: float
    preamp: bool
    ac_coupled: bool
    connected: bool  # the RF input is the one selected

    @property
    def step_hz(self) -> float:
        return self.span_hz / (self.points if self.bin_centres else max(self.points - 1, 1))

    @property
    def frequency_hz(self) -> Array:
        return self.centre_hz + self.step_hz * (np.arange(self.points) - (self.points - 1) / 2)

    @property
    def transforms(self) -> int:
        """Of each segment, in an FFT sweep."""
        return max(int(self.time_s / fft_capture_s(self.span_hz, self.rbw_hz) + 1e-6), 1)

    @property
    def rate(self) -> float:
        """Of a swept trace, in RBWs for each response time of the slower filter."""
        return self.span_hz / (self.time_s * self.rbw_hz * min(self.rbw_hz, self.vbw_hz))


class FrontEnd:
    """Attenuator, mixer, converter, RBW filter and detector."""

    def __init__(self, table: AnalyzerTable, world: World, seed: list[int]) -> None:
        self.table, self.world = table, world
        self.rng = np.random.default_rng(seed)
        self.step_errors_db = self.rng.uniform(-1, 1, 100) * table.attenuator_error_db
        self.compression_dbm = table.compression_dbm
        if self.compression_dbm is None:
            self.compression_dbm = table.toi_dbm - _COMPRESSION_UNDER_TOI_DB
        self.mixer = Stage(
            iip3_dbm=table.toi_dbm,
            iip2_dbm=table.soi_dbm,
            op1db_dbm=self.compression_dbm - 1,
            product_phase_deg=table.product_phase_deg,
        )
        converter_toi_dbm = table.converter_toi_dbm
        if converter_toi_dbm is None:
            converter_toi_dbm = table.toi_dbm + _CONVERTER_OVER_MIXER_DB
        self.converter = Stage(
            iip3_dbm=converter_toi_dbm, product_phase_deg=table.product_phase_deg
        )
        self.filter = rbw_filter(table.noise_bandwidth, table.shape_factor)
        self.overload_mw = to_linear(self.compression_dbm)
        self.spur_hz, spur_dbm = np.array(table.spurs).reshape(-1, 2).T
        self.spur_mw = to_linear(spur_dbm)
        self.mixer_overload = self.if_overload = False  # during the last sweep

    def duration_s(self, sweep: Sweep) -> float:
        """From the trigger until the trace is ready."""
        duration_s = sweep.time_s + self.table.sweep_overhead_s
        if sweep.fft:
            rbws = sweep.transforms * sweep.span_hz / sweep.rbw_hz
            duration_s += math.ceil(rbws / _SEGMENT_RBWS) * self.table.fft_processing_s
        return duration_s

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
        line_hz, drift, line_mw = self._lines(sweep, carriers, mixer_gain)
        line_hz, line_mw = line_hz + drift * middle_s, line_mw * warmed
        line_mw = line_mw * self._input_gain(sweep, line_hz)
        if table.spurs:
            line_hz, line_mw = np.append(line_hz, self.spur_hz), np.append(line_mw, self.spur_mw)
        ppm = table.reference_ppm + table.drift_ppm_per_s * middle_s
        asked_hz = sweep.frequency_hz if sweep.span_hz else sweep.centre_hz + rbw_hz * _ACROSS
        tuned_hz = np.abs(asked_hz * (1 + ppm * 1e-6))

        arriving_mw = self.world.scene(carriers).arriving_mw * warmed
        own_db = table.danl_dbm_hz + sweep.attenuation_db - _PREAMP_QUIETER_DB * sweep.preamp
        far_mw = arriving_mw * to_linear(table.phase_noise_dbc_hz - _FAR_NOISE_DB)
        density = self.world.excess_noise(carriers, tuned_hz, rbw_hz) * warmed
        density *= self._input_gain(sweep, tuned_hz)
        density += to_linear(own_db) + far_mw
        loud = line_mw > _LOUD * arriving_mw
        density += phase_noise(
            tuned_hz, line_hz[loud], line_mw[loud], table.phase_noise_dbc_hz, rbw_hz
        )
        noise_mw = density * (rbw_hz * table.noise_bandwidth)

        lines = line_hz / rbw_hz
        points = (tuned_hz if sweep.span_hz else tuned_hz[_MIDDLE]) / rbw_hz
        signal_mw = self._passed(sweep, points, lines, line_mw)
        signal_mw += line_mw[loud] @ skirt_gain(points - lines[loud, None], table.skirt_db)
        highest_mw = float(signal_mw.max())
        if sweep.span_hz:
            trace = self._across_span(sweep, signal_mw, noise_mw)
        else:
            trace = self._against_time(sweep, highest_mw, float(noise_mw @ _WEIGHTS))

        ceiling_mw = to_linear(sweep.reference_dbm + table.headroom_db)
        self.if_overload |= highest_mw > ceiling_mw
        self.mixer_overload |= arriving_mw * front_gain > self.overload_mw
        return np.clip(trace, 1e-30, ceiling_mw)

    def _lines(self, sweep: Sweep, carriers: Carriers, front_gain: float) -> Lines:
        """With the mixer's products, and the converter's if an FFT takes in both tones."""
        lines = self.world.lines(carriers, (self.mixer,), front_gain)
        if sweep.fft:
            loud = lines.power_mw > _LOUD * lines.power_mw.max(initial=0.0)
            in_span = np.abs(lines.frequency_hz - sweep.centre_hz) <= sweep.span_hz / 2
            if np.any(np.diff(np.sort(lines.frequency_hz[loud & in_span])) < _CONVERTER_WIDTH_HZ):
                return self.world.lines(carriers, (self.mixer, self.converter), front_gain)
        return lines

    def _passed(self, sweep: Sweep, points: Array, lines: Array, line_mw: Array) -> Array:
        """The lines' power behind the RBW filter, at each point. Frequencies are in RBWs."""
        table, width = self.table, sweep.step_hz / sweep.rbw_hz
        if not sweep.span_hz:
            return self.filter.gain(points[:, None] - lines) @ line_mw
        if sweep.fft:
            return self.filter.transformed(
                points, width, sweep.detector, lines, line_mw, table.fft_bin_spacing
            )
        widening, lag = smear(sweep.rate, table.sweep_loss_db, table.sweep_lag)
        return self.filter.swept(
            (points - lag) / widening,
            width / widening,
            sweep.detector,
            lines / widening,
            line_mw / widening,
        )

    def _samples(self, sweep: Sweep) -> float:
        """The independent samples of noise that the whole trace holds, over its points."""
        noise_bandwidth_hz = sweep.rbw_hz * self.table.noise_bandwidth
        if sweep.fft:
            return sweep.transforms * sweep.step_hz / noise_bandwidth_hz
        return noise_bandwidth_hz * sweep.time_s / sweep.points

    def _across_span(self, sweep: Sweep, signal: Array, noise: Array) -> Array:
        # However narrow a point is, it averages over every transform, or over the video filter.
        # It then shares those samples with its neighbours.
        samples = self._samples(sweep)
        least = sweep.transforms if sweep.fft else 1.0
        video = 1.0 if sweep.fft or sweep.detector in AVERAGES else _video_samples(sweep)
        draws = detector.Noise(self.rng, shared=least * video / samples)
        return _detected(draws, sweep, signal, noise, max(samples, least))

    def _against_time(self, sweep: Sweep, signal_mw: float, noise_mw: float) -> Array:
        # Points that come faster than the filter can change repeat one sample.
        samples = self._samples(sweep)
        repeat = min(math.ceil(1 / samples - 1e-9), sweep.points)
        ones, draws = np.ones(math.ceil(sweep.points / repeat)), detector.Noise(self.rng)
        trace = _detected(draws, sweep, ones * signal_mw, ones * noise_mw, samples * repeat)
        return np.repeat(trace, repeat)[: sweep.points]

    def _input_gain(self, sweep: Sweep, frequency_hz: Array) -> Array:
        """The share of the power that gets through input switch, DC block and preselector."""
        table = self.table
        preselected = frequency_hz > table.preselector_hz
        gain: Array = np.where(preselected, to_linear(-table.preselector_error_db), 1.0)
        if sweep.ac_coupled:
            gain /= 1 + np.square(table.ac_corner_hz / np.maximum(np.abs(frequency_hz), 1.0))
        return gain * sweep.connected


def _video_samples(sweep: Sweep) -> float:
    """The independent samples that the video filter averages."""
    return max(0.5 * sweep.rbw_hz / sweep.vbw_hz, 1.0)


def _detected(
    draws: detector.Noise, sweep: Sweep, signal: Array, noise: Array, samples: float
) -> Array:
    """The trace, where each point holds this many independent samples."""
    if sweep.detector in AVERAGES:
        trace = detector.average(draws, signal, noise, samples, sweep.detector)
        if sweep.video_first and sweep.detector == "power":
            share = 1 / (1 + (2 * sweep.vbw_hz / sweep.rbw_hz) ** 3)
            trace *= detector.log_bias(signal, noise) ** share
        return trace
    smoothed = _video_samples(sweep)
    if sweep.detector == "sample":
        return detector.average(draws, signal, noise, smoothed, sweep.video_scale)
    highest = sweep.detector == "peak"
    if smoothed < 1.5:
        return detector.extreme(draws, signal, noise, samples, highest)
    traces = [
        detector.average(draws, signal, noise, smoothed, sweep.video_scale)
        for _ in range(min(math.ceil(samples / smoothed), 8))
    ]
    result: Array = np.max(traces, axis=0) if highest else np.min(traces, axis=0)
    return result
