"""One labmeas process to an instrument, and how other processes reach the one that has it.

Each address has three files, in a folder that all users share:

- `.lock` is locked by the run. The system frees the lock of a process that dies.
- `.run` holds a token that names the latest run. `labmeas off` adds to it, to stop that run.
- `.gate` is locked while a run takes the address over, and while a guardian switches it off.
"""

import hashlib
import os
import secrets
import socket
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from pyvisa import rname

from labmeas.errors import InstrumentError, StorageError

_TOKEN_BYTES = 32
_GUARDIAN_S = 30.0  # longer than a guardian spends on a dead generator
_TAKE_OVER_S = 1.0  # far longer than a run spends in the gate
_ANSWER_S = 0.5  # a run that has not answered by then is suspended, or dead
_LOOK_S = 0.02  # between two looks at a file


def address(resource: str, *, resolve: bool = True) -> str:
    """The same text for every spelling of a resource name."""
    try:
        parsed = rname.parse_resource_name(resource)
    except rname.InvalidResourceName:
        return resource.lower()  # an alias
    name, host = str(parsed), getattr(parsed, "host_address", "")
    if host and resolve:
        with suppress(OSError, UnicodeError):
            name = name.replace(f"::{host}::", f"::{socket.gethostbyname(host)}::")
    return name.lower()


class Claim:
    """A run's hold on its addresses, through which `labmeas off` can stop the run."""

    def __init__(self, addresses: Iterable[str]) -> None:
        self.token = secrets.token_hex(_TOKEN_BYTES // 2)
        self._files = [_path(key, "run") for key in addresses]
        self._stop_asked = False
        self._looked_at = -_LOOK_S

    def stop_asked(self) -> bool:
        """Whether `labmeas off` has been run on any of them. Cheap enough for every message."""
        if not self._stop_asked and (now := time.monotonic()) - self._looked_at > _LOOK_S:
            self._stop_asked |= any(map(_holds_request, self._files))
            self._looked_at = now
        return self._stop_asked

    def answer(self) -> None:
        """Tell `labmeas off` that this run has stopped, and has let go of the generators."""
        for path in self._files:
            with suppress(OSError):
                _write(path, self.token, os.O_TRUNC)


@contextmanager
def locked(addresses: Mapping[str, str]) -> Iterator[Claim]:
    """Lock these addresses for the block. Each maps to its name in an error message."""
    claim = Claim(addresses)
    with ExitStack() as stack:
        try:
            with ExitStack() as gates:
                for key in sorted(addresses):
                    gates.enter_context(_lock(key, "gate", _GUARDIAN_S))
                    stack.enter_context(_lock(key, "lock", 0))
                # Only now: a run that is refused must not relieve the last run's guardian.
                for key in addresses:
                    stack.callback(_forget, key)
                    _create(_path(key, "run"), claim.token)
        except Timeout:
            raise InstrumentError(
                f"{addresses[key]} is in use by another labmeas run. Wait for that run to end, or "
                "stop it with `labmeas off`."
            ) from None
        except OSError as error:
            raise StorageError(
                f"{addresses[key]} cannot be locked against other runs ({error}). Delete "
                f"{_path(key, '*')}, or free some disk space."
            ) from None
        yield claim


def ask_to_stop(addresses: Iterable[str]) -> None:
    """Stop any run that has one of these, and wait a moment for it to let go."""
    asked = []
    for path in (_path(key, "run") for key in addresses):
        try:
            _write(path, " stop", os.O_APPEND)
            asked.append(path)
        except FileNotFoundError:
            pass
        except OSError as error:
            raise StorageError(
                f"{path} cannot be written ({error.strerror}), so a run on this bench may switch "
                "RF on again. Stop that run with Ctrl-C."
            ) from None
    deadline = time.monotonic() + _ANSWER_S
    while any(map(_holds_request, asked)) and time.monotonic() < deadline:
        time.sleep(_LOOK_S)


@contextmanager
def left_by(token: str, addresses: Iterable[str]) -> Iterator[set[str]]:
    """Yield the addresses that no later run has taken over, and keep later runs waiting."""
    with ExitStack() as stack:
        left = set()
        for key in sorted(set(addresses)):
            with suppress(OSError):  # no trouble with a file may keep RF on
                stack.enter_context(_lock(key, "gate", _TAKE_OVER_S))
            latest = token
            with suppress(OSError):
                latest = _path(key, "run").read_text("ascii", errors="replace")
            if latest.startswith(token):
                left.add(key)
                stack.callback(_forget, key)
        yield left


def _forget(key: str) -> None:
    with suppress(OSError):  # another user's file stays, and is harmless
        _path(key, "run").unlink()


def _folder() -> Path:
    """Return a folder that all users share. On Windows and macOS, the temporary one is not."""
    shared = os.environ.get("PUBLIC", "") if sys.platform == "win32" else "/tmp"
    return Path(shared if os.access(shared, os.W_OK) else tempfile.gettempdir())


def _path(key: str, kind: str) -> Path:
    return _folder() / f"labmeas-{hashlib.sha256(key.encode()).hexdigest()[:16]}.{kind}"


def _lock(key: str, kind: str, timeout_s: float) -> BaseFileLock:
    return FileLock(_path(key, kind), timeout=timeout_s, mode=0o666, thread_local=False)


def _holds_request(path: Path) -> bool:
    try:
        return path.stat().st_size > _TOKEN_BYTES
    except OSError:
        return False


def _create(path: Path, text: str) -> None:
    try:
        _write(path, text, os.O_CREAT | os.O_EXCL)
        path.chmod(0o666)  # any user may stop a run
    except FileExistsError:
        _write(path, text, os.O_TRUNC)


def _write(path: Path, text: str, flags: int) -> None:
    """Write without following a symbolic link, which another user could have planted."""
    handle = os.open(path, os.O_WRONLY | getattr(os, "O_NOFOLLOW", 0) | flags)
    try:
        os.write(handle, text.encode("ascii"))
    finally:
        os.close(handle)
