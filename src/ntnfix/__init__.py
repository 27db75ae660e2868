"""Position and timing advance from a 5G satellite's own downlink.

The names below are the whole public API (docs/python.md). Every module beneath is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ntnfix.tools.api import (
        Block,
        Event,
        Fix,
        InputError,
        Navigator,
        Observable,
        Pass,
        Run,
        Score,
        SensorReading,
        Truth,
        run,
        scan,
        score,
        simulate,
        solve,
    )

__version__ = "0.2.0"

__all__ = [
    "Block",
    "Event",
    "Fix",
    "InputError",
    "Navigator",
    "Observable",
    "Pass",
    "Run",
    "Score",
    "SensorReading",
    "Truth",
    "run",
    "scan",
    "score",
    "simulate",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts at once.
    if name in __all__:
        return getattr(importlib.import_module("ntnfix.tools.api"), name)
    raise AttributeError(f"module 'ntnfix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
