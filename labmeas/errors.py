"""Expected failures. Each message gives the cause, then the remedy; none needs a traceback."""

import difflib
import signal
from collections.abc import Iterable

_KEPT = 400  # characters at each end of an overlong message
_SHORTEST_STEM = 4  # characters from which a word counts as a name that was cut short


class LabmeasError(Exception):
    """The base class of every failure that labmeas expects.

    The message gives the cause and the remedy. A point that cannot be measured raises nothing:
    its result has the status `invalid`.
    """

    exit_status = 3


class InputError(LabmeasError, ValueError):
    """A file, an option or an argument is wrong. The message names the place."""

    exit_status = 2

    def __init__(self, message: object = "", *details: object) -> None:
        super().__init__("\n".join(map(_shortened, str(message).split("\n"))), *details)


def _shortened(line: str) -> str:
    """Cut the middle out of an overlong line, as when it quotes a user's very long text.

    The place and the remedy are at the ends of a message, so they survive.
    """
    return line if len(line) <= 4 * _KEPT else f"{line[:_KEPT]} ... {line[-_KEPT:]}"


class InstrumentError(LabmeasError):
    """An instrument cannot be reached, is in use, or does not behave as expected."""


class StorageError(LabmeasError):
    """A file cannot be written, as when the disk is full."""


class Stopped(LabmeasError):
    """The work was stopped from outside, usually by `labmeas off`. Open the bench again."""

    def __init__(self, message: str = "stopped by `labmeas off`") -> None:
        super().__init__(message)


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. Like Ctrl-C, it passes through `except Exception`."""

    def __init__(self, signum: int) -> None:
        cause = "Ctrl-C" if signum == signal.SIGINT else f"signal {signum}"
        super().__init__(f"stopped by {cause}")
        self.exit_status = 128 + signum


def suggest(word: str, valid: Iterable[str]) -> str:
    """Word the remedy for a misspelt name: the nearest valid name, or else all valid names."""
    names, word = sorted(valid), word[:_KEPT].lower()
    longer = [name for name in names if len(word) >= _SHORTEST_STEM and name.startswith(word)]
    nearest = difflib.get_close_matches(word, longer or names, n=1, cutoff=0 if longer else 0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {', '.join(names)}."
