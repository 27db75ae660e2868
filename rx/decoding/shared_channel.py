"""Decoding the transport block that a grant schedules, alone or with earlier transmissions of it."""

from collections.abc import Hashable, Iterator
from functools import lru_cache

import numpy as np

from ntnfix.ntn_core.nr.channels.coreset_zero import CoresetZero
from ntnfix.ntn_core.nr.channels.dci import SI_RNTI, Dci
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.channels.pdcch import Pdcch
from ntnfix.ntn_core.nr.channels.pdsch import Pdsch, scheduled_pdsch
from ntnfix.ntn_core.nr.numerology import SLOT_SYMBOLS, cases_for
from ntnfix.ntn_core.nr.rrc.cell_config import Sib1
from ntnfix.rx.decoding.cell_timing import CellSamples
from ntnfix.rx.decoding.control import Grant
from ntnfix.rx.decoding.schedule import ssb_symbols
from ntnfix.rx.decoding.soft_bits import equalise

_COMBINED = 8  # transmissions: as many as SIB1 can have in its period of 160 ms
_BLOCKS_KEPT = 4  # SIB1 and the messages of the last few SI windows


class BlockDecoder:
    """One cell's PDSCH receiver. It keeps the soft bits of blocks that have failed so far."""

    def __init__(self, pci: int, heard: Pbch, zero: CoresetZero) -> None:
        self._pci, self._heard, self._zero = pci, heard, zero
        self._failed: dict[Hashable, dict[tuple[int, int], np.ndarray]] = {}
        self.snr: float | None = None  # per data element, of the last block whose DM-RS was found

    def decode(
        self, received: CellSamples, grant: Grant[Dci], sib1: Sib1 | None, content: Hashable = None
    ) -> bytes | None:
        """Return the block, or None. `sib1` is None for SIB1 itself, which is sent without its help.

        Failed transmissions of the same size and `content` are combined, unless that is None.
        """
        likeliest = None
        for pdsch, buffer in self._soft_buffers(received, grant, sib1):
            if (block := pdsch.code.decode(buffer)) is not None:
                self._failed.pop((content, pdsch.size_bits), None)
                return block
            likeliest = likeliest or (pdsch, buffer)
        return None if likeliest is None or content is None else self._combine(grant, *likeliest, content)

    def _combine(
        self, grant: Grant[Dci], pdsch: Pdsch, buffer: np.ndarray, content: Hashable
    ) -> bytes | None:
        key = content, pdsch.size_bits
        buffers = dict(list(self._failed.pop(key, {}).items())[1 - _COMBINED :])
        buffers[grant.slot, grant.pdcch.first_symbol] = buffer  # one that is read twice counts once
        block = pdsch.code.decode(np.sum(list(buffers.values()), axis=0)) if len(buffers) > 1 else None
        if block is None:
            self._failed[key] = buffers
            if len(self._failed) > _BLOCKS_KEPT:
                del self._failed[next(iter(self._failed))]
        return block

    def _soft_buffers(
        self, received: CellSamples, grant: Grant[Dci], sib1: Sib1 | None
    ) -> Iterator[tuple[Pdsch, np.ndarray]]:
        """Yield the block's soft buffer under each way in which it may have been sent, likeliest first."""
        for pdsch in self._allocations(grant, sib1):
            if (equalised := equalise(received, grant, pdsch, self._pci)) is None:
                continue
            self.snr = equalised.snr
            for mask in self._data_masks(grant, pdsch, sib1):
                yield from ((pdsch, buffer) for buffer in equalised.soft_buffers(mask, self._pci, grant.rnti))

    def _allocations(self, grant: Grant[Dci], sib1: Sib1 | None) -> Iterator[Pdsch]:
        """Yield what the grant means by the standard, and then by the two ways in which a gNB may differ.

        In search space zero it may count an SI message's DM-RS from CORESET 0, as it does SIB1's. And it may
        leave a DM-RS in the CORESET's symbols, where its own PDCCH is not in the way.
        """
        zero, references, rows = self._zero, [0], sib1.time_allocations if sib1 else ()
        if sib1 is not None:
            references = [max(0, zero.first_crb(sib1.offset_to_point_a) + grant.monitoring.offset_rbs)]
            if grant.rnti == SI_RNTI and sib1.search_space(sib1.si_search_space_id) is None:
                references.append(0)
        ways = (
            scheduled_pdsch(grant.dci, zero.rb_count, zero.dmrs_position, reference_rb, rows, control)
            for reference_rb in references
            for control in (range(SLOT_SYMBOLS)[grant.pdcch.symbols], range(0))
        )
        tried: list[Pdsch] = []
        for pdsch in ways:
            if pdsch and pdsch not in tried:
                tried.append(pdsch)
                yield pdsch

    def _data_masks(self, grant: Grant[Dci], pdsch: Pdsch, sib1: Sib1 | None) -> Iterator[np.ndarray]:
        """Yield the elements that carry data: all but those of the PDCCH and of any SSB (TS 38.214, 5.1.4).

        At 30 kHz the SSBs may lie in either of two patterns, and a gNB may leave out an SSB that it lists.
        So there may be several answers.
        """
        zero, slot, tried = self._zero, grant.slot + pdsch.slots_later, set()
        rbs, offset = zero.ssb_rbs, grant.monitoring.offset_rbs
        ssb_rbs = range(max(0, rbs.start - offset), max(0, rbs.stop - offset))
        for case in (*cases_for(zero.ssb_scs_hz), None):
            symbols = ssb_symbols(zero, sib1, self._heard, case, slot) if sib1 and case else ()
            mask = _data_mask(pdsch, grant.pdcch, symbols, ssb_rbs)
            if (key := mask.tobytes()) not in tried and any(key):
                tried.add(key)
                yield mask


@lru_cache(maxsize=32)
def _data_mask(pdsch: Pdsch, pdcch: Pdcch, symbols: tuple[int, ...], ssb_rbs: range) -> np.ndarray:
    """`symbols` are those that hold an SSB."""
    taken = np.zeros((SLOT_SYMBOLS, 1 + max(*pdsch.rbs, pdcch.coreset.rbs[-1])), bool)
    taken[list(symbols), ssb_rbs.start : ssb_rbs.stop] = True
    if not pdsch.slots_later:
        taken[pdcch.symbols, pdcch.rbs] = True
    return pdsch.data_mask(taken)
