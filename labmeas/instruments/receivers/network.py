"""A receiver's server on the network: its address, and the connection to it."""

import socket
from urllib.parse import urlsplit

from labmeas.errors import InstrumentError


def split_address(address: str, default_port: int) -> tuple[str, int]:
    """The host and the port. Raises ValueError for anything else.

    >>> split_address("192.0.2.20", 1234), split_address("[::1]:4532", 1234)
    (('192.0.2.20', 1234), ('::1', 4532))
    """
    problem = f"'{address}' is not a network address. Write it like '192.0.2.20:{default_port}'."
    try:
        parts = urlsplit(f"//{address.strip()}")
        host, port = parts.hostname, parts.port
    except ValueError:
        raise ValueError(problem) from None
    if not host or parts.path or parts.username or " " in host or port == 0:
        raise ValueError(problem)
    return host, port or default_port


def connect(program: str, address: str, default_port: int, timeout_s: float) -> socket.socket:
    try:
        link = socket.create_connection(split_address(address, default_port), timeout_s)
    except (OSError, UnicodeError) as error:
        raise InstrumentError(
            f"receiver: {program} at {address} cannot be reached ({error}). Start {program} on "
            "that computer, or correct the address under [receiver]."
        ) from None
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link
