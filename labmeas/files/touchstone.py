"""Two-port Touchstone files, read by scikit-rf."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labmeas.core.power import Array
from labmeas.errors import InputError
from labmeas.files.sizes import MAX_LOSS_POINTS
from labmeas.files.text import decode, read_bytes, split_lines
from labmeas.units import plain_signs

_LONGEST_LINE = 10_000  # characters; nine numbers need 250
_PORTS = "[number of ports]"  # the parser reserves memory for its square
_REMEDY = "Export it again as a two-port Touchstone (.s2p) file."


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def read_s21(path: Path) -> tuple[Array, NDArray[np.complex128]]:
    """Rising frequencies in Hz, and S21 at each."""
    # Not skrf.Network: it first tries to unpickle the file.
    from skrf.io.touchstone import Touchstone

    if is_touchstone(path) and path.suffix.lower() not in (".s2p", ".ts"):
        raise InputError(f"{path}: not a two-port file. {_REMEDY}")
    stream = io.StringIO(_clean(path))
    stream.name = "two-port.s2p"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequency_hz, s = Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # the parser has no error type of its own
        raise InputError(f"{path}: not valid Touchstone ({error}). {_REMEDY}") from None
    if s.shape[1:] != (2, 2) or not len(s):
        raise InputError(f"{path}: holds no two-port data. {_REMEDY}")
    s21 = s[:, 1, 0]
    if not np.isfinite([frequency_hz, s21]).all() or (np.diff(frequency_hz) < 0).any():
        raise InputError(f"{path}: frequencies must rise, and values be finite. {_REMEDY}")
    if not s21.all():
        raise InputError(f"{path}: S21 is zero, so it was not measured. {_REMEDY}")
    frequency_hz, first = np.unique(frequency_hz, return_index=True)  # segments share their ends
    return frequency_hz, s21[first]


def _clean(path: Path) -> str:
    """The file without comments, with decimal points, and checked line by line.

    The parser counts numbers and ignores line ends, so a lost one would shift all that follow.
    """
    kept: list[str] = []
    previous = -np.inf
    text = plain_signs(decode(read_bytes(path), path))
    for number, raw in enumerate(split_lines(text, path, MAX_LOSS_POINTS), 1):
        line = raw.partition("!")[0].strip().lower()
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{path}, line {number}: too long for one frequency. {_REMEDY}")
        if re.search(r"[\s;]", line.replace(", ", ",")) and "." not in line:
            line = line.replace(",", ".")
        line = re.sub(r"[,;]", " ", line).strip()
        if line.startswith(_PORTS) and line.removeprefix(_PORTS).strip() != "2":
            raise InputError(f"{path}: not a two-port file. {_REMEDY}")
        if line.startswith("#") and not any(earlier[0] == "#" for earlier in kept):
            kept.append(_options(line, f"{path}, line {number}"))
        elif line.startswith("[") or (line and kept and kept[0].startswith("[version]")):
            kept.append(line)  # version 2 may wrap its lines
        elif line and line[0] != "#" and (kept or line[0].isdigit()):
            if not kept:
                raise InputError(f"{path}: no option line such as '# Hz S RI R 50'. {_REMEDY}")
            try:
                values = [float(word) for word in line.split()]
            except ValueError:
                values = []
            if len(values) == 5 and values[0] <= previous:
                break  # noise parameters
            if len(values) != 9 or values[0] < previous:
                raise InputError(
                    f"{path}, line {number}: expected a rising frequency and eight numbers. "
                    + _REMEDY
                )
            previous = values[0]
            kept.append(line)
    return "\n".join(kept) + "\n"


def _options(line: str, place: str) -> str:
    """The option line in full: its words may come in any order, or be left out."""
    words, _, ohms = re.sub(r"\br\s*([\d.e+]+)(.*)", r"\2|\1", line[1:]).partition("|")
    choices = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
    if set(words.split()) - {word for group in choices for word in group}:
        raise InputError(f"{place}: not an option line such as '# Hz S RI R 50'. {_REMEDY}")
    chosen = (next((w for w in group if w in words.split()), group[0]) for group in choices)
    return f"# {' '.join(chosen)} r {ohms or 50}"
