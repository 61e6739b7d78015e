"""One labmeas process to an instrument. The system frees the lock of a process that dies."""

import hashlib
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pyvisa import rname

from labmeas.errors import InstrumentError, StorageError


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


@contextmanager
def locked(addresses: Mapping[str, str]) -> Iterator[None]:
    """Hold these addresses, each given with the name that a refusal calls it by."""
    with ExitStack() as stack:
        for key, name in sorted(addresses.items()):
            digest = hashlib.sha256(key.encode()).hexdigest()[:16]
            path = Path(tempfile.gettempdir()) / f"labmeas-{digest}.lock"
            try:
                stack.enter_context(FileLock(path, timeout=0, mode=0o666, thread_local=False))
            except Timeout:
                raise InstrumentError(
                    f"{name} is in use by another labmeas run. Wait for it, or stop it; "
                    "`labmeas off` works meanwhile."
                ) from None
            except OSError as error:
                raise StorageError(
                    f"{name} cannot be locked ({error}). Delete {path}, or free some disk space."
                ) from None
        yield
