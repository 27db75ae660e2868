"""How weak a cell may be for a cold start to read its SIB1 and SIB19, from one transmission of each.

The signal is made here, exactly and apart from the simulator: a Ka-band cell with any identity, Doppler shift
and matching time dilation, heard through a low-grade TCXO. SNR is per resource element.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.channels.coreset_zero import coreset_zero
from ntnfix.ntn_core.nr.channels.dci import SI_RNTI, Dci, pack_dci
from ntnfix.ntn_core.nr.channels.pbch import Pbch, pack_payload
from ntnfix.ntn_core.nr.channels.pdcch import Pdcch, put_pdcch
from ntnfix.ntn_core.nr.channels.pdsch import Pdsch, put_pdsch, scheduled_pdsch
from ntnfix.ntn_core.nr.channels.ssb import ssb_grid
from ntnfix.ntn_core.nr.numerology import CASES, SSB_CENTER_SUBCARRIER, slot_times_s
from ntnfix.ntn_core.nr.rrc import sib1, sib19
from ntnfix.ntn_core.nr.sequences import CELLS
from ntnfix.rx.acquisition.scan import scan_samples
from ntnfix.rx.decoding.cell_timing import CellTiming
from ntnfix.rx.decoding.survey import in_time_order, survey_cells
from ntnfix.tools.study.experiments.detection import CARRIER_HZ, MAX_DOPPLER_HZ, noise
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import (
    Chapter,
    Experiment,
    Figure,
    Item,
    Table,
    Target,
    target_table,
)
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.settings import StudySettings

SAMPLE_RATE_HZ = 61.44e6
SCS_HZ = 120e3
MCS, LEVEL = 3, 8
TARGET_SNR_DB = -0.5
_SNRS_DB = (-4.0, -3.0, -2.5, -2.0, -1.5, -1.0, TARGET_SNR_DB)
_TRIALS, _TRIAL_COST_S = 50, 0.15
_BODY = SAMPLE_RATE_HZ / SCS_HZ
_FRAME_SLOTS, _SLOT_SAMPLES = 80, 7680
_SI_FRAMES, _WINDOW_SLOTS = 16, 10
_SEARCH_S = 2e-3  # around the SSB; the detection curves measure the search itself
_PHASE_WALK_RAD = 0.12  # in a symbol: 2π·f·√(h0·t/2), with h0 = 2e-19


@dataclass(frozen=True, slots=True)
class SentMessage:
    slot: int
    dci: Dci
    pdsch: Pdsch
    block: bytes


class WeakCell:
    """160 ms of noise with one SSB, one SIB1 and one SIB19. It reads as a recording does.

    The delay changes `dilation` times as fast as the frequency offset implies.
    """

    def __init__(self, rng: np.random.Generator, snr_db: float, dilation: float = 1.0) -> None:
        self.info = StreamInfo(SAMPLE_RATE_HZ, CARRIER_HZ)
        self._seed, self._amplitude = int(rng.integers(2**32)), math.sqrt(10 ** (snr_db / 10) / _BODY)
        self._signals: list[tuple[int, np.ndarray]] = []
        self.pci, period, index, k_ssb, row, space = rng.integers([CELLS, 64, 64, 12, 2, 6]).tolist()
        space = (0, 2, 4, 9, 12, 13)[space]  # those whose CORESET opens the slot
        frame, cfo_hz = _SI_FRAMES * period, rng.uniform(-MAX_DOPPLER_HZ, MAX_DOPPLER_HZ)
        self.timing = CellTiming(
            SAMPLE_RATE_HZ,
            CARRIER_HZ,
            0.0,
            frame,
            1e5 + rng.random(),
            -dilation * cfo_hz / CARRIER_HZ,
            cfo_hz,
        )
        mib = pack_payload(1 << 16 | k_ssb << 12 | row << 7 | space << 3, frame, 0, 0, 64, 0) >> 8
        self.pbch, self._zero = Pbch(mib, frame, 0, index, 64), coreset_zero(mib, k_ssb, SCS_HZ)
        slot, symbol = divmod(CASES["D"].first_symbols[index], 14)
        first_slot = frame * _FRAME_SLOTS
        self._send(rng, first_slot + slot, symbol, ssb_grid(self.pci, *self.pbch), -SSB_CENTER_SUBCARRIER)
        self.ssb_sample = self._signals[0][0]

        position = int(rng.integers(50, _SI_FRAMES * _FRAME_SLOTS // _WINDOW_SLOTS))
        cell = _cell(index, position)
        slot = self._zero.occasion(index)[0] + 2 * _FRAME_SLOTS + int(rng.integers(2))
        self.messages = [self._schedule(rng, first_slot + slot, sib1.encode(cell), None)]
        slot = (position - 1) * _WINDOW_SLOTS + int(rng.integers(_WINDOW_SLOTS))
        crb = self._zero.first_crb(cell.offset_to_point_a)
        self.messages.append(self._schedule(rng, first_slot + slot, _orbit(rng), crb))

    def present(self, start: int, end: int) -> Iterator[tuple[int, int, int]]:
        if start >= 0 and end < 1e5 + _SI_FRAMES * _FRAME_SLOTS * _SLOT_SAMPLES:
            yield start, end - start, start

    def read(self, start: int, count: int) -> np.ndarray:
        samples = noise(np.random.default_rng([self._seed, start]), count)
        for first, signal in self._signals:
            low, high = max(start, first), min(start + count, first + len(signal))
            if low < high:
                samples[low - start : high - start] += signal[low - first : high - first]
        return samples[None]

    def _schedule(
        self, rng: np.random.Generator, slot: int, message: bytes, first_crb: int | None
    ) -> SentMessage:
        """Send a message in the fewest RBs that hold it."""
        zero, grid = self._zero, np.zeros((14, 288), np.complex64)
        for count in range(1, zero.rb_count + 1):
            dci = Dci(int(rng.integers(25 - count)), count, mcs=MCS, si_indicator=int(first_crb is not None))
            pdsch = scheduled_pdsch(dci, zero.rb_count, zero.dmrs_position, first_crb or 0)
            if pdsch and pdsch.size_bits >= 8 * len(message):
                break
        assert pdsch is not None
        control = Pdcch(zero.coreset(self.pci), 0, LEVEL, 0)
        put_pdsch(grid, pdsch, slot % _FRAME_SLOTS, self.pci, message, SI_RNTI)
        put_pdcch(grid, control, slot % _FRAME_SLOTS, self.pci, pack_dci(dci, SI_RNTI, 24), SI_RNTI)
        self._send(rng, slot, 0, grid, zero.lowest_hz / SCS_HZ)
        return SentMessage(slot, dci, pdsch, message.ljust(pdsch.size_bits // 8, b"\0"))

    def _send(
        self, rng: np.random.Generator, slot: int, symbol: int, grid: np.ndarray, lowest: float
    ) -> None:
        timing, symbols = self.timing, slice(symbol, symbol + len(grid))
        edges, bodies = (times[symbols] for times in timing.symbol_samples(SCS_HZ, slot))
        cycles = (
            timing.cfo_hz / SAMPLE_RATE_HZ * bodies - CARRIER_HZ * slot_times_s(SCS_HZ, slot % 8)[1][symbols]
        )
        walk_rad = 2 * np.pi * rng.random() + np.cumsum(rng.normal(0, _PHASE_WALK_RAD, len(grid)))
        grid = grid * self._amplitude * np.exp(2j * np.pi * cycles + 1j * walk_rad)[:, None]
        first, stretch = math.floor(edges[0]), 1 + timing.delay_rate
        lowest += timing.cfo_hz / SCS_HZ * stretch
        count = math.ceil(bodies[-1] + _BODY) - first
        self._signals.append(
            (first, ofdm.modulate(grid, edges - first, bodies - first, _BODY * stretch, lowest, count))
        )


def _cell(ssb_index: int, window_position: int) -> sib1.Sib1:
    carrier = sib1.Carrier(SCS_HZ, 0, 32)
    space = sib1.SearchSpace(1, candidates=(0, 0, 2, 1, 0))
    return sib1.Sib1(
        plmns=(sib1.Plmn("001", "01"),),
        cell_identity=1,
        tracking_area=1,
        band=512,
        offset_to_point_a=14,
        carriers=(carrier,),
        bwp=carrier,
        ssb_indices=(ssb_index,),
        ssb_period_s=0.16,
        search_spaces=(space, replace(space, id=2)),
        si_search_space_id=1,
        ra_search_space_id=2,
        si_window_slots=_WINDOW_SLOTS,
        si_messages=(
            sib1.SiMessage(("sib2",), 64, 1),
            sib1.SiMessage(("sib19",), _SI_FRAMES, window_position),
        ),
        uplink=sib1.Uplink((carrier,), carrier, 512, 29_000_040_000.0, sib1.RachConfig(200, scs_hz=SCS_HZ)),
        barred_for_ntn=False,
    )


def _orbit(rng: np.random.Generator) -> bytes:
    (x, y, z), (vx, vy, vz) = rng.uniform(-4e6, 4e6, 3), rng.uniform(-4e3, 4e3, 3)
    config = sib19.NtnConfig(
        sib19.EpochTime(0), 10, sib19.StateVector((x, y, z), (vx, vy, vz)), k_offset_ms=20
    )
    return sib19.encode(sib19.Sib19(config), wrapped=True)


def cold_read(scene: WeakCell) -> list[bytes]:
    """Return the blocks that `ntnfix sib` finds, knowing only the sample rate and the centre frequency."""
    start = max(0, scene.ssb_sample - round(_SEARCH_S * SAMPLE_RATE_HZ / 2))
    found = scan_samples(scene.read(start, round(_SEARCH_S * SAMPLE_RATE_HZ)), SAMPLE_RATE_HZ, CARRIER_HZ)
    blocks = [replace(block, start_sample=start + block.start_sample) for block in found]
    return [one.block for one in in_time_order(survey_cells(scene, blocks))]


def _ideal_read(message: SentMessage, snr_db: float, rng: np.random.Generator) -> bool:
    """Return whether the block decodes with no OFDM, no DCI to find, and the channel known."""
    code, snr = message.pdsch.code, 10 ** (snr_db / 10)
    bits = code.encode(message.block, 2 * int(message.pdsch.data_mask().sum()), 0)
    soft = 2 * snr * (1.0 - 2 * bits) + 2 * math.sqrt(snr) * rng.normal(size=len(bits))
    return code.decode(code.soft_buffer(soft, 0)) == message.block


def reading_rates(snr_db: float, trials: int, seed: int) -> list[float]:
    """Return the share of cold runs that read both messages, an ideal channel's, and the wrong messages."""
    rng, right, ideal, wrong = np.random.default_rng(seed), 0, 0, 0
    for _ in range(trials):
        scene = WeakCell(rng, snr_db)
        read, sent = set(cold_read(scene)), {message.block for message in scene.messages}
        right, wrong = right + (read >= sent), wrong + len(read - sent)
        ideal += all(_ideal_read(message, snr_db, rng) for message in scene.messages)
    return [right / trials, ideal / trials, wrong]


def experiment(settings: StudySettings) -> Experiment:
    trials = 1 if settings.quick else _TRIALS
    points = [
        {"snr_db": snr_db, "trials": trials, "seed": seed_for(settings.seed, "sib", snr_db, run)}
        for snr_db in (_SNRS_DB[-1:] if settings.quick else _SNRS_DB)
        for run in range(settings.runs)
    ]
    jobs = {"cold": [Job(reading_rates, point, trials * _TRIAL_COST_S) for point in points]}
    return Experiment(jobs, lambda results: _chapters(np.reshape(results["cold"], (-1, settings.runs, 3))))


def _chapters(results: np.ndarray) -> list[Chapter]:
    snrs_db = _SNRS_DB[-len(results) :]
    read, ideal, _ = 100 * results.mean(axis=1).T
    targets = [
        Target(f"SIB1 and SIB19 read at {TARGET_SNR_DB} dB", read[-1], "%", at_least=90),
        Target("Wrong messages accepted", results[..., 2].sum(), "messages", at_most=0),
    ]
    traces = [
        plots.line("Cold start", snrs_db, read, plots.PALETTE[0], dots=True),
        plots.line("Known channel", snrs_db, ideal, plots.PALETTE[0], "dot"),
    ]
    axes = plots.axis("SNR per resource element (dB)"), plots.axis("Both read (%)", range=[-2, 102])
    columns, rows = (
        ("snr_db", "read_percent", "known_channel_percent"),
        list(zip(snrs_db, read, ideal, strict=True)),
    )
    items: list[Item] = [
        target_table("system-information", "Sensitivity", targets),
        Figure(
            "SIB1 and SIB19", plots.plot(traces, *axes), "The dotted line is the LDPC decoder's alone.", 1
        ),
        Table("system-information-curve", "The curve", columns, rows, shown=False),
    ]
    text = f"One SSB and one transmission of each message, at MCS {MCS} and level {LEVEL}, within ±480 kHz."
    return [Chapter("System information", text, items)]
