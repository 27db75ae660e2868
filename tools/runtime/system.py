"""What `demo` and `run` share: the supervised processes, their private sockets and their display."""

import logging
import math
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, Fix, Record
from ntnfix.ntn_core.messages.sockets import Endpoints, publisher_for, tell_if_moved
from ntnfix.tools.cli.display import Display
from ntnfix.tools.runtime.config import Config, with_defaults
from ntnfix.tools.runtime.exits import FAILED
from ntnfix.tools.runtime.record_feed import RecordFeed
from ntnfix.tools.runtime.simulation import almanac_file
from ntnfix.tools.runtime.supervisor import Supervisor

_LOG = logging.getLogger(__name__)

# Every second has an epoch, and every epoch a fix. Design choices: far beyond a busy host's stall.
_HUNG_AFTER_S, _MOST_UNANSWERED = 30.0, 30
_RESTART_EVERY_S = 5.0  # design choice: workers that crash as they start do not take the whole host

Jobs = dict[str, dict[str, Any]]


def receiver_job(config: Config, input_name: str, endpoints: Endpoints | None) -> dict[str, Any]:
    """Return the fields of a `ReceiverJob`."""
    told = "motion" in config.nav.model_fields_set or "motion" not in config.rx.model_fields_set
    motion = {"motion": config.nav.motion} if told else {}
    return {
        "input": input_name,
        "input_settings": config.input,
        "settings": config.rx.model_copy(update=motion),
        "endpoints": endpoints,
        "sib19": config.run.sib19,
        "sensors": config.run.sensors,
        "sensors_start": config.run.sensors_start,
        "record": config.run.record,
        "record_all": config.run.record_all,
        "uplink": config.run.uplink,
        "orbits": almanac_file(config),
        "overwrite": config.outputs.overwrite,
        "recorded_nav": config.nav.model_dump(mode="json"),
        "duration_s": config.run.duration_s,
        "service": config.outputs.service,
    }


def as_recorded(config: Config, input_name: str) -> Config:
    """Take the settings with which one of our recordings was made, where the user has set no other."""
    from ntnfix.rx.io.inputs import recorded_settings

    recorded = recorded_settings(input_name)
    return with_defaults(
        config, {name: recorded[name] for name in ("rx", "nav") if isinstance(recorded.get(name), dict)}
    )


def _private_endpoints(given: Endpoints, folder: str) -> Endpoints:
    """Keep what the user has set, and hide the rest, so that runs side by side never meet."""
    public = given.model_dump(exclude_unset=True, exclude={"fixes"})
    return Endpoints(**{name: f"ipc://{folder}/{name}" for name in Endpoints.model_fields} | public)


def run_system(
    config: Config,
    supervisor: Supervisor,
    jobs: Callable[[Endpoints], Jobs],
    *,
    json: bool,
    tables: tuple[str, ...],
    watch: Callable[[Record], None] = lambda record: None,
) -> int:
    """Run the jobs to their end, and return the exit status."""
    with ExitStack() as stack:
        # A socket's path may have about 100 characters, which a long TMPDIR would use up.
        parent = None if len(tempfile.gettempdir()) < 60 else "/tmp"
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ntnfix-", dir=parent))
        endpoints = _private_endpoints(config.endpoints, folder)
        relay = stack.enter_context(closing(publisher_for(config.endpoints, "fixes")))
        stack.callback(relay.finish)
        stack.callback(supervisor.close)  # before their sockets' folder goes
        assigned = jobs(endpoints)
        for role, job in assigned.items():
            supervisor.assign(role, job)
        # The workers load meanwhile, and none begins before the feed listens.
        display = Display(config, stack, json=json, page=True, tables=tables)
        announced, time_s = False, 0.0

        def show(record: Record) -> None:
            nonlocal announced, time_s
            time_s = record.time_s if isinstance(record, Epoch) else time_s
            if not announced:  # only now, so that a refusal of the input stands alone
                tell_if_moved(config.endpoints, "fixes", relay)
                _LOG.info("Fixes on ZeroMQ: %s", relay.endpoint)
                announced = True
            display.show(record)
            relay.send(record)
            watch(record)

        while True:
            began_s = time.monotonic()
            status = _follow(supervisor, endpoints, show, display, config.outputs.service)
            if status != FAILED or not config.outputs.service:
                return status
            while time.monotonic() - began_s < _RESTART_EVERY_S:
                time.sleep(0.1)
                display.tick()
            show(Event(time_s, EventCode.RESTART, "The receiver and the navigator are started again.", True))
            supervisor.start_again()
            for role, job in assigned.items():
                supervisor.assign(role, job)


def _follow(
    supervisor: Supervisor,
    endpoints: Endpoints,
    show: Callable[[Record], None],
    display: Display,
    service: bool,
) -> int:
    """Show the workers' records until they end or fail, and return the exit status."""
    unanswered, heard_s = 0, math.inf
    with closing(RecordFeed(endpoints)) as feed:
        while not feed.ended:
            for record in feed.take():
                show(record)
                unanswered = 0 if isinstance(record, Fix) else unanswered + isinstance(record, Epoch)
                heard_s = time.monotonic()
            display.tick()
            if (status := supervisor.failure()) is not None:
                return status
            # A receiver that is only waiting for its input has said so.
            silent = supervisor.spoke_s < heard_s < time.monotonic() - _HUNG_AFTER_S
            if service and (silent or unanswered > _MOST_UNANSWERED):
                _LOG.warning("The receiver or the navigator has hung.")
                return FAILED
    return supervisor.wait() or display.exit_status
