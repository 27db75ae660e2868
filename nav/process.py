"""The navigation process: epochs and SIB19 in, fixes and pointing aid out."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import warm_up
from ntnfix.ntn_core.messages.records import Aid, Epoch, Fix, Record, fixes_stopped
from ntnfix.ntn_core.messages.sockets import Endpoints, Publisher, Subscriber, publisher_for, tell_if_moved
from ntnfix.ntn_core.sensors.feed import SensorFeed

_WAIT_S = 0.1  # a stop is noticed within this
_SILENCE_S = 2.5  # two epochs are missing
_REDIAL_S = 5.0  # design choice: as long as a radio may be silent


@dataclass(frozen=True)
class NavigatorJob:
    """All that the navigator is told."""

    settings: NavSettings
    endpoints: Endpoints
    state: Path | None = None
    sensors: tuple[str, ...] = ()
    sensors_start: str | None = None
    service: bool = False  # it outlasts its receiver


class _SilenceWatch:
    """Tells the subscribers once when fixes have stopped, since silence would leave them the last one."""

    def __init__(self, fixes: Publisher) -> None:
        self._fixes = fixes
        self._last: Fix | None = None
        self._heard_s = 0.0

    def note(self, record: Record) -> None:
        if isinstance(record, Fix):
            self._last, self._heard_s = record, time.monotonic()

    def check(self) -> None:
        if time.monotonic() - self._heard_s > _SILENCE_S:
            self.say_stopped()

    def say_stopped(self) -> None:
        if self._last is not None and self._last.status != "none":
            self._fixes.send(fixes_stopped(self._last.time_s))
        self._last = None


def run_navigator(
    job: NavigatorJob,
    show: Callable[[Record], None] | None = None,
    tick: Callable[[], None] | None = None,
    *,
    supervised: bool = False,
) -> None:
    """Navigate until the receiver's input ends. Supervised, lose nothing and wait for all to listen."""
    with ExitStack() as stack:
        fixes = stack.enter_context(closing(publisher_for(job.endpoints, "fixes", lossless=supervised)))
        aid = stack.enter_context(closing(publisher_for(job.endpoints, "aid")))
        tell_if_moved(job.endpoints, "fixes", fixes)
        tell_if_moved(job.endpoints, "aid", aid)
        watch = _SilenceWatch(fixes)
        warm_up(job.settings)
        feed = SensorFeed(job.sensors, job.sensors_start, patient=job.service) if job.sensors else None
        navigator = stack.enter_context(
            closing(Navigator(job.settings, state_path=job.state, feed=feed, live=True))
        )
        if supervised:
            fixes.await_subscribers(1)
            aid.await_subscribers(1)
        receiver = stack.enter_context(
            closing(Subscriber(job.endpoints.observables, _REDIAL_S if job.service else math.inf))
        )
        stack.callback(watch.say_stopped)
        while job.service or not receiver.ended:
            heard = receiver.receive(_WAIT_S)
            if show is not None and isinstance(heard, Epoch):
                show(heard)
            replies = navigator.answer(heard)
            # The aid goes first, since a receiver that runs in step is waiting for it.
            for record in sorted(replies, key=lambda reply: not isinstance(reply, Aid)):
                (aid if isinstance(record, Aid) else fixes).send(record)
                watch.note(record)
                if show is not None:
                    show(record)
            watch.check()
            if tick is not None:
                tick()
        watch.say_stopped()
        fixes.finish()
