"""Replies into values, strictly: a garbled one must never pass as a number."""

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from labmeas.core.power import Array

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?) ?([a-z]*)")
_DIGIT_GROUP = re.compile(r"(?<=\d) (?=\d)")
_ERROR = re.compile(r"([+-]?\d+)\s*(?:,\s*(.*))?")
_OPTIONS = re.compile(r'[\w ",.:/()&+-]*', re.ASCII)
_SCALES = {
    "Hz": {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "dB": {"": 1.0, "db": 1.0, "dbm": 1.0},
    "V": {"": 1.0, "v": 1.0, "vpp": 1.0, "mv": 1e-3, "mvpp": 1e-3},
    "s": {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6},
    "": {"": 1.0},
}
# No real reply is larger. SCPI writes "no value" as 9.91e37.
_LARGEST = {"Hz": 1e13, "dB": 400.0, "V": 1e3, "s": 1e5, "": 1e6}
TRACE_DBM = (-400.0, 60.0)


class Fault(Exception):
    """An exchange failed. The drivers recover from it, or turn it into an InstrumentError."""


class Refusal(Fault):
    """The instrument answers, but does not do as told."""


def number(reply: str, unit: str = "") -> float:
    """The value in `unit`: "Hz", "dB" (dBm too), "V", "s" or none.

    >>> number("3.000 000 000 00GHz", "Hz")
    3000000000.0
    """
    text = reply.lower()
    if unit == "Hz":
        text = _DIGIT_GROUP.sub("", text)
    elif not unit:
        text = {"on": "1", "off": "0"}.get(text, text)
    match = _NUMBER.fullmatch(text)
    if match and match[2] in _SCALES[unit]:
        value = float(match[1]) * _SCALES[unit][match[2]]
        if abs(value) < _LARGEST[unit]:
            return value
    raise Fault(f"the reply {reply[:60]!r} is not a plausible number")


def field(reply: str, name: str) -> str:
    """The value after `name`, in a reply that repeats its header or lists names and values.

    >>> field("C1:OUTP ON,LOAD,50", "C1:OUTP"), field("C1:OUTP ON,LOAD,50", "LOAD")
    ('ON', '50')
    """
    for word, following in pairwise(re.split("[ ,]+", reply)):
        if word.lstrip(":").upper() == name.lstrip(":").upper():
            return following
    raise Fault(f"the reply {reply[:60]!r} does not give {name}")


def register(reply: str) -> int:
    value = number(reply)
    if value < 0 or not value.is_integer():
        raise Fault(f"the reply {reply!r} is not a status word")
    return int(value)


def expect_complete(reply: str) -> None:
    if number(reply) != 1:
        raise Fault(f"the reply {reply!r} does not mean that the operation is complete")


def is_text(reply: str) -> bool:
    return bool(reply) and reply.isascii() and reply.isprintable()


def options(reply: str) -> set[str]:
    if not _OPTIONS.fullmatch(reply):
        raise Fault(f"the reply {reply[:60]!r} is not a list of options")
    return {option.strip(' "').upper() for option in reply.split(",")}


def error_entry(reply: str) -> tuple[int, str]:
    """Code and text; code 0 is an empty queue.

    >>> error_entry('-222,"Data out of range;FREQ 1,5 GHz"')
    (-222, 'Data out of range;FREQ 1,5 GHz')
    """
    match = _ERROR.fullmatch(reply)
    if not match:
        raise Fault(f"the reply {reply[:60]!r} is not an entry of the error queue")
    return int(match[1]), (match[2] or "").strip('"')


def rejects(code: int) -> bool:
    """Whether an error code means a rejected command.

    Positive codes are the maker's notices, and -4xx codes mark an interrupted query.
    """
    return -400 < code < 0


def is_syntax_error(code: int) -> bool:
    return -200 < code <= -100


def trace(reply: str, points: int | None = None) -> Array:
    """ASCII levels in dBm, with or without a block header or a trailing comma.

    >>> trace("#9000000014 -80.5, -81.25,", 2).tolist()
    [-80.5, -81.25]
    """
    try:
        text = reply[2 + int(reply[1:2]) :] if reply.startswith("#") else reply
        level_dbm = np.array([float(value) for value in text.rstrip(", ").split(",")])
    except ValueError:
        raise Fault(f"the trace {reply[:60]!r} is not a list of numbers") from None
    if points is not None and len(level_dbm) != points:
        raise Fault(f"the trace has {len(level_dbm)} points, not {points}")
    if not TRACE_DBM[0] < level_dbm.min() <= level_dbm.max() < TRACE_DBM[1]:  # NaN fails too
        raise Fault("the trace holds values that are not levels in dBm")
    return level_dbm


def quoted(rejections: Iterable[str]) -> str:
    """Entries of the error queue, to follow a message."""
    text = "; ".join(rejections)
    return f" (error {text})" if text else ""
