"""Measuring a block whose cell is certain, and taking it out of the samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.nr.channels.pbch import Pbch, dmrs_index_of
from ntnfix.ntn_core.nr.channels.ssb import USED_ELEMENTS, pilot_grids, ssb_grid
from ntnfix.rx.acquisition import fit
from ntnfix.rx.acquisition.detection import Detection
from ntnfix.rx.acquisition.places import SsbPlaces
from ntnfix.rx.acquisition.sampling import SYMBOL_BODIES, Alignment, Sampling
from ntnfix.rx.acquisition.thresholds import threshold

FITS = 8 * 32  # the reference signals, times the distinct delays, frequencies and turns that a fit can reach
_EXPECTED_PROBABILITY = 1e-7  # that noise passes for a block of a cell that is itself certain
# A frequency error of this many sigmas leaks 0.5 % of the noise's power between subcarriers.
_TOLERATED_SIGMAS = 3.0
_BOOST = (1.25, 1.6)  # about 3 dB, which a PSS may have; anything else is another cell with the same PSS
_BATCH = 64  # blocks that are demodulated together, and still fit the processor's cache


@dataclass(frozen=True, slots=True)
class BlockMeter:
    sampling: Sampling
    scs_hz: float
    known_turn: float | None
    places: SsbPlaces

    def demodulate(self, samples: np.ndarray, at: Alignment, delays: np.ndarray | None = None) -> np.ndarray:
        both = self.sampling.demodulate(samples, at, delays)
        fit.quieten(both)
        return both

    def sent(self, pci: int, dmrs_index: int, said: Pbch | None, at: Alignment) -> np.ndarray:
        """Return the known elements that the input holds."""
        return self.sampling.erased(ssb_grid(pci, *said) if said else pilot_grids(pci)[dmrs_index], at.cfo)

    def alignment_of(self, block: Detection) -> Alignment:
        at = Alignment(block.start_sample, block.cfo_hz / self.scs_hz, block.turn_cycles)
        return at.against(self.sampling.offset - block.ssb_offset_hz / self.scs_hz)

    def measure_expected(
        self,
        samples: np.ndarray,
        pci: int,
        at: Alignment,
        delays: np.ndarray,
        contents: Sequence[Pbch],
        tolerance: float,
    ) -> list[Detection | None]:
        """Return each block that lies within a sample or so of `delays` after `at`, or None if it is absent.

        One whose agreement with `contents` is further than `tolerance` from 1 is returned as not decoded.
        """
        found: list[Detection | None] = []
        needed = threshold(_EXPECTED_PROBABILITY / FITS, len(samples))
        for first in range(0, len(delays), _BATCH):
            some, saids = delays[first : first + _BATCH], contents[first : first + _BATCH]
            every = self.demodulate(samples, at, some).reshape(2, len(some), len(samples), 4, -1)
            every = every.swapaxes(0, 1).copy()
            grids = np.array([self.sent(pci, 0, said, at) for said in saids])
            compared = fit.compare(every, grids, self.sent(pci, 0, None, at))
            starts = at.start + some + compared.delays * self.sampling.body
            for both, sent, said, start, score, agreement in zip(
                every, grids, saids, starts.tolist(), compared.scores, compared.agreements, strict=True
            ):
                near, dmrs_index = (
                    at._replace(start=start),
                    dmrs_index_of(said.half_frame, said.ssb_index, said.l_max),
                )
                if score < needed:
                    found.append(None)
                elif abs(agreement - 1) > tolerance:
                    pilots = self.sent(pci, dmrs_index, None, at)
                    found.append(self.measure(samples, both, pci, dmrs_index, None, pilots, near))
                else:
                    found.append(self.measure(samples, both, pci, dmrs_index, said, sent, near))
        return found

    def measure(
        self,
        samples: np.ndarray,
        both: np.ndarray,
        pci: int,
        dmrs_index: int,
        said: Pbch | None,
        sent: np.ndarray,
        at: Alignment,
    ) -> Detection:
        """Return one block as measured on the elements `sent`; `both` was demodulated at `at`."""
        channel, body = fit.estimate_channel(both[0], sent), self.sampling.body
        better = fit.improve(at, both, sent, channel.response, body)
        cfo_step = better.cfo - at.cfo
        if abs(cfo_step) > _TOLERATED_SIGMAS * fit.frequency_sigma(
            channel.snr * len(samples) * USED_ELEMENTS
        ):
            at, both = better, self.demodulate(samples, better)
        else:
            turn = better.turn - cfo_step * SYMBOL_BODIES
            fit.undo(both, (better.start - at.start) / body, turn - at.turn)
            at = Alignment(better.start, at.cfo, turn)
        channel = fit.estimate_channel(both[0], sent)
        at = fit.improve(at, both, sent, channel.response, body)
        snr, elements = channel.snr * len(samples), round(np.vdot(sent, sent).real)
        places = self.places.rank(at, snr * elements)
        at = at.against(places[0])
        offset_hz, *others_hz = (round((self.sampling.offset + place) * self.scs_hz, 3) for place in places)
        if self.known_turn is not None:
            at = fit.with_known_turn(at, self.known_turn, snr * elements)
        gains = tuple(complex(np.vdot(sent, grid)) / elements for grid in both[0])
        snr_db = 10 * math.log10(snr)
        measured = pci, at.start, at.cfo * self.scs_hz, snr_db, said, dmrs_index, at.turn % 1, gains
        return Detection(*measured, offset_hz, tuple(others_hz), self.scs_hz)

    def cancel(self, samples: np.ndarray, block: Detection, first: int) -> None:
        """Take a block out of `samples`, which begin at sample `first` of its window."""
        start, cfo, turn = self.alignment_of(block)
        at = Alignment(start - first, cfo, turn)
        sent = self.sent(block.pci, block.dmrs_index, block.pbch, at)
        grids = self.sampling.demodulate(samples, at)[0]
        received = sent * fit.estimate_channel(grids, sent).response[:, None]
        pss = received[:, 0]
        if _BOOST[0] < np.vdot(pss, grids[:, 0]).real / (np.vdot(pss, pss).real or 1) < _BOOST[1]:
            pss *= math.sqrt(2)
        self.sampling.subtract(samples, at, received)
