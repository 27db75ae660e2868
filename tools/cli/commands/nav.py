"""`ntnfix nav`: the navigator alone, on a file of observables or behind a running receiver."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.process import NavigatorJob, run_navigator
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.messages.records import Epoch
from ntnfix.ntn_core.messages.sockets import is_endpoint
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.tools.cli.display import Display, explained
from ntnfix.tools.outputs.clashes import refuse_to_replace_inputs
from ntnfix.tools.outputs.replay import with_logged_sensors
from ntnfix.tools.outputs.run_log import OBSERVABLES_FILE
from ntnfix.tools.runtime.config import Config

_LOG = logging.getLogger(__name__)
_ROWS_READ_AHEAD = 20_000


def _checked_epochs(path: Path) -> Iterator[Epoch]:
    """Read hours ahead, so that a bad row is refused before a fix is printed or a file replaced."""
    epochs, ahead = read_epochs(path), []
    rows_left = _ROWS_READ_AHEAD if path.is_file() else 1  # a pipe's writer may be live
    while rows_left > 0 and (epoch := next(epochs, None)) is not None:
        ahead.append(epoch)
        rows_left -= max(1, len(epoch.observables))
    return chain(ahead, epochs)


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config, args.input)
    run = config.run
    with ExitStack() as stack:
        if is_endpoint(args.input):
            display = Display(config, stack, json=args.json, page=False, tables=("nav",))
            endpoints = config.endpoints.beside("observables", args.input)
            endpoints = endpoints.model_copy(update={"observables": args.input})
            _LOG.info("Listening to %s; fixes on ZeroMQ: %s", args.input, endpoints.fixes)
            run_navigator(
                NavigatorJob(config.nav, endpoints, run.state, run.sensors, run.sensors_start),
                display.show,
                display.tick,
            )
            return explained(display.exit_status)
        if "://" in args.input:
            raise InputError(f"{args.input} is no endpoint, which begins with tcp:// or ipc://")
        path = Path(args.input)
        epochs = _checked_epochs(path / OBSERVABLES_FILE if path.is_dir() else path)
        epochs = with_logged_sensors(epochs, path) if path.is_dir() else epochs
        feed = SensorFeed(run.sensors, run.sensors_start) if run.sensors else None
        navigator = stack.enter_context(closing(Navigator(config.nav, state_path=run.state, feed=feed)))
        display = Display(config, stack, json=args.json, page=False, tables=("nav",))
        for epoch in epochs:
            for record in navigator.answer(epoch):
                display.show(record)
        return explained(display.exit_status)
