"""`ntnfix sweep`: how the whole chain fares as some settings vary."""

from argparse import Namespace

from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE
from ntnfix.tools.study.framework.report import REPORT_NAME
from ntnfix.tools.sweep.cases import cases_of
from ntnfix.tools.sweep.runner import run_sweep


def main(config: Config, args: Namespace) -> int:
    run_sweep(config.sweep, cases_of(config.sweep.vary, args.config, args.overrides, args.scenario))
    print(config.sweep.directory / REPORT_NAME)
    return DONE
