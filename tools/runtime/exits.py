"""How every process of ours starts its log and ends: exit statuses, signals and errors as sentences."""

import gc
import io
import logging
import os
import sys
from collections.abc import Callable

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.runtime.compile_bar import CompileBar, send_progress_to
from ntnfix.tools.runtime.interrupts import interrupt_on_signals

DONE, NOTHING_FOUND, BAD_INPUT, FAILED = 0, 1, 2, 3


class _ToStandardError(logging.Handler):
    """Looks the stream up at each line, since the terminal's live view replaces it."""

    def __init__(self) -> None:
        super().__init__()
        self.bar = CompileBar()

    def emit(self, record: logging.LogRecord) -> None:
        self.bar.erase()
        print(self.format(record), file=sys.stderr, flush=True)


def _complain(text: str) -> int:
    print(f"ntnfix: {text}", file=sys.stderr)
    return BAD_INPUT


def guarded(work: Callable[[], int]) -> int:
    """Run a process's work and return its exit status."""
    # Our matrices are small: threads of BLAS would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A full collection walks all of Numba's objects: it slows the start, and can stall a stream for 0.1 s.
    gc.set_threshold(20_000, 10, 100)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # "°" in an ASCII locale
    log = logging.getLogger("ntnfix")
    log.setLevel(logging.INFO)
    log.handlers = [handler := _ToStandardError()]
    send_progress_to(handler.bar)
    interrupt_on_signals()
    try:
        status = work()
        sys.stdout.flush()
        return status
    except InputError as error:
        return _complain(str(error))
    except KeyboardInterrupt:
        return DONE
    except OSError as error:
        # What could not be written would fail once more when Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return DONE
        reason = (error.strerror or str(error)).lower()
        return _complain(f"{error.filename}: {reason}" if error.filename else reason)
    finally:
        handler.bar.erase()
        if "zmq" in sys.modules:  # waits for the last messages, which a bare exit would drop
            sys.modules["zmq"].Context.instance().destroy()
