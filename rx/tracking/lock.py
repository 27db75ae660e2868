"""Whether a cell is heard."""

from enum import Enum, auto

# Design choices. Each span is counted beyond three SSB periods, so that it suits any period.
_TIMEOUT_S = 0.5  # without a block, a cell is not heard even if no dwell could be spared to miss it
LOST_AFTER_S = 0.4  # silent for less, the cell may only have changed its beam, which two surveys would show
_GRACE_PERIODS = 3


class LockState(Enum):
    ACQUIRED = auto()  # it is heard, for the first time or again after a loss
    LOCKED = auto()  # it is heard, and that has been reported
    COASTING = auto()  # its blocks have stopped, and the loops run on their predictions
    LOST = auto()  # the same, for so long that the lock no longer stands


_WHEN_HEARD = {LockState.COASTING: LockState.LOCKED, LockState.LOST: LockState.ACQUIRED}
_WHEN_SILENT = {LockState.LOCKED: LockState.COASTING, LockState.ACQUIRED: LockState.LOST}


class Lock:
    def __init__(self) -> None:
        self._state = LockState.ACQUIRED
        self._silent_s = 0.0

    @property
    def state(self) -> LockState:
        return self._state

    @property
    def heard(self) -> bool:
        return self._state is LockState.LOCKED or self._state is LockState.ACQUIRED

    @property
    def silent_s(self) -> float:
        """How long its blocks are overdue, or 0 while it is heard."""
        return 0.0 if self.heard else self._silent_s

    def update(self, missed_too_many: bool, since_block_s: float, period_s: float) -> None:
        """Take the outcome of a batch."""
        self._silent_s = since_block_s - _GRACE_PERIODS * period_s
        if missed_too_many or since_block_s > _TIMEOUT_S + _GRACE_PERIODS * period_s:
            self._state = _WHEN_SILENT.get(self._state, self._state)
        else:
            self.hear()

    def hear(self) -> None:
        self._state = _WHEN_HEARD.get(self._state, self._state)

    def continue_from(self, before: "Lock", since_block_s: float) -> None:
        """The searcher has found the cell afresh. After a short silence, that is no new lock."""
        brief = before.state is LockState.COASTING and since_block_s < LOST_AFTER_S
        if brief or before.state is LockState.LOCKED:
            self._state = LockState.LOCKED

    def confirm(self) -> bool:
        """Return True once for each new lock."""
        if self._state is not LockState.ACQUIRED:
            return False
        self._state = LockState.LOCKED
        return True

    def expire(self, searched: bool = True) -> bool:
        """Return True once when a silence has lasted too long.

        Plans in flight can put off the first look for a successor, so a batch without one allows more time.
        """
        if self._state is not LockState.COASTING or self._silent_s <= LOST_AFTER_S * (1 if searched else 2):
            return False
        self._state = LockState.LOST
        return True
