import os
import re
import subprocess
import sys

import numba
import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel

CALLEE = """
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix import figures
@kernel()
def factor():
    return figures.FACTOR
"""
CALLER = """
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.callee import factor
@kernel()
def scaled(x):
    return x * factor()
"""
MAIN = """
import logging, ntnfix
logging.basicConfig(level="INFO")
ntnfix.__path__.append(".")
from ntnfix.caller import scaled
print(scaled(10))
"""


def test_a_kernel_is_cached_until_something_that_it_imports_changes(tmp_path):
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
    assert run() == ("20", False)

    (tmp_path / "figures.py").write_text("FACTOR = 3")
    assert run() == ("30", True)


def test_a_kernel_calls_no_copy_of_another_that_the_process_may_replace():
    @kernel(fastmath=True)
    def median(values):
        return np.sort(values)[len(values) // 2]

    def shared_functions(compiled):
        assert compiled(np.array([3.0, 1.0, 2.0])) == 2
        return re.findall(r"^define linkonce_odr .*@_ZN", compiled.inspect_llvm(compiled.signatures[0]), re.M)

    median._cache.disable()

    assert shared_functions(numba.njit(median.py_func))
    assert not shared_functions(median)
