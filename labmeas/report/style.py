"""One look for every figure.

Figures are made without pyplot and leave rcParams alone, so a user's own plots are not touched.
Margins are worked out in inches: a layout engine would draw each figure twice.
"""

import unicodedata
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.path import Path as Outline
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from labmeas.core.power import Array
from labmeas.errors import InputError, StorageError
from labmeas.units import format_hz

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two dark ones more.
BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
COLORS = (BLUE, ORANGE, GREEN, PURPLE, "#e69f00", "#56b4e9", "#5d3a9b", "#6b4f2a")
INK, GREY, GRID, RED = "#1c2430", "#6b7480", "#e3e6ea", "#b3261e"
NOTE, CROWD = "#4a535f", "#8f9aa7"  # of a subtitle, and of units that are not named
TONE, FLOOR = BLUE, GREY
MISSING_LOOK: dict[str, Any] = {"marker": "x", "ms": 6, "color": RED, "ls": "", "clip_on": False}

FORMATS = ("png", "svg", "pdf")
FONT_PT = 9.0
SIZE_IN = (5.0, 3.4)  # still readable when shrunk to a phone's width
WIDE_IN = 7.0  # a figure of this width or more takes the page's whole width
_LEFT_IN, _RIGHT_IN, _TOP_IN, _BOTTOM_IN, _LINE_IN = 0.78, 0.2, 0.36, 0.48, 0.19
_CHARACTER_IN, _KEY_IN = 0.062, 0.4  # in a legend: a character's mean width, and a sample's
_SUBTITLE_LINE_IN = 0.15
_SUBTITLE_CHARACTERS, _SUBTITLE_LINES = 66, 3
_DIGIT_IN, _LABEL_GAP_IN = 0.08, 0.14  # of a tick's label, and the least room between two
_Y_TITLE_IN = 0.28  # of the left margin, for the y axis's title and the gaps beside it
_MOST_X_STEPS = 7
_HZ = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1.0, "Hz"))


class Plot(NamedTuple):
    name: str  # safe as a file name
    figure: Figure
    caption: str


def product_color(order: int | None) -> str:
    return {2: GREEN, 3: ORANGE, None: ORANGE}.get(order, PURPLE)


def bound_look(color: str, *, upper: bool) -> dict[str, Any]:
    """Marks for bounds: a bar at the number, and an arrow to where the truth lies."""
    strokes = [(-0.4, 0), (0.4, 0), (0, 0), (0, 1), (-0.25, 0.65), (0, 1), (0.25, 0.65)]
    move, line = Outline.MOVETO, Outline.LINETO
    arrow = Outline(
        np.array(strokes) * (1, -1 if upper else 1), [move, line, move, line, move, line, line]
    )
    return {"marker": arrow, "ms": 17, "mfc": "none", "mew": 1.1, "color": color, "ls": ""}


def new_figure(
    title: str,
    xlabel: str,
    ylabel: str,
    *,
    simulated: bool,
    subtitle: str = "",
    size_in: tuple[float, float] = SIZE_IN,
) -> tuple[Figure, Axes]:
    """A figure with one pair of axes. Pass any text of the user's through `literal` first."""
    width, height = size_in
    figure = Figure(figsize=size_in, facecolor="white")
    figure.set_layout_engine("none")
    top_in = _TOP_IN + _SUBTITLE_LINE_IN * len(subtitle.splitlines())
    figure.subplots_adjust(
        _LEFT_IN / width, _BOTTOM_IN / height, 1 - _RIGHT_IN / width, 1 - top_in / height
    )
    axes = figure.add_subplot(facecolor="white", axisbelow=True)
    # A given y spares matplotlib the search for a free place.
    heading: dict[str, Any] = {"y": 1, "pad": 72 * top_in - 17, "weight": "bold"}
    axes.set_title(title, loc="left", color=INK, size=FONT_PT + 1, **heading)
    if simulated:
        axes.set_title("SIMULATED", loc="right", color=RED, size=FONT_PT, **heading)
    if subtitle:
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(subtitle, (0, 1), (0, 4), va="bottom", c=NOTE, size=FONT_PT - 1, **place)
    axes.set_xlabel(xlabel, color=INK, size=FONT_PT)
    axes.set_ylabel(ylabel, color=INK, size=FONT_PT)
    axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=FONT_PT, length=0, pad=5)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.grid(color=GRID, linewidth=0.7)
    for spine in axes.spines.values():
        spine.set(color=GREY, linewidth=0.7)
    return figure, axes


def conditions(phrases: Sequence[str]) -> str:
    """A subtitle of the DUT's name and the test conditions, in lines that fit."""
    lines: list[str] = []
    for phrase in filter(None, phrases):
        text = literal(phrase, _SUBTITLE_CHARACTERS)
        if lines and len(joined := f"{lines[-1]} \u00b7 {text}") <= _SUBTITLE_CHARACTERS:
            lines[-1] = joined
        else:
            lines.append(text)
    return "\n".join(lines[:_SUBTITLE_LINES]) + " \u2026" * (len(lines) > _SUBTITLE_LINES)


def add_legend(axes: Axes, handles: Sequence[Artist] | None = None, *, rows: int = 1) -> None:
    """Lengthen the figure by a legend under the axes, where it hides no data. Call it last.

    It has `rows` rows, or as many more as its labels need.
    """
    handles = axes.get_legend_handles_labels()[0] if handles is None else handles
    if not handles:
        return
    width_in = axes.figure.bbox.width / axes.figure.dpi
    widths_in = [_KEY_IN + _CHARACTER_IN * len(str(handle.get_label())) for handle in handles]

    def fits(rows: int) -> bool:
        starts = range(0, len(widths_in), rows)
        return sum(max(widths_in[n : n + rows]) for n in starts) <= width_in - _RIGHT_IN

    rows = next(filter(fits, range(rows, len(handles))), len(handles))
    columns = -(-len(handles) // rows)
    handles = [*handles, *(blank_key() for _ in range(columns * rows - len(handles)))]
    _lengthen(axes, 0.1 + _LINE_IN * rows)
    axes.figure.legend(
        handles=handles,
        loc="lower center",
        ncols=columns,
        frameon=False,
        fontsize=FONT_PT - 0.5,
        labelcolor=INK,
        columnspacing=1.2,
        handletextpad=0.5,
        borderaxespad=0.2,
    )


def blank_key() -> Line2D:
    """An empty place in a legend, which keeps the entries after it in their column."""
    return Line2D([], [], linestyle="", label=" ")


def _lengthen(axes: Axes, extra_in: float) -> None:
    """Add to the bottom margin; the axes keep their size."""
    figure = cast(Figure, axes.figure)
    (width, height), margins = figure.get_size_inches(), figure.subplotpars
    taller = height + extra_in
    figure.set_size_inches(width, taller)
    figure.subplots_adjust(
        bottom=(margins.bottom * height + extra_in) / taller,
        top=(margins.top * height + extra_in) / taller,
    )


def make_room_for_y_labels(axes: Axes) -> None:
    """Widen the left margin if long y labels would push the axis's title off the figure.

    The axes keep their size. Call it after plotting.
    """
    labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
    extra_in = _Y_TITLE_IN + _DIGIT_IN * max(map(len, labels), default=0) - _LEFT_IN
    if extra_in > 0:
        figure = cast(Figure, axes.figure)
        (width, height), margins = figure.get_size_inches(), figure.subplotpars
        wider = width + extra_in
        figure.set_size_inches(wider, height)
        figure.subplots_adjust(
            left=(margins.left * width + extra_in) / wider,
            right=(margins.right * width + extra_in) / wider,
        )


def label_hz(axes: Axes, name: str, *, log: bool = False) -> None:
    """Label an x axis whose data is in Hz. Call it after plotting."""
    if log:
        label_log(axes, format_hz)
        axes.set_xlabel(name)
        return
    low, high = axes.get_xlim()
    size = max(abs(low), abs(high))
    digits = np.log10(6 * size / (high - low))  # that a label needs
    units = _HZ[1:] if digits > 2.5 else _HZ  # 1420.4 MHz reads better than 1.4204 GHz
    scale, unit = next((each for each in units if size >= each[0]), _HZ[-1])
    axes.xaxis.set_major_formatter(lambda hz, _: f"{round(hz, 3) / scale:z.11g}")
    space_x_labels(axes)
    axes.set_xlabel(f"{name} ({unit})")


def space_x_labels(axes: Axes, *, integer: bool = False) -> None:
    """Give a linear x axis as many labels as have room."""
    for steps in range(_MOST_X_STEPS, 0, -1):
        axes.xaxis.set_major_locator(MaxNLocator(steps, steps=[1, 2, 5, 10], integer=integer))
        if _labels_have_room(axes):
            return


def _labels_have_room(axes: Axes) -> bool:
    """Whether no label of the x axis touches the next, or reaches past the figure's edge."""
    low, high = axes.get_xlim()
    ticks = [float(tick) for tick in axes.xaxis.get_majorticklocs() if low <= tick <= high]
    labels = axes.xaxis.get_major_formatter().format_ticks(ticks)
    half_in = np.array([len(label) for label in labels]) * _DIGIT_IN / 2
    pixels = axes.get_xaxis_transform().transform([(tick, 0) for tick in ticks] or [(low, 0)])
    centre_in = pixels[: len(ticks), 0] / axes.figure.dpi
    gaps_in = np.diff(centre_in) - half_in[:-1] - half_in[1:]
    inside = centre_in + half_in <= axes.figure.bbox.width / axes.figure.dpi
    return bool(np.all(gaps_in >= _LABEL_GAP_IN) and inside.all())


def label_log(axes: Axes, text: Callable[[float], str]) -> None:
    """A logarithmic x axis with plain labels; matplotlib's own would start its slow TeX parser."""
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda value, _: text(value))
    axes.xaxis.set_minor_locator(NullLocator())
    low, high = axes.get_xlim()
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    choices = [np.outer(decades, steps).ravel() for steps in ((1, 2, 5), (1, 3))]
    for ticks in (*choices, *(decades[::stride] for stride in range(1, len(decades) + 1))):
        axes.xaxis.set_major_locator(FixedLocator(ticks.tolist()))
        if _labels_have_room(axes):
            return


def label_names(axes: Axes, name: str, names: Sequence[str]) -> None:
    """An x axis with the users' `names` at 0, 1, 2 and so on; slanted if they are long."""
    places = range(0, len(names), -(-len(names) // 14))
    labels = [literal(names[place], 22) for place in places]
    length_in = _DIGIT_IN * max(map(len, labels)) + _LABEL_GAP_IN
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.set_xlabel(name)
    if length_in * len(labels) <= SIZE_IN[0] - _LEFT_IN - _RIGHT_IN:
        axes.set_xticks(places, labels)
    else:
        axes.set_xticks(places, labels, rotation=55, ha="right", rotation_mode="anchor")
        _lengthen(axes, 0.75 * length_in)


def extremes(values: Array, most: int) -> NDArray[np.intp]:
    """Indices of about `most` values that keep a curve's look: every peak and dip stays.

    >>> extremes(np.array([1.0, 9, 2, 0, 3, 4, 4, -7, 5, 4]), 4).tolist()
    [0, 1, 3, 7, 8, 9]
    """
    if len(values) <= most:
        return np.arange(len(values))
    kept = [0, len(values) - 1]
    for part in np.array_split(np.arange(len(values)), most // 2):
        known = part[np.isfinite(values[part])]
        kept += known[np.argsort(values[known])[[0, -1]]].tolist() if len(known) else [part[0]]
    return np.unique(kept)


def literal(text: str, longest: int = 48) -> str:
    r"""A user's text as matplotlib must be given it: never maths, and no empty boxes.

    A character that the font lacks is spelt as its code, so that two names stay different.

    >>> print(literal("$5 or $6, \u9ad8"))
    \$5 or \$6, \u9ad8
    """
    text = "".join(map(_drawable, " ".join(text.split())))
    if len(text) > longest:  # names tend to differ at the end
        text = f"{text[: longest // 2]}\u2026{text[1 - longest // 2 :]}"
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend would skip "_name"


@cache
def _drawable(character: str) -> str:
    if " " <= character <= "~":
        return character
    font = get_font(findfont("DejaVu Sans"))
    if unicodedata.category(character)[0] != "C" and font.get_char_index(ord(character)):
        return character
    return character.encode("unicode_escape").decode()


def without_tex(figure: Figure) -> Figure:
    """Undo a user's `text.usetex`, under which a name, or our own "95 %", would be run as LaTeX."""
    if matplotlib.rcParams["text.usetex"]:
        for text in figure.findobj(Text):
            text.set_usetex(False)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    """Write the format that the file name's ending asks for."""
    if path.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"{path}: not a figure format. End the name in .png, .svg or .pdf.")
    try:
        without_tex(figure).savefig(path, dpi=200)
    except OSError as error:
        raise StorageError(
            f"{path}: cannot be written ({error.strerror}). Check the folder and its free space."
        ) from None
