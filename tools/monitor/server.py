"""The monitor as a sink, served from a thread of its own."""

import ipaddress
import threading
import time

import uvicorn

from ntnfix.ntn_core.messages.records import Record
from ntnfix.tools.monitor.board import Board
from ntnfix.tools.monitor.playback import Playback
from ntnfix.tools.monitor.request_guard import RequestGuard
from ntnfix.tools.monitor.routes import application
from ntnfix.tools.monitor.settings import MonitorSettings
from ntnfix.tools.outputs.freshness import Clock
from ntnfix.tools.outputs.listener import listen, url_of

MAX_CONNECTIONS = 200
_SHUTDOWN_S = 1


class Monitor:
    """Serves the page at `url`. Browsers ask for what they lack, so nothing is queued for a slow one."""

    def __init__(
        self, settings: MonitorSettings, clock: Clock = time.monotonic, playback: Playback | None = None
    ) -> None:
        self._board = Board(clock if playback is None else playback.clock)
        routes = application(self._board, playback)
        is_default = "port" not in settings.model_fields_set
        self._listener = listen(settings.host, settings.port, "the monitor", or_any=is_default)
        self.url = url_of("http", self._listener) + "/"
        exposed = not ipaddress.ip_address(self._listener.getsockname()[0]).is_loopback
        configuration = uvicorn.Config(
            RequestGuard(routes, settings, exposed, replays=playback is not None),
            loop="asyncio",
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="critical",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=_SHUTDOWN_S,
        )
        self._server = uvicorn.Server(configuration)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._listener],), name="monitor", daemon=True
        )
        self._thread.start()

    def feed(self, record: Record) -> None:
        self._board.post(record)

    def clear(self) -> None:
        self._board.clear()

    def tick(self) -> None:
        """The age of the fix is judged at each request."""

    def close(self) -> None:
        self._server.should_exit = True
        self._thread.join(2 * _SHUTDOWN_S)
        self._listener.close()
