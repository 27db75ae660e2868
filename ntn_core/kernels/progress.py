"""How far compiling has come. It is a log record, so that a command can show it without importing Numba."""

import logging

PROGRESS_LOG = logging.getLogger("ntnfix.compiling")


def report_progress(compiled: int, defined: int, busy: bool) -> None:
    PROGRESS_LOG.debug("%d %d %d", compiled, defined, busy)
