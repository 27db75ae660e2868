"""The carrier's phase in each symbol of a PDSCH.

The transmitter restarts that phase with every symbol (TS 38.211, 5.4). A receiver that knows its centre
frequency has undone this, and the phase then hardly moves. Otherwise it moves by an unknown step from symbol
to symbol, and by another across a long prefix. Both are searched, by the likelihood of DM-RS and data.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ntnfix.rx.decoding.estimation import energy

_STEPS = 256  # the ends of a slot then lie within 5° of the best line
_JUMPS = 32  # within 3° on either side of the long prefix
# The prior. One SSB at 0 dB leaves a step of 0.003 cycles, and a low-grade TCXO at 20 GHz adds 0.005.
_STEP_SIGMA_CYCLES = 0.008
# That TCXO also takes a symbol off the best line, by about this variance in rad² at the ends of a slot.
# However strong a symbol is, it can therefore say only so much about the line.
_WANDER = 0.03
_EXPECTED_ODDS = 8.0  # in nats, against any other step; a design choice
# QPSK repeats every quarter turn, so a lone DM-RS symbol leaves four steps open, and four jumps with each.
_MOST_TRIES, _MOST_STRONG_TRIES = 4, 16
_WORTH_TRYING = 6.0  # nats below the best; a design choice
_SAME = 0.85  # the correlation above which two answers would decode alike


def likely_phasors(
    pilots: np.ndarray, data: np.ndarray, after_long_prefix: int, strong: bool = False
) -> Iterator[np.ndarray]:
    """Yield the likeliest phase of each symbol as a phasor, and then the next likeliest that differ from it.

    At phase θ a symbol's log-likelihood is Re(pilots·exp(−jθ) + data·exp(−4jθ)). `after_long_prefix` is the
    index of the symbol that has one, if it lies between 1 and the last. If a `strong` block fails,
    noise is not the cause, so the prior only orders the tries: the signal may have passed a converter.
    """
    pilots, data = pilots / (1 + _WANDER * np.abs(pilots)), data / (1 + 16 * _WANDER * np.abs(data))
    lines, jumps, prior = _hypotheses(
        len(pilots), after_long_prefix if 0 < after_long_prefix < len(pilots) else 0
    )
    first = slice(after_long_prefix if len(jumps[0]) > 1 else 0)
    rest = slice(first.stop, None)
    sums = [
        terms[first] @ line[first] + jump[:, None] * (terms[rest] @ line[rest])
        for terms, line, jump in zip((pilots, data), lines, jumps, strict=True)
    ]
    sizes = np.abs(sums[0]) + np.float32(1e-20)
    common = sums[0] * (1 / sizes)
    scores = sizes + (np.square(np.square(common)).conj() * sums[1]).real + prior
    floor = (scores - prior if strong else scores).max() - _WORTH_TRYING
    for _ in range(_MOST_STRONG_TRIES if strong else _MOST_TRIES):
        jump, step = divmod(int(scores.argmax()), _STEPS)
        if scores[jump, step] < floor:
            return
        phasors = lines[0][:, step].conj() * common[jump, step]
        phasors[rest] *= jumps[0][jump].conj()
        yield phasors
        alike = phasors[first] @ lines[0][first] + jumps[0][:, None] * (phasors[rest] @ lines[0][rest])
        scores[(alike * common.conj()).real > _SAME * len(phasors)] = -np.inf


def fourth_harmonics(soft: np.ndarray) -> np.ndarray:
    """Return `data` for each symbol, given (symbols, elements) whose parts are the soft bits of QPSK.

    With u half an element, its log-likelihood is log cosh Re u + log cosh Im u. The weight below follows that
    function's fourth harmonic to within a fifth, for |u| of 1 and more.
    """
    power = energy(soft) / 4
    return -(np.square(np.square(soft)) * (1 / (16 * (60 + 7 * power * np.sqrt(power))))).sum(axis=1)


@cache
def _hypotheses(symbols: int, split: int) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
    """Return the phasors that undo each step and each jump, with their fourth powers, and the log prior."""
    steps, jumps = np.fft.fftfreq(_STEPS), np.fft.fftfreq(_JUMPS if split else 1)
    prior = np.zeros((len(jumps), _STEPS), np.float32)
    prior[0] = np.maximum(0, _EXPECTED_ODDS - 0.5 * (steps / _STEP_SIGMA_CYCLES) ** 2)

    def phasors(cycles: np.ndarray) -> list[np.ndarray]:
        return [np.exp(-2j * np.pi * power * cycles).astype(np.complex64) for power in (1, 4)]

    return phasors(np.outer(np.arange(symbols), steps)), phasors(jumps), prior
