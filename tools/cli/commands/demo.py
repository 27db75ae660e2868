"""`ntnfix demo`: the simulator, the receiver and the navigator, end to end."""

from argparse import Namespace
from functools import partial

from ntnfix.ntn_core.messages.sockets import Endpoints
from ntnfix.tools.cli.display import explained
from ntnfix.tools.outputs.clashes import refuse_impossible_recording, refuse_to_replace_inputs
from ntnfix.tools.runtime.config import Config, informed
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
        "nav": {"settings": config.nav, "endpoints": blind},
    }


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config)
    refuse_impossible_recording(config, streams=config.run.speed == "1")
    config = informed(config, {key for key, value in vars(args).items() if value is not None})
    tables = ("run", "sim", "rx", "nav")
    jobs = partial(demo_jobs, config)
    return explained(run_system(config, args.supervisor, jobs, json=args.json, tables=tables))
