"""From the samples of a PDSCH to the soft bits of its transport block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.nr.channels.dci import Dci
from ntnfix.ntn_core.nr.channels.pdsch import Pdsch, pdsch_scrambling
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS, slots_per_frame
from ntnfix.rx.decoding import estimation, phases
from ntnfix.rx.decoding.cell_timing import CellSamples
from ntnfix.rx.decoding.control import Grant

_PILOT_SPACING = 2
_DELAY_REACH = 0.02  # bodies from the PDCCH's delay: it covers the grating lobes of an interleaved candidate
_LEAST_PILOT_SCORE = 12.0  # SNR times pilots. Noise gives a few, and the weakest block that decodes over 20.
_STRONG_SNR = 1.0  # 0 dB, at which the five lowest MCSs decode with room to spare
_STEADY = 0.98  # the DM-RS symbols then agree to 11° rms, which costs 0.2 dB


@dataclass(frozen=True, slots=True)
class Equalised:
    """A PDSCH's elements, scaled so that their parts are soft bits once each symbol's phase is out."""

    pdsch: Pdsch
    elements: np.ndarray  # (symbols, subcarriers)
    pilots: np.ndarray  # by symbol, as `likely_phasors` takes them
    long_prefix: int  # the index of the symbol that has one, if any does
    snr: float  # of a data element

    def soft_buffers(self, mask: np.ndarray, pci: int, rnti: int) -> Iterator[np.ndarray]:
        """Yield the soft buffer under each likely course of the phase. `mask` is a `Pdsch.data_mask`."""
        flipped = pdsch_scrambling(pci, rnti, 2 * int(np.count_nonzero(mask)))
        for phasors in self._phasors(mask):
            soft = (self.elements * phasors.conj()[:, None])[mask].view(np.float32)
            yield self.pdsch.code.soft_buffer(np.where(flipped, -soft, soft), self.pdsch.rv)

    def _phasors(self, mask: np.ndarray) -> Iterator[np.ndarray]:
        """A strong DM-RS whose phase stands still mostly spares the search, which costs a sixth of a slot."""
        heard = [pilot for pilot in self.pilots.tolist() if pilot]
        total = sum(heard)
        if self.snr > _STRONG_SNR and len(heard) > 1 and abs(total) > _STEADY * sum(map(abs, heard)):
            yield np.full(len(self.pilots), total / abs(total), np.complex64)
        data = phases.fourth_harmonics(self.elements * mask)
        yield from phases.likely_phasors(self.pilots, data, self.long_prefix, self.snr > _STRONG_SNR)


def equalise(received: CellSamples, grant: Grant[Dci], pdsch: Pdsch, pci: int) -> Equalised | None:
    """Return what a grant schedules, or None if its DM-RS is not there."""
    slot, columns = grant.slot + pdsch.slots_later, pdsch.subcarriers
    width = RB_SUBCARRIERS * (max(pdsch.rbs) + 1)
    grid = received.elements(slot, pdsch.symbols, grant.monitoring.lowest_hz, width, grant.delay)
    grid = estimation.limited(grid.take(columns, axis=2))
    rows = np.array(pdsch.dmrs_symbols) - pdsch.symbols.start
    sent = pdsch.pilots(pci, slot % slots_per_frame(received.scs_hz))
    products = grid[:, rows, ::_PILOT_SPACING] * sent.conj()
    if np.count_nonzero(products) < products.size:  # a sparse recording may end within the slot
        heard = products.any(axis=(0, 2))
        rows, products, sent = rows[heard], products[:, heard], sent[heard]
    if not len(rows):
        return None

    places = np.ascontiguousarray(columns[::_PILOT_SPACING])
    delay = estimation.nearby_delay(products, pdsch.rbs, _DELAY_REACH)
    channel = estimation.estimate_channel(products, places, delay, pdsch.rbs)
    if channel.snr * products[0].size < _LEAST_PILOT_SCORE:
        return None

    scale = math.sqrt(2) / pdsch.pilot_amplitude
    elements = estimation.matched(grid, columns, delay, channel.response * (2 * scale / channel.noise))
    pilots = np.zeros(len(pdsch.symbols), np.complex64)
    pilots[rows] = np.vecdot(sent, elements[rows, ::_PILOT_SPACING]) / scale
    long_prefix = 7 - pdsch.symbols.start if received.scs_hz == 15e3 else 0  # else it can only open a slot
    return Equalised(pdsch, elements, pilots, long_prefix, channel.snr / pdsch.pilot_amplitude**2)
