"""Compiled kernels on disk, one file for each version of a kernel and each set of argument types."""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ntnfix.ntn_core.kernels.fingerprint import fingerprint, source_digest

_LOG = logging.getLogger("ntnfix")
_COMPILER = f"{__package__}.jit"


@cache
def cache_folder() -> Path | None:
    """Return the first writable one of NUMBA_CACHE_DIR, the package's own folder and the user's cache."""
    named = os.environ.get("NUMBA_CACHE_DIR")
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(__file__).with_name("__pycache__") / "compiled", Path(user, "ntnfix")]
    for folder in [Path(named, "ntnfix"), *folders] if named else folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    _LOG.warning("No folder can keep the kernels, so each start compiles them. Set NUMBA_CACHE_DIR to one.")
    return None


class KernelCache(NullCache):
    """Stands in for Numba's cache, which would also import the whole compiler: half a second a process."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def _path(self, signature: Any, context: Any) -> Path | None:
        # Numba loads a kernel by importing its module, so one that has none is compiled each time.
        if (folder := cache_folder()) is None or self._kernel.__module__ not in sys.modules:
            return None
        tools = sys.version, numba.__version__, np.__version__, source_digest(_COMPILER)
        switches = numba.config.BOUNDSCHECK, repr(numba.config.OPT)  # type: ignore[attr-defined]
        key = fingerprint(self._kernel), _layout(signature), context.codegen().magic_tuple(), tools, switches
        return folder / f"{self._kernel.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        path = self._path(signature, context)
        if path is None or not path.is_file():
            return None
        try:
            payload = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            _LOG.warning("%s is damaged (%s), and is compiled again.", path, error)
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            raise TypeError(f"{self._kernel.__name__} cannot be cached: pass its large array as an argument")
        if (path := self._path(signature, result.target_context)) is None:
            return
        partial = path.with_suffix(f".{os.getpid()}.tmp")
        try:
            partial.write_bytes(dumps(result._reduce()))
            partial.replace(path)
        except OSError as error:
            _LOG.warning("A compiled kernel could not be kept in %s: %s.", path.parent, error.strerror)
            with suppress(OSError):
                partial.unlink()


def _layout(kind: Any) -> str:
    """Return a Numba type in full: its own name leaves out a named tuple's module and fields."""
    if not isinstance(kind, tuple | numba.types.BaseTuple):
        return str(kind)
    named = getattr(kind, "instance_class", None)
    title = "" if named is None else f"{named.__module__}.{named.__qualname__}{named._fields}"
    members = kind if isinstance(kind, tuple) else kind.types  # type: ignore[attr-defined]
    return f"{title}({', '.join(map(_layout, members))})"
