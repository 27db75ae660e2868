"""`ntnfix monitor`: the page and the outputs, for a running system or a log."""

import logging
from argparse import Namespace
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from ntnfix.ntn_core.messages.sockets import is_endpoint
from ntnfix.tools.cli.display import Display, explained
from ntnfix.tools.monitor.playback import Playback
from ntnfix.tools.outputs.clashes import refuse_to_replace_inputs
from ntnfix.tools.outputs.replay import read_run
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.record_feed import RecordFeed

_LOG = logging.getLogger(__name__)


def _replay(config: Config, args: Namespace, stack: ExitStack) -> int:
    path = Path(args.input)
    playback = Playback(
        partial(read_run, path), real_time=config.run.speed == "1", rereadable=path.is_file() or path.is_dir()
    )
    display = Display(config, stack, json=args.json, page=True, tables=(), playback=playback)
    if config.monitor.enabled:
        playback.measure()
    playback.play(display)
    while config.monitor.enabled:
        _LOG.info("The log has ended. The page stays up until Ctrl-C.")
        playback.await_rewind(display)
        playback.play(display)
    return explained(display.exit_status)


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config, args.input)
    with ExitStack() as stack:
        if args.input is not None and not is_endpoint(args.input):
            return _replay(config, args, stack)
        fixes = args.input or config.endpoints.fixes
        endpoints = config.endpoints.beside("fixes", fixes).model_copy(update={"fixes": fixes})
        feed = stack.enter_context(closing(RecordFeed(endpoints)))
        display = Display(config, stack, json=args.json, page=True, tables=())
        while True:
            for record in feed.take():
                display.show(record)
            display.tick()
