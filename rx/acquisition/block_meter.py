"""Measuring a block whose cell is certain, and taking it out of the samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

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

    def demodulate(self, samples: np.ndarray, at: Alignment) -> np.ndarray:
        both = self.sampling.demodulate(samples, at)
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
            both = self.demodulate(samples, at._replace(start=at.start + some))
            sent = np.array([self.sent(pci, 0, said, at) for said in saids])
            compared = fit.compare(both, sent, self.sent(pci, 0, None, at))
            near = at._replace(start=at.start + some + compared.delays * self.sampling.body)
            known: list[tuple[int, Pbch | None]] = [
                (dmrs_index_of(said.half_frame, said.ssb_index, said.l_max), said) for said in saids
            ]
            for block in np.flatnonzero(abs(compared.agreements - 1) > tolerance):
                known[block] = known[block][0], None
                sent[block] = self.sent(pci, *known[block], at)
            heard = compared.scores >= needed
            if not heard.all():
                both, known, sent = both.compress(heard, axis=1), list(compress(known, heard)), sent[heard]
            measured = iter(
                self.measure(samples, both, pci, known, sent, near._replace(start=near.start[heard]))
            )
            found += (next(measured) if one else None for one in heard)
        return found

    def measure(
        self,
        samples: np.ndarray,
        both: np.ndarray,
        pci: int,
        known: Sequence[tuple[int, Pbch | None]],
        sent: np.ndarray,
        at: Alignment,
    ) -> list[Detection]:
        """Return blocks as measured on the elements `sent`. `known` has each one's DM-RS index and PBCH.

        `both` was demodulated at `at`.
        """
        channel, body = fit.estimate_channel(both[0], sent), self.sampling.body
        better = fit.improve(at, both, sent, channel.response, body)
        cfo_steps = better.cfo - at.cfo
        far = abs(cfo_steps) > _tolerated_cfo(channel.snr * len(samples))
        turns = better.turn - np.where(far, 0, cfo_steps) * SYMBOL_BODIES
        fit.undo(both, (better.start - at.start) / body, turns - at.turn)
        for block in np.flatnonzero(far):
            both[:, block] = self.demodulate(samples, Alignment(*(one[block] for one in better)))[:, 0]
        channel = fit.estimate_channel(both[0], sent)
        at = Alignment(better.start, np.where(far, better.cfo, at.cfo), turns)
        at = fit.improve(at, both, sent, channel.response, body)
        elements = np.count_nonzero(sent, axis=(1, 2))
        gains = np.vecdot(sent[:, None], both[0]).sum(axis=2) / elements[:, None]
        columns = zip(
            *(one.tolist() for one in (*at, channel.snr * len(samples), elements, gains)), strict=True
        )
        return [
            self._placed(pci, *one, Alignment(*row[:3]), *row[3:])
            for one, row in zip(known, columns, strict=True)
        ]

    def _placed(
        self,
        pci: int,
        dmrs_index: int,
        said: Pbch | None,
        at: Alignment,
        snr: float,
        elements: int,
        gains: list[complex],
    ) -> Detection:
        places = self.places.rank(at, snr * elements)
        at = at.against(places[0])
        offset_hz, *others_hz = (round((self.sampling.offset + place) * self.scs_hz, 3) for place in places)
        if self.known_turn is not None:
            at = fit.with_known_turn(at, self.known_turn, snr * elements)
        snr_db = 10 * math.log10(snr)
        measured = pci, at.start, at.cfo * self.scs_hz, snr_db, said, dmrs_index, at.turn % 1, tuple(gains)
        return Detection(*measured, offset_hz, tuple(others_hz), self.scs_hz)

    def cancel(self, samples: np.ndarray, blocks: Sequence[Detection], starts: Sequence[float]) -> None:
        """Take blocks that do not overlap out of `samples`, in which they lie at `starts`."""
        _, cfos, turns = np.array([self.alignment_of(block) for block in blocks]).T
        snrs = 10 ** (np.array([block.snr_db for block in blocks]) / 10)
        waiting = np.argsort(-snrs)
        while len(waiting):
            cfo = cfos[waiting[0]]
            alike = np.flatnonzero(abs(cfos[waiting] - cfo) <= _tolerated_cfo(snrs[waiting]))[:_BATCH]
            some, waiting = waiting[alike], np.delete(waiting, alike)
            at = Alignment(np.take(starts, some), cfo, turns[some] - (cfos[some] - cfo) * SYMBOL_BODIES)
            sent = np.array(
                [self.sent(blocks[n].pci, blocks[n].dmrs_index, blocks[n].pbch, at) for n in some]
            )
            grids = self.sampling.demodulate(samples, at, moments=1)[0]
            received = sent[:, None] * fit.estimate_channel(grids, sent).response[:, :, None]
            pss = received[:, :, 0]
            heard, expected = (np.vecdot(pss, one).real.sum(axis=1) for one in (grids[:, :, 0], pss))
            pss[(_BOOST[0] * expected < heard) & (heard < _BOOST[1] * expected)] *= math.sqrt(2)
            self.sampling.subtract(samples, at, received)


def _tolerated_cfo(snrs: np.ndarray) -> np.ndarray:
    return _TOLERATED_SIGMAS * fit.frequency_sigma(snrs * USED_ELEMENTS)
