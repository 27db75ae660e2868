"""`ntnfix study`: the paper's experiments, and ours."""

from argparse import Namespace

from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE
from ntnfix.tools.study.runner import run_study


def main(config: Config, args: Namespace) -> int:
    print(run_study(config.study))
    return DONE
