"""The recent rows, which every hypothesis filters, and the account of the work that this costs."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ntnfix.nav.filter.lmkf import REJECT
from ntnfix.nav.filter.mixture import assumptions, prior_height_m
from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.models.error_model import ErrorModel, ModelSpace
from ntnfix.nav.models.noise import error_budget, first_noise_scale
from ntnfix.nav.models.state import PAPER_KINDS, ROW, Struct, copy_records
from ntnfix.nav.settings import NavSettings

CAPACITY = 1536  # rows that can be linearised again: a pass of six satellites at once

# Work is counted in rows of a filter of 50 states, each of which takes about 6 µs. Counting it, instead of
# timing it, keeps the fixes the same on every machine.
_USUAL_STATES = 50.0
_FIXED_SHARE = 0.4  # of such a row's cost does not grow with the square of the states


def row_cost(states: int) -> float:
    return _FIXED_SHARE + (1 - _FIXED_SHARE) * (states / _USUAL_STATES) ** 2


class Window:
    """`work` counts what has been spent on filtering old rows again."""

    def __init__(self, settings: NavSettings, prior: Prior | None = None) -> None:
        self.rows = np.empty(CAPACITY, ROW)
        self.count = 0
        self.time_s = 0.0
        self.kinds = PAPER_KINDS  # how many of the paper's kinds of measurement the stages have brought in
        self.policy = REJECT
        self.work = 0.0
        self.prior = prior
        self.height_m = prior_height_m(settings)
        self.driving = settings.motion != "static"
        self.configure(settings)

    def configure(self, settings: NavSettings) -> None:
        self.settings = settings
        self.models, self.assumptions = ModelSpace(settings), assumptions(settings)
        self.set_noise_scale(first_noise_scale(settings))

    def set_noise_scale(self, scale: np.ndarray) -> None:
        self.noise_scale = scale
        self._budgets: dict[ErrorModel, Struct] = {}

    def budget(self, model: ErrorModel) -> Struct:
        if model not in self._budgets:
            self._budgets[model] = error_budget(self.settings, model)
            self._budgets[model]["scale"] = self.noise_scale
        return self._budgets[model]

    @property
    def filled(self) -> np.ndarray:
        return self.rows[: self.count]

    def append(self, time_s: float, rows: np.ndarray) -> int:
        """Add an epoch, and return the index of its first row."""
        first, self.time_s = self.count, time_s
        self.count += len(rows)
        copy_records(rows, self.rows[first:])
        return first

    def keep_last(self, count: int) -> None:
        copy_records(self.rows[self.count - count : self.count], self.rows)
        self.count = count


class Allowance:
    """The work that may yet be spent on one purpose. It may be overdrawn, and is then earned back."""

    def __init__(self, per_epoch: float, most: float) -> None:
        self._per_epoch, self._most, self.left = per_epoch, most, most

    def earn(self, share: float = 1.0) -> None:
        self.left = min(self.left + share * self._per_epoch, self._most)

    @contextmanager
    def paying(self, window: Window) -> Iterator[None]:
        before = window.work
        yield
        self.left -= window.work - before
