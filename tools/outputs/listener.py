"""Listening sockets, with failures in plain words."""

import errno
import logging
import socket

from ntnfix.ntn_core.errors import InputError

_log = logging.getLogger(__name__)


def listen(host: str, port: int, purpose: str, *, or_any: bool = False) -> socket.socket:
    """Return a non-blocking TCP listener. `purpose` names it in a message, as in "the monitor".

    With `or_any`, a free port stands in for one that is taken.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            if or_any:
                listener = listen(host, 0, purpose)
                _log.warning(
                    "Port %d is taken, so %s uses port %d.", port, purpose, listener.getsockname()[1]
                )
                return listener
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
