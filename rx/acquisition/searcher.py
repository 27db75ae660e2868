"""The cell search: from a window of samples to the blocks in it."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from enum import IntEnum

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.nr.numerology import symbol_turn_cycles
from ntnfix.ntn_core.nr.sequences import CELLS
from ntnfix.rx.acquisition import bands, pss, sss, trains
from ntnfix.rx.acquisition.baseband import BLOCK, BODY, Baseband, Slice, plan_slices
from ntnfix.rx.acquisition.block_meter import BlockMeter
from ntnfix.rx.acquisition.candidates import OVERLAP, CandidateQueue
from ntnfix.rx.acquisition.confirm import Examiner
from ntnfix.rx.acquisition.detection import Detection
from ntnfix.rx.acquisition.excerpt import Excerpt
from ntnfix.rx.acquisition.found import FoundBlocks
from ntnfix.rx.acquisition.places import SsbPlaces, covering_spans
from ntnfix.rx.acquisition.radiometer import Radiometer
from ntnfix.rx.acquisition.sampling import Alignment, Sampling
from ntnfix.rx.acquisition.thresholds import Odds, threshold
from ntnfix.rx.interference import excision

FALSE_ALARM_PROBABILITY = 1e-6  # of a search of 20 ms or less: one false cell in five hours of noise
_STANDARD_WINDOW_S = 0.02  # the SSB period that a terminal may assume (TS 38.213, 4.1)
_ACCUMULATE_FROM_S = 0.025  # a shorter window seldom holds two such bursts
_NOISE_CANDIDATES = 3.0  # a bound on how many reach the last stage in such a search; about one does
_FAILURES = 12  # in such a search, after which the remaining candidates are dropped
_SEEDS, _FEWEST_SEEDS = 16, 4  # candidates from which a train is sought: in all, and in each slice
_CANDIDATES_PER_TRAIN = 128  # at most 33 blocks, each seen at up to four points of the grid
_STRONG_DB = -4.0  # the other blocks of such a train are found one by one
_STRONG_SHARE = 0.3  # of its energy, that a PSS at about -3 dB explains, and noise never
_MAX_OVERLAPS = 4  # times that a search looks under a block that it found under another
_MIN_SYNC_IN_BAND = 48  # subcarriers from the PSS's centre to the band's edge
# An SSB lies a whole number of these from its carrier's centre (k_SSB, TS 38.211, 7.4.3.1).
_SSB_GRID_HZ = {15e3: 15e3, 30e3: 15e3, 120e3: 60e3, 240e3: 60e3}
_SAFE_POWERS = (1e-12, 1e12)  # between which float32 neither overflows nor underflows


class Coverage(IntEnum):
    """How much of the band is searched for an SSB whose place was not given."""

    CENTER = 0
    RASTER = 1  # and the centre; the whole band, where the frequency on the air is unknown
    BAND = 2


class Searcher:
    """Finds SS/PBCH blocks of one spacing. It keeps no state, and threads may share one."""

    def __init__(
        self,
        sample_rate_hz: float,
        center_frequency_hz: float | None,
        scs_hz: float,
        ssb_offset_hz: float | None = 0.0,
        max_doppler_hz: float | None = None,
        coverage: Coverage = Coverage.RASTER,
    ) -> None:
        """With no `ssb_offset_hz`, each block is also given the place that explains it best."""
        bands.require_room(sample_rate_hz, scs_hz, ssb_offset_hz or 0.0)
        if max_doppler_hz is None:
            max_doppler_hz = bands.default_max_doppler_hz(center_frequency_hz, scs_hz)
        if not max_doppler_hz >= 0:
            raise InputError(f"The largest Doppler shift must be 0 Hz or more, not {max_doppler_hz:g}.")
        self.sample_rate_hz, self.scs_hz, self.max_doppler_hz = sample_rate_hz, scs_hz, max_doppler_hz
        self._center_hz = center_hz = center_frequency_hz or None
        self._sampling = Sampling(sample_rate_hz / scs_hz, (ssb_offset_hz or 0.0) / scs_hz)
        turn = None if center_frequency_hz is None else symbol_turn_cycles(scs_hz, center_frequency_hz)
        places = SsbPlaces((0.0,), max_doppler_hz / scs_hz, None)
        if ssb_offset_hz is None:
            places = replace(places, grid=_SSB_GRID_HZ[scs_hz] / scs_hz)
            if center_hz is not None and bands.is_on_air(center_hz, scs_hz):
                raster = (hz / scs_hz for hz in bands.raster_offsets_hz(sample_rate_hz, center_hz, scs_hz))
                places = replace(places, places=tuple({0.0, *raster}), known_turn=turn)
            elif coverage is Coverage.RASTER:
                coverage = Coverage.BAND
        self._spans = covering_spans((0.0,) if coverage is Coverage.CENTER else places.places, places.reach)
        if ssb_offset_hz is None and coverage is Coverage.BAND:
            self._spans = [(-math.inf, math.inf)]
        l_max_choices = bands.l_max_choices(center_frequency_hz, scs_hz)
        self._examiner = Examiner(BlockMeter(self._sampling, scs_hz, turn, places), l_max_choices)

    def at(self, ssb_offset_hz: float) -> "Searcher":
        """Return a searcher for an SSB at this place alone."""
        room_hz = (self.sample_rate_hz - bands.SYNC_WIDTH * self.scs_hz) / 2
        if abs(ssb_offset_hz) > room_hz:  # its Doppler has brought it into the band
            return self.around([ssb_offset_hz])
        return Searcher(self.sample_rate_hz, self._center_hz, self.scs_hz, ssb_offset_hz, self.max_doppler_hz)

    def around(self, offsets_hz: Iterable[float]) -> "Searcher":
        """Return a searcher that keeps to the places at which blocks were found."""
        known = self._examiner.meter.places
        found = tuple(hz / self.scs_hz - self._sampling.offset for hz in offsets_hz)
        guessed = tuple(place for place in found if min(abs(place - one) for one in known.places) > 1e-6)
        # A guessed place may hold all of one sign's Doppler, and the block then moves twice as far from it.
        reach = known.reach * (2 if guessed else 1)
        narrower = copy(self)
        narrower._spans = covering_spans(found, reach)
        places = replace(known, places=known.places + guessed, reach=reach)
        narrower._examiner = replace(self._examiner, meter=replace(self._examiner.meter, places=places))
        return narrower

    @property
    def rows(self) -> int:
        """How many subcarriers of frequency a blind search tries. Its cost is in proportion."""
        return sum(len(piece.rows) for piece in self._slices(self._spans))

    @property
    def block_samples(self) -> int:
        """The length of a block. Windows must overlap by this much for none to be missed."""
        return math.ceil(self._sampling.block)

    def search(
        self,
        samples: np.ndarray,
        pci: int | None = None,
        cfo_hz: float = 0.0,
        cfo_span_hz: float | None = None,
        radiometer: Radiometer | None = None,
    ) -> list[Detection]:
        """Return the blocks that lie wholly in a window of complex samples, (n,) or (channels, n), by time.

        Frequency offsets within `cfo_span_hz` of `cfo_hz` are searched. A narrow span, a known `pci` and a
        short window each make the search cheaper and more sensitive. Tones and pulses are filtered out.
        A `radiometer` spares most of a window that holds only noise.
        """
        samples, scale = _in_range(np.require(np.atleast_2d(samples), np.complex64, ("C", "W")))
        if samples.shape[1] < self._sampling.block - 1 or not scale:
            return []
        samples = excision.clean(samples, self._sampling.body).samples
        spans = self._spans
        if cfo_span_hz is not None:
            spans = covering_spans((cfo_hz / self.scs_hz,), cfo_span_hz / self.scs_hz)
        found = FoundBlocks(self._sampling.block)
        slices, accumulate = self._slices(spans), samples.shape[1] > _ACCUMULATE_FROM_S * self.sample_rate_hz
        if radiometer is not None and scale == 1 and not accumulate:
            glimpsed = FoundBlocks(self._sampling.block)
            self._search(samples, slices, pci, glimpsed, accumulate, radiometer)
            if not list(glimpsed):
                return []
            # The blocks then come from a whole search, as in a replay, which lacks the windows before.
        self._search(samples, slices, pci, found, accumulate)
        if pci is None:
            self._look_underneath(samples, found)
        if scale == 1:
            return list(found)
        return [replace(block, gains=tuple(gain / scale for gain in block.gains)) for block in found]

    def _slices(self, spans: list[tuple[float, float]]) -> list[Slice]:
        body, offset = self._sampling.body, self._sampling.offset
        limit = body / 2 - _MIN_SYNC_IN_BAND
        inside = [(max(low, -limit - offset), min(high, limit - offset)) for low, high in spans]
        return [
            piece for low, high in inside if low <= high for piece in plan_slices(body, offset, low, high)
        ]

    def _search(
        self,
        samples: np.ndarray,
        slices: list[Slice],
        pci: int | None,
        found: FoundBlocks,
        accumulate: bool,
        radiometer: Radiometer | None = None,
    ) -> None:
        windows = max(1.0, samples.shape[1] / self.sample_rate_hz / _STANDARD_WINDOW_S)
        n_id_2, cells = (range(3), CELLS) if pci is None else (range(pci % 3, pci % 3 + 1), 1)
        for piece in slices:
            band = piece.cut(samples)
            tests = pss.cell_count(band.samples.shape[1], len(band.rows), cells) * len(slices) / windows
            odds = Odds(FALSE_ALARM_PROBABILITY / tests, cells)
            near = radiometer.loud_starts(band) if radiometer else None
            hits, identified = pss.find_pss(band, n_id_2, accumulate, near), list[np.ndarray]()
            least_score = threshold(_NOISE_CANDIDATES / tests, 2 * len(samples))
            # Strong blocks have most of a long window's hits as side peaks, which then need no SSS.
            strong = hits["share"] > _STRONG_SHARE
            for some in (hits.compress(strong), hits.compress(~strong)) if accumulate else (hits,):
                if identified:
                    some = some.compress(_distances(some["start"], _strong_starts(band, found)) > OVERLAP)
                identified.append(candidates := sss.identify(band, some, pci))
                worthy = candidates.compress(candidates["score"] > least_score)
                self._confirm_singly(samples, band, worthy, odds, round(_FAILURES * windows), found)
            if accumulate:
                seeds = max(_SEEDS // len(slices), _FEWEST_SEEDS)
                self._confirm_trains(samples, band, np.concatenate(identified), odds, seeds, found)

    def _place(self, band: Baseband, start: float, row: float) -> Alignment:
        return Alignment(float(start * band.step), float(band.center + row), 0.0)

    def _confirm_singly(
        self,
        samples: np.ndarray,
        band: Baseband,
        candidates: np.ndarray,
        odds: Odds,
        failures: int,
        found: FoundBlocks,
    ) -> None:
        queue, known_pcis = CandidateQueue(candidates), set()
        for best in queue:
            blocks = self._examiner.confirm(samples, best.pci, self._place(band, best.start, best.row), odds)
            decoded = any(block.pbch for block in blocks)
            queue.settle(best, decoded)
            if blocks:
                found.merge(blocks[0])
            elif not (failures := failures - 1):
                break
            if decoded and best.pci not in known_pcis and (siblings := queue.siblings_of(best)):
                known_pcis.add(best.pci)
                starts = [sibling.start * band.step for sibling in siblings]
                for sibling, block in zip(
                    siblings, self._examiner.confirm_siblings(samples, blocks[0], starts), strict=True
                ):
                    if block is not None:
                        found.merge(block)
                        queue.settle(sibling, decoded=True)
        found.drop_ghosts()

    def _confirm_trains(
        self,
        samples: np.ndarray,
        band: Baseband,
        candidates: np.ndarray,
        odds: Odds,
        seeds: int,
        found: FoundBlocks,
    ) -> None:
        frame = FRAME_S * self.scs_hz * BODY
        candidates = candidates.compress(_distances(candidates["start"], _strong_starts(band, found)) > BLOCK)
        candidates = trains.rank_seeds(candidates, frame, seeds * _CANDIDATES_PER_TRAIN)
        for _ in range(seeds):
            if not len(candidates):
                return
            seed = candidates[0]
            starts, pci = [float(seed["start"])], int(seed["pci"])
            if train := trains.follow(band, seed, frame):
                at = self._place(band, train.start, seed["row"])
                lines = odds._replace(probability=odds.probability / trains.LINES)
                for block in self._examiner.confirm(
                    samples, pci, at, lines, train.delays * band.step, train.frames
                ):
                    found.merge(block)
                    starts.append(block.start_sample / band.step)
            apart = _distances(candidates["start"], sorted(starts)) > BODY
            candidates = candidates.compress((candidates["pci"] != pci) | apart)

    def _look_underneath(self, samples: np.ndarray, found: FoundBlocks) -> None:
        """Add the weaker cells that overlap a decoded block, as a synchronous network's do."""
        newest = [block for block in found if block.pbch]
        for _ in range(_MAX_OVERLAPS):
            if not newest:
                return
            around = Excerpt(samples, [block.start_sample for block in newest], self.block_samples)
            for layer in found.layers():
                held = [
                    (block, start)
                    for block in layer
                    if (start := around.place_of(block.start_sample)) is not None
                ]
                if held:
                    self._examiner.meter.cancel(around.samples, *zip(*held, strict=True))
            places = {block.ssb_offset_hz / self.scs_hz - self._sampling.offset for block in newest}
            slices = self._slices(covering_spans(tuple(places), self._examiner.meter.places.reach))
            beneath = FoundBlocks(self._sampling.block)
            self._search(around.samples, slices, None, beneath, accumulate=False)
            moved = (replace(block, start_sample=around.origin_of(block.start_sample)) for block in beneath)
            newest = [block for block in moved if block.pbch and found.merge(block)]


def _strong_starts(band: Baseband, found: FoundBlocks) -> list[float]:
    return [block.start_sample / band.step for block in found if block.pbch and block.snr_db > _STRONG_DB]


def _distances(starts: np.ndarray, ordered: list[float]) -> np.ndarray:
    """Return how far each start lies from the nearest of some ascending ones."""
    bounds = np.array([-np.inf, *ordered, np.inf])
    above = bounds.searchsorted(starts)
    return np.minimum(bounds[above] - starts, starts - bounds[above - 1])


def make_searchers(
    info: StreamInfo,
    scs_khz: float | None,
    ssb_offset_hz: float | None,
    max_doppler_hz: float | None,
    coverage: Coverage = Coverage.RASTER,
) -> list[Searcher]:
    """Return a searcher for the given spacing, or for each one that fits, likeliest first."""
    rate_hz, center_hz = info.sample_rate_hz, info.center_frequency_hz
    if scs_khz is None:
        spacings_hz = bands.candidate_spacings_hz(rate_hz, center_hz, ssb_offset_hz or 0.0)
    else:
        spacings_hz = (scs_khz * 1e3,)

    def reach_hz(scs_hz: float) -> float:
        usual_hz = bands.default_max_doppler_hz(center_hz, scs_hz, rate_hz)
        return (usual_hz if max_doppler_hz is None else max_doppler_hz) + info.carrier_error_hz

    return [Searcher(rate_hz, center_hz, scs, ssb_offset_hz, reach_hz(scs), coverage) for scs in spacings_hz]


def _in_range(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the samples, finite and of a size that float32 can square, and the scale; 0 for silence."""
    parts = samples.view(np.float32)
    if not samples.size or _SAFE_POWERS[0] < np.vdot(parts, parts) / samples.size < _SAFE_POWERS[1]:
        return samples, 1.0
    parts = np.nan_to_num(parts, nan=0, posinf=0, neginf=0)
    peak = float(max(parts.max(), -parts.min()))
    if not peak:
        return samples, 0.0
    parts /= peak
    return parts.view(np.complex64), 1 / peak
