"""Opens a live input again whenever it fails, ends or falls silent, for as long as that takes."""

import logging
import time
from typing import Any, cast

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.messages.sockets import is_endpoint
from ntnfix.rx.io.base import FrontEnd, SourceRestartedError
from ntnfix.rx.io.inputs import open_front_end
from ntnfix.rx.io.radio.live_stream import LiveFrontEnd
from ntnfix.rx.io.radio.soapy.library import RadioError
from ntnfix.rx.io.settings import InputSettings

_LOG = logging.getLogger(__name__)
_RETRY_S = 1.0  # design choice: each try at a radio starts a process


class Reopener:
    """Each opening begins a new run of the receiver, since nobody knows how many samples were missed."""

    def __init__(self, name: str, settings: InputSettings) -> None:
        self._name = name
        self._settings = settings
        self._previous: _Watched | None = None

    def open(self) -> FrontEnd:
        while True:
            try:
                front_end = open_front_end(self._name, self._settings_now())
            except InputError as error:
                if self._previous is None and not isinstance(error, RadioError):
                    raise  # the command itself is wrong, and waiting will not mend it
                _LOG.warning("Trying again every second: %s.", str(error).rstrip("."))
                time.sleep(_RETRY_S)
                continue
            self._previous = _Watched(front_end, self._name, self._settings.radio.timeout_s)
            return cast(FrontEnd, self._previous)

    def _settings_now(self) -> InputSettings:
        """GNU Radio tags its rate and frequency only as it starts, and a new connection may miss that."""
        last = self._previous
        if last is None or last.failed or not last.is_flowgraph:
            return self._settings
        heard = {name: getattr(last.info, name) for name in ("sample_rate_hz", "center_frequency_hz")}
        return self._settings.model_copy(update=heard)


class _Watched:
    """A front end whose every way of stopping is a `SourceRestartedError`."""

    def __init__(self, front_end: FrontEnd, name: str, patience_s: float) -> None:
        self._front_end = front_end
        self._name = name
        self._patience_s = patience_s
        self._waited_s = 0.0
        self._limited = self.failed = False
        self.is_flowgraph = is_endpoint(name) and isinstance(front_end, LiveFrontEnd)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._front_end, name)

    def limit_to(self, duration_s: float) -> None:
        self._limited = True
        self._front_end.limit_to(duration_s)

    def read(self) -> Batch | None:
        asked_s = time.monotonic()
        try:
            batch = self._front_end.read()
        except EOFError:
            if self._limited:  # a run with a duration is meant to end
                raise
            raise SourceRestartedError(f"{self._name} has ended") from None
        except InputError as error:
            self.failed = True
            raise SourceRestartedError(str(error)) from None
        # Only the time spent waiting counts, so that a busy receiver does not blame its input.
        self._waited_s = 0.0 if batch is not None else self._waited_s + time.monotonic() - asked_s
        if self._waited_s > self._patience_s:
            raise SourceRestartedError(f"{self._name} has sent nothing for {self._patience_s:g} s")
        return batch
