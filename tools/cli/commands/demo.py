"""`ntnfix demo`: the simulator, the receiver and the navigator, end to end."""

import random
from argparse import Namespace
from datetime import timedelta
from functools import partial

from ntnfix.ntn_core.messages.sockets import Endpoints
from ntnfix.tools.cli.display import explained
from ntnfix.tools.outputs.clashes import refuse_impossible_recording, refuse_to_replace_inputs
from ntnfix.tools.runtime.config import Config, at_sea, informed
from ntnfix.tools.runtime.system import Jobs, receiver_job, run_system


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


def _under_those_orbits(config: Config) -> Config:
    """Simulate the sky of `--orbits`, unless [sim] names another file, and tell the receiver the time."""
    if config.run.orbits is None:
        return config
    from ntnfix.ntn_core.files.orbit_files import median_epoch

    sky = config.sim.constellation
    path = sky.orbits or config.run.orbits
    start_utc = sky.start_utc or median_epoch(path) + timedelta(days=random.Random(config.sim.seed).random())
    sky = sky.model_copy(update={"orbits": path, "start_utc": start_utc})
    run = config.run.model_copy(update={"orbits_utc": config.run.orbits_utc or start_utc})
    return config.model_copy(update={"run": run, "sim": config.sim.model_copy(update={"constellation": sky})})


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config)
    refuse_impossible_recording(config, streams=config.run.speed == "1")
    flags = {key for key, value in vars(args).items() if value is not None}
    config = at_sea(informed(_under_those_orbits(config), flags))
    tables = ("run", "sim", "rx", "nav")
    jobs = partial(demo_jobs, config)
    return explained(run_system(config, args.supervisor, jobs, json=args.json, tables=tables))
