"""Gathers the samples of each slot that the link monitors, however the stream has been cut."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.messages.dwells import Batch, StreamInfo
from ntnfix.ntn_core.nr.numerology import SLOT_SYMBOLS
from ntnfix.rx.control.cells.published import PublishedCell
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.tracking.monopulse import sum_beam

_LEAST_SHARE = 0.5  # of a slot's samples. The beam's turns around an SSB take under a tenth
# A PDCCH of four CCEs in three symbols, the thinnest in a common search space (TS 38.213, Table 10.1-1).
_PDCCH_SUBCARRIERS = 96
_PDCCH_SHARE = 1 / 3  # of its power at the SSB's level, which leaves room for noise and for a weaker one


class Slot(NamedTuple):
    number: int  # counted from network time 0
    first_sample: int
    end_sample: int
    samples: np.ndarray | None  # of one beam, with zeros where it was elsewhere; None if it mostly was


def is_silent(samples: np.ndarray, noise_power: float, snr: float) -> bool:
    """Tell whether no symbol of a slot has the power of a PDCCH, which is far cheaper than to look for one.

    In a weak signal that power lies within the scatter of the noise, so hardly any slot is silent.
    """
    length = samples.shape[1] // SLOT_SYMBOLS
    symbols = samples[0, : SLOT_SYMBOLS * length].view(np.float32).reshape(SLOT_SYMBOLS, -1)
    powers = (np.vecdot(symbols, symbols) / length).tolist()
    return max(powers) < min(noise_power, *powers) * (1 + _PDCCH_SHARE * snr * _PDCCH_SUBCARRIERS / length)


class SlotGatherer:
    """Any window that points at the cell will do, so a slot may share its time with an SSB."""

    def __init__(self, info: StreamInfo, cell: PublishedCell, rules: CellRules) -> None:
        self._info, self._cell, self._rules = info, cell, rules
        self._windows: deque[tuple[int, np.ndarray]] = deque()
        self._next_slot = 0

    def begin_at(self, slot: int) -> None:
        self._next_slot = slot
        self._windows.clear()

    def completed(self, part: Batch, from_sample: int) -> Iterator[Slot]:
        """Take the samples from `from_sample` on, and yield each monitored slot that they complete."""
        rules, rate_hz = self._rules, self._info.sample_rate_hz
        first, end = (
            math.floor(self._cell.sent_s(sample / rate_hz) / rules.cell.downlink_slot_s)
            for sample in (from_sample, part.end)
        )
        first = max(self._next_slot, first - rules.slots_per_block)
        if not (slots := list(rules.monitored(first, end + 1))):
            return
        spans, place, offset = [self._span(slot) for slot in slots], 0, 0
        for start, length, *_, pci, _ in part.windows.tolist():
            while place < len(spans) - 1 and spans[place][1] <= start:
                place += 1
            in_slot = start < spans[place][1] and start + length > max(spans[place][0], from_sample)
            if in_slot and (pci == self._cell.pci or self._info.array is None):
                self._windows.append((start, part.samples[:, offset : offset + length]))
            offset += length
        for slot, (start, stop) in zip(slots, spans, strict=True):
            if stop > part.end:
                break
            self._next_slot = slot + 1
            yield Slot(slot, start, stop, self._gather(start, stop))
        else:
            self._windows.clear()

    @property
    def unfinished_from(self) -> int | None:
        """The first sample of a monitored slot that has begun and not ended."""
        if not self._windows:
            return None
        return self._span(next(self._rules.monitored(self._next_slot)))[0]

    def _span(self, slot: int) -> tuple[int, int]:
        slot_s, rate_hz = self._rules.cell.downlink_slot_s, self._info.sample_rate_hz
        edges = slot, slot + self._rules.slots_per_block
        start, stop = (round(self._cell.arrival_s(edge * slot_s) * rate_hz) for edge in edges)
        return start, stop

    def _gather(self, start: int, stop: int) -> np.ndarray | None:
        windows = self._windows
        while windows and windows[0][0] + windows[0][1].shape[1] <= start:
            windows.popleft()
        gathered, held, reached = np.zeros((1, stop - start), np.complex64), 0, start
        for first, samples in windows:
            if first >= stop:
                break
            low, high = max(first, reached), min(first + samples.shape[1], stop)
            if low < high:
                part = samples[:, low - first : high - first]
                gathered[0, low - start : high - start] = sum_beam(part, self._info.array)
                held, reached = held + high - low, high
        return gathered if held >= _LEAST_SHARE * (stop - start) else None
