"""`ntnfix source`: the simulator alone."""

import logging
from argparse import Namespace

from ntnfix.sim_source.idle_keys import idle_key_warnings
from ntnfix.sim_source.process import SourceJob, run_source
from ntnfix.tools.runtime.config import Config, at_sea
from ntnfix.tools.runtime.exits import DONE

_LOG = logging.getLogger(__name__)


def main(config: Config, args: Namespace) -> int:
    for sentence in idle_key_warnings(config.sim, from_iq=True):
        _LOG.warning("%s", sentence)
    run_source(SourceJob(at_sea(config).sim, config.endpoints, config.run.speed, config.run.duration_s))
    return DONE
