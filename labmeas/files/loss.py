"""Path loss: a number, a list of pairs, a table or a Touchstone file."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from labmeas.core.curve import Curve
from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.loss_table import RIPPLE_DB, read_loss_table
from labmeas.files.sizes import MAX_LOSS_POINTS, check_count
from labmeas.files.touchstone import is_touchstone, read_transmission
from labmeas.units import format_hz, parse

_SAME_LOSS_DB = 0.05  # two rows at one frequency may differ by this much


def read_loss(value: object, base: Path) -> Curve:
    """The loss in positive dB. A file name is relative to the folder `base`.

    >>> read_loss([["1 GHz", 6], ["2 GHz", "8 dB"]], Path()).at(1.5e9)
    7.0
    >>> read_loss("20 dB gain", Path()).at(1e9)
    -20.0
    """
    if isinstance(value, list | tuple):
        return _from_pairs(value)
    if isinstance(value, Mapping):
        return _between_ports(value, base)
    if isinstance(value, Path) or (isinstance(value, str) and _names_file(value, base)):
        path = _path(value, base)
        if is_touchstone(path):
            return _from_touchstone(path, None)
        return _curve(*read_loss_table(path), str(path))
    if isinstance(value, str) and value.strip().lower().endswith("gain"):
        return Curve((-parse(value.strip()[:-4], "dB"),))
    loss_db = parse(value, "dB")
    if loss_db < 0:
        raise InputError(
            f"a loss of {loss_db:g} dB is negative. Write '{-loss_db:g} dB' for a cable or pad, "
            f"or '{-loss_db:g} dB gain' for a path that amplifies."
        )
    return Curve((loss_db,))


def _path(name: str | Path, base: Path) -> Path:
    return base / (name if isinstance(name, Path) else name.strip().replace("\\", "/"))


def _between_ports(table: Mapping[object, object], base: Path) -> Curve:
    """One path through a Touchstone file of any number of ports, such as a combiner's."""
    match {str(key).lower(): value for key, value in table.items()}:
        case {"file": str(name), "from": int(start), "to": int(end), **rest} if not rest:
            if is_touchstone(path := _path(name, base)):
                return _from_touchstone(path, (start, end))
    raise InputError(
        'name a Touchstone file and two of its ports: { file = "combiner.s3p", from = 2, to = 1 }.'
    )


def _from_touchstone(path: Path, ports: tuple[int, int] | None) -> Curve:
    frequency_hz, through = read_transmission(path, ports)
    return _curve(frequency_hz, -20 * np.log10(np.abs(through)), str(path))


def _names_file(text: str, base: Path) -> bool:
    if re.search(r"\.[a-z]\w*\s*$|[/\\]", text, re.IGNORECASE) and not re.search(
        r"\.\s*db$", text, re.I
    ):
        return True
    return text.isidentifier() and len(text) < 200 and (base / text).is_file()


def _from_pairs(pairs: list[object] | tuple[object, ...]) -> Curve:
    check_count(len(pairs), MAX_LOSS_POINTS, "pairs", "the list of losses", "Give fewer pairs.")
    rows = [pair for pair in pairs if isinstance(pair, list | tuple) and len(pair) == 2]
    if not rows or len(rows) != len(pairs):
        raise InputError(
            'a list of losses holds [frequency, loss] pairs: [["1 GHz", 6.5], ["2 GHz", 7.1]].'
        )
    loss_db = np.array([parse(loss, "dB") for _, loss in rows])
    if loss_db.min() < -RIPPLE_DB:
        raise InputError(
            f"a loss of {loss_db.min():g} dB is negative. Write losses as positive dB."
        )
    return _curve(np.array([parse(f, "Hz") for f, _ in rows]), loss_db, "the list of losses")


def _curve(frequency_hz: Array, loss_db: Array, source: str) -> Curve:
    if frequency_hz.min() < 0:
        raise InputError(f"{source}: a frequency is negative. Put frequency first, then loss.")
    known_hz, first, group = np.unique(frequency_hz, return_index=True, return_inverse=True)
    for row in np.flatnonzero(np.abs(loss_db - loss_db[first][group]) > _SAME_LOSS_DB)[:1]:
        raise InputError(
            f"{source}: two different losses at {format_hz(frequency_hz[row])}. Keep one of them."
        )
    return Curve(tuple(loss_db[first].tolist()), tuple(known_hz.tolist()), source)
