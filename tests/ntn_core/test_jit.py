import os
import subprocess
import sys

CALLEE = """
from ntnfix.ntn_core.jit import kernel
from ntnfix import figures
@kernel()
def factor():
    return figures.FACTOR
"""
CALLER = """
from ntnfix.ntn_core.jit import kernel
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
