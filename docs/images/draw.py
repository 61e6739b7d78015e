"""Draw the pictures of methods.md: `python docs/images/draw.py`.

They are sketches. Their levels are those of the page's worked examples.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

TONE, PRODUCT, SIGNAL = "#1f5fa8", "#c8401e", "#1d7a46"
NOISE, CHANNEL, INK = "#c9cdd2", "#fdf3d0", "#222222"
CHANNEL_HALF_WIDTH = 0.45  # in tone spacings, as are all frequencies here


def panels(*titles: str) -> list[Axes]:
    """A new figure, with panels side by side that share their level axis."""
    figure = Figure(figsize=(8, 3.4), dpi=110, facecolor="white", layout="constrained")
    row = list(figure.subplots(1, len(titles), sharey=True, squeeze=False)[0])
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title, fontsize=11, loc="left")
        axes.spines[["top", "right"]].set_visible(False)
    return row


def spectrum(
    axes: Axes,
    ticks: Mapping[float, str],
    limits_dbm: tuple[float, float],
    floor_dbm: float,
    margin: float = 0.8,
) -> None:
    """Set up a spectrum with a noise floor and named frequencies."""
    x = np.linspace(min(ticks) - margin, max(ticks) + margin, 160)
    ripple_db = np.random.default_rng(1).normal(0, (limits_dbm[1] - limits_dbm[0]) / 200, len(x))
    axes.fill_between(x, limits_dbm[0], floor_dbm + ripple_db, color=NOISE, linewidth=0, zorder=1)
    axes.set(xlim=(x[0], x[-1]), ylim=limits_dbm)
    axes.set_xticks(list(ticks), list(ticks.values()))


def channel(axes: Axes) -> None:
    axes.axvspan(-CHANNEL_HALF_WIDTH, CHANNEL_HALF_WIDTH, color=CHANNEL, zorder=0)


def label(axes: Axes, x: float, y: float, text: str, colour: str = INK) -> None:
    """Write a text just above a place."""
    axes.annotate(text, (x, y), (0, 4), textcoords="offset points", ha="center", color=colour)


def line(
    axes: Axes, x: float, level_dbm: float, colour: str, text: str = "", style: str = "solid"
) -> None:
    """Draw one spectral line."""
    axes.vlines(x, axes.get_ylim()[0], level_dbm, colour, style, linewidth=3)
    label(axes, x, level_dbm, text, colour)


def gap(axes: Axes, x: float, low: float, high: float, text: str, reach: float = 0.0) -> None:
    """Mark a difference of levels, with guides that reach sideways from the arrow's ends."""
    arrow = {"arrowstyle": "<->", "color": INK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (x, low), (x, high), arrowprops=arrow)
    axes.annotate(text, (x, (low + high) / 2), (5, 0), textcoords="offset points", va="center")
    axes.hlines([low, high], x, x + reach, INK, "dotted", linewidth=0.8)


def save(first: Axes, level: str, name: str) -> None:
    """Name the level axis and write the figure. A palette keeps the file small."""
    first.set_ylabel(level)
    figure = first.get_figure(root=True)
    assert figure
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    image = Image.frombytes("RGBA", size, pixels).convert("RGB")
    small = image.quantize(64, Image.Quantize.MAXCOVERAGE)
    small.save(Path(__file__).with_name(f"method-{name}.png"), optimize=True)


def in_band() -> None:
    (axes,) = panels("Both tones and both IM3 products come out of the DUT")
    spectrum(axes, {-1.5: "2f1-f2", -0.5: "f1", 0.5: "f2", 1.5: "2f2-f1"}, (-100, 10), -88)
    line(axes, -0.5, -5, TONE, "tone 1")
    line(axes, 0.5, -5, TONE, "tone 2")
    line(axes, -1.5, -65, PRODUCT, "lower product")
    line(axes, 1.5, -65, PRODUCT, "upper product")
    gap(axes, 1.0, -65, -5, "60 dB", reach=-0.5)
    axes.hlines(-65, 1.0, 1.5, INK, "dotted", linewidth=0.8)
    label(axes, 0, -87, "noise floor")
    save(axes, "Output level (dBm)", "in-band")


def intercept() -> None:
    (axes,) = panels("The intercept is where the two straight lines would meet")
    level_dbm = np.linspace(-35, 7, 100)
    compression_db = 10 * np.log10(1 + 10 ** ((level_dbm + 1) / 10))
    for slope, colour in ((1, TONE), (3, PRODUCT)):
        straight_dbm = 25 + slope * (level_dbm - 5)
        axes.plot(level_dbm, straight_dbm, "--", color=colour, linewidth=1)
        axes.plot(level_dbm, straight_dbm - slope * compression_db, color=colour, linewidth=2.5)
    axes.plot(5, 25, "o", color=INK)
    label(axes, 1.5, 32, "IIP3 5 dBm, OIP3 25 dBm")
    label(axes, -20, 7, "tone: 1 dB per dB", TONE)
    label(axes, -9, -56, "IM3: 3 dB per dB", PRODUCT)
    label(axes, 3.5, -22, "the real DUT\ncompresses")
    gap(axes, -25, -65, -5, "60 dB")
    axes.set(xlim=(-35, 10), ylim=(-100, 45), xlabel="Input level per tone (dBm)")
    save(axes, "Output level (dBm)", "intercept")


def imd() -> None:
    (axes,) = panels("The tones are set to a stated level, and each product is read in dBc")
    names = ("3f1-2f2", "2f1-f2", "f1", "f2", "2f2-f1", "3f2-2f1")
    spectrum(axes, {k - 2.5: name for k, name in enumerate(names)}, (-45, 40), -37, margin=1.2)
    axes.axhline(28, color=INK, linestyle="dotted", linewidth=0.8)
    label(axes, -2.6, 28, "output_level = 28 dBm")
    line(axes, -0.5, 28, TONE, "tone 1")
    line(axes, 0.5, 28, TONE, "tone 2")
    for x, level_dbm, name in ((-2.5, -18, 5), (-1.5, -5, 3), (1.5, -2, 3), (2.5, -16, 5)):
        line(axes, x, level_dbm, PRODUCT, f"IM{name}")
    gap(axes, 1.8, -2, 28, "-30 dBc", reach=-0.3)
    gap(axes, 2.8, -16, 28, "-44 dBc", reach=-0.3)
    save(axes, "Output level (dBm)", "imd")


def virtual_tone() -> None:
    first, second = panels("1. One signal on the channel gives the gain", "2. Two tones beside it")
    for axes in (first, second):
        spectrum(axes, {0: "channel", 1: "f1", 2: "f2"}, (-100, 20), -88, margin=1.0)
        channel(axes)
    line(first, 0, -60, SIGNAL, "signal")
    label(first, 1.7, -72, "-100 dBm in, -60 dBm out:\n40 dB of gain", SIGNAL)
    for x in (1, 2):
        line(second, x, 0, TONE, style="dotted")
    label(second, 1.5, 0, "virtual tones:\n-40 dBm + 40 dB", TONE)
    line(second, 0, -64, PRODUCT, "product")
    gap(second, 2.25, -64, 0, "64 dB", reach=-0.25)
    second.hlines(-64, 0, 2, INK, "dotted", linewidth=0.8)
    save(first, "Output level (dBm)", "virtual-tone")


def desense() -> None:
    row = panels("1. RF off", "2. One signal on the channel", "3. Two tones beside it")
    for axes in row:
        spectrum(axes, {0: "channel", 1: "f1", 2: "f2"}, (-118, -94), -112)
        channel(axes)
    label(row[0], 1.6, -111.8, "noise: -112 dBm")
    line(row[1], 0, -100, SIGNAL, "signal")
    gap(row[1], 0.7, -112, -100, "S/N 12 dB", reach=-0.7)
    for x in (1, 2):
        line(row[2], x, -98.5, TONE)
        row[2].plot(x, -98.5, "^", color=TONE, markersize=9)
    label(row[2], 1.5, -98, "-40 dBm, off scale", TONE)
    row[2].bar(0, 3, 2 * CHANNEL_HALF_WIDTH, -112, color=PRODUCT)
    label(row[2], 0, -109, "product:\n+3 dB", PRODUCT)
    save(row[0], "Level at the input (dBm)", "desense")


def compression() -> None:
    first, second = panels("1. A weak tone gives the gain", "2. A strong tone comes out 1 dB short")
    for axes in (first, second):
        spectrum(axes, {0: "tone"}, (-30, 24), -25, margin=1.5)
    line(first, 0, -15, TONE, "-35 dBm in, -15 dBm out:\n20 dB of gain")
    line(second, 0, 14, TONE, "-5 dBm in, 14 dBm out:\n19 dB of gain")
    line(second, 0.8, -12, SIGNAL, "weak\nsecond tone")
    save(first, "Output level (dBm)", "compression")


def noise_figure() -> None:
    (axes,) = panels("With RF off, the output noise exceeds the amplified thermal noise")
    spectrum(axes, {0: "frequency"}, (-150, -136), -140, margin=2)
    label(axes, -1, -139.8, "output noise: -140 dBm/Hz")
    axes.axhline(-144, color=TONE, linestyle="dashed")
    label(axes, -1, -145.5, "thermal noise: -174 dBm/Hz + 30 dB of gain", TONE)
    gap(axes, 0.8, -144, -140, "noise figure: 4 dB")
    save(axes, "Noise density (dBm/Hz)", "noise-figure")


def substitution() -> None:
    first, second = panels("1. Two tones: the meter reads S4", "2. One signal is raised to read S4")
    for axes in (first, second):
        spectrum(axes, {0: "channel", 1: "f1", 2: "f2"}, (-135, -25), -125)
        channel(axes)
        axes.axhline(-104, color=INK, linestyle="dotted", linewidth=0.8)
    line(first, 1, -40, TONE, "tone 1")
    line(first, 2, -40, TONE, "tone 2")
    line(first, 0, -104, PRODUCT, "product")
    line(second, 0, -104, SIGNAL, "signal")
    label(second, 1.6, -104, "so the product\nequals -104 dBm")
    save(first, "Level at the input (dBm)", "substitution")


if __name__ == "__main__":
    in_band()
    intercept()
    imd()
    virtual_tone()
    desense()
    compression()
    noise_figure()
    substitution()
