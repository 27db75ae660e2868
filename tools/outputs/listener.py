"""Listening sockets, with failures in plain words."""

import errno
import socket

from ntnfix.ntn_core.errors import InputError


def listen(host: str, port: int, purpose: str) -> socket.socket:
    """Return a non-blocking TCP listener. `purpose` names it in a message, as in "the monitor"."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} for {purpose} is in use; choose another, or 0 for any free one"
            ) from None
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on {host} port {port} for {purpose}: {cause.lower()}") from None
    listener.setblocking(False)
    return listener


def url_of(scheme: str, listener: socket.socket) -> str:
    """Return an address at which this host reaches the listener."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
