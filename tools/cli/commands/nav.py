"""`ntnfix nav`: the navigator alone, on a file of observables or behind a running receiver."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from queue import Empty, Queue
from threading import Thread

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.process import NavigatorJob, run_navigator
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Epoch
from ntnfix.ntn_core.messages.sockets import is_endpoint
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.tools.cli.display import Display, explained
from ntnfix.tools.outputs.clashes import refuse_to_replace_inputs
from ntnfix.tools.outputs.opening import CONFIGURATION_FILE
from ntnfix.tools.outputs.replay import TimeBase, epochs_in
from ntnfix.tools.runtime.config import Config, load_config, with_defaults

_LOG = logging.getLogger(__name__)
_ROWS_READ_AHEAD = 20_000
_WAIT_S = 0.1

_Timed = tuple[TimeBase, Epoch]


def _read_ahead(epochs: Iterator[_Timed], path: Path) -> Iterator[_Timed]:
    """Read hours ahead, so that a bad row is refused before a fix is printed or a file replaced."""
    ahead, rows_left = (
        [],
        _ROWS_READ_AHEAD if path.is_file() or path.is_dir() else 1,
    )  # a pipe's writer may be live
    while rows_left > 0 and (item := next(epochs, None)) is not None:
        ahead.append(item)
        rows_left -= max(1, len(item[1].observables))
    return chain(ahead, epochs)


def _with_ticks(epochs: Iterator[_Timed], display: Display) -> Iterator[_Timed]:
    """Read a pipe in a thread, so that the outputs withdraw the position when its writer stalls."""
    handed: Queue[_Timed | Exception | None] = Queue(1)

    def read() -> None:
        try:
            for item in epochs:
                handed.put(item)
            handed.put(None)
        except Exception as error:
            handed.put(error)

    Thread(target=read, name="observables", daemon=True).start()
    while True:
        try:
            item = handed.get(timeout=_WAIT_S)
        except Empty:
            display.tick()
            continue
        if item is None:
            return
        if isinstance(item, Exception):
            raise item
        yield item


def _as_logged(config: Config, folder: Path) -> Config:
    """Take the navigator's settings from a run's folder, wherever no flag has set one."""
    if not (folder / CONFIGURATION_FILE).is_file():
        return config
    return with_defaults(
        config, {"nav": load_config(folder / CONFIGURATION_FILE).nav.model_dump(exclude_unset=True)}
    )


def _listen(config: Config, endpoint: str, display: Display) -> None:
    endpoints = config.endpoints.beside("observables", endpoint).model_copy(update={"observables": endpoint})
    _LOG.info("Listening to %s; fixes on ZeroMQ: %s", endpoint, endpoints.fixes)
    run = config.run
    job = NavigatorJob(
        config.nav, endpoints, run.state, run.sensors, run.sensors_start, config.outputs.service
    )
    run_navigator(job, display.show, display.tick)


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config, args.input)
    run = config.run
    page = config.outputs.service or vars(args)["monitor.port"] is not None
    with ExitStack() as stack:
        if is_endpoint(args.input):
            display = Display(config, stack, json=args.json, page=page, tables=("nav",))
            _listen(config, args.input, display)
            return explained(display.exit_status)
        if "://" in args.input:
            raise InputError(f"{args.input} is no endpoint, which begins with tcp:// or ipc://")
        path = Path(args.input)
        if path.is_dir() and not args.config:
            config = _as_logged(config, path)
        epochs = _read_ahead(epochs_in(path), path)

        def new_navigator() -> Navigator:
            feed = (
                SensorFeed(run.sensors, run.sensors_start, patient=config.outputs.service)
                if run.sensors
                else None
            )
            return Navigator(config.nav, state_path=run.state, feed=feed)

        navigator, last_base = new_navigator(), None
        stack.callback(lambda: navigator.close())
        display = Display(config, stack, json=args.json, page=page, tables=("nav",))
        for base, epoch in _with_ticks(epochs, display) if path.is_fifo() else epochs:
            if last_base not in (None, base):  # a service's next run
                navigator.close()
                navigator = new_navigator()
            last_base = base
            for record in (epoch, *navigator.answer(epoch)):
                display.show(record)
            display.tick()
        return explained(display.exit_status)
