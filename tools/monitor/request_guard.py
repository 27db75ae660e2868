"""Keeps other web sites from reading the monitor through a visitor's browser."""

import ipaddress
import re
import socket

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ntnfix.tools.monitor.settings import MonitorSettings

REPLAY_PATH = "/page/replay"

_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class RequestGuard:
    """Refuses a foreign Host (DNS rebinding), a foreign Origin, and any method that could write.

    Only the page itself may post, and only to the controls of a replay.
    """

    def __init__(
        self, app: ASGIApp, settings: MonitorSettings, exposed: bool, *, replays: bool = False
    ) -> None:
        self._replays = replays
        self._app = app
        self._exposed = exposed
        own_names = (socket.gethostname(), f"{socket.gethostname()}.local") if exposed else ()
        self._names = {
            name.lower() for name in ("localhost", settings.host, *own_names, *settings.allowed_hosts)
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_ours(host):
            return PlainTextResponse("Unknown host name; add it to allowed_hosts in [monitor].\n", 403)
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return PlainTextResponse("Requests from other sites are refused.\n", 403)
        if self._replays and origin is not None and (scope["method"], scope["path"]) == ("POST", REPLAY_PATH):
            return None
        if scope["method"] not in ("GET", "HEAD"):
            return PlainTextResponse("The monitor is read-only.\n", 405, {"Allow": "GET, HEAD"})
        return None

    def _is_ours(self, host: str) -> bool:
        if (match := _HOST.fullmatch(host)) is None:
            return False
        name = match["ipv6"] or match["name"]
        try:
            address = ipaddress.ip_address(name)
        except ValueError:
            return name in self._names
        # Rebinding needs a name, so any number is safe; it can be ours only if we listen beyond loopback.
        return self._exposed or address.is_loopback or name in self._names
