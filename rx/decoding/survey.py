"""All the system information in a recording, given the SSBs that a scan found in it."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.messages.records import Block
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, Case, cases_for, symbol_s
from ntnfix.rx.decoding.cell_timing import DELAY_REACH, CellTiming
from ntnfix.rx.decoding.reader import STRONG_DB, SiReader, SiTransmission

# How far from an SSB slots are tried: two of the longest SSB periods. A low orbit's acceleration moves the
# delay by under 20 ns in that time.
_REACH_S = 0.33
_MAX_DELAY_RATE = 2e-4  # both links of a low orbit and a poor clock; a larger slope means lost samples
# Both links of a low orbit give up to 50 ppm. One step moves the delay by 0.1 symbol in 160 ms at 120 kHz.
_OTHER_RATES = tuple(5e-6 * step for step in sorted(range(-10, 11), key=abs))
_MIB_WITHOUT_SFN = 0x1FFFF


class Samples(Protocol):
    """What a survey needs of a `Recording`."""

    info: StreamInfo

    def present(self, start: int, end: int) -> Iterator[tuple[int, int, int]]: ...
    def read(self, start: int, count: int) -> np.ndarray: ...


class _Span(NamedTuple):
    """The samples to which one SSB is the nearest, and the timings that it allows, likeliest first."""

    timings: list[CellTiming]
    start: int
    end: int


class CellSurvey:
    """One cell of a recording. `problem` says why no SIB19 was read, once `transmissions` has ended."""

    def __init__(self, recording: Samples, blocks: list[Block], end: float = np.inf) -> None:
        self.blocks = blocks
        self.problem: str | None = None
        self._recording, self._end = recording, end
        self._decoded = [block for block in blocks if block.crc_ok]
        self._beams = {block.ssb_index or 0 for block in self._decoded}

    @property
    def pci(self) -> int:
        return self.blocks[0].pci

    def transmissions(self) -> Iterator[SiTransmission]:
        """Yield every block that can be read, in time order."""
        snr_db = float(np.median([block.snr_db for block in self.blocks]))
        if not self._decoded:
            strong = (
                f"The cell's PBCH could not be decoded, although its PSS and SSS have {snr_db:.0f} dB: the "
                "input may be too narrow for the whole SSB, or its sample rate may be wrong."
            )
            weak = "The signal is too weak: the cell's PBCH could not be decoded."
            self.problem = strong if snr_db > STRONG_DB else weak
            return
        try:
            reader, case = self._find_sib1()
        except InputError as error:
            self.problem = str(error)
            return
        # SIB1 says how to read the rest, so the recording is gone through again from its start.
        kinds = set()
        for span in self._spans(case) if reader.sib1 else ():
            for transmission in self._read(reader, span):
                kinds.add(transmission.kind)
                yield transmission
        self.problem = None if "sib19" in kinds else reader.problem(patient=False, ssb_snr_db=snr_db)

    def _find_sib1(self) -> tuple[SiReader, Case]:
        """Return a reader that has read SIB1 if that can be done, and the pattern of SSBs that let it."""
        first = self._decoded[0]
        cases, readers = self._fitting_cases(), {}
        for spans in zip(*map(self._spans, cases), strict=True):
            for case, span in zip(cases, spans, strict=True):
                if case not in readers:
                    readers[case] = SiReader(
                        self.pci, _pbch_of(first), case.scs_hz, span.timings[0], partly=True
                    )
                if any(readers[case].sib1 for _ in self._read(readers[case], span)):
                    return readers[case], case
        case = max(readers, key=lambda case: readers[case].failed_blocks)
        return readers[case], case

    def _fitting_cases(self) -> list[Case]:
        """Return the patterns of SSBs that best explain their spacing. 30 kHz has two, which partly agree."""
        cases = cases_for(1e3 * (self._decoded[0].scs_khz or 0))
        received_s = (
            np.array([block.start_sample for block in self._decoded]) / self._recording.info.sample_rate_hz
        )
        misfits = []
        for case in cases:
            steps_s = np.diff(received_s - self._within_frame_s(case)) % FRAME_S
            misfits.append(np.count_nonzero(np.minimum(steps_s, FRAME_S - steps_s) > symbol_s(case.scs_hz)))
        return [case for case, count in zip(cases, misfits, strict=True) if count == min(misfits)]

    def _within_frame_s(self, case: Case) -> np.ndarray:
        return np.array(
            [HALF_FRAME_S * (b.half_frame or 0) + case.block_start_s(b.ssb_index or 0) for b in self._decoded]
        )

    def _read(self, reader: SiReader, span: _Span) -> Iterator[SiTransmission]:
        covered = 0.75 * DELAY_REACH * self._recording.info.sample_rate_hz / reader.zero.scs_hz
        for occasion in reader.every_occasion(span.timings[0], span.start, span.end, self._beams):
            tried: list[int] = []
            for timing in span.timings:
                start, length = reader.span(timing, occasion.slot)
                if any(abs(start - other) < covered for other in tried):
                    continue
                tried.append(start)
                if not any(self._recording.present(start, start + length)):
                    continue
                samples = self._recording.read(start, length)
                if found := reader.read(
                    timing, replace(occasion, start=start, length=length), samples, start
                ):
                    yield from found
                    break

    def _spans(self, case: Case) -> Iterator[_Span]:
        info = self._recording.info
        rate_hz, reach = info.sample_rate_hz, _REACH_S * info.sample_rate_hz
        starts = np.array([block.start_sample for block in self._decoded])
        within_s = self._within_frame_s(case)
        sfns = np.array([block.sfn for block in self._decoded])
        frames = sfns + 1024 * np.round(((starts - starts[0]) / rate_hz / FRAME_S - (sfns - sfns[0])) / 1024)
        sent_s = frames * FRAME_S + within_s
        middles = (starts[1:] + starts[:-1]) / 2
        lows = np.maximum(starts - reach, np.r_[-np.inf, middles])
        highs = np.minimum(starts + reach, np.r_[middles, self._end])
        for index, block in enumerate(self._decoded):
            near = slice(*np.searchsorted(starts, (starts[index] - reach, starts[index] + reach)))
            slope = _slope(sent_s[near] - sent_s[index], (starts[near] - starts[index]) / rate_hz)
            tuning = rate_hz, info.center_frequency_hz, block.ssb_offset_hz
            timings = []
            for delay_rate in _guessed_rates(block, info) if slope is None else (slope,):
                frame_sample = block.start_sample - within_s[index] * rate_hz * (1 + delay_rate)
                timings.append(
                    CellTiming(*tuning, int(frames[index]), frame_sample, delay_rate, block.cfo_hz)
                )
            yield _Span(timings, round(lows[index]), round(highs[index]))


def _guessed_rates(block: Block, info: StreamInfo) -> tuple[float, ...]:
    """Return the delay's rates to try around a lone SSB, first the one that its offset gives as Doppler.

    That one is wrong if an oscillator or a feeder link has a share, or if the carrier's frequency is unknown.
    """
    doppler_rate = -block.cfo_hz / (info.center_frequency_hz or np.inf)
    return (doppler_rate, *_OTHER_RATES) if abs(doppler_rate) < _MAX_DELAY_RATE else _OTHER_RATES


def _slope(sent_s: np.ndarray, received_s: np.ndarray) -> float | None:
    """Return the delay's rate, given when other bursts were sent and received after one SSB."""
    others = np.abs(sent_s) > HALF_FRAME_S * 0.9
    rates = received_s[others] / sent_s[others] - 1
    rates = rates[np.abs(rates) < _MAX_DELAY_RATE]
    return float(np.median(rates)) if len(rates) else None


def _pbch_of(block: Block) -> Pbch:
    sfn, half_frame, index, k_ssb = (
        value or 0 for value in (block.sfn, block.half_frame, block.ssb_index, block.k_ssb)
    )
    l_max = 64 if (block.scs_khz or 0) >= 120 else 8
    return Pbch(int(block.mib_hex or "0", 16), sfn, half_frame, index, l_max, k_ssb >> 4 << 2)


def survey_cells(recording: Samples, blocks: Iterable[Block], end: float = np.inf) -> list[CellSurvey]:
    """Return a survey of each cell among the blocks of one tuning. Nothing beyond sample `end` is read."""
    cells: dict[tuple[object, ...], list[Block]] = {}
    for block in sorted(blocks, key=lambda block: block.start_sample):
        said = block.crc_ok and (_pbch_of(block).mib & _MIB_WITHOUT_SFN, block.k_ssb)
        cells.setdefault((block.pci, block.scs_khz, said), []).append(block)
    decoded = {key[0] for key in cells if key[2]}
    return [CellSurvey(recording, own, end) for key, own in cells.items() if key[2] or key[0] not in decoded]


def in_time_order(cells: Iterable[CellSurvey]) -> Iterator[SiTransmission]:
    return heapq.merge(*(cell.transmissions() for cell in cells), key=lambda one: one.time_s)
