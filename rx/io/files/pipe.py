"""Bare IQ from a pipe, such as `rtl_sdr -` writes. Its beginning is kept in a file, since a search seeks."""

import logging
import math
import sys
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.datatypes import component_dtype
from ntnfix.rx.io.files.contents import PIECE_BYTES, spool
from ntnfix.rx.io.files.named_errors import naming_file
from ntnfix.rx.io.files.raw import open_raw
from ntnfix.rx.io.files.recording import Recording
from ntnfix.rx.io.settings import InputSettings

_log = logging.getLogger(__name__)

_STANDARD_INPUT = ("-", "/dev/stdin")
_USUAL_S = 3.0  # a design choice: longer than nearly any period of system information, and soon over


def is_pipe(name: str) -> bool:
    return name in _STANDARD_INPUT or Path(name).is_fifo()


def open_pipe(name: str, settings: InputSettings, duration_s: float | None) -> Recording:
    """Read until the pipe ends, or for `duration_s` of signal."""
    shown = "standard input" if name in _STANDARD_INPUT else name
    with naming_file(shown), ExitStack() as files:
        if settings.datatype is None or settings.sample_rate_hz is None:
            raise InputError("a pipe holds bare samples, so give --datatype and --sample-rate")
        samples = math.ceil((duration_s or _USUAL_S) * settings.sample_rate_hz)
        wanted = samples * 2 * component_dtype(settings.datatype).itemsize
        pipe = sys.stdin.buffer if name in _STANDARD_INPUT else files.enter_context(open(name, "rb"))
        if pipe.isatty():
            raise InputError("it is a terminal; pipe a radio's samples into it")
        sizes = (min(PIECE_BYTES, wanted - done) for done in range(0, wanted, PIECE_BYTES))
        region = spool(takewhile(bool, map(pipe.read, sizes)), files)
        if not region.size:
            raise InputError("it ended before any sample came")
        if region.size == wanted and duration_s is None:
            _log.info("The first %g s of %s are used; --duration sets how much.", _USUAL_S, shown)
        recording = Recording(shown, open_raw(region, settings.datatype), settings, kept := ExitStack())
        kept.push(files.pop_all())
    return recording
