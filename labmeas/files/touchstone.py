"""Touchstone files, read by scikit-rf."""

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
_MOST_PORTS = 17  # a 16-way splitter
_REMEDY = "Export it again as a Touchstone file, such as .s2p."


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def read_transmission(
    path: Path, ports: tuple[int, int] | None
) -> tuple[Array, NDArray[np.complex128]]:
    """Rising frequencies in Hz, and the transmission at each.

    `ports` are the input and the output, counted from 1. Only a two-port may go without them.
    """
    frequency_hz, s = read_s_parameters(path)
    count = s.shape[1]
    if ports is None and count != 2:
        raise InputError(
            f"{path}: not a two-port file. For a loss, name the path through its {count} ports: "
            f'loss = {{ file = "{path.name}", from = 2, to = 1 }}.'
        )
    start, end = ports or (1, 2)
    if start == end or not (1 <= start <= count and 1 <= end <= count):
        raise InputError(
            f"{path}: no path from port {start} to port {end}. Name two of its ports 1 to {count}."
        )
    through = s[:, end - 1, start - 1]
    if not np.isfinite(through).all():
        raise InputError(f"{path}: S{end}{start} must be finite. {_REMEDY}")
    if not through.all():
        raise InputError(f"{path}: S{end}{start} is zero, so it was not measured. {_REMEDY}")
    return frequency_hz, through


def read_s_parameters(path: Path) -> tuple[Array, NDArray[np.complex128]]:
    """Rising frequencies in Hz, and the S-matrix at each."""
    # Not skrf.Network: it first tries to unpickle the file.
    from skrf.io.touchstone import Touchstone

    suffix = re.fullmatch(r"\.s(\d+)p", path.suffix.lower())
    ports = _port_count(suffix[1] if suffix else "2", path)
    stream = io.StringIO(_clean(path, ports))
    stream.name = f"network.s{ports}p"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequency_hz, s = Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # the parser has no error type of its own
        raise InputError(f"{path}: not valid Touchstone ({error}). {_REMEDY}") from None
    if not len(s):
        raise InputError(f"{path}: holds no data. {_REMEDY}")
    if not np.isfinite(frequency_hz).all() or (np.diff(frequency_hz) < 0).any():
        raise InputError(f"{path}: frequencies must rise, and be finite. {_REMEDY}")
    frequency_hz, first = np.unique(frequency_hz, return_index=True)  # segments share their ends
    return frequency_hz, s[first]


def _port_count(text: str, path: Path) -> int:
    if text not in map(str, range(2, _MOST_PORTS + 1)):
        raise InputError(
            f"{path}: not a two-port file, nor one of up to {_MOST_PORTS} ports. {_REMEDY}"
        )
    return int(text)


def _clean(path: Path, ports: int) -> str:
    """The file without comments, with decimal points, and checked line by line.

    The parser counts numbers and ignores line ends, so a lost one would shift all that follow.
    """
    kept: list[str] = []
    previous = -np.inf
    owed = 0  # numbers of this frequency that are still to come; beyond two ports, lines wrap
    text = plain_signs(decode(read_bytes(path), path))
    for number, raw in enumerate(split_lines(text, path, MAX_LOSS_POINTS), 1):
        line = raw.partition("!")[0].strip().lower()
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{path}, line {number}: too long for one frequency. {_REMEDY}")
        if re.search(r"[\s;]", line.replace(", ", ",")) and "." not in line:
            line = line.replace(",", ".")
        line = re.sub(r"[,;]", " ", line).strip()
        if line.startswith(_PORTS):
            _port_count(line.removeprefix(_PORTS).strip(), path)
        if line.startswith("#") and not any(earlier[0] == "#" for earlier in kept):
            kept.append(_options(line, f"{path}, line {number}"))
        elif line.startswith("[") or (line and kept and kept[0].startswith("[version]")):
            kept.append(line)  # version 2 may wrap its lines
        elif line and line[0] != "#" and (kept or line[0].isdigit()):
            if not kept:
                raise InputError(f"{path}: no option line such as '# Hz S RI R 50'. {_REMEDY}")
            values = _floats(line)
            if ports == 2 and len(values) == 5 and values[0] <= previous:
                break  # noise parameters
            frequency = previous if owed or not values else values[0]
            owed = (owed or 1 + 2 * ports**2) - len(values)
            if not values or frequency < previous or owed < 0 or owed % 2 or (owed and ports == 2):
                raise InputError(
                    f"{path}, line {number}: expected a rising frequency and {2 * ports**2} "
                    f"numbers for it. {_REMEDY}"
                )
            previous = frequency
            kept.append(line)
    if owed:
        raise InputError(
            f"{path}: the last frequency lacks {owed} numbers, so the file was cut short. {_REMEDY}"
        )
    return "\n".join(kept) + "\n"


def _floats(line: str) -> list[float]:
    """The line's numbers; none if anything else stands in it."""
    try:
        return [float(word) for word in line.split()]
    except ValueError:
        return []


def _options(line: str, place: str) -> str:
    """The option line in full: its words may come in any order, or be left out."""
    words, _, ohms = re.sub(r"\br\s*([\d.e+]+)(.*)", r"\2|\1", line[1:]).partition("|")
    choices = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
    if set(words.split()) - {word for group in choices for word in group}:
        raise InputError(f"{place}: not an option line such as '# Hz S RI R 50'. {_REMEDY}")
    chosen = (next((w for w in group if w in words.split()), group[0]) for group in choices)
    return f"# {' '.join(chosen)} r {ohms or 50}"
