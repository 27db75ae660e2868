"""`ntnfix source`: the simulator alone."""

from argparse import Namespace

from ntnfix.sim_source.process import SourceJob, run_source
from ntnfix.tools.runtime.config import Config, at_sea
from ntnfix.tools.runtime.exits import DONE


def main(config: Config, args: Namespace) -> int:
    run_source(SourceJob(at_sea(config).sim, config.endpoints, config.run.speed, config.run.duration_s))
    return DONE
