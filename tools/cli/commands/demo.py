"""`ntnfix demo`: the simulator, the receiver and the navigator, end to end."""

import logging
from argparse import Namespace
from functools import partial

from ntnfix.ntn_core.messages.records import Record, Truth
from ntnfix.ntn_core.messages.sockets import Endpoints
from ntnfix.tools.cli.display import explained
from ntnfix.tools.outputs.clashes import refuse_impossible_recording, refuse_to_replace_inputs
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.measures import RunMeasures
from ntnfix.tools.runtime.simulation import idle_warnings, prepared
from ntnfix.tools.runtime.system import Jobs, receiver_job, run_system

_LOG = logging.getLogger(__name__)


def demo_jobs(config: Config, endpoints: Endpoints) -> Jobs:
    run = config.run
    # Only the source is told where the truth is published.
    blind = endpoints.model_copy(update={"truth": ""})
    return {
        "source": {
            "settings": config.sim.model_dump(exclude_unset=True),
            "endpoints": endpoints,
            "speed": run.speed,
            "duration_s": run.duration_s,
        },
        "rx": receiver_job(config, endpoints.iq, blind) | {"own_source": True, "duration_s": None},
        "nav": {"settings": config.nav, "endpoints": blind, "state": run.state},
    }


class _SkyWatch:
    """Tells the user what the receiver cannot know: that there is nothing to find."""

    def __init__(self) -> None:
        self._empty = False

    def add(self, record: Record) -> None:
        if isinstance(record, Truth) and self._empty != (not record.satellites):
            self._empty = not record.satellites
            news = (
                "No simulated satellite is above 10°" if self._empty else "A simulated satellite is in view"
            )
            _LOG.info("%s from %.0f s on.", news, record.time_s)


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config)
    refuse_impossible_recording(config, streams=config.run.speed == "1")
    config = prepared(config, {key for key, value in vars(args).items() if value is not None})
    for sentence in idle_warnings(config):
        _LOG.warning("%s", sentence)
    jobs, tables, measures = partial(demo_jobs, config), ("run", "sim", "rx", "nav"), RunMeasures()
    if config.outputs.service:  # the measures keep every second, and a service has no end
        return explained(run_system(config, args.supervisor, jobs, json=args.json, tables=tables))
    sky = _SkyWatch()

    def watch(record: Record) -> None:
        measures.add(record)
        sky.add(record)

    try:
        status = run_system(config, args.supervisor, jobs, json=args.json, tables=tables, watch=watch)
    finally:  # Ctrl-C is the usual end
        if measures.positions.seconds:
            _LOG.info("%s", measures.sentences(config.rx.access))
    return explained(status)
