"""`ntnfix run`: the receiver and the navigator on a radio, a stream or a recording."""

from argparse import Namespace

from ntnfix.ntn_core.messages.sockets import Endpoints
from ntnfix.rx.io.inputs import is_live
from ntnfix.tools.cli.display import explained
from ntnfix.tools.outputs.clashes import refuse_impossible_recording, refuse_to_replace_inputs
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.system import Jobs, as_recorded, receiver_job, run_system


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config, args.input)
    refuse_impossible_recording(config, streams=is_live(args.input))
    config = as_recorded(config, args.input)

    def jobs(endpoints: Endpoints) -> Jobs:
        return {
            "rx": receiver_job(config, args.input, endpoints),
            "nav": {"settings": config.nav, "endpoints": endpoints, "state": config.run.state},
        }

    tables = ("run", "input", "rx", "nav")
    return explained(run_system(config, args.supervisor, jobs, json=args.json, tables=tables))
