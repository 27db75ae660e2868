"""The decorator of every Numba kernel: cached on disk, free of the GIL, and announced when it compiles."""

import logging
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fast maths without "nnan" and "ninf", so that a kernel can still test for NaN.
_REORDER = {"reassoc", "contract", "nsz", "arcp", "afn"}


_IMPORT = re.compile(r"^from (ntnfix[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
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
        with suppress(RuntimeError, AttributeError, OSError):
            compiled._cache = _Cache(function)
            # Numba watches the kernel's own file alone, and would keep stale callees and constants.
            index = compiled._cache._cache_file
            index._source_stamp = (index._source_stamp, _imported_checksums(function.__module__))
        return compiled

    return decorate


@cache
def _source(module_name: str) -> tuple[int, frozenset[str]]:
    """Return the checksum of a module that has been imported, and the modules of ours that it may import."""
    path = getattr(sys.modules.get(module_name), "__file__", None)
    text = "" if path is None else Path(path).read_text(encoding="utf-8")
    names = set()
    for package, members in _IMPORT.findall(text):
        names |= {package, *(f"{package}.{member}" for member in re.findall(r"\w+", members))}
    return zlib.crc32(text.encode()), frozenset(names)


@cache
def _imported_checksums(module_name: str) -> list[tuple[str, int]]:
    """Return the checksum of each of our modules that this one imports, at any depth."""
    found, waiting = set(), {module_name}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= (_source(name)[1] & sys.modules.keys()) - found
    return sorted((name, _source(name)[0]) for name in found - {module_name})


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            logging.getLogger("ntnfix").info("Compiling kernels for this machine; later starts reuse them.")

    def on_end(self, _: Any) -> None:
        return


event.register("numba:compile", _CompileNotice())
