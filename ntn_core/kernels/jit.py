"""The decorator of every Numba kernel: cached on disk, free of the GIL, and announced when it compiles.

This module and `cache` use Numba's internals, so pyproject.toml caps its version at the last one tried.
Before raising the cap, run tests/ntn_core/kernels. Each override stays for a reason, timed on the PSS search:

- `_Linked` and `_Library` optimise a callee once, in its caller. Plain Numba takes 65 % longer to compile.
- `_SealedLibrary` gives the run that compiles the same fixes as later ones, and takes an eighth off loading.
  It leaves large callees out of line, which takes 40 % off LLVM's time on the tracker and the filter.
- `_shortcuts` and `_multiply` spare Numba work that it repeats: a seventh of the tracker's compile.
- `cache` loads in a fifth of Numba's time, and by `fingerprint` notices a changed callee, as Numba does not.
"""

import gc
import importlib
import logging
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, partial
from itertools import product
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack
from numba.core.types.functions import BaseFunction
from numba.core.typing.templates import _OverloadFunctionTemplate, infer_global
from numba.extending import lower_builtin

from ntnfix.ntn_core.kernels.cache import KernelCache
from ntnfix.ntn_core.kernels.progress import report_progress

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fast maths without "nnan" and "ninf", so that a kernel can still test for NaN.
_REORDER = {"reassoc", "contract", "nsz", "arcp", "afn"}
_OPTIONS: dict[str, Any] = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
_OPTIONS |= {"fastmath": False, "_nrt": False, "forceinline": False}  # or each is taken from the first caller
_INLINED_BLOCKS = 30  # basic blocks: about five loops, beside which a call costs nothing
# Under Numba 0.62 the attribute lands on the return value, and LLVM aborts. Only 0.68 was tried besides.
_CAN_FORBID_INLINING = numba.version_info.short >= (0, 68)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """Only shrink the code, which is copied into each caller. Numba would optimise it at every level."""
        ll_module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(ll_module, self._codegen._pass_builder())


class _SealedLibrary(_Library):
    """Machine code that calls its own copies of other kernels.

    Otherwise it calls whichever copy the process met first, and copies round differently: the run that
    compiles would not give the same fixes as the runs that load its cache.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith("_ZN") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
                large = _CAN_FORBID_INLINING and sum(1 for _ in function.blocks) > _INLINED_BLOCKS
                if large and b"alwaysinline" not in b"".join(function.attributes):
                    function.add_function_attribute("noinline")
        passes, builder = self._codegen._module_pass_manager()  # without Numba's first, rough round
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """Keep the machine code and the names that it exports. Numba would also keep, and parse, its IR."""
        names = ir.Module()
        for value in (*self._final_module.functions, *self._final_module.global_variables):
            if not value.is_declaration and value.linkage.name not in ("internal", "private"):
                ir.GlobalVariable(names, ir.IntType(8), value.name).initializer = ir.IntType(8)(0)
        return (
            self.name,
            "object",
            (self._get_compiled_object(), llvm.parse_assembly(str(names)).as_bitcode()),
        )


class _CalleeLibrary(_Library):
    """Code that is only linked into a caller, which optimises it. Numba would do so at every level."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _operator_type(function: Any, context: Any, args: Any) -> Any:
    """Numba would try every rule for arrays and strings again, at each + and * between two numbers."""
    return BaseFunction.get_call_type(function, context, args, {})


def _call_type(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    if getattr(function.typing_key, "__module__", None) == "_operator" and not keywords:
        return _operator_type(function, context, tuple(args))
    return BaseFunction.get_call_type(function, context, args, keywords)


@contextmanager
def _shortcuts() -> Iterator[None]:
    """Remember operators' types, and only link Numba's own functions, such as `min`, into their callers.

    This holds only under the compiler's lock, so that other users of Numba are left alone.
    """
    functions, overloads = cast(Any, numba.types.Function), cast(Any, _OverloadFunctionTemplate)
    usual, collecting = (functions.get_call_type, overloads._get_jit_decorator), gc.isenabled()
    functions.get_call_type = _call_type
    overloads._get_jit_decorator = lambda _: lambda **options: partial(_Linked, options=options)
    gc.disable()  # the collector would take 8 % of the time, and find little
    try:
        yield
    finally:
        functions.get_call_type, overloads._get_jit_decorator = usual
        if collecting:
            gc.enable()


def _multiply(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Numba's own complex product is a Python function, with cases for infinities that defeat SIMD."""
    if not isinstance(context.active_code_library, _Library):
        return importlib.import_module("numba.cpython.numbers").complex_mul_impl(
            context, builder, signature, values
        )
    (a, b), (c, d) = (cgutils.unpack_tuple(builder, value, 2) for value in values)
    real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
    return cgutils.pack_struct(builder, (real, builder.fadd(builder.fmul(a, d), builder.fmul(b, c))))


for _operation, _kind in product((operator.mul, operator.imul), (numba.complex64, numba.complex128)):
    lower_builtin(_operation, _kind, _kind)(_multiply)


class _EntryCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _SealedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _shortcuts():
            return super().compile_extra(function)


class _CalleeCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _CalleeLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)._replace(entry_point=object())
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _Linked(CPUDispatcher):
    """A function as kernels see it: with no wrapper for Python, and no machine code of its own."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_CalleeCompiler)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _Callee(_Linked):
    def get_call_template(self, args: Any, keywords: Any) -> Any:
        args = tuple(map(numba.types.unliteral, args))  # or each constant would compile a copy of its own
        template = super().get_call_template(args, keywords)
        counted = self.targetoptions["_nrt"] and ConfigStack().top().nrt
        results: Any = self.overloads.values()
        for result in results:
            if (
                not counted
                and self.targetctx.data_model_manager[result.signature.return_type].contains_nrt_meminfo()
            ):
                raise TypeError(
                    f"{self.py_func.__name__} returns an array: it and its caller need `allocates`"
                )
        return template


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it."""

    @cached_property
    def _callee(self) -> _Callee:
        return _Callee(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._callee)


def kernel(
    *, fastmath: bool = False, allocates: bool = False, forceinline: bool = False
) -> Callable[[_Function], _Function]:
    """Compile a function on its first call. `fastmath` lets sums be reordered, which SIMD needs.

    Only one that `allocates` may make an array, return one or be returned one. The others count no
    references, which makes them quicker to compile and to call.
    """
    options = _OPTIONS | {"_nrt": allocates, "forceinline": forceinline}
    options["fastmath"] = _REORDER if fastmath else False

    def decorate(function: _Function) -> _Function:
        compiled: Any = _Kernel(function, targetoptions=dict(options), pipeline_class=_EntryCompiler)
        compiled._cache = KernelCache(compiled)
        _PROGRESS.defined += 1
        return cast(_Function, compiled)

    return decorate


def subroutine(function: _Function) -> _Function:
    """Let kernels call a function. To Python it stays a plain one, and needs no compiling of its own."""
    infer_global(function, numba.types.Dispatcher(callee := _Callee(function, _OPTIONS)))
    _SUBROUTINES.append(callee)
    _PROGRESS.defined += 1
    return function


class _CompileProgress(event.Listener):
    """Logs how many of the kernels that have been imported are compiled. Some are never needed."""

    def __init__(self) -> None:
        self.defined = 0
        self._compiled: set[object] = set()
        self._depth = 0

    def on_start(self, started: Any) -> None:
        if not isinstance(started.data["dispatcher"], _Kernel | _Callee):
            return
        if not self._depth and not self._compiled:
            logging.getLogger("ntnfix").info("Compiling kernels for this machine; later starts reuse them.")
        self._depth += 1
        report_progress(len(self._compiled), self.defined, busy=True)

    def on_end(self, ended: Any) -> None:
        if isinstance(dispatcher := ended.data["dispatcher"], _Kernel | _Callee):
            self._depth -= 1
            self._compiled.add(dispatcher.py_func)
            report_progress(len(self._compiled), self.defined, busy=self._depth > 0)


_SUBROUTINES: list[_Callee] = []  # Numba holds them only weakly
_PROGRESS = _CompileProgress()
event.register("numba:compile", _PROGRESS)
