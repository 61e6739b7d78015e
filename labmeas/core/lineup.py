"""Real tones, and noise, sent through a lineup. The calculators and the simulator share this."""

from collections.abc import Callable, Sequence

import numpy as np

from labmeas.core import network
from labmeas.core.passage import through
from labmeas.core.power import THERMAL_MW_PER_HZ, Array, to_linear
from labmeas.core.spectrum import Spectrum, tones
from labmeas.core.stage import Filter, Stage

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
    "waves",
]


def tune(stages: Sequence[Stage], channel_hz: float) -> tuple[Stage, ...]:
    """The lineup with every LO that follows the channel set for this one."""
    tuned = []
    for stage in stages:
        tuned.append(stage.tuned(channel_hz))
        channel_hz = abs(channel_hz + stage.lo_sign * (tuned[-1].lo_hz or 0.0))
    return tuple(tuned)


def propagate(stages: Sequence[Stage], signal: Spectrum) -> list[Spectrum]:
    """The lines that travel forwards at the input and after every stage, up to ninth order.

    >>> amplifier = Stage(gain_db=20, iip3_dbm=5)
    >>> output = propagate([amplifier], tones([999e6, 1001e6], [-45, -45]))[-1]
    >>> round(output.level_dbm(1, 0), 2), round(output.level_dbm(2, -1), 2)
    (-25.0, -125.0)
    """
    if signal.amplitude.size and _may_reflect(stages):
        return [plane.forward for plane in waves(stages, signal)]

    def run(output_mw: float) -> list[Spectrum]:
        spectra = [signal]
        for stage in stages:
            spectra.append(through(stage, spectra[-1], output_mw))
        return spectra

    spectra = run(0.0)
    return run(float(spectra[-1].power_mw.sum())) if _detects_output(stages) else spectra


def waves(
    stages: Sequence[Stage], signal: Spectrum, angles: network.Angles = network.typical_angles
) -> list[network.Plane]:
    """The lines that travel forwards and backwards, at the input and after every stage."""
    planes = network.solve(stages, signal, 0.0, angles)
    if _detects_output(stages):
        return network.solve(stages, signal, float(planes[-1].forward.power_mw.sum()), angles)
    return planes


def _may_reflect(stages: Sequence[Stage]) -> bool:
    """Whether a backward wave could turn round. The source and the load are matched."""
    return len(stages) > 1 and any(stage.has_ports for stage in stages)


def _detects_output(stages: Sequence[Stage]) -> bool:
    return any(s.agc_dbm is not None and s.agc_detector == "output" for s in stages)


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
    sidebands only, as the Friis equation assumes. Mismatch changes the gain for the noise that
    enters a stage, but not the noise that the stage adds.

    >>> output = noise_density([Stage(gain_db=20, nf_db=3)], np.array([1e9]))
    >>> round(float(10 * np.log10(output[0])), 2)
    -150.98
    """
    if not stages:
        return source(frequency_hz) if source else np.full(len(frequency_hz), THERMAL_MW_PER_HZ)
    *ahead, stage = stages

    def incident(input_hz: Array) -> Array:
        density = noise_density(ahead, input_hz, spectra, source, rbw_hz)
        if ahead and stage.has_ports:
            return density * network.mismatch_gain(ahead, stage, input_hz)
        return density

    if stage.lo_hz is None:
        density = incident(frequency_hz)
    else:
        lo_hz = stage.lo_hz + stage.lo_error_hz
        sidebands_hz = np.concatenate([lo_hz + frequency_hz, np.abs(lo_hz - frequency_hz)])
        density = incident(sidebands_hz).reshape(2, -1).max(axis=0)
        if spectra and stage.lo_phase_noise_dbc_hz is not None:
            lines = spectra[len(ahead)]
            line_hz = stage.output_hz(lines.frequency_hz)
            density += phase_noise(
                frequency_hz, line_hz, lines.power_mw, stage.lo_phase_noise_dbc_hz, rbw_hz
            )
    weak_gain = spectra[len(stages)].weak_gain if spectra else 1.0
    return _noise_behind(stage, density, frequency_hz, weak_gain)


def _noise_behind(stage: Stage, density: Array, frequency_hz: Array, weak_gain: float) -> Array:
    """The density at a stage's output, from that at its input."""
    if stage.branches:
        # With the noise of the splitter's resistors, each branch gets 290 K of its own.
        thermal = np.full(len(density), THERMAL_MW_PER_HZ)
        gain = np.abs(stage.voltage_gain(frequency_hz)) ** 2 * weak_gain
        noise: Array = (density - thermal) * gain
        for path in stage.paths:
            noise += abs(path.combine) ** 2 * _noise_behind(
                path.stage, thermal, frequency_hz, weak_gain
            )
        return noise
    density = density + stage.excess_noise(frequency_hz) * THERMAL_MW_PER_HZ
    passed = stage.filter_gain(frequency_hz) * weak_gain
    # What a filter or a gain control takes away, it replaces with its own thermal noise.
    replaced = THERMAL_MW_PER_HZ * np.maximum(1 - passed, 0.0)
    return density * stage.flat_gain(frequency_hz) * passed + replaced
