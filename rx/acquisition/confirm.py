"""Deciding whether a candidate is a block."""

from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.nr.channels.pbch import PAYLOAD_BITS
from ntnfix.ntn_core.nr.channels.ssb import pilot_grids
from ntnfix.rx.acquisition import fit
from ntnfix.rx.acquisition.block_meter import FITS, BlockMeter
from ntnfix.rx.acquisition.detection import Detection
from ntnfix.rx.acquisition.sampling import Alignment
from ntnfix.rx.acquisition.thresholds import Odds, noise_inflation, threshold
from ntnfix.rx.decoding.mib import advanced, decode_pbch, sent_later

_WORTH_REFINING = 0.72  # of the threshold: the coarse grid loses some, and the PBCH may add the rest
_MIN_REST_RATIO = 0.15  # a real PSS with the wrong SSS falls far below this
_REST_PROBABILITY = 1e-3  # a design choice: it only has to tell a real SSS from a real PSS with none
_TRAIN_TOLERANCE = 0.6  # of a weak block's agreement: a wrong frame number gives about 0, and the right one 1
_SIBLING_TOLERANCE = 0.15  # another codeword gives 0.75 at most, and a wrong reference signal 1.57
_ONE_FRAME = np.zeros(1, np.int64)


@dataclass(frozen=True, slots=True)
class Examiner:
    """The last stage of a search, which works on the input's own samples."""

    meter: BlockMeter
    l_max_choices: tuple[int, ...]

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
        meter, looks = self.meter, len(frames) * len(samples)
        needed = threshold(odds.probability / FITS, looks)
        both = self._as_one_block(samples, at, delays)
        dmrs_index, delay, turn = fit.coarse_fit(both[0, 0], pilot_grids(pci))
        fit.undo(both, np.array([delay]), np.array([turn]))
        at = Alignment(at.start + delay * meter.sampling.body, at.cfo, at.turn + turn)
        pilots = meter.sent(pci, dmrs_index, None, at)
        if fit.match(both[0, 0], pilots).score < _WORTH_REFINING * needed:
            return []
        known = np.array([pilots])
        better = fit.improve(
            at, both, known, fit.estimate_channel(both[0], known).response, meter.sampling.body
        )
        at = Alignment(*(one.item() for one in better))
        both = self._as_one_block(samples, at, delays)
        grids = both[0, 0]
        found = fit.match(grids, pilots)
        if found.rest_share < _MIN_REST_RATIO * found.pss_share:
            return []
        inflation = noise_inflation(grids, pilots, len(samples))
        rest_needed = inflation * threshold(_REST_PROBABILITY / (odds.cells * FITS), looks)
        # A train needs its CRC: LTE, for one, repeats each frame, and so repeats any chance likeness.
        certain = delays is None and found.score > inflation * needed and found.rest_score > rest_needed

        matched = grids * fit.estimate_channel(both[0], known).response[0].conj()[:, None]
        if len(samples) > 1:
            matched = matched.reshape(len(frames), -1, *pilots.shape).sum(axis=1)
        said = decode_pbch(matched, frames, pci, dmrs_index, self.l_max_choices)
        contents = [said] if delays is None else [said and advanced(said, n) for n in frames.tolist()]
        if said and not certain:
            # A CRC passes by chance once in a million lists, so the whole block must bear it out.
            sent = np.repeat([meter.sent(pci, dmrs_index, c, at) for c in contents], len(samples), axis=0)
            whole_needed = inflation * threshold(odds.probability / FITS / 2**PAYLOAD_BITS, looks)
            certain = fit.match(grids, sent).score > whole_needed
        if not certain:
            return []
        if delays is None:
            sent = np.array([meter.sent(pci, dmrs_index, said, at)])
            return meter.measure(samples, both, pci, [(dmrs_index, said)], sent, at)
        # Whole frames may have been lost between two blocks, and the train then misnumbers some.
        members = meter.measure_expected(
            samples, pci, at, delays, [one for one in contents if one], _TRAIN_TOLERANCE
        )
        return [member for member in members if member]

    def _as_one_block(self, samples: np.ndarray, at: Alignment, delays: np.ndarray | None) -> np.ndarray:
        """Demodulate a block, or a train whose members then count as looks of one."""
        both = self.meter.demodulate(samples, at if delays is None else at._replace(start=at.start + delays))
        return both.reshape(2, 1, -1, *both.shape[3:])

    def confirm_siblings(
        self, samples: np.ndarray, known: Detection, starts: list[float]
    ) -> list[Detection | None]:
        """Return the block at each start if it is exactly what a decoded block's cell must send then.

        That saves the search for the reference signal, the frequency and the payload.
        """
        assert known.pbch is not None
        sample_rate_hz = self.meter.sampling.body * self.meter.scs_hz
        delays = np.array(starts) - known.start_sample
        contents = sent_later(known.pbch, self.meter.scs_hz, delays / sample_rate_hz)
        at = self.meter.alignment_of(known)
        found = self.meter.measure_expected(samples, known.pci, at, delays, contents, _SIBLING_TOLERANCE)
        return [block if block and block.pbch else None for block in found]
