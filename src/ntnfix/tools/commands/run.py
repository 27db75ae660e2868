"""`ntnfix run`: the receiver and the navigator on a radio, a stream or a recording."""

from argparse import Namespace

from ntnfix.ntn_core.sockets import Endpoints
from ntnfix.tools.config import Config
from ntnfix.tools.system import Jobs, as_recorded, receiver_job, run_system


def main(config: Config, args: Namespace) -> int:
    config = as_recorded(config, args.input)

    def jobs(endpoints: Endpoints) -> Jobs:
        return {
            "rx": receiver_job(config, args.input, endpoints),
            "nav": {"settings": config.nav, "endpoints": endpoints},
        }

    return run_system(config, jobs, json=args.json, tables=("run", "input", "rx", "nav"))
