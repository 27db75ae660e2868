"""The decorator of every Numba kernel: cached on disk, free of the GIL, and announced when it compiles."""

import inspect
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fast maths without "nnan" and "ninf", so that a kernel can still test for NaN.
_REORDER = {"reassoc", "contract", "nsz", "arcp", "afn"}


_NEWEST_NUMBA_TRIED = (0, 68)


class _Cache(FunctionCache):
    """Loads a kernel without importing Numba's whole compiler, which costs each process half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        if numba.version_info.short > _NEWEST_NUMBA_TRIED:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(*, fastmath: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Compile a function on its first call. `fastmath` lets sums be reordered, which SIMD needs."""

    def decorate(function: _Function) -> _Function:
        flags = _REORDER if fastmath else False
        compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath=flags, **options)(function)
        # With no writable folder (RuntimeError) the kernel still runs, and compiles at each start.
        with suppress(RuntimeError, AttributeError):
            compiled._cache = _Cache(function)
            # Numba watches the kernel's own file alone, and would keep a stale copy of what it imports.
            index = compiled._cache._cache_file
            index._source_stamp = (index._source_stamp, sorted(_imported_stamps(function.__module__)))
        return compiled

    return decorate


@cache
def _imported_stamps(module_name: str) -> frozenset[tuple[str, int]]:
    """Return the modification time of each of our modules whose functions this one imports, at any depth."""
    stamps: set[tuple[str, int]] = set()
    for value in list(vars(sys.modules[module_name]).values()):
        function = getattr(value, "py_func", value)
        home = function.__module__ if inspect.isfunction(function) else ""
        if home.startswith("ntnfix.") and home not in (module_name, __name__):
            stamps.add((home, os.stat(inspect.getfile(sys.modules[home])).st_mtime_ns))
            stamps |= _imported_stamps(home)
    return frozenset(stamps)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            logging.getLogger("ntnfix").info("Compiling kernels for this machine; later starts reuse them.")

    def on_end(self, _: Any) -> None:
        return


event.register("numba:compile", _CompileNotice())
