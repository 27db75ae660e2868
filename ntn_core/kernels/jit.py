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
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fast maths without "nnan" and "ninf", so that a kernel can still test for NaN.
_REORDER = {"reassoc", "contract", "nsz", "arcp", "afn"}


_IMPORT = re.compile(r"^from (ntnfix[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Whether the classes below, which lean on Numba's internals, are known to fit this release of it.
_TRIED = numba.version_info.short <= (0, 68)


class _Cache(FunctionCache):
    """Loads a kernel without importing Numba's whole compiler, which costs each process half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not _TRIED:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _SealedLibrary(JITCodeLibrary):
    """Machine code that calls its own copies of other kernels.

    Otherwise it calls whichever copy the process met first, and copies round differently: the run that
    compiles would not give the same fixes as the runs that load its cache.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith("_ZN") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _SealedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(*, fastmath: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Compile a function on its first call. `fastmath` lets sums be reordered, which SIMD needs."""

    def decorate(function: _Function) -> _Function:
        flags = _REORDER if fastmath else False
        if _TRIED:
            options["pipeline_class"] = _Compiler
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
