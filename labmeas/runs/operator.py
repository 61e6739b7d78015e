"""Asking the person at the bench. Standard output is left to the results."""

import sys

from labmeas.errors import Stopped


def is_there() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def ask(request: str) -> None:
    """Wait until the operator has done as asked. RF must be off."""
    request = "".join(c if c.isprintable() else " " for c in request)
    print(f"RF is off. {request} Then press Enter.", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise Stopped("standard input was closed while the run was waiting for the operator")
