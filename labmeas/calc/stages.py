"""The stages of a lineup file: by the cascade equations, or with tones followed through."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from labmeas.calc.arguments import at_most_one, number, optional
from labmeas.calc.from_runs import read_measured_lineup
from labmeas.core import cascade as equations
from labmeas.core.checks import check_positive
from labmeas.core.lineup_table import Lineup, analyze_lineup
from labmeas.errors import InputError
from labmeas.units import Quantity

_DEFAULT_SPACING_HZ = 1e6
_CHANNELS_PER_GAP = 10  # the default bandwidth keeps the tones well outside the channel


def cascade(
    lineup: str | Path,
    *,
    frequency: Quantity | None = None,
    plot: str | Path | None = None,
    level: Quantity = -60.0,
    bandwidth: Quantity = 1e6,
) -> equations.Cascade:
    """Calculate the gain, noise figure and intercepts of a lineup with the cascade equations.

    The equations take every stage as matched, and assume that no filter weakens the tones.

    Args:
        lineup: The lineup file: TOML, CSV, TSV or xlsx.
        frequency: The frequency at the lineup's input, in Hz. With it, each filter's loss is
            included. A stage with a Touchstone file needs it.
        plot: A .png, .svg or .pdf file for the level diagram.
        level: The input level per tone in dBm, for the plot.
        bandwidth: The noise bandwidth in Hz, for the plot.

    Returns:
        A `Cascade` with the figures of the whole lineup, and in `stages` the figures up to each
            stage. Its fields are the keys of `labmeas calc cascade --json`.

    Raises:
        InputError: The lineup, or a file or run that it names, cannot be used, or an argument is
            impossible.
        StorageError: The plot cannot be written.
    """
    level_dbm, bandwidth_hz = number(level, "dBm", "level"), number(bandwidth, "Hz", "bandwidth")
    check_positive(bandwidth=bandwidth_hz)
    stages, sources, warnings = read_measured_lineup(Path(lineup))
    found = equations.cascade(stages, optional(frequency, "Hz", "frequency"))
    if plot is not None:
        from labmeas.report import calc_plots, style

        style.save_figure(calc_plots.level_diagram(found, level_dbm, bandwidth_hz), Path(plot))
    warnings += tuple(
        f"'{stage.name}' has gain but no noise figure, and counts as noiseless. Give it an nf."
        for stage in found.stages
        if stage.stage_gain_db > 0 and not stage.stage_nf_db
    )
    return replace(found, sources=sources, warnings=warnings + found.warnings)


def lineup(
    lineup: str | Path,
    *,
    frequency: Quantity,
    spacing: Quantity | None = None,
    side: str = "above",
    tones: Sequence[Quantity] | None = None,
    level: Quantity = -50.0,
    signal: Quantity = -110.0,
    bandwidth: Quantity | None = None,
    tone_bandwidth: Quantity = 0.0,
    plot: str | Path | None = None,
) -> Lineup:
    """Follow two tones and a wanted signal through a lineup, with its filters and mismatch.

    Args:
        lineup: The lineup file: TOML, CSV, TSV or xlsx.
        frequency: The frequency of the channel at the lineup's input, in Hz.
        spacing: The tones lie one and two spacings from the channel, so that their IM3 falls in
            the channel. The default is 1 MHz.
        side: Whether the tones lie "above" or "below" the channel.
        tones: Any two tone frequencies, instead of `spacing`.
        level: The input level per tone, in dBm.
        signal: The input level of the wanted signal, in dBm.
        bandwidth: The width of the channel, in Hz. The default is a tenth of the smallest gap
            between the channel and the two tones.
        tone_bandwidth: The width of each tone if it is modulated, in Hz. Only the warnings use it.
        plot: A .png, .svg or .pdf file for a plot of the levels after each stage.

    Returns:
        A `Lineup` with the levels and intercepts after each stage in `stages`. Its fields are
            the keys of `labmeas calc lineup --json`.

    Raises:
        InputError: The lineup, or a file or run that it names, cannot be used; an argument is
            impossible; or the lineup has no steady state and may oscillate.
        StorageError: The plot cannot be written.
    """
    frequency_hz = number(frequency, "Hz", "frequency")
    f1_hz, f2_hz = _tones_hz(frequency_hz, spacing, side, tones)
    gaps_hz = (abs(f1_hz - f2_hz), abs(f1_hz - frequency_hz), abs(f2_hz - frequency_hz))
    default_hz = min((gap for gap in gaps_hz if gap), default=1.0) / _CHANNELS_PER_GAP
    stages, sources, warnings = read_measured_lineup(Path(lineup))
    found = analyze_lineup(
        stages,
        frequency_hz=frequency_hz,
        tones_hz=(f1_hz, f2_hz),
        level_dbm=number(level, "dBm", "level"),
        signal_dbm=number(signal, "dBm", "signal"),
        bandwidth_hz=default_hz if bandwidth is None else number(bandwidth, "Hz", "bandwidth"),
        tone_bandwidth_hz=number(tone_bandwidth, "Hz", "tone_bandwidth"),
    )
    if plot is not None:
        from labmeas.report import calc_plots, style

        style.save_figure(calc_plots.lineup_plot(found), Path(plot))
    return replace(found, sources=sources, warnings=warnings + found.warnings)


def _tones_hz(
    channel_hz: float, spacing: Quantity | None, side: str, tones: Sequence[Quantity] | None
) -> tuple[float, float]:
    """The two tones, rising: as given, or placed so that their IM3 lands on the channel."""
    at_most_one(spacing=spacing, tones=tones)
    if side not in ("above", "below"):
        raise InputError(f"side is '{side}'. Use 'above' or 'below'.")
    if tones is None:
        spacing_hz = _DEFAULT_SPACING_HZ if spacing is None else number(spacing, "Hz", "spacing")
        check_positive(frequency=channel_hz, spacing=spacing_hz)
        step_hz = spacing_hz if side == "above" else -spacing_hz
        tones = [channel_hz + step_hz, channel_hz + 2 * step_hz]
    if isinstance(tones, str) or len(tones) != 2:
        raise InputError("tones takes two frequencies, such as ['400 MHz', '500 MHz'].")
    f1_hz, f2_hz = sorted(number(tone, "Hz", "tones") for tone in tones)
    return f1_hz, f2_hz
