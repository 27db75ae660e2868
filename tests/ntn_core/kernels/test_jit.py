import os
import re
import subprocess
import sys
from collections import namedtuple
from enum import IntEnum

import numba
import numpy as np
import pytest
from numba.core.caching import NullCache

from ntnfix.ntn_core.kernels.fingerprint import fingerprint
from ntnfix.ntn_core.kernels.jit import kernel

CALLEE = """
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix import figures
@kernel()
def factor():
    return figures.FACTOR
"""
CALLER = """
from ntnfix.ntn_core.kernels.jit import kernel, subroutine
from ntnfix.callee import factor
@subroutine
def inlined():
    return factor()
@kernel()
def scaled(x):
    return x * inlined()
"""
MAIN = """
import logging, ntnfix
logging.basicConfig(level="INFO")
ntnfix.__path__.append(".")
from ntnfix.caller import scaled
print(scaled(10))
"""


def test_a_kernel_is_cached_until_something_that_it_uses_changes(tmp_path):
    def run():
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, "-c", MAIN], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        return done.stdout.strip(), "Compiling" in done.stderr

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE)
    (tmp_path / "figures.py").write_text("FACTOR = 2")
    assert run() == ("20", True)
    (tmp_path / "callee.py").write_text(f"# a comment{CALLEE}UNUSED = 1")
    assert run() == ("20", False)

    (tmp_path / "figures.py").write_text("FACTOR = 3")
    assert run() == ("30", True)


def define(source, **names):
    namespace = {"kernel": kernel, "np": np, "__name__": "trial", **names}
    exec(source, namespace)
    return namespace["trial"]


@pytest.mark.parametrize(
    ("body", "before", "after"),
    [
        ("VALUE", 1, 1.0),
        ("VALUE[1]", np.array([1, 2]), np.array([1, 3])),
        ("VALUE[1][0]", (1, (2,)), (1, (3,))),
        ("VALUE.A", IntEnum("Kind", "A B"), IntEnum("Kind", "B A")),
        ("VALUE(1, 2).a", namedtuple("Pair", "a b"), namedtuple("Pair", "b a")),
        ("[VALUE for _ in range(2)]", 1, 2),
        ("VALUE(1.0)", np.sin, np.cos),
        ("VALUE()", kernel()(lambda: 1), kernel()(lambda: 2)),
        ("VALUE()", kernel()(lambda: 1), kernel(fastmath=True)(lambda: 1)),
    ],
)
def test_the_fingerprint_follows_every_kind_of_global(body, before, after):
    source = f"@kernel()\ndef trial():\n    return {body}"
    first, again, changed = (fingerprint(define(source, VALUE=value)) for value in (before, before, after))

    assert first == again != changed


def test_a_kernel_calls_no_copy_of_another_that_the_process_may_replace():
    @kernel(fastmath=True, allocates=True)
    def median(values):
        return np.sort(values)[len(values) // 2]

    def shared_functions(compiled):
        assert compiled(np.array([3.0, 1.0, 2.0])) == 2
        return re.findall(r"^define linkonce_odr .*@_ZN", compiled.inspect_llvm(compiled.signatures[0]), re.M)

    median._cache = NullCache()

    assert shared_functions(numba.njit(median.py_func))
    assert not shared_functions(median)


def test_an_array_is_never_handed_to_a_kernel_that_would_not_free_it():
    made = define("@kernel(allocates=True)\ndef trial():\n    return np.zeros(3), 1")
    source = "@kernel(allocates={})\ndef trial():\n    return len(made()[0])"

    assert define(source.format(True), made=made)() == 3
    with pytest.raises(Exception, match="need `allocates`"):
        define(source.format(False), made=made)()


def test_a_kernel_outside_any_module_can_be_defined_twice():
    assert [define("@kernel(allocates=True)\ndef trial():\n    return np.ones(2)")().sum() for _ in "ab"] == [
        2,
        2,
    ]


def test_numba_compiles_for_others_as_before_once_a_kernel_has_been_compiled():
    def larger(a, b):
        return max((a * b).real, 1.0)

    usual = numba.types.Function.get_call_type

    assert define("@kernel()\ndef trial(a, b):\n    return max((a * b).real, 1.0)")(2j, -3j) == 6.0
    assert numba.types.Function.get_call_type is usual
    assert numba.njit(larger)(2j, -3j) == 6.0
