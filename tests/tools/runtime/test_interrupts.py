"""A signal stops a process quietly, wherever it finds it."""

import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys, time
from ntnfix.tools.runtime.exits import guarded

def signalled():
    signal.raise_signal(signal.SIGINT)
    print("finished")

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def in_llvm():
    from llvmlite.binding import ffi
    ffi.register_lock_callback(signalled, bool)
    try:
        ffi.lib.LLVMPY_GetVersionInfo()
    finally:
        ffi.unregister_lock_callback(signalled, bool)

def work():
    {action}
    time.sleep(20)
    return 3

sys.exit(guarded(work))
"""


@pytest.mark.parametrize(
    ("action", "printed"),
    [
        ("signalled()", ""),
        ("Finalised()", ""),
        ("import slow_module", "finished\n"),
        ("in_llvm()", "finished\n"),
    ],
)
def test_a_signal_waits_for_a_safe_place_and_is_never_lost(tmp_path, action, printed):
    (tmp_path / "slow_module.py").write_text("import __main__\n__main__.signalled()\n")
    command = [sys.executable, "-c", PROGRAM.format(action=action)]

    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)

    assert (done.returncode, done.stdout, done.stderr) == (0, printed, "")
