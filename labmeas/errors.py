"""Expected failures. Each message gives the cause, then the remedy; none needs a traceback."""

import difflib
from collections.abc import Iterable

_KEPT = 400  # characters at each end of an overlong message


class LabmeasError(Exception):
    """Base of every expected failure."""

    exit_status = 3


class InputError(LabmeasError, ValueError):
    """A file, flag or argument is wrong."""

    exit_status = 2

    def __init__(self, message: object = "", *details: object) -> None:
        super().__init__("\n".join(map(_shortened, str(message).split("\n"))), *details)


def _shortened(line: str) -> str:
    """A message quotes the user's text, of any length. The place and the remedy are at its ends."""
    return line if len(line) <= 4 * _KEPT else f"{line[:_KEPT]} ... {line[-_KEPT:]}"


class InstrumentError(LabmeasError):
    """An instrument is unreachable, busy or misbehaving."""


class StorageError(LabmeasError):
    """Results cannot be written."""


class Stopped(LabmeasError):
    """`labmeas off` was run on this bench, which must be opened anew."""

    def __init__(self, message: str = "stopped by `labmeas off`") -> None:
        super().__init__(message)


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. Like Ctrl-C, it passes through `except Exception`."""

    def __init__(self, signum: int) -> None:
        super().__init__(f"stopped by signal {signum}")
        self.exit_status = 128 + signum


def suggest(word: str, valid: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest valid one, or else all of them."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(word[:_KEPT].lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {', '.join(names)}."
