"""A digest of all that decides a kernel's machine code: its bytecode, its callees and its constants.

Numba's own cache watches only the kernel's file, so it keeps stale callees and constants from other files,
and throws everything away when a comment changes.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba.core.dispatcher import Dispatcher

_PLAIN = (bool, int, float, complex, str, bytes, slice, type(None), type(...), np.generic, np.dtype, Enum)


@cache
def fingerprint(kernel: object) -> str:
    """Return the digest of a compiled function. Call it once its module has been imported whole."""
    function: FunctionType = kernel.py_func  # type: ignore[attr-defined]
    options = sorted(kernel.targetoptions.items())  # type: ignore[attr-defined]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    values = (
        options,
        cells,
        function.__defaults__,
        list(_globals_read(function.__code__, function.__globals__)),
    )
    parts = [function.__module__, function.__qualname__, *_describe((function.__code__, *values), kernel)]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def _globals_read(code: CodeType, namespace: Mapping[str, object]) -> Iterator[object]:
    """Yield each global that the code reads, following `module.name` to the thing named."""
    value: object = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "EXTENDED_ARG":
            continue
        if instruction.opname == "LOAD_GLOBAL":
            yield (value := namespace.get(instruction.argval))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType | type):
            yield (value := getattr(value, instruction.argval, None))
        else:
            value = None
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant, namespace)


def _describe(value: object, caller: object) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{getattr(value, '_fields', '')}{len(value)}"
        for item in value:
            yield from _describe(item, caller)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts, caller)
    elif isinstance(value, Dispatcher):
        yield "itself" if value is caller else fingerprint(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield f"{value.__module__}.{value.__qualname__}"
        yield from _describe((value._fields, list(getattr(value, "_field_defaults", {}).items())), caller)
    else:  # such as an intrinsic, whose generator may read anything in its module
        module = getattr(value, "__module__", None) or ""
        yield f"{module}.{getattr(value, '__name__', type(value).__name__)}"
        if module.startswith("ntnfix."):
            yield source_digest(module)
            if (
                isinstance(value, FunctionType) and value is not caller
            ):  # one that is compiled into its caller
                yield _callees_digest(value)


@cache
def _callees_digest(function: FunctionType) -> str:
    read = list(_globals_read(function.__code__, function.__globals__))
    return hashlib.sha256("\0".join(_describe(read, function)).encode()).hexdigest()


@cache
def source_digest(module: str) -> str:
    """Return the digest of the file of a module that has been imported."""
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()
