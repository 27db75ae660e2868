"""What all the filters of the bank share: the recent rows, the models' budgets, and room to work."""

import math

import numpy as np

from ntnfix.nav.filter.mixture import assumptions, new_work, prior_height_m
from ntnfix.nav.filter.start import first_state, footprint, set_priors
from ntnfix.nav.models.aiding import LoopDelay, Prior
from ntnfix.nav.models.bank import Bank, Model
from ntnfix.nav.models.measurements import ROUND_TRIP
from ntnfix.nav.models.noise import error_budget, oscillator_noise
from ntnfix.nav.models.rows import ROW
from ntnfix.nav.models.scales import BEAM_TIME_S, PASS_S
from ntnfix.nav.models.state import Struct, copy_records
from ntnfix.nav.settings import NavSettings

PASS_ROWS = round(PASS_S)
CAPACITY = 6 * PASS_ROWS  # rows that can be linearised again: a pass of six satellites at once
YOUNG_EPOCHS = 24  # so many show the white noise to within a factor of two, and no wrong place fits them
# Until rows leave the window, the prior is centred on each iterate, and so damps the iteration. It is this
# share of the footprint's radius, and far wider than what one epoch's angles leave.
_FIRST_SHARE = 1 / 8


class Window:
    def __init__(self, settings: NavSettings, prior: Prior | None, loop_delay: LoopDelay | None) -> None:
        self.settings, self.prior, self.loop_delay = settings, prior, loop_delay
        self.bank = Bank(settings, oscillator_noise("tcxo"))
        self.height_m = prior_height_m(settings)
        self.rows = np.empty(CAPACITY, ROW)
        self.filled = self.rows[:0]
        self.first = 0  # the first row of the last epoch that had any
        self.time_s = self._heard_s = -math.inf
        self.step_s = 0.0  # since the epoch with rows before that one
        self.resumed = False  # it has a new time base, or follows a gap
        self.at_break = False  # it has resumed, or has a new satellite
        self.whole = True  # no row has left it
        self.round_trips = False
        self.assumptions = assumptions(settings, loop_delay, round_trips=False)
        self.work = new_work()
        self._budgets: dict[Model, Struct] = {}
        self._first = first_state(0.0, np.zeros(3), self.height_m)

    def budget(self, model: Model) -> Struct:
        if model not in self._budgets:
            self._budgets[model] = error_budget(self.settings, self.bank.budget(model))
        return self._budgets[model]

    def first_state(self, model: Model) -> Struct:
        """Return the state before the first row, but for its origin. It is valid until the next call."""
        row = self.rows[0]
        sigma_m = footprint(row).radius_m * _FIRST_SHARE
        set_priors(self._first, row["time_s"], sigma_m, self.budget(model), self.settings, self.prior)
        return self._first

    @property
    def epoch(self) -> np.ndarray:
        return self.filled[self.first :]

    def append(self, time_s: float, rows: np.ndarray) -> None:
        self.time_s = time_s
        if len(rows) == 0:
            return
        self.first, self.step_s, self._heard_s = len(self.filled), time_s - self._heard_s, time_s
        copy_records(rows, self.rows[self.first :])
        self.filled = self.rows[: self.first + len(rows)]
        row = rows[0]
        self.resumed = bool(row["new_clock"] or self.step_s > BEAM_TIME_S)
        # The second of a handover may hold both satellites, with the new one last.
        self.at_break = self.resumed or any(rows["new_satellite"].tolist())
        if not self.round_trips and not math.isnan(row["measured"][ROUND_TRIP]):
            self.round_trips = True
            self.assumptions = assumptions(self.settings, self.loop_delay, round_trips=True)

    def drop(self, count: int) -> None:
        """Let the first `count` rows go."""
        copy_records(self.filled[count:].copy(), self.rows)
        self.filled, self.first, self.whole = self.rows[: len(self.filled) - count], self.first - count, False

    def __setstate__(self, fields: dict) -> None:
        """A copy's `filled` must be a view of its own rows, and its records must have a `base`."""
        self.__dict__.update(fields)
        self.filled = self.rows[: len(self.filled)]
        self._budgets, self._first = {}, first_state(0.0, np.zeros(3), self.height_m)
