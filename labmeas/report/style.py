"""One look for every figure.

Figures are made without pyplot and leave rcParams alone, so a user's own plots are not touched.
Margins are fixed, in inches: a layout engine would draw each figure twice.
"""

import unicodedata
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font

from labmeas.errors import InputError, StorageError

# Okabe and Ito's colours, which colour-blind readers can tell apart, and two dark ones more.
BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
COLORS = (BLUE, ORANGE, GREEN, PURPLE, "#e69f00", "#56b4e9", "#5d3a9b", "#6b4f2a")
INK, GREY, GRID, RED = "#1c2430", "#6b7480", "#e3e6ea", "#b3261e"
TONE, FLOOR = BLUE, GREY

FORMATS = ("png", "svg", "pdf")
FONT_PT = 9.0
SIZE_IN = (5.4, 3.5)  # still readable when shrunk to a phone's width
_LEFT_IN, _RIGHT_IN, _TOP_IN, _BOTTOM_IN, _LEGEND_ROW_IN = 0.72, 0.2, 0.36, 0.5, 0.19
_CHARACTER_IN = 0.068  # mean width in a legend


def product_color(order: int | None) -> str:
    return {2: GREEN, 3: ORANGE, None: ORANGE}.get(order, PURPLE)


def new_figure(
    title: str, xlabel: str, ylabel: str, *, simulated: bool, size_in: tuple[float, float] = SIZE_IN
) -> tuple[Figure, Axes]:
    """A figure with one pair of axes. Pass any text of the user's through `literal` first."""
    width, height = size_in
    figure = Figure(figsize=size_in, facecolor="white", layout="none")
    figure.subplots_adjust(
        _LEFT_IN / width, _BOTTOM_IN / height, 1 - _RIGHT_IN / width, 1 - _TOP_IN / height
    )
    axes = figure.add_subplot(facecolor="white", axisbelow=True)
    # A given y spares matplotlib the search for a free place, a third of the drawing time.
    axes.set_title(title, loc="left", y=1, pad=9, color=INK, size=FONT_PT + 1, weight="bold")
    axes.set_xlabel(xlabel, color=INK, size=FONT_PT)
    axes.set_ylabel(ylabel, color=INK, size=FONT_PT)
    axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=FONT_PT, length=0, pad=5)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.grid(color=GRID, linewidth=0.7)
    for spine in axes.spines.values():
        spine.set(color=GREY, linewidth=0.7)
    if simulated:
        axes.set_title("SIMULATED", loc="right", y=1, pad=9, color=RED, size=FONT_PT, weight="bold")
    return figure, axes


def add_legend(axes: Axes, handles: Sequence[Artist] | None = None) -> None:
    """Lengthen the figure by a legend under the axes, where it hides no data. Call it last."""
    handles = axes.get_legend_handles_labels()[0] if handles is None else handles
    figure = axes.get_figure()
    if not handles or not isinstance(figure, Figure):
        return
    width, height = figure.get_size_inches()
    column_in = 0.45 + _CHARACTER_IN * max(len(str(handle.get_label())) for handle in handles)
    columns = max(1, min(len(handles), int((width - 0.2) / column_in)))
    extra = 0.1 + _LEGEND_ROW_IN * -(-len(handles) // columns)
    margins, taller = figure.subplotpars, height + extra
    figure.set_size_inches(width, taller)
    figure.subplots_adjust(
        bottom=(margins.bottom * height + extra) / taller,
        top=(margins.top * height + extra) / taller,
    )
    figure.legend(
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


def save_figure(figure: Figure, path: Path) -> None:
    """Write the format that the file name's ending asks for."""
    if path.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"{path}: not a figure format. End the name in .png, .svg or .pdf.")
    try:
        figure.savefig(path, dpi=200)
    except OSError as error:
        raise StorageError(
            f"{path}: cannot be written ({error.strerror}). Check the folder and its free space."
        ) from None
