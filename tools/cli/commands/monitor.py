"""`ntnfix monitor`: the page and the outputs, for a running system or a log."""

import logging
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

from ntnfix.ntn_core.messages.sockets import is_endpoint
from ntnfix.tools.cli.display import Display, explained
from ntnfix.tools.outputs.clashes import refuse_to_replace_inputs
from ntnfix.tools.outputs.replay import read_run
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.feed import Feed

_LOG = logging.getLogger(__name__)
_NAP_S = 0.05
_LONGEST_PAUSE_S = 5.0


def _idle(display: Display, until_s: float) -> None:
    display.tick()
    while (left_s := until_s - time.monotonic()) > 0:
        time.sleep(min(left_s, _NAP_S))
        display.tick()


def _replay(records: Iterator[Any], display: Display, real_time: bool) -> None:
    due_s, reached_s = time.monotonic(), None
    for record in records:
        if real_time and reached_s is not None:
            due_s += min(max(record.time_s - reached_s, 0.0), _LONGEST_PAUSE_S)
        reached_s = record.time_s
        _idle(display, due_s)
        display.show(record)


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config, args.input)
    with ExitStack() as stack:
        if args.input is not None and not is_endpoint(args.input):
            records = read_run(args.input)
            display = Display(config, stack, json=args.json, page=True, tables=())
            _replay(records, display, config.run.speed == "1")
            if config.monitor.enabled:
                _LOG.info("The log has ended. The page stays up until Ctrl-C.")
                _idle(display, float("inf"))
            return explained(display.exit_status)
        fixes = args.input or config.endpoints.fixes
        endpoints = config.endpoints.beside("fixes", fixes).model_copy(update={"fixes": fixes})
        feed = stack.enter_context(closing(Feed(endpoints)))
        display = Display(config, stack, json=args.json, page=True, tables=())
        while True:
            for record in feed.take():
                display.show(record)
            display.tick()
