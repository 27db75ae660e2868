"""Deciding whether a candidate is a block, and measuring it."""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.messages.records import Block
from ntnfix.ntn_core.nr.channels.pbch import PAYLOAD_BITS, Pbch
from ntnfix.ntn_core.nr.channels.ssb import pilot_grids, ssb_grid
from ntnfix.rx.acquisition import fit
from ntnfix.rx.acquisition.places import SsbPlaces
from ntnfix.rx.acquisition.sampling import Alignment, Sampling
from ntnfix.rx.acquisition.thresholds import Odds, threshold
from ntnfix.rx.decoding.mib import advanced, decode_pbch

_FITS = 8 * 32  # the reference signals, times the distinct delays, frequencies and turns that a fit can reach
_WORTH_REFINING = 0.72  # of the threshold: the coarse grid loses some, and the PBCH may add the rest
_MIN_REST_RATIO = 0.15  # a real PSS with the wrong SSS falls far below this
_REST_PROBABILITY = 1e-3
_MEMBER_PROBABILITY = 1e-7  # that noise passes for one block of a train that is itself certain
_MIN_AGREEMENT = 0.4
_ONE_FRAME = np.zeros(1, np.int64)


@dataclass(frozen=True, slots=True)
class Detection:
    """One block that a search found."""

    pci: int
    start_sample: float  # of the PSS's prefix, counted from the start of the window
    cfo_hz: float
    snr_db: float  # per resource element, with the channels combined
    pbch: Pbch | None  # None: the cell is certain, but no CRC held
    dmrs_index: int
    turn_cycles: float  # as `symbol_turn_cycles`; measured, unless the centre frequency explains it
    gains: tuple[complex, ...]  # of each channel: the amplitude of one resource element
    ssb_offset_hz: float = 0.0  # the nominal centre that `cfo_hz` counts from, minus the input's centre
    other_offsets_hz: tuple[float, ...] = ()  # further nominal centres that this block cannot rule out
    scs_hz: float | None = None

    def block(self, offset: int = 0) -> Block:
        """Return the public record, for a window that began at sample `offset`."""
        said = self.pbch
        return Block(
            pci=self.pci,
            start_sample=offset + self.start_sample,
            cfo_hz=self.cfo_hz,
            snr_db=self.snr_db,
            crc_ok=said is not None,
            sfn=said.sfn if said else None,
            half_frame=said.half_frame if said else None,
            ssb_index=said.ssb_index if said else None,
            k_ssb=said.k_ssb if said else None,
            mib_hex=f"{said.mib:06x}" if said else None,
            ssb_offset_hz=self.ssb_offset_hz,
            scs_khz=None if self.scs_hz is None else round(self.scs_hz / 1e3),
        )


@dataclass(frozen=True, slots=True)
class Examiner:
    """The last stage of a search, which works on the input's own samples."""

    sampling: Sampling
    scs_hz: float
    known_turn: float | None
    l_max_choices: tuple[int, ...]
    places: SsbPlaces

    def confirm(
        self,
        samples: np.ndarray,
        pci: int,
        at: Alignment,
        odds: Odds,
        delays: np.ndarray | None = None,
        frames: np.ndarray = _ONE_FRAME,
    ) -> list[Detection]:
        """Return the block near `at`, or those of a train that lie `delays` samples and `frames` later."""
        looks = len(frames) * len(samples)
        needed = odds.inflation * threshold(odds.probability / _FITS, looks)
        both = self._demodulate(samples, at, delays)
        dmrs_index, delay, turn = fit.coarse_fit(both[0], pilot_grids(pci))
        fit.undo(both, delay, turn)
        at = Alignment(at.start + delay * self.sampling.body, at.cfo, at.turn + turn)
        pilots = self._sent(pci, dmrs_index, None, at)
        if fit.match(both[0], pilots).score < _WORTH_REFINING * needed:
            return []
        at = fit.improve(at, both, pilots, fit.estimate_channel(both[0], pilots).response, self.sampling.body)
        both = self._demodulate(samples, at, delays)
        grids = both[0]
        found = fit.match(grids, pilots)
        if found.rest_share < _MIN_REST_RATIO * found.pss_share:
            return []
        rest_needed = odds.inflation * threshold(_REST_PROBABILITY / (odds.cells * _FITS), looks)
        # A train needs its CRC: LTE, for one, repeats each frame, and so repeats any chance likeness.
        certain = delays is None and found.score > needed and found.rest_score > rest_needed

        matched = grids * fit.estimate_channel(grids, pilots).response.conj()[:, None]
        if len(samples) > 1:
            matched = matched.reshape(len(frames), -1, *pilots.shape).sum(axis=1)
        said = decode_pbch(matched, frames, pci, dmrs_index, self.l_max_choices)
        contents = [said] if delays is None else [said and advanced(said, n) for n in frames.tolist()]
        if said and not certain:
            # A CRC passes by chance once in a million lists, so the whole block must bear it out.
            sent = np.repeat([self._sent(pci, dmrs_index, c, at) for c in contents], len(samples), axis=0)
            whole_needed = odds.inflation * threshold(odds.probability / _FITS / 2**PAYLOAD_BITS, looks)
            certain = fit.match(grids, sent).score > whole_needed
        if not certain:
            return []
        if delays is None:
            return [self._measure(samples, both, pci, dmrs_index, said, at)]
        members = (
            self._member(samples, pci, dmrs_index, content, at._replace(start=at.start + delay))
            for delay, content in zip(delays.tolist(), contents, strict=True)
        )
        return [member for member in members if member]

    def cancel(self, samples: np.ndarray, block: Detection, first: int) -> None:
        """Take a block out of `samples`, which begin at sample `first` of its window."""
        at = Alignment(block.start_sample - first, block.cfo_hz / self.scs_hz, block.turn_cycles)
        at = at.against(self.sampling.offset - block.ssb_offset_hz / self.scs_hz)
        sent = self._sent(block.pci, block.dmrs_index, block.pbch, at)
        grids = self.sampling.demodulate(samples, at)[0]
        received = sent * fit.estimate_channel(grids, sent).response[:, None]
        boost = np.vdot(received[:, 0], grids[:, 0]).real / (
            np.vdot(received[:, 0], received[:, 0]).real or 1
        )
        if 1.25 < boost < 1.6:  # 3 dB; anything else is another cell that has the same PSS
            received[:, 0] *= math.sqrt(2)
        self.sampling.subtract(samples, at, received)

    def _demodulate(self, samples: np.ndarray, at: Alignment, delays: np.ndarray | None = None) -> np.ndarray:
        both = self.sampling.demodulate(samples, at, delays)
        fit.quieten(both)
        return both

    def _sent(self, pci: int, dmrs_index: int, said: Pbch | None, at: Alignment) -> np.ndarray:
        grid = ssb_grid(pci, *said) if said else pilot_grids(pci)[dmrs_index]
        return self.sampling.erased(grid, at.cfo)

    def _member(
        self, samples: np.ndarray, pci: int, dmrs_index: int, said: Pbch | None, at: Alignment
    ) -> Detection | None:
        """Return a train's block, if it is there. The train's line may pass a sample or so from it."""
        sent = self._sent(pci, dmrs_index, said, at)
        both = self._demodulate(samples, at)
        _, delay, _ = fit.coarse_fit(both[0], sent[None])
        fit.undo(both, delay, 0.0)
        grids, at = both[0], at._replace(start=at.start + delay * self.sampling.body)
        if fit.match(grids, sent).score < threshold(_MEMBER_PROBABILITY / _FITS, len(samples)):
            return None
        # Whole frames may have been lost between two blocks, and the train then misnumbers some.
        if fit.data_agreement(grids, self._sent(pci, dmrs_index, None, at), sent) < _MIN_AGREEMENT:
            said = None
        return self._measure(samples, both, pci, dmrs_index, said, at)

    def _measure(
        self,
        samples: np.ndarray,
        both: np.ndarray,
        pci: int,
        dmrs_index: int,
        said: Pbch | None,
        at: Alignment,
    ) -> Detection:
        """Return one block as measured on all that is known of it; `both` was demodulated at `at`."""
        sent = self._sent(pci, dmrs_index, said, at)
        at = fit.improve(at, both, sent, fit.estimate_channel(both[0], sent).response, self.sampling.body)
        both = self._demodulate(samples, at)
        channel = fit.estimate_channel(both[0], sent)
        at = fit.improve(at, both, sent, channel.response, self.sampling.body)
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
