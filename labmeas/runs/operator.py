"""Asking the person at the bench. Standard output is left to the results."""

import sys
from contextlib import suppress

from labmeas.errors import Stopped


def is_there() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def discard_typed_ahead() -> None:
    """Drop what was typed or scanned at the terminal while nothing was being asked."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error, OSError):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def ask(request: str) -> None:
    """Wait until the operator has done as asked. RF must be off."""
    request = "".join(c if c.isprintable() else " " for c in request)
    print(f"RF is off. {request} Then press Enter.", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise Stopped("Standard input was closed while the run was waiting for the operator.")
