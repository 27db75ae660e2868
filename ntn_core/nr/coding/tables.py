"""The long tables of TS 38.212, which lie beside this file."""

import json
from functools import cache
from importlib.resources import files

import numpy as np


@cache
def table(name: str) -> np.ndarray:
    """Return one table. A base graph has a line for each edge: row, column, and the shift in each set."""
    return np.array(json.loads(files(__package__).joinpath("tables.json").read_text("ascii"))[name])
