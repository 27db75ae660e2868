"""The progress bar of a first start, while the kernels compile."""

import logging
import sys
from typing import TYPE_CHECKING, cast

from ntnfix.ntn_core.kernels.progress import PROGRESS_LOG

if TYPE_CHECKING:
    from rich.progress import Progress

WORKER_PREFIX = "compiling: "
_LINES = 5  # where there is no terminal


class CompileBar(logging.Handler):
    """Shows a bar on a terminal for as long as something is compiling."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Progress | None = None
        self._lines = 0

    def emit(self, record: logging.LogRecord) -> None:
        compiled, defined, busy = cast(tuple[int, int, bool], record.args)
        share = compiled / max(defined, 1)
        # A live view replaces the stream, and takes whole lines only.
        if self._bar is None and busy and sys.stderr.isatty() and sys.stderr is sys.__stderr__:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.add_task("Compiling", total=1.0)
            self._bar.start()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=share)
            if not busy:
                self.erase()
        elif int(share * _LINES) > self._lines:
            self._lines = int(share * _LINES)
            print(f"Compiling: {share:.0%}", file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def send_progress_to(handler: logging.Handler) -> None:
    PROGRESS_LOG.setLevel(logging.DEBUG)
    PROGRESS_LOG.handlers, PROGRESS_LOG.propagate = [handler], False


def send_progress_to_supervisor() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{WORKER_PREFIX}%(message)s"))
    send_progress_to(handler)
