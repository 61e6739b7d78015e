"""Simulated receivers with no IF to probe: an SDR, an SSB receiver, and a level reading.

The DUT's stages are the receiver's front end. What is here follows them: the last mixer, the
channel filter, and the converter or the level detector.
"""

import math

import numpy as np
from numpy.typing import NDArray

from labmeas.core.lineup import THERMAL_MW_PER_HZ, phase_noise
from labmeas.core.power import Array, to_db, to_linear
from labmeas.core.stage import Filter
from labmeas.sim.settings import ReceiverTable
from labmeas.sim.world import Carriers, World

Complex = NDArray[np.complex128]

_RATES_HZ = {"iq": 1.024e6, "audio": 48e3, "level": 0.0}
_BANDWIDTHS_HZ = {"audio": 2400.0, "level": 12e3}
_ANTI_ALIAS = 0.9  # of the sample rate: the width of an SDR's passband
_FILTER_ORDER = 8
_AUDIO_LOW_HZ, _CW_PITCH_HZ = 300.0, 700.0
_TILT_AT_HZ, _LEAST_TILT_HZ = 1000.0, 100.0
_NOISE_POINTS = 513  # at which the noise density is worked out
# Unless full scale is stated, the noise spans this many half steps, and lies at most so far down.
_NOISE_STEPS, _MOST_ROOM_DB = 8.0, 55.0
_FAINT = 1e-18  # against full scale
_BLOCK = 256  # a sine wave is made as a product of two short ones
_BEND_SPAN_DB = 40.0  # a level scale wanders from the straight line once in this range


class _Tuned:
    """The front end's lines and noise, at their distances from the frequency that is tuned."""

    identity = "labmeas simulated receiver"

    def __init__(self, table: ReceiverTable, world: World, seed: list[int]) -> None:
        self.table, self._world = table, world
        self._random = np.random.default_rng(seed)
        self.tuned_hz = 100e6
        self.agc_db = table.agc_db
        self._more_gain_db = 0.0  # of the gain control, which follows the DUT's stages

    def tune(self, frequency_hz: float) -> None:
        self.tuned_hz = frequency_hz

    def set_gain(self, gain_db: float) -> None:
        self._more_gain_db = gain_db - self.table.gain_db

    @property
    def _lo_hz(self) -> float:
        return self.tuned_hz * (1 + self.table.reference_ppm * 1e-6) + self.table.tuning_error_hz

    def _lines(self, carriers: Carriers, time_s: float) -> tuple[Array, Array]:
        """Distances in Hz, and powers in mW."""
        lines = self._world.lines(carriers, (), 1.0)
        offset_hz = lines.frequency_hz + lines.drift_hz_per_s * time_s - self._lo_hz
        return offset_hz, lines.power_mw * to_linear(self._world.drift_db(time_s))

    def _noise_mw_hz(self, carriers: Carriers, offset_hz: Array, time_s: float) -> Array:
        world, frequency_hz = self._world, np.abs(self._lo_hz + offset_hz)
        density = world.excess_noise(carriers, frequency_hz, 0.0) + THERMAL_MW_PER_HZ
        if self.table.phase_noise_dbc_hz is not None:
            line_hz, line_mw = self._lines(carriers, time_s)
            density += phase_noise(offset_hz, line_hz, line_mw, self.table.phase_noise_dbc_hz)
        return density

    def _channel(self, offset_hz: Array, width_hz: float) -> Array:
        """The power gain of a filter around the frequency that is tuned."""
        low_pass = Filter(None, width_hz / 2, _FILTER_ORDER, self.table.rejection_db)
        return low_pass.power_gain(np.abs(offset_hz))

    def _agc(self, power: float) -> float:
        """The power gain that its AGC leaves, for a power against full scale."""
        return 1.0 if self.agc_db is None else min(to_linear(self.agc_db) / power, 1.0)


class SampleReceiver(_Tuned):
    """An SDR that gives IQ samples, or an SSB receiver with a sound card."""

    def __init__(self, table: ReceiverTable, world: World, seed: list[int]) -> None:
        super().__init__(table, world, seed)
        self.sample_rate_hz = table.sample_rate_hz or _RATES_HZ[table.kind]

    def passband(self, offset_hz: Array) -> Array:
        """The power gain at these distances from the frequency that is tuned."""
        table = self.table
        if table.kind == "iq":
            return self._channel(offset_hz, table.bandwidth_hz or _ANTI_ALIAS * self.sample_rate_hz)
        width_hz = table.bandwidth_hz or _BANDWIDTHS_HZ["audio"]
        centre_hz = max(_AUDIO_LOW_HZ + width_hz / 2, _CW_PITCH_HZ)
        audio_hz = -offset_hz if table.inverted else offset_hz
        octaves = np.log2(np.clip(np.abs(audio_hz), _LEAST_TILT_HZ, 4 * centre_hz) / _TILT_AT_HZ)
        tilt: Array = to_linear(table.tilt_db * octaves)
        return self._channel(audio_hz - centre_hz, width_hz) * tilt

    def capture(self, count: int) -> Array | Complex:
        clock = self._world.clock
        clock.sleep(self.table.overhead_s)
        start_s = clock.now()
        samples = self.samples(start_s - self.table.latency_s, count)
        clock.sleep(start_s + count / self.sample_rate_hz - clock.now())
        return samples

    def samples(self, start_s: float, count: int) -> Array | Complex:
        """What the converter gave from this time on."""
        rate_hz, parts, done = self.sample_rate_hz, [], 0
        while done < count:
            carriers, until_s = self._world.carriers_from(start_s)
            length = count - done
            if until_s < start_s + length / rate_hz:
                length = max(math.ceil((until_s - start_s) * rate_hz), 1)
            gap_s = 0.0
            if self.table.gaps_per_s:
                unbroken = math.ceil(self._random.exponential(rate_hz / self.table.gaps_per_s))
                length, gap_s = min(length, unbroken), self._random.uniform(0.0, 1e-3)
            parts.append(self._analog(carriers, start_s, length))
            done, start_s = done + length, start_s + length / rate_hz + gap_s
        return self._converted(np.concatenate(parts))

    def _analog(self, carriers: Carriers, start_s: float, count: int) -> Complex:
        """The baseband signal against full scale, with the generators in one state."""
        from scipy import fft

        table = self.table
        rate_hz = self.sample_rate_hz * (1 + table.reference_ppm * 1e-6)
        scale = to_linear(self._more_gain_db - self._full_scale_dbm())
        offset_hz, power = self._lines(carriers, start_s)
        power = power * self.passband(offset_hz) * scale
        grid_hz = np.linspace(-rate_hz / 2, rate_hz / 2, _NOISE_POINTS)
        length = int(fft.next_fast_len(count))
        bins_hz = np.fft.fftfreq(length, 1 / rate_hz).astype(float)
        density = np.interp(bins_hz, grid_hz, self._noise_mw_hz(carriers, grid_hz, start_s))
        noise = density * self.passband(bins_hz) * (scale * rate_hz / length)  # in each bin
        signal = fft.ifft(self._gaussian(length) * np.sqrt(noise), norm="forward")[:count]
        for hz, each in zip(offset_hz[power > _FAINT], power[power > _FAINT], strict=True):
            signal += math.sqrt(each) * _wave(hz, start_s, rate_hz, count)
        signal *= math.sqrt(self._agc(float(power.sum() + noise.sum())))
        for hz, level_db in table.spurs:
            signal += to_linear(level_db / 2) * _wave(hz, start_s, rate_hz, count)
        return signal

    def _full_scale_dbm(self) -> float:
        """Return the table's full scale, or else one that suits the noise floor."""
        table = self.table
        if table.full_scale_dbm is not None:
            return table.full_scale_dbm
        off = (None,) * len(self._world.carriers)
        noise_mw = float(self._noise_mw_hz(off, np.zeros(1), 0.0)[0]) * self.sample_rate_hz
        return to_db(noise_mw) + min(
            2 * to_db(2.0 ** (table.bits or 24) / _NOISE_STEPS), _MOST_ROOM_DB
        )

    def _gaussian(self, count: int) -> Complex:
        """Complex noise of power 1."""
        return self._random.normal(0.0, math.sqrt(0.5), 2 * count).view(np.complex128)

    def _converted(self, signal: Complex) -> Array | Complex:
        table = self.table
        if table.bits:  # each of I and Q gets half of the noise's power
            step = 2 / (2**table.bits - 1)
            signal += math.sqrt(2) * table.converter_noise * step * self._gaussian(len(signal))
        if table.kind == "iq":
            signal = signal.conj() if table.inverted else signal
            signal = signal + to_linear(table.image_db / 2) * signal.conj()
        parts: Array = (signal + to_linear(table.dc_db / 2) * np.exp(0.6j)).view(np.float64)
        if table.bits:
            half = (2**table.bits - 1) / 2  # as an RTL-SDR has it: no code is zero
            parts = (np.floor(parts * half) + 0.5) / half
        parts = np.clip(parts, -1.0, 1.0)
        return parts.view(np.complex128) if table.kind == "iq" else parts[::2]


class LevelReceiver(_Tuned):
    """A radio that tells only the level in its channel, on a coarse and bent scale."""

    def level_db(self) -> float:
        table, clock = self.table, self._world.clock
        time_s = clock.now() - table.latency_s
        carriers, width_hz = self._world.carriers_from(time_s)[0], self.bandwidth_hz
        offset_hz, line_mw = self._lines(carriers, time_s)
        signal_mw = float(line_mw @ self._channel(offset_hz, width_hz))
        grid_hz = np.linspace(-width_hz, width_hz, 41)
        density = self._noise_mw_hz(carriers, grid_hz, time_s) * self._channel(grid_hz, width_hz)
        noise_mw = float(density.sum() * (grid_hz[1] - grid_hz[0]))
        spread_mw = math.sqrt(
            (2 * signal_mw + noise_mw) * noise_mw / (width_hz * table.averaging_s)
        )
        total_mw = max(self._random.normal(signal_mw + noise_mw, spread_mw), noise_mw / 10)
        level_db = (
            min(max(to_db(total_mw), table.range_dbm[0]), table.range_dbm[1]) + self._more_gain_db
        )
        level_db += table.bend_db * math.sin(2 * math.pi * level_db / _BEND_SPAN_DB)
        if table.step_db:
            level_db = table.step_db * round(level_db / table.step_db)
        clock.sleep(1e-3)
        return table.scale * level_db

    @property
    def bandwidth_hz(self) -> float:
        return self.table.bandwidth_hz or _BANDWIDTHS_HZ["level"]


def build_receiver(
    table: ReceiverTable, world: World, seed: list[int]
) -> SampleReceiver | LevelReceiver:
    return (LevelReceiver if table.kind == "level" else SampleReceiver)(table, world, seed)


def _wave(frequency_hz: float, start_s: float, rate_hz: float, count: int) -> Complex:
    """A complex sine wave whose phase is 0 at time 0, so products stay in step with their tones."""
    turn, first = 2j * np.pi * frequency_hz / rate_hz, 2j * np.pi * (frequency_hz * start_s % 1)
    blocks = np.exp(first + turn * _BLOCK * np.arange(-(-count // _BLOCK)))
    return np.outer(blocks, np.exp(turn * np.arange(_BLOCK))).ravel()[:count]
