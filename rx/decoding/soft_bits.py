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
        data = phases.fourth_harmonics(self.elements * mask)
        flipped = pdsch_scrambling(pci, rnti, 2 * int(np.count_nonzero(mask)))
        for phasors in phases.likely_phasors(self.pilots, data, self.long_prefix):
            soft = (self.elements * phasors.conj()[:, None])[mask].view(np.float32)
            yield self.pdsch.code.soft_buffer(np.where(flipped, -soft, soft), self.pdsch.rv)


def equalise(received: CellSamples, grant: Grant[Dci], pdsch: Pdsch, pci: int) -> Equalised | None:
    """Return what a grant schedules, or None if its DM-RS is not there."""
    slot, columns = grant.slot + pdsch.slots_later, pdsch.subcarriers
    width = RB_SUBCARRIERS * (max(pdsch.rbs) + 1)
    grid = received.elements(slot, pdsch.symbols, grant.monitoring.lowest_hz, width, grant.delay)
    grid = estimation.limited(grid.take(columns, axis=2))
    rows = np.array(pdsch.dmrs_symbols) - pdsch.symbols.start
    sent = pdsch.pilots(pci, slot % slots_per_frame(received.scs_hz))
    products = grid[:, rows, ::_PILOT_SPACING] * sent.conj()
    heard = np.flatnonzero(products.any(axis=(0, 2)))  # a sparse recording may end within the slot
    if not len(heard):
        return None
    if len(heard) < len(rows):
        rows, products = rows[heard], products[:, heard]

    places = (columns[::_PILOT_SPACING] - columns.min()) // _PILOT_SPACING
    comb = np.zeros((*products.shape[:2], places.max() + 1), np.complex64)
    comb[..., places] = products
    delay = estimation.peak_delay(estimation.delay_profile(comb), _PILOT_SPACING, _DELAY_REACH)
    ramp = estimation.undelay(delay, columns)
    products = products * ramp[::_PILOT_SPACING]
    aligned = products * estimation.symbol_phasors(products).conj()[:, None]
    channel = estimation.estimate_channel(aligned, pdsch.rbs)
    if channel.snr * products[0].size < _LEAST_PILOT_SCORE:
        return None

    weights = channel.response.conj().repeat(RB_SUBCARRIERS, axis=1) * (2 / channel.noise)
    pilots = np.zeros(len(pdsch.symbols), np.complex64)
    pilots[rows] = (products * weights[:, None, ::_PILOT_SPACING]).sum(axis=(0, 2))
    elements = (grid * (weights * ramp * (math.sqrt(2) / pdsch.pilot_amplitude))[:, None]).sum(axis=0)
    long_prefix = 7 - pdsch.symbols.start if received.scs_hz == 15e3 else 0  # else it can only open a slot
    return Equalised(pdsch, elements, pilots, long_prefix, channel.snr / pdsch.pilot_amplitude**2)
