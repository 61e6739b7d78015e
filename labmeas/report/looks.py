"""How the curves of one plot are told apart, and the legend that says so."""

from collections.abc import Collection
from typing import Any, NamedTuple

from matplotlib.lines import Line2D

from labmeas.report import style
from labmeas.report.points import Axis, Setting

Settings = tuple[tuple[Axis, Setting], ...]  # what is fixed along one curve

MOST_CURVES = len(style.COLORS)  # that colour alone tells apart
_MOST_CROSSED = 20
_MOST_PLAIN = 4  # up to here, a legend entry for each curve is as short as one for each setting
_DASHES: tuple[dict[str, Any], ...] = (
    {"marker": "o", "linestyle": "-"},
    {"marker": "^", "linestyle": (0, (4, 1.6)), "markerfacecolor": "white"},
    {"marker": "s", "linestyle": (0, (1, 1.4))},
    {"marker": "D", "linestyle": (0, (5, 1.4, 1, 1.4)), "markerfacecolor": "white"},
)


class Crossed(NamedTuple):
    """One setting gives a curve its colour, and the others its dashes and its marks."""

    looks: dict[Settings, dict[str, Any]]
    legend: list[Line2D]  # a column of colours, and one of dashes
    rows: int


def label_of(settings: Settings) -> str:
    return ", ".join(axis.phrase(value) for axis, value in settings)


def can_tell_apart(curves: Collection[Settings]) -> bool:
    return len(curves) <= MOST_CURVES or _split(curves) is not None


def crossed(curves: Collection[Settings]) -> Crossed | None:
    """Colours and dashes for the curves. None if colours alone will do, or there are too many."""
    if len(curves) <= _MOST_PLAIN or not (split := _split(curves)):
        return None
    colors = dict(zip(dict.fromkeys(a for a, _ in split.values()), style.COLORS, strict=False))
    dashes = dict(zip(dict.fromkeys(b for _, b in split.values()), _DASHES, strict=False))
    rows = max(len(colors), len(dashes))

    def column(looks: dict[Settings, dict[str, Any]]) -> list[Line2D]:
        keys = [Line2D([], [], label=style.literal(label_of(x)), **looks[x]) for x in looks]
        return keys + [style.blank_key() for _ in range(rows - len(keys))]

    return Crossed(
        {curve: {"color": colors[a], **dashes[b]} for curve, (a, b) in split.items()},
        column({part: {"color": color, "linewidth": 3} for part, color in colors.items()})
        + column({part: {"color": style.INK, "ms": 4, **look} for part, look in dashes.items()}),
        rows,
    )


def _split(curves: Collection[Settings]) -> dict[Settings, tuple[Settings, Settings]] | None:
    """Each curve's settings in two parts: for its colour, and for its dashes."""
    if len(curves) > _MOST_CROSSED:
        return None
    for axis in dict.fromkeys(axis for curve in curves for axis, _ in curve):
        split = {
            curve: (
                tuple(x for x in curve if x[0] == axis),
                tuple(x for x in curve if x[0] != axis),
            )
            for curve in curves
        }
        colors, dashes = ({parts[n] for parts in split.values()} for n in (0, 1))
        if 1 < len(colors) <= MOST_CURVES and 1 < len(dashes) <= len(_DASHES):
            return split if all(colors) and all(dashes) else None
    return None
