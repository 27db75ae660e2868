"""Turns the signals that stop a process into `KeyboardInterrupt`, at a place where that is safe to raise."""

import signal
import sys
import threading
import traceback
from types import FrameType

# Interrupted, llvmlite frees its memory twice, and an extension module reports a broken installation.
_UNINTERRUPTIBLE = ("llvmlite", "importlib._bootstrap", "_frozen_importlib")
_RETRY_S = 0.01


def _interrupt_soon() -> None:
    timer = threading.Timer(_RETRY_S, signal.pthread_kill, (threading.main_thread().ident, signal.SIGTERM))
    timer.daemon = True
    timer.start()


def _interrupt(_number: int, frame: FrameType | None) -> None:
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if not any(module.startswith(_UNINTERRUPTIBLE) for module in modules):
        raise KeyboardInterrupt
    _interrupt_soon()


def _raise_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python would print an interrupt that falls in a finaliser or a callback, and carry on."""
    if lost.exc_type is KeyboardInterrupt:
        _interrupt_soon()
    else:
        sys.__unraisablehook__(lost)


def interrupt_on_signals() -> None:
    sys.unraisablehook = _raise_again
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # respect nohup
        signal.signal(signal.SIGHUP, _interrupt)
