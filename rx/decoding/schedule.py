"""When and where a cell may schedule its system information (TS 38.213, 10.1 and 13; TS 38.331, 5.2.2.3)."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import lru_cache

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels.coreset_zero import CANDIDATES, CoresetZero
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.channels.pdcch import Coreset
from ntnfix.ntn_core.nr.numerology import (
    HALF_FRAME_S,
    RB_SUBCARRIERS,
    SLOT_SYMBOLS,
    SSB_SYMBOLS,
    Case,
    slots_per_frame,
)
from ntnfix.ntn_core.nr.rrc.cell_config import AGGREGATION_LEVELS, SearchSpace, Sib1, SiMessage
from ntnfix.rx.decoding.control import Monitoring

_RB_GROUP = 6  # of frequencyDomainResources


class Pattern:
    """What to monitor in some slots of a period."""

    def __init__(self, period_slots: int, entries: Iterable[tuple[int, Monitoring]]) -> None:
        self.period_slots = period_slots
        self._by_slot: dict[int, list[Monitoring]] = {}
        for slot, monitoring in entries:
            self._by_slot.setdefault(slot % period_slots, []).append(monitoring)
        self._slots = sorted(self._by_slot)

    def at(self, slot: int) -> list[Monitoring]:
        return self._by_slot.get(slot % self.period_slots, [])

    def slots(self, first: int, end: int) -> Iterator[int]:
        """Yield the monitored slots from `first` up to `end`."""
        for origin in range(first - first % self.period_slots, end, self.period_slots):
            low, high = bisect_left(self._slots, first - origin), bisect_left(self._slots, end - origin)
            yield from (origin + slot for slot in self._slots[low:high])


@lru_cache(maxsize=64)
def merged(monitorings: tuple[Monitoring, ...]) -> tuple[Monitoring, ...]:
    """Return one monitoring for each CORESET and symbol, with all the candidates."""
    joined: dict[tuple[Coreset, int], Monitoring] = {}
    for one in monitorings:
        other = joined.get((one.coreset, one.first_symbol))
        joined[one.coreset, one.first_symbol] = (
            one if other is None else one._replace(candidates=one.candidates | other.candidates)
        )
    return tuple(joined.values())


def sib1_pattern(zero: CoresetZero, pci: int, ssb_indices: Iterable[int]) -> Pattern:
    coreset = zero.coreset(pci)
    candidates = _candidates(coreset, CANDIDATES.items())
    entries = [
        (slot + later, Monitoring(coreset, symbol, candidates, zero.lowest_hz))
        for slot, symbol in map(zero.occasion, ssb_indices)
        for later in (0, 1)
    ]
    return Pattern(2 * slots_per_frame(zero.scs_hz), entries)


def space_pattern(
    zero: CoresetZero, pci: int, sib1: Sib1, identity: int | None, beams: Iterable[int]
) -> Pattern:
    """Return the occasions of the search space that SIB1 calls `identity`. Those of 0 are SIB1's own."""
    space = sib1.search_space(identity)
    if space is None:
        return sib1_pattern(zero, pci, beams)
    coreset, offset_rbs = _coreset_of(space, zero, pci, sib1)
    candidates = _candidates(coreset, zip(AGGREGATION_LEVELS, space.candidates, strict=True))
    lowest_hz = zero.lowest_hz + offset_rbs * RB_SUBCARRIERS * zero.scs_hz
    symbols = [symbol for symbol in space.first_symbols if symbol + coreset.symbols <= SLOT_SYMBOLS]
    if not (symbols and candidates):
        raise InputError(f"SIB1's search space {space.id} has no PDCCH candidate.")
    monitorings = [Monitoring(coreset, symbol, candidates, lowest_hz, offset_rbs) for symbol in symbols]
    slots = filter(space.monitors, range(space.period_slots))
    return Pattern(space.period_slots, ((slot, one) for slot in slots for one in monitorings))


def window_pattern(space: Pattern, sib1: Sib1, message: SiMessage, ssb_index: int | None = None) -> Pattern:
    """Return the occasions in a message's SI window: all of them, or those that belong to one SSB."""
    window, period = sib1.si_window(message), message.period_frames * sib1.slots_per_frame
    own = set() if ssb_index is None else set(sib1.si_occasions(message, ssb_index))
    entries = (
        (origin + slot, one)
        for origin in range(0, max(period, space.period_slots), period)
        for slot in window
        for one in space.at(origin + slot)
        if not own or (slot, one.first_symbol) in own
    )
    return Pattern(max(period, space.period_slots), entries)


def ssb_symbols(zero: CoresetZero, sib1: Sib1, heard: Pbch, case: Case, slot: int) -> tuple[int, ...]:
    """Return the symbols of a slot that hold an SSB, given one block that was heard."""
    half_frame, within = divmod(slot, slots_per_frame(zero.scs_hz) // 2)
    if (half_frame - 2 * heard.sfn - heard.half_frame) % round(sib1.ssb_period_s / HALF_FRAME_S):
        return ()
    return _burst_symbols(
        case.first_symbols, sib1.ssb_indices, zero.scs_hz / case.scs_hz, SLOT_SYMBOLS * within
    )


@lru_cache(maxsize=128)
def _burst_symbols(
    first_symbols: tuple[int, ...], indices: tuple[int, ...], scale: float, first: int
) -> tuple[int, ...]:
    starts = [first_symbols[index] for index in indices if index < len(first_symbols)]
    spans = (range(int(start * scale), math.ceil((start + SSB_SYMBOLS) * scale)) for start in starts)
    return tuple(symbol - first for span in spans for symbol in span if 0 <= symbol - first < SLOT_SYMBOLS)


def _candidates(coreset: Coreset, counts: Iterable[tuple[int, int]]) -> frozenset[tuple[int, int]]:
    return frozenset((level, cce) for level, count in counts for cce in coreset.candidates(level, count))


def _coreset_of(space: SearchSpace, zero: CoresetZero, pci: int, sib1: Sib1) -> tuple[Coreset, int]:
    """Return a search space's CORESET, and how many RBs above CORESET 0 it starts (TS 38.211, 7.3.2.2)."""
    if space.coreset_id == 0:
        return zero.coreset(pci), 0
    given = sib1.coreset
    if given is None or given.id != space.coreset_id or not given.rb_groups or sib1.bwp is None:
        raise InputError(f"SIB1's search space {space.id} uses CORESET {space.coreset_id}, which it lacks.")
    first_crb = _RB_GROUP * (-(-sib1.bwp.first_crb // _RB_GROUP) + given.rb_groups[0])
    rbs = tuple(
        _RB_GROUP * (group - given.rb_groups[0]) + rb for group in given.rb_groups for rb in range(_RB_GROUP)
    )
    rows = given.interleaver_size or 1
    if given.bundle_size % given.symbol_count or len(rbs) * given.symbol_count % (given.bundle_size * rows):
        raise InputError(f"SIB1's CORESET {given.id} cannot be divided into the bundles that it names.")
    shift = 0 if rows == 1 else pci if given.shift is None else given.shift
    dmrs_id = pci if given.scrambling_id is None else given.scrambling_id
    coreset = Coreset(rbs, given.symbol_count, shift, dmrs_id, given.bundle_size, rows, first_crb)
    return coreset, first_crb - zero.first_crb(sib1.offset_to_point_a)
