"""What a filter's innovations say against it: a lasting conflict, or more noise than the budget holds."""

import math

import numpy as np

from ntnfix.nav.filter.lmkf import GATE_SIGMAS
from ntnfix.nav.models.state import POSITION, RANGE, ROUND_TRIP, SLOTS, Struct
from ntnfix.ntn_core.kernels.jit import kernel, subroutine

_LOOK_BACK = 400  # rows: a minute of six satellites, or two passes of one
_RUN = 2  # one measurement beyond the gate is an outlier; this many running are a conflict
_LEAN_ROWS, _LEAN_SIGMAS = 12, 4.0  # so are this many whose mean is this far to one side
# Or whose mean square is this large, with each capped so that it takes more than a few outliers.
_SCATTER_SQUARE, _CAPPED_SQUARE = 4.0, 9.0

# The noise is judged by the share of changes beyond one quantile, which outliers hardly move.
_BEYOND_SHARE, _QUANTILE_SQUARED = 0.3, 1.074
_SURE_SIGMAS = 3.0
_HIDING_FACTOR = 20.0  # a state this much more uncertain than the noise hides it
_LARGEST_FACTOR = 1e3  # thirty times the stated sigma is no longer noise
_GROSS_FACTOR, _GROSS_COUNT = 6.0, 3  # noise this much too large needs only a few innovations to show


@subroutine
def normalised(note: Struct, kind: int) -> float:
    return note.innovation[kind] / math.sqrt(note.state_variance[kind] + note.noise_variance[kind])


def refuses_a_range(rows: np.ndarray, notes: np.ndarray) -> bool:
    """Say whether the filter has refused a pseudorange of the last epoch."""
    last = notes[rows["time_s"].searchsorted(rows["time_s"][-1]) : len(rows)]
    return bool(np.any(~np.isnan(last["innovation"][:, RANGE]) & (last["used"][:, RANGE] == 0)))


@subroutine
def _onset(rows: np.ndarray, notes: np.ndarray, last: int, kind: int) -> int:
    """Return the row at which a conflict that lasts until row `last` began, or -1 if there is none."""
    seen = run = 0
    lean, squares, run_start, lean_start = 0.0, 0.0, -1, -1
    for index in range(last, max(last - _LOOK_BACK, -1), -1):
        note = notes[index]
        if rows[index].slot != rows[last].slot:
            continue
        if not math.isnan(note.innovation[kind]):
            sigmas = normalised(note, kind)
            if run == seen and abs(sigmas) > GATE_SIGMAS:
                run, run_start = run + 1, index
            elif seen >= _LEAN_ROWS:
                break
            elif abs(sigmas) <= GATE_SIGMAS:
                lean, lean_start = lean + sigmas, index
            squares += min(sigmas**2, _CAPPED_SQUARE)
            seen += 1
        if rows[index].new_satellite or (note.supposed and run < seen):
            break
    if run >= (1 if kind == ROUND_TRIP else _RUN):  # round trips are too rare to wait for a second
        return run_start
    leans = abs(lean) > _LEAN_SIGMAS * math.sqrt(_LEAN_ROWS)
    return lean_start if leans or squares > _SCATTER_SQUARE * _LEAN_ROWS else -1


@kernel()
def find_conflict(rows: np.ndarray, notes: np.ndarray, first: int, sought: int) -> tuple[int, int, int]:
    """Look for a conflict in the rows from `first` on, which are the last epoch's.

    Return the row at which the newest began (-1 for none), its last row, and its kinds. Those, and the
    kinds that are `sought`, are bit masks.
    """
    found = (-1, -1, 0)
    for last in range(first, len(rows)):
        onset, kinds = len(rows), 0
        for kind in range(POSITION):
            if not sought >> kind & 1 or math.isnan(notes[last].innovation[kind]):
                continue
            start = _onset(rows, notes, last, kind)
            if start >= 0:
                onset, kinds = min(onset, start), kinds | 1 << kind
        if kinds and onset > found[0]:
            found = (onset, last, kinds)
    return found


@kernel(allocates=True)
def _jitter(rows: np.ndarray, notes: np.ndarray, kind: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise factor that puts each change in a satellite's innovation on the quantile.

    A change shows white noise in full, and no lasting error, which more noise must never excuse.
    Also say which changes show the noise: a small one does not where the state's own error would hide it.
    """
    factors, shows, count, previous = np.empty(_LOOK_BACK), np.empty(_LOOK_BACK), 0, np.full(SLOTS, -1)
    for index in range(max(len(notes) - _LOOK_BACK, 0), len(notes)):
        note, slot = notes[index], rows[index].slot
        if math.isnan(note.innovation[kind]):
            continue
        if previous[slot] >= 0:
            before = notes[previous[slot]]
            squared = (note.innovation[kind] - before.innovation[kind]) ** 2
            state = note.state_variance[kind] + before.state_variance[kind]
            noise = note.noise_variance[kind] + before.noise_variance[kind]
            factors[count] = (squared / _QUANTILE_SQUARED - state) / noise
            shows[count] = state < _HIDING_FACTOR * noise or squared > GATE_SIGMAS**2 * (state + noise)
            count += 1
        previous[slot] = index
    return factors[:count], shows[:count]


def _factor_beyond_chance(factors: np.ndarray, shown: np.ndarray) -> float:
    expected = _BEYOND_SHARE * len(factors)
    gross = np.count_nonzero(shown > _GROSS_FACTOR) > max(expected, _GROSS_COUNT)
    if not gross and abs(np.count_nonzero(factors > 1) - expected) <= _SURE_SIGMAS * math.sqrt(
        expected * (1 - _BEYOND_SHARE)
    ):
        return 1.0
    return min(float(np.sort(factors)[-1 - int(expected)]), _LARGEST_FACTOR)


def noise_factor(rows: np.ndarray, notes: np.ndarray, kind: int) -> float:
    """Return by how much one kind's noise variance is off, or 1 if chance explains its innovations."""
    factors, shows = _jitter(rows, notes, kind)
    shown = factors[shows > 0]
    factor = _factor_beyond_chance(shown, shown)
    if factor <= 1:
        return factor
    # Where the state hides the noise, only outliers show. The other changes must bear them out.
    return min(factor, max(_factor_beyond_chance(factors, shown), 1.0))
