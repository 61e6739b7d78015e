"""A second process, which switches RF off if this one dies without doing so.

It is given its orders as one line on its standard input. A second line dismisses it. If the input
ends first, its parent is dead. It waits with the standard library alone, so that starting it
takes little from the run.
"""

import json
import os
import signal
import stat
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

_RESCUE = "labmeas.bench.rescue"
_PRELOAD_S = 5.0  # by then the run has started, and a short one has ended
_POLL_S = 0.1


@contextmanager
def guarded(orders: Mapping[str, Any]) -> Iterator[None]:
    """Have `rescue(orders)` carried out if this process dies inside the block."""
    with _start() as process:
        assert process.stdin
        try:
            process.stdin.write(json.dumps([os.getpid(), orders]).encode() + b"\n")
            yield
        finally:
            # Killing is quicker than waiting, but on Windows may only reach a launcher.
            with suppress(OSError):
                process.stdin.write(b"dismissed\n")
            process.kill()


def _start() -> subprocess.Popen[bytes]:
    """Start it where nothing aimed at this process, its group or its console can reach it."""
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("there is no Python interpreter to run it")
    command = [sys.executable, "-P", "-m", __name__]
    options: dict[str, Any] = {
        "bufsize": 0,
        "stdin": subprocess.PIPE,
        "stdout": subprocess.DEVNULL,
        "stderr": None if _may_share_stderr() else subprocess.DEVNULL,
        "env": {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    }
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with suppress(OSError):  # a job object may forbid leaving it
            leaving = flags | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, creationflags=leaving, **options)
        return subprocess.Popen(command, creationflags=flags, **options)
    return subprocess.Popen(command, start_new_session=True, **options)


def _may_share_stderr() -> bool:
    """A terminal or a file, but no pipe: its reader would wait for the guardian to end."""
    with suppress(OSError):
        return stat.S_ISREG(os.fstat(2).st_mode) or (os.isatty(2) and sys.platform != "win32")
    return False


def _main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # meant for the run; we end when it does
        if signum := getattr(signal, name, None):
            signal.signal(signum, signal.SIG_IGN)
    parent, orders = json.loads(sys.stdin.readline())
    listener = threading.Thread(target=_listen, daemon=True)
    if sys.platform == "win32":
        # Loading a library there can block for as long as another thread reads standard input.
        import_module(_RESCUE)
    listener.start()
    preload_at = time.monotonic() + _PRELOAD_S
    # A process that the parent has forked keeps our input open, so watch the parent as well.
    while listener.is_alive() and (sys.platform == "win32" or os.getppid() == parent):
        if time.monotonic() > preload_at:
            import_module(_RESCUE)
        listener.join(_POLL_S)
    import_module(_RESCUE).rescue(orders)
    os._exit(0)  # without waiting for any link to close


def _listen() -> None:
    """Exit when dismissed; return when the input ends."""
    if sys.stdin.readline():
        os._exit(0)


if __name__ == "__main__":
    _main()
