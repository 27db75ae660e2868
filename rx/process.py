"""The receiver process: an input on one side, epochs and pointing aid on the other."""

import gc
import itertools
import logging
import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Aid, Epoch, Event, ReceiverStatus, Record
from ntnfix.ntn_core.messages.sockets import Endpoints, Publisher, Subscriber, open_in_free_set
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.rx.io import source_link
from ntnfix.rx.io.base import FrontEnd, SourceRestartedError
from ntnfix.rx.io.feeds.almanac_file import AlmanacFile
from ntnfix.rx.io.feeds.sib19_feed import open_sib19
from ntnfix.rx.io.feeds.side_inputs import SideInput
from ntnfix.rx.io.inputs import is_live, open_front_end
from ntnfix.rx.io.journal.recorder import Recorder, recording_paths
from ntnfix.rx.io.reopening import Reopener
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.sigmf_names import link_stem
from ntnfix.rx.link.uplink_file import UplinkFiles
from ntnfix.rx.loop import ReceiverLoop
from ntnfix.rx.receiver import warm_up
from ntnfix.rx.sensors.rotator import RotatorAid
from ntnfix.rx.sensors.side_input import SensorInput
from ntnfix.rx.settings import RxSettings

_LOG = logging.getLogger(__name__)

_LOAD_SPAN_S = 1.0  # design choice: one epoch
# Design choice: one stall can touch two seconds, but three seconds with a loss in this span are no accident.
_LOSSY_SECONDS, _PATIENCE_S = 3, 15.0
_TOO_SLOW = (
    "This host is too slow and keeps losing samples: close other programs, or lower the sample rate or "
    "--max-doppler. A simulation can use --speed max."
)


@dataclass(frozen=True)
class ReceiverJob:
    """All that the receiver is told."""

    input: str
    input_settings: InputSettings
    settings: RxSettings
    endpoints: Endpoints | None = None  # None: no sockets but the input's
    own_source: bool = False  # the input is an `ntnfix source` that is just starting
    sib19: str | None = None
    record: Path | None = None
    record_all: bool = False
    overwrite: bool = False
    recorded_nav: dict[str, Any] = field(default_factory=dict)  # only stored, so that a replay solves alike
    duration_s: float | None = None
    sensors: tuple[str, ...] = ()
    sensors_start: str | None = None
    uplink: Path | None = None
    orbits: AlmanacFile | None = None
    service: bool = False  # a live input that is lost is opened again


class _LoadAndLosses:
    """Adds to the receiver's status what only the process around it can know."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._dropped = 0
        self._lossy_seconds: set[int] = set()
        self._told_s = -math.inf
        self._since: tuple[float, float] | None = None
        self._load: float | None = None

    def count(self, batch: Batch) -> Iterator[Event]:
        rate_hz = self._front_end.info.sample_rate_hz
        time_s = batch.end / rate_hz
        if self._since is None:
            self._since = time_s, time.process_time()
        elif time_s - self._since[0] >= _LOAD_SPAN_S:
            cpu_s = time.process_time()
            self._load = (cpu_s - self._since[1]) / (time_s - self._since[0])
            self._since = time_s, cpu_s
        self._dropped += batch.lost_samples
        if batch.lost_samples and self._front_end.info.real_time:
            self._lossy_seconds = {second for second in self._lossy_seconds if second > time_s - _PATIENCE_S}
            self._lossy_seconds.add(int(time_s))
            if len(self._lossy_seconds) >= _LOSSY_SECONDS and time_s - self._told_s >= _PATIENCE_S:
                self._told_s = time_s
                yield Event(time_s, EventCode.TOO_SLOW, _TOO_SLOW, warning=True)

    def complete(self, status: ReceiverStatus, bad_messages: int) -> ReceiverStatus:
        return replace(
            status,
            sample_rate_hz=self._front_end.info.sample_rate_hz,
            dropped_samples=self._dropped,
            bad_messages=bad_messages,
            load=self._load,
            input_progress=self._front_end.progress,
        )


class _NavigatorLink:
    """The receiver's sockets towards the navigator."""

    def __init__(self, in_step: bool, endpoints: Endpoints, stack: ExitStack) -> None:
        self.publisher = stack.enter_context(closing(Publisher(endpoints.observables, lossless=in_step)))
        self.subscriber = stack.enter_context(closing(Subscriber(endpoints.aid)))
        self._in_step = in_step
        self._unanswered = 0

    def send(self, record: Record) -> None:
        self.publisher.send(record)
        self._unanswered += self._in_step and isinstance(record, Epoch)

    def newest_aid(self) -> Aid | None:
        """In step, every epoch is answered before the next batch, which makes a run repeatable."""
        aid = None
        while self._unanswered or not self._in_step:
            record = self.subscriber.receive(0.5 if self._in_step else 0.0)
            if isinstance(record, Aid):
                aid, self._unanswered = record, max(0, self._unanswered - 1)
            elif record is None and not self._in_step:
                break
        return aid


def _open_side_inputs(job: ReceiverJob) -> Iterator[SideInput]:
    if job.sib19 is not None:
        yield open_sib19(job.sib19)
    if job.sensors:
        feed = SensorFeed(job.sensors, job.sensors_start, patient=job.service)
        yield SensorInput(feed, pointing=job.input_settings.antenna.controller != "fixed")


def _renamed(stem: Path, suffix: str) -> Path:
    return stem.with_name(stem.name + suffix) if suffix else stem


def _receive(
    job: ReceiverJob,
    front_end: FrontEnd,
    navigator: _NavigatorLink | None,
    side_inputs: list[SideInput],
    suffix: str,
) -> Generator[Record, None, None]:
    """Yield the records of one run of the input, on one time base."""
    info = front_end.info
    almanac = job.orbits.load() if job.orbits and info.array else None
    loop, health = ReceiverLoop(front_end, job.settings, almanac), _LoadAndLosses(front_end)
    if job.duration_s is not None:
        front_end.limit_to(job.duration_s)
    clock = ArrivalClock(live=front_end.live, real_time=info.real_time)
    with ExitStack() as stack:
        recorder = None
        uplink_file = UplinkFiles(_renamed(job.uplink, suffix), job.overwrite) if job.uplink else None
        if job.record is not None:
            stem = _renamed(job.record, suffix)
            settings = {"rx": job.settings.model_dump(mode="json"), "nav": job.recorded_nav}
            recorder = stack.enter_context(
                closing(Recorder(stem, info, settings=settings, overwrite=job.overwrite))
            )
            if job.record_all:
                recorder.keep_whole_stream(front_end)
        end = serving = None
        rotator = RotatorAid(loop.stabiliser, job.input_settings.antenna)
        for batch in loop.batches():
            start_s, end_s = batch.start / info.sample_rate_hz, batch.end / info.sample_rate_hz
            clock.advance(start_s, end_s, time.monotonic(), discontinuity=batch.discontinuity)
            aid = None if navigator is None else navigator.newest_aid()
            if aid is not None and not front_end.replays_aid:
                batch = replace(batch, aid=aid)
            for side_input in side_inputs:
                batch = side_input.add_to(batch, clock)
            records, keep = loop.process(batch)
            if pointing := rotator.due(batch.aid, end_s):
                front_end.follow(pointing, serving)
            if recorder is not None:
                recorder.write(batch, keep)
            if uplink_file is not None:
                for burst in loop.bursts:
                    uplink_file.write(burst)
            yield from health.count(batch)
            for record in records:
                if isinstance(record, ReceiverStatus):
                    serving = next((cell.pci for cell in record.cells if cell.serving and cell.locked), None)
                    skipped = sum(side_input.bad_messages for side_input in side_inputs)
                    skipped += 0 if navigator is None else navigator.subscriber.bad_messages
                    record = health.complete(record, front_end.bad_messages + skipped)
                yield record
            if job.duration_s is not None:
                end = end or batch.start + job.duration_s * info.sample_rate_hz
                if batch.end >= end:
                    return


def run_receiver(
    job: ReceiverJob, show: Callable[[Record], None] | None = None, *, supervised: bool = False
) -> None:
    """Receive until the input ends. Supervised, wait for the navigator and the supervisor to listen."""
    for stem in filter(None, (job.record, job.uplink, job.uplink and link_stem(job.uplink))):
        recording_paths(stem, job.overwrite)  # refuses now, not after the kernels have loaded
    if job.orbits is not None:
        job.orbits.load()  # likewise
    with ExitStack() as stack:
        side_inputs = [stack.enter_context(closing(one)) for one in _open_side_inputs(job)]
        source = source_link.connect(job.input, math.inf) if job.own_source else None
        open_input: Callable[[], FrontEnd] = partial(open_front_end, job.input, job.input_settings)
        if job.service and is_live(job.input):
            open_input = Reopener(job.input, job.input_settings).open
        front_end = source or open_input()
        stack.callback(lambda: front_end.close())
        navigator = None
        if job.endpoints is not None:
            in_step = supervised and not front_end.info.real_time
            navigator = open_in_free_set(job.endpoints, partial(_NavigatorLink, in_step), stack)
        if job.orbits is not None and front_end.info.array is None:
            _LOG.warning("--orbits is not used: it points a steered antenna, and this input has none.")
        warm_up(front_end.info, job.settings)
        gc.freeze()  # a full collection of all that has been loaded would outlast a grant
        if navigator is not None and supervised:
            navigator.publisher.await_subscribers(2)
        suffix = ""
        for next_run in itertools.count(2):
            try:
                with closing(_receive(job, front_end, navigator, side_inputs, suffix)) as records:
                    for record in records:
                        if navigator is not None:
                            navigator.send(record)
                        if show is not None:
                            show(record)
                break
            except SourceRestartedError as loss:
                if loss.args:
                    _LOG.warning("The input is lost, and is opened again: %s", loss)
                else:
                    _LOG.warning("The source has started again; so does the receiver.")
                # A recording holds one time base, so each run of the source gets its own.
                suffix = f"-{next_run}"
                front_end.close()
                front_end = open_input()
        if navigator is not None:
            navigator.publisher.finish()
