"""Hands each record to everything that shows or stores it."""

import logging
import sys
import time
from contextlib import ExitStack, closing, suppress

from ntnfix import __version__
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.codec import to_json
from ntnfix.ntn_core.messages.records import Event, Fix, Record
from ntnfix.tools.cli.terminal import EventLog, progress_view, terminal_view
from ntnfix.tools.monitor.playback import Playback
from ntnfix.tools.outputs.continuing import ContinuingOutputs
from ntnfix.tools.outputs.opening import Outputs
from ntnfix.tools.outputs.sink import Sink
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE, NOTHING_FOUND
from ntnfix.tools.runtime.service import Service

_LOG = logging.getLogger(__name__)
_TICK_S = 0.1


def explained(exit_status: int) -> int:
    """Pass on the status of a command that navigates, and say so if it found nothing."""
    if exit_status == NOTHING_FOUND:
        _LOG.info("The input ended before there was a position.")
    return exit_status


class _Unattended:
    """The outputs of `--service`, joined to its host."""

    def __init__(self, config: Config, toml: str, stack: ExitStack) -> None:
        if config.run.record or config.run.uplink:
            raise InputError(
                "--service cannot --record or keep an --uplink: those files grow without a limit"
            )
        self._outputs = stack.enter_context(closing(ContinuingOutputs(config.outputs, toml)))
        self._log = EventLog()
        self._host = stack.enter_context(closing(Service()))
        self.sinks: list[Sink] = [self._outputs, self._log]

    def tick(self) -> list[Event]:
        """Return what has happened to the outputs."""
        if self._host.take_hang_up():
            self._outputs.reopen()
        self._host.tick(self._log.status)
        return self._outputs.take_events()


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
        toml = f"# Written by ntnfix {__version__}.\n{config.to_toml(*tables)}"
        self._unattended = _Unattended(config, toml, stack) if config.outputs.service else None
        if self._unattended is not None:
            self._sinks += self._unattended.sinks
        else:
            self._sinks.append(stack.enter_context(closing(Outputs(config.outputs, toml))))
            view = progress_view() if json else terminal_view(sys.stdout)
            self._sinks.append(stack.enter_context(closing(view)))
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
                with suppress(*[OSError] if self._unattended else []):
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
            for event in self._unattended.tick() if self._unattended else ():
                self.show(event)
