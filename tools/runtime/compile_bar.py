"""The progress bar of a first start, while the kernels compile."""

import logging
import sys
from typing import cast

from ntnfix.ntn_core.kernels.progress import PROGRESS_LOG

WORKER_PREFIX = "compiling: "
_WIDTH = 30
_LINES = 5  # where there is no terminal


class CompileBar(logging.Handler):
    """Redraws one line of a terminal, and leaves it empty when nothing is compiling."""

    def __init__(self) -> None:
        super().__init__()
        self._drawn = False
        self._lines = 0

    def emit(self, record: logging.LogRecord) -> None:
        compiled, defined, busy = cast(tuple[int, int, bool], record.args)
        share = compiled / max(defined, 1)
        filled = round(share * _WIDTH)
        bar = f"Compiling [{'#' * filled}{'.' * (_WIDTH - filled)}] {share:4.0%}"
        # A live view replaces the stream, and takes whole lines only.
        if sys.stderr.isatty() and sys.stderr is sys.__stderr__:
            self.erase()
            if busy:
                self._drawn = True
                print(bar, end="", file=sys.stderr, flush=True)
        elif int(share * _LINES) > self._lines:
            self._lines = int(share * _LINES)
            print(bar, file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self._drawn:
            self._drawn = False
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def send_progress_to(handler: logging.Handler) -> None:
    PROGRESS_LOG.setLevel(logging.DEBUG)
    PROGRESS_LOG.handlers, PROGRESS_LOG.propagate = [handler], False


def send_progress_to_supervisor() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{WORKER_PREFIX}%(message)s"))
    send_progress_to(handler)
