"""Radios as a user would write them, from plain formulas. They share no code with the simulator.

Each looks up the tones that the simulated generators put on its input.
"""

from contextlib import contextmanager

import numpy as np

import labmeas
from labmeas.bench.file import BenchFile

KT_DBM_HZ = -173.98


def bench_file(**simulation):
    ports = {
        role: {"resource": f"TCPIP::{role}.invalid::INSTR", "loss": {"value_db": [loss_db]}}
        for role, loss_db in (("generator1", 6.3), ("generator2", 9.1))
    }
    return BenchFile.from_snapshot({"source": "test.toml", **ports, "simulation": simulation})


@contextmanager
def connected(radio, **simulation):
    """A bench with this radio on it. RF must be off after it, however it ends."""
    with labmeas.open_bench(bench_file(**simulation), receiver=radio) as bench:
        radio.simulation = bench.simulation
        try:
            yield bench
        finally:
            assert not bench.simulation.monitor.rf_on


def measure(radio, method="virtual-tone", frequency=100e6, **keys):
    keys = {"spacing": 1.1e6, "max_input": -10} | keys
    with connected(radio) as bench:
        result = labmeas.measure(bench, method, frequency, **keys)
        assert bench.simulation.monitor.peak_input_dbm <= keys["max_input"]
    return result


class Synthesizer:
    frequency_range_hz = (50e6, 6e9)

    def __init__(self, lowest_dbm, step_hz):
        self.level_range_dbm, self.frequency_step_hz = (lowest_dbm, 15.0), step_hz
        self.tone = None

    def set(self, frequency_hz, level_dbm):
        self.tone = frequency_hz, level_dbm

    def off(self):
        self.tone = None


class Combiner:
    def __init__(self, generators):
        self.generators = generators

    @property
    def tones_at_dut(self):
        return [generator.tone for generator in self.generators if generator.tone]


def measure_with_lowest_level(lowest_dbm, radio, method="virtual-tone", step_hz=0.01, **keys):
    """With generators of the user's, which go no lower than this at the DUT input."""
    generators = [Synthesizer(lowest_dbm, step_hz), Synthesizer(lowest_dbm, step_hz)]
    radio.simulation = Combiner(generators)
    port = {"loss": {"value_db": [0.0]}}
    file = BenchFile.from_snapshot({"source": "test.toml", "generator1": port, "generator2": port})
    with labmeas.open_bench(file, generators=generators, receiver=radio) as bench:
        return labmeas.measure(bench, method, **{"frequency": 100e6, "max_input": -10} | keys)


class FrontEnd:
    """y = x - x |x|^2 / IIP3, which blocks a weak signal by 1 dB at 12.65 dB under IIP3."""

    def __init__(self, iip3_dbm=-10.0, nf_db=8.0, ppm=0.0, **settings):
        self.iip3_mw, self.ppm = 10 ** (iip3_dbm / 10), ppm
        self.noise_mw_hz = 10 ** ((KT_DBM_HZ + nf_db) / 10)
        self.random, self.tunings = np.random.default_rng(1), []
        vars(self).update(settings)

    def tune(self, frequency_hz):
        self.tunings.append(frequency_hz)

    def lines(self):
        """Distances from the frequency that it is really tuned to, and amplitudes in root mW."""
        lo_hz = self.tunings[-1] * (1 + self.ppm * 1e-6)
        tones = [(hz - lo_hz, 10 ** (dbm / 20)) for hz, dbm in self.simulation.tones_at_dut]
        total_mw = sum(a * a for _, a in tones)
        lines = [(hz, a * (1 - (2 * total_mw - a * a) / self.iip3_mw)) for hz, a in tones]
        for (f1, a1), (f2, a2) in (tones, tones[::-1]) if len(tones) == 2 else ():
            lines.append((2 * f1 - f2, -a1 * a1 * a2 / self.iip3_mw))
        return lines


class Sdr(FrontEnd):
    sample_rate_hz = 250e3
    full_scale_dbm, dc, image, agc_db = -25.0, 0.02, 0.02, None

    def passes(self, hz):
        return np.abs(hz) < 0.45 * self.sample_rate_hz

    def analog(self, count):
        time_s = self.random.uniform() + np.arange(count) / self.sample_rate_hz
        white = self.random.normal(size=2 * count).view(complex)
        bins_hz = np.fft.fftfreq(count, 1 / self.sample_rate_hz)
        x = np.fft.ifft(np.fft.fft(white) * self.passes(bins_hz))
        x *= (self.noise_mw_hz * self.sample_rate_hz / 2) ** 0.5
        for hz, amplitude in self.lines():
            x += amplitude * self.passes(hz) * np.exp(2j * np.pi * hz * time_s)
        x /= 10 ** (self.full_scale_dbm / 20)
        if self.agc_db is not None:
            x *= min(10 ** (self.agc_db / 20) / np.std(x), 1.0)
        return x

    def capture(self, count):
        x = self.analog(count)
        x += self.image * x.conj() + self.dc
        return np.clip(x.real, -1, 1) + 1j * np.clip(x.imag, -1, 1)


class Ssb(Sdr):
    sample_rate_hz = 12e3
    full_scale_dbm, sign, db_per_octave = -85.0, 1, 0.0

    def passes(self, hz):
        audio_hz = self.sign * np.asarray(hz)
        tilt = (np.maximum(audio_hz, 1) / 1e3) ** (self.db_per_octave / 6.02)
        return ((audio_hz > 300) & (audio_hz < 2700)) * tilt

    def capture(self, count):
        return np.clip(self.analog(count).real, -1, 1).astype(np.float32)


class Rssi(FrontEnd):
    """It reads the power in 12 kHz, on the scale that `scale` makes of dBm."""

    leak_db = 200.0

    @staticmethod
    def scale(dbm):
        return round(2 * dbm) / 2

    def level_db(self):
        leak = 10 ** (-self.leak_db / 10)
        mw = sum(a * a * (1 if abs(hz) < 6e3 else leak) for hz, a in self.lines())
        return self.scale(10 * np.log10(mw + self.noise_mw_hz * 12e3))


def codes(result):
    return {flag.code for flag in result.flags} - {"source-unverified"}
