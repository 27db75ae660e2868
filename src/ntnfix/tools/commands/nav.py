"""`ntnfix nav`: the navigator alone, on a file of observables or behind a running receiver."""

import logging
from argparse import Namespace
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from ntnfix.nav.live import LiveNavigator
from ntnfix.nav.process import NavigatorJob, run_navigator
from ntnfix.ntn_core.observables_file import read_epochs
from ntnfix.ntn_core.sockets import is_endpoint
from ntnfix.tools.config import Config
from ntnfix.tools.display import Display
from ntnfix.tools.outputs.run_log import OBSERVABLES_FILE

_LOG = logging.getLogger(__name__)


def main(config: Config, args: Namespace) -> int:
    with ExitStack() as stack:
        if is_endpoint(args.input):
            display = Display(config, stack, json=args.json, page=False, tables=("nav",))
            endpoints = config.endpoints.model_copy(update={"observables": args.input})
            _LOG.info("Listening to %s; fixes on ZeroMQ: %s", args.input, endpoints.fixes)
            run_navigator(NavigatorJob(config.nav, endpoints), display.show, display.tick)
            return display.exit_status
        path = Path(args.input)
        epochs = read_epochs(path / OBSERVABLES_FILE if path.is_dir() else path)
        first = next(epochs, None)  # a file that is refused leaves no outputs behind
        display = Display(config, stack, json=args.json, page=False, tables=("nav",))
        navigator = LiveNavigator(config.nav)
        for epoch in chain([] if first is None else [first], epochs):
            for record in navigator.step(epoch):
                display.show(record)
        return display.exit_status
