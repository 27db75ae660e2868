"""The navigator with what it reads and keeps beside its epochs: `--sensors` and `--state`."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from ntnfix.nav.live import LiveNavigator
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.witness.state_file import StateFile
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Epoch, Event, Record, Sib19Message
from ntnfix.ntn_core.sensors.feed import EpochSensors, SensorFeed

_LOG = logging.getLogger(__name__)


def answer(navigator: LiveNavigator, record: Record | None) -> Sequence[Record]:
    """Return what the navigator makes of one of the receiver's records."""
    if isinstance(record, Epoch):
        return navigator.step(record)
    return navigator.take_sib19(record) if isinstance(record, Sib19Message) else ()


class NavigatorSession:
    """It takes the feed over. `live` epochs keep to the host's clock, as a running receiver's do."""

    def __init__(
        self, settings: NavSettings, state: Path | None, feed: SensorFeed | None, *, live: bool
    ) -> None:
        with ExitStack() as stack:
            self._sensors = None
            if feed is not None:
                self._sensors = EpochSensors(stack.enter_context(closing(feed)), settings.motion, live=live)
            self._file, stored = None if state is None else StateFile(state), None
            try:
                stored = self._file.load() if self._file else None
            except InputError as error:
                _LOG.warning("%s. This is a cold start.", error)
            self._navigator = LiveNavigator(settings, stored)
            stack.callback(self._save)
            self._open = stack.pop_all()

    def answer(self, record: Record | None) -> Sequence[Record]:
        events: list[Event] = []
        if self._sensors is not None and isinstance(record, Epoch):
            record, events = self._sensors.add_to(record)
        replies = answer(self._navigator, record)
        if self._file is not None and self._file.is_due and isinstance(record, Epoch):
            self._save()
        return [*events, *replies]

    def close(self) -> None:
        self._open.close()

    def _save(self) -> None:
        if self._file is not None:
            self._file.save(self._navigator.state())
