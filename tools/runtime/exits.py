"""How every process of ours starts its log and ends: exit statuses, signals and errors as sentences."""

import atexit
import gc
import io
import logging
import os
import re
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.runtime.compile_bar import CompileBar, send_progress_to
from ntnfix.tools.runtime.interrupts import interrupt_on_signals

DONE, NOTHING_FOUND, BAD_INPUT, FAILED = 0, 1, 2, 3
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")  # with those that reverse a line


def printable(text: str) -> str:
    """Return text with each character that a terminal would obey spelt out, as in \\x1b."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


class _ToStandardError(logging.Handler):
    """Looks the stream up at each line, since a live view or a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a full disk costs this line, and not the run
            print(printable(record.getMessage()), file=sys.stderr, flush=True)


def _complain(text: str) -> int:
    print(f"ntnfix: {printable(text)}", file=sys.stderr)
    return BAD_INPUT


def guarded(work: Callable[[], int]) -> int:
    """Run a process's work and return its exit status."""
    # Our matrices are small: threads of BLAS would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A full collection walks all of Numba's objects: it slows the start, and can stall a stream for 0.1 s.
    gc.set_threshold(20_000, 10, 100)
    atexit.register(gc.freeze)  # or Python's last collections take 0.2 s, to free what the exit frees anyway
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # "°" in an ASCII locale
    log = logging.getLogger("ntnfix")
    log.setLevel(logging.INFO)
    log.handlers = [_ToStandardError()]
    send_progress_to(bar := CompileBar())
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
    except Exception:  # Python's own status for it would be 1, which means that nothing was found
        traceback.print_exc()
        return FAILED
    finally:
        bar.erase()
        if "zmq" in sys.modules:  # waits for the last messages, which a bare exit would drop
            sys.modules["zmq"].Context.instance().destroy()
