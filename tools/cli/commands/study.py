"""`ntnfix study`: the paper's experiments, and ours."""

import logging
from argparse import Namespace

from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE
from ntnfix.tools.runtime.simulation import keys_set
from ntnfix.tools.study.runner import run_study


def main(config: Config, args: Namespace) -> int:
    if unused := [key for key in keys_set(config) if not key.startswith(("study.", "format_version"))]:
        text = "The study has its own worlds, so these settings have no effect: %s. Try ntnfix sweep."
        logging.getLogger(__name__).warning(text, ", ".join(unused))
    print(run_study(config.study))
    return DONE
