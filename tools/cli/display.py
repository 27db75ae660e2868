"""Hands each record to everything that shows or stores it."""

import logging
import sys
import time
from contextlib import ExitStack, closing

from ntnfix.ntn_core.messages.codec import to_json
from ntnfix.ntn_core.messages.records import Fix, Record
from ntnfix.tools.cli.terminal import progress_view, terminal_view
from ntnfix.tools.monitor.playback import Playback
from ntnfix.tools.outputs.opening import Outputs
from ntnfix.tools.outputs.sink import Sink
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE, NOTHING_FOUND

_LOG = logging.getLogger(__name__)
_TICK_S = 0.1


def explained(exit_status: int) -> int:
    """Pass on the status of a command that navigates, and say so if it found nothing."""
    if exit_status == NOTHING_FOUND:
        _LOG.info("The input ended before there was a position.")
    return exit_status


class Display:
    """The terminal, the page and the outputs of one command. `tables` are logged with the run."""

    def __init__(
        self,
        config: Config,
        stack: ExitStack,
        *,
        json: bool,
        page: bool,
        tables: tuple[str, ...],
        playback: Playback | None = None,
    ) -> None:
        self._sinks: list[Sink] = []
        self._monitor = None
        if page and config.monitor.enabled:
            from ntnfix.tools.monitor.server import Monitor

            monitor = self._monitor = stack.enter_context(closing(Monitor(config.monitor, playback=playback)))
            self._sinks.append(monitor)
            _LOG.info("Monitor: %s", monitor.url)
        self._sinks.append(stack.enter_context(closing(Outputs(config.outputs, config.to_toml(*tables)))))
        self._sinks.append(
            stack.enter_context(closing(progress_view() if json else terminal_view(sys.stdout)))
        )
        self._json = json
        self._ticked_s = 0.0
        self.exit_status = NOTHING_FOUND

    def show(self, record: Record) -> None:
        for sink in self._sinks:
            sink.feed(record)
        if isinstance(record, Fix):
            if record.status != "none":
                self.exit_status = DONE
            if self._json:
                print(to_json(record), flush=True)

    def show_on_page(self, record: Record) -> None:
        if self._monitor is not None:
            self._monitor.feed(record)

    def clear_page(self) -> None:
        if self._monitor is not None:
            self._monitor.clear()

    def tick(self) -> None:
        if time.monotonic() - self._ticked_s >= _TICK_S:
            self._ticked_s = time.monotonic()
            for sink in self._sinks:
                sink.tick()
