"""Real tones sent through a lineup, with no intercept formula.

A signal is a set of Fourier coefficients with one axis for each tone, LO and supply ripple. A
nonlinear stage is an inverse FFT, a transfer curve and an FFT. Lines are told apart by their
multiples of those frequencies, so two that fall on one frequency stay two lines.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labmeas.core.grid import KINKED_SAMPLES, SMOOTH_SAMPLES, Complex, Grid, Index, grid_for
from labmeas.core.power import BOLTZMANN_J_PER_K, T0_K, Array, to_db, to_linear
from labmeas.core.stage import Filter, Memory, Ripple, Stage
from labmeas.core.transfer import transfer

__all__ = [
    "THERMAL_MW_PER_HZ",
    "Filter",
    "Spectrum",
    "Stage",
    "noise_density",
    "phase_noise",
    "propagate",
    "tones",
    "tune",
]

THERMAL_MW_PER_HZ = BOLTZMANN_J_PER_K * T0_K * 1e3
_ROUND_OFF = 1e-14  # of the peak voltage: a smaller coefficient is arithmetic, not a product


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Lines at one point of a lineup. Line i lies at `index[i] @ basis_hz`, which is positive."""

    basis_hz: Array  # the input tones, then the ripple and the LO of each stage passed
    index: Index
    amplitude: Complex  # |amplitude|^2 is mW
    tone_count: int
    weak_gain: float = 1.0  # what blocking and AGC left of the last stage's gain for noise

    @property
    def frequency_hz(self) -> Array:
        return self.index @ self.basis_hz

    @property
    def power_mw(self) -> Array:
        return np.square(np.abs(self.amplitude))

    @property
    def order(self) -> Index:
        """Of each line, in the tones: 1 for a tone, 3 for 2f1-f2, 0 for a leaking LO."""
        order: Index = np.abs(self.index[:, : self.tone_count]).sum(axis=1)
        return order

    def find(self, *multiples: int) -> int | None:
        """The strongest line made of these multiples of the tones, however it was converted."""
        wanted = np.zeros(self.tone_count, dtype=np.int64)
        wanted[: len(multiples)] = multiples
        made_of = self.index[:, : self.tone_count]
        rows = np.flatnonzero((made_of == wanted).all(axis=1) | (made_of == -wanted).all(axis=1))
        return int(rows[np.argmax(self.power_mw[rows])]) if rows.size else None

    def level_dbm(self, *multiples: int) -> float:
        """Of the line that `find` gives; -inf without one."""
        row = self.find(*multiples)
        return to_db(0.0 if row is None else float(self.power_mw[row]))

    def scaled(self, power_gain: Array | float) -> "Spectrum":
        amplitude = self.amplitude * np.sqrt(power_gain)
        return Spectrum(self.basis_hz, self.index, amplitude, self.tone_count, self.weak_gain)


def tones(frequency_hz: Sequence[float], level_dbm: Sequence[float]) -> Spectrum:
    """An input of one to three tones. A tone at -inf dBm is off, and keeps its axis."""
    amplitude = np.sqrt(to_linear(np.array(level_dbm, dtype=float))).astype(complex)
    count, on = len(amplitude), amplitude != 0
    index = np.eye(count, dtype=np.int64)
    return Spectrum(np.array(frequency_hz, dtype=float), index[on], amplitude[on], count)


def tune(stages: Sequence[Stage], channel_hz: float) -> tuple[Stage, ...]:
    """The lineup with every LO that follows the channel set for this one."""
    tuned = []
    for stage in stages:
        tuned.append(stage.tuned(channel_hz))
        channel_hz = abs(channel_hz + stage.lo_sign * (tuned[-1].lo_hz or 0.0))
    return tuple(tuned)


def propagate(stages: Sequence[Stage], signal: Spectrum) -> list[Spectrum]:
    """The lines at the input and after every stage, up to ninth order.

    >>> amplifier = Stage(gain_db=20, iip3_dbm=5)
    >>> output = propagate([amplifier], tones([999e6, 1001e6], [-45, -45]))[-1]
    >>> round(output.level_dbm(1, 0), 2), round(output.level_dbm(2, -1), 2)
    (-25.0, -125.0)
    """

    def run(output_mw: float) -> list[Spectrum]:
        spectra = [signal]
        for stage in stages:
            spectra.append(_through(stage, spectra[-1], output_mw))
        return spectra

    spectra = run(0.0)
    if any(s.agc_dbm is not None and s.agc_detector == "output" for s in stages):
        return run(float(spectra[-1].power_mw.sum()))
    return spectra


def _through(stage: Stage, signal: Spectrum, open_loop_output_mw: float) -> Spectrum:
    agc = 1.0
    if stage.agc_dbm is not None:
        wideband = stage.agc_detector == "input"
        detected_mw = float(signal.power_mw.sum()) if wideband else open_loop_output_mw
        agc = max(detected_mw / to_linear(stage.agc_dbm), 1.0) ** -stage.agc_slope
    blocking = 1.0
    if not stage.linear and signal.amplitude.size:
        signal, blocking = _distort(stage, signal)
    if stage.ripple is not None:
        signal = _modulate(stage.ripple, signal)
    if stage.lo_hz is not None:
        signal = _convert(stage, stage.lo_hz + stage.lo_error_hz, signal)
    frequency_hz = signal.frequency_hz
    gain = agc * stage.flat_gain(frequency_hz) * stage.filter_gain(frequency_hz)
    amplitude = signal.amplitude * np.sqrt(gain)
    return Spectrum(signal.basis_hz, signal.index, amplitude, signal.tone_count, agc * blocking)


def _distort(stage: Stage, signal: Spectrum) -> tuple[Spectrum, float]:
    """The signal after the transfer curve, and the power gain left for a weak signal beside it."""
    used = np.flatnonzero(signal.index.any(axis=0))  # a tone that is off costs no axis
    tone_axes = int((used < signal.tone_count).sum())
    grid = grid_for(len(used), tone_axes, KINKED_SAMPLES if stage.power_law else SMOOTH_SAMPLES)
    linear = grid.spread(signal.index[:, used], signal.amplitude / 2**0.5)
    x = grid.waveform(linear)
    peak = float(np.abs(x).max())

    # Only the distortion goes through the FFT, so a line far under the tones keeps its digits.
    curve = transfer(stage)
    y = curve(x)
    added = grid.coefficients(y - x)
    if stage.memory is not None:
        # Two tones get 3/2 as much IM3 from x^3 as from x times the beat in x^2.
        remembered = _envelope_products(stage.memory, y, grid, signal.basis_hz[used], tone_axes)
        added -= 1.5 * curve.cubic * remembered
    added[np.abs(added) < _ROUND_OFF * peak] = 0
    passed = linear.ravel()[grid.places]
    rows = np.flatnonzero((added != 0) | (passed != 0))
    index = np.zeros((len(rows), len(signal.basis_hz)), dtype=np.int64)
    index[:, used] = grid.lines[rows]
    added = added[rows]
    if stage.asymmetry_db or stage.product_phase_deg:
        signed_hz = index @ signal.basis_hz
        side = np.sign(np.abs(signed_hz) - signal.frequency_hz[np.argmax(signal.power_mw)])
        order = np.abs(index[:, : signal.tone_count]).sum(axis=1)
        size_nepers = stage.asymmetry_db * np.log(10) / 40 * side * (order % 2)
        turn = np.radians(stage.product_phase_deg) * np.sign(signed_hz)
        added *= np.exp((size_nepers + 1j * turn) * (order > 1))

    coarse, step = (slice(None, None, 2),) * len(used), 1e-6 * peak or 1e-30
    slope = float((curve(x[coarse] + step) - y[coarse]).mean()) / step
    return _positive(signal, index, (passed[rows] + added) * 2**0.5), slope**2


def _envelope_products(
    memory: Memory, y: Array, grid: Grid, basis_hz: Array, tone_axes: int
) -> Complex:
    """The grid's lines in `y` times its own power envelope, once that has passed the memory."""
    line_hz = grid.lines @ basis_hz
    of_tones, of_others = grid.lines[:, :tone_axes], grid.lines[:, tone_axes:]
    beats = (of_tones.sum(axis=1) == 0) & ~of_others.any(axis=1)
    envelope = grid.coefficients(y * y)[beats] * memory.response(line_hz[beats])
    products = grid.coefficients(y * grid.waveform(grid.spread(grid.lines[beats], envelope)))
    turn = np.radians(memory.phase_deg) * np.sign(line_hz)
    return np.asarray(products * 10 ** (memory.product_db / 20) * np.exp(1j * turn))


def _with_multiple(index: Index, multiple: int) -> Index:
    """The lines with one more axis."""
    return np.column_stack([index, np.full(len(index), multiple)])


def _modulate(ripple: Ripple, signal: Spectrum) -> Spectrum:
    """The signal with two sidebands on every line.

    The ripple's phase counts from the beat of the two strongest lines. At 0 degrees the gain is
    lowest when their envelope peaks, just as it is in compression.
    """
    phase = np.radians(ripple.phase_deg)
    if len(signal.amplitude) > 1:
        pair = np.argsort(signal.power_mw)[-2:]
        lower, upper = signal.amplitude[pair[np.argsort(signal.frequency_hz[pair])]]
        phase += np.angle(upper * lower.conjugate())
    sideband = -(10 ** (ripple.sidebands_dbc / 20)) * np.exp(1j * phase)
    index = [_with_multiple(signal.index, multiple) for multiple in (0, 1, -1)]
    amplitude = [signal.amplitude * factor for factor in (1, sideband, sideband.conjugate())]
    modulated = replace(signal, basis_hz=np.append(signal.basis_hz, ripple.frequency_hz))
    return _positive(modulated, np.concatenate(index), np.concatenate(amplitude))


def _positive(like: Spectrum, index: Index, amplitude: Complex) -> Spectrum:
    flip = index @ like.basis_hz < 0
    index = np.where(flip[:, None], -index, index)
    amplitude = np.where(flip, amplitude.conj(), amplitude)
    return Spectrum(like.basis_hz, index, amplitude, like.tone_count)


def _convert(stage: Stage, lo_hz: float, signal: Spectrum) -> Spectrum:
    index, amplitude = [_with_multiple(signal.index, stage.lo_sign)], [signal.amplitude]
    if stage.other_sideband_db is not None:
        index.append(_with_multiple(signal.index, -stage.lo_sign))
        amplitude.append(signal.amplitude * 10 ** (-stage.other_sideband_db / 20))
    if stage.feedthrough_db is not None:
        index.append(_with_multiple(signal.index, 0))
        amplitude.append(signal.amplitude * 10 ** (-stage.feedthrough_db / 20))
    if stage.lo_leakage_dbm is not None:
        index.append(_with_multiple(np.zeros((1, len(signal.basis_hz)), dtype=np.int64), 1))
        amplitude.append(np.array([10 ** ((stage.lo_leakage_dbm - stage.gain_db) / 20) + 0j]))
    converted = replace(signal, basis_hz=np.append(signal.basis_hz, lo_hz))
    return _positive(converted, np.concatenate(index), np.concatenate(amplitude))


def phase_noise(
    frequency_hz: Array, line_hz: Array, line_mw: Array, dbc_hz: float, rbw_hz: float = 0.0
) -> Array:
    """The skirts of lines, in mW/Hz: `dbc_hz` at 10 kHz, falling 20 dB a decade.

    They fade inside 1 kHz, and inside `rbw_hz`, where the noise is part of the line's own power.
    """
    offset2 = np.square(frequency_hz - line_hz[:, None])  # a row for each line is quicker
    skirts = offset2 / np.square(offset2 + max(rbw_hz, 1e3) ** 2)
    return line_mw @ skirts * (1e8 * to_linear(dbc_hz))


def noise_density(
    stages: Sequence[Stage],
    frequency_hz: Array,
    spectra: Sequence[Spectrum] = (),
    source: Callable[[Array], Array] | None = None,
    rbw_hz: float = 0.0,
) -> Array:
    """Noise at the lineup's output, in mW/Hz, at these output frequencies.

    `source` gives the density at the input (default: 290 K). With the `spectra` that `propagate`
    gave, blocking, AGC and reciprocal mixing count too. A mixer converts the noisier of its two
    sidebands only, as the Friis equation assumes.

    >>> output = noise_density([Stage(gain_db=20, nf_db=3)], np.array([1e9]))
    >>> round(float(to_db(output)[0]), 2)
    -150.98
    """
    if not stages:
        return source(frequency_hz) if source else np.full(len(frequency_hz), THERMAL_MW_PER_HZ)
    *ahead, stage = stages
    if stage.lo_hz is None:
        density = noise_density(ahead, frequency_hz, spectra, source, rbw_hz)
    else:
        lo_hz = stage.lo_hz + stage.lo_error_hz
        sidebands_hz = np.concatenate([lo_hz + frequency_hz, np.abs(lo_hz - frequency_hz)])
        both = noise_density(ahead, sidebands_hz, spectra, source, rbw_hz)
        density = both.reshape(2, -1).max(axis=0)
        if spectra and stage.lo_phase_noise_dbc_hz is not None:
            lines = spectra[len(ahead)]
            line_hz = stage.output_hz(lines.frequency_hz)
            density += phase_noise(
                frequency_hz, line_hz, lines.power_mw, stage.lo_phase_noise_dbc_hz, rbw_hz
            )
    density = density + (to_linear(stage.nf_db) - 1) * THERMAL_MW_PER_HZ
    gain = stage.filter_gain(frequency_hz) * (spectra[len(stages)].weak_gain if spectra else 1.0)
    # What a filter or a gain control takes away, it replaces with its own thermal noise.
    return density * stage.flat_gain(frequency_hz) * gain + THERMAL_MW_PER_HZ * np.maximum(
        1 - gain, 0.0
    )
