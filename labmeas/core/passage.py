"""A signal's passage through one stage between matched ends.

A nonlinear stage is an inverse FFT, a transfer curve and an FFT, with no intercept formula.
"""

from dataclasses import replace

import numpy as np

from labmeas.core.grid import KINKED_SAMPLES, SMOOTH_SAMPLES, Complex, Grid, Index, grid_for
from labmeas.core.power import Array, to_linear
from labmeas.core.spectrum import Spectrum, in_voltage
from labmeas.core.stage import Memory, Ripple, Stage
from labmeas.core.transfer import Transfer, transfer

_ROUND_OFF = 1e-14  # of the peak voltage: a smaller coefficient is arithmetic, not a product
_OUT_OF_BAND_DB = 3.0  # tones this far under the gain at their product lie outside the passband


def through(stage: Stage, signal: Spectrum, open_loop_output_mw: float = 0.0) -> Spectrum:
    """The lines at the stage's output. The lineup's output power is for an AGC that detects it."""
    if stage.branches:
        return _through_branches(stage, signal)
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
    amplitude = signal.amplitude * (agc**0.5 * stage.voltage_gain(signal.frequency_hz))
    return Spectrum(signal.basis_hz, signal.index, amplitude, signal.tone_count, agc * blocking)


def _through_branches(stage: Stage, signal: Spectrum) -> Spectrum:
    paths = stage.paths
    outputs = [
        through(p.stage, replace(signal, amplitude=signal.amplitude * p.split)) for p in paths
    ]
    lines = outputs[0].with_lines_of(outputs)
    parts = [p.combine * each.on_lines_of(lines) for p, each in zip(paths, outputs, strict=True)]
    weak_gain = float(np.mean([each.weak_gain for each in outputs]))
    return replace(lines, amplitude=in_voltage(parts), weak_gain=weak_gain)


def lowest_bend(stage: Stage, signal: Spectrum) -> float:
    """Roughly the lowest input voltage at which a curve in the stage bends; inf if none does."""
    return min(_curve_for(path.stage, signal).bend / abs(path.split) for path in stage.paths)


def _curve_for(stage: Stage, signal: Spectrum) -> Transfer:
    """The stage's transfer curve, with its output figures met at the frequency of this signal."""
    if stage.flat or not stage.has_output_figures:
        return transfer(stage)
    return transfer(stage.referred_to_input(_rated_hz(stage, signal)))


def _rated_hz(stage: Stage, signal: Spectrum) -> float:
    """The output frequency of the strongest tones, or of the channel if they are out of band."""
    strongest = np.lexsort((signal.power_mw, signal.order == 1))[-2:]
    tones_hz = signal.frequency_hz[strongest[signal.order[strongest] == 1]]
    tones_hz = stage.output_hz(tones_hz if tones_hz.size else signal.frequency_hz[strongest])
    centre_hz, f1_hz, f2_hz = float(tones_hz.mean()), float(tones_hz[0]), float(tones_hz[-1])
    product_hz = max(abs(2 * f1_hz - f2_hz), abs(2 * f2_hz - f1_hz), key=stage.rated_gain_db)
    out_of_band = stage.rated_gain_db(product_hz) > stage.rated_gain_db(centre_hz) + _OUT_OF_BAND_DB
    return product_hz if out_of_band else centre_hz


def _distort(stage: Stage, signal: Spectrum) -> tuple[Spectrum, float]:
    """The signal after the transfer curve, and the power gain left for a weak signal beside it."""
    used = np.flatnonzero(signal.index.any(axis=0))  # a tone that is off costs no axis
    tone_axes = int((used < signal.tone_count).sum())
    grid = grid_for(len(used), tone_axes, KINKED_SAMPLES if stage.power_law else SMOOTH_SAMPLES)
    linear = grid.spread(signal.index[:, used], signal.amplitude / 2**0.5)
    x = grid.waveform(linear)
    peak = float(np.abs(x).max())

    # Only the distortion goes through the FFT, so a line far under the tones keeps its digits.
    curve = _curve_for(stage, signal)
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
        at_input_mw = to_linear(stage.lo_leakage_dbm) / stage.flat_gain(np.array([lo_hz]))
        amplitude.append(np.sqrt(np.atleast_1d(at_input_mw)) + 0j)
    converted = replace(signal, basis_hz=np.append(signal.basis_hz, lo_hz))
    return _positive(converted, np.concatenate(index), np.concatenate(amplitude))
