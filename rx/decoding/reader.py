"""One cell's system information, and its messages to the terminal. The receiver and `ntnfix sib` use it.

The reader says which samples it wants, and is handed them. It has no clock and follows nothing itself: each
call brings the cell's present timing.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels.coreset_zero import CoresetZero, coreset_zero
from ntnfix.ntn_core.nr.channels.dci import (
    SI_RNTI,
    Dci,
    PdcchOrder,
    TerminalDci,
    UplinkDci,
    unpack_dci,
    unpack_terminal_dci,
)
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS, slots_per_frame
from ntnfix.ntn_core.nr.rrc import bcch
from ntnfix.ntn_core.nr.rrc.sib1 import Sib1, from_fields
from ntnfix.rx.decoding import schedule
from ntnfix.rx.decoding.cell_timing import CellSamples, CellTiming
from ntnfix.rx.decoding.control import Format, Grant, Monitoring, find_grants
from ntnfix.rx.decoding.schedule import Pattern
from ntnfix.rx.decoding.shared_channel import BlockDecoder

Kind = Literal["sib1", "sib19", "other"]

# How many periods may pass without the message before `problem` says so: 20 ms each for SIB1, which may come
# only once in eight of them, and one SI window each for SIB19. Both allow three transmissions.
_PATIENCE = {"sib1": 24, "sib19": 3}
STRONG_DB = 6.0  # per resource element; QPSK at the highest code rate needs 4 dB


@dataclass(frozen=True, slots=True)
class SiOccasion:
    """A slot that may schedule system information, and the samples that hold it."""

    slot: int
    start: int
    length: int
    kind: Kind  # what is hoped for
    monitorings: tuple[Monitoring, ...]


@dataclass(frozen=True, slots=True)
class SiTransmission:
    """One transport block whose CRC held."""

    time_s: float  # the receiver's, at the end of its slot
    pci: int
    sfn: int
    slot: int  # within the frame
    kind: Kind
    block: bytes  # with its padding
    fields: bcch.Fields  # empty if the block cannot be parsed
    window_end_s: float | None = None  # SIB19: the cell's frame time, modulo 10.24 s, when its SI window ends


class DownlinkBlock(NamedTuple):
    """A PDSCH that was scheduled under an RA-RNTI or the terminal's own."""

    rnti: int
    dci: Dci
    slot: int  # of the PDSCH
    first_cce: int  # of its PDCCH. With the CORESET's count, it chooses the PUCCH.
    cce_count: int
    data: bytes | None  # None if it could not be decoded


class SlotContent(NamedTuple):
    blocks: list[DownlinkBlock]
    grants: list[UplinkDci]
    orders: list[PdcchOrder]


@dataclass(slots=True)
class _Wait:
    """What has happened since the wanted message was last read."""

    periods: int = 0
    last_period: int | None = None
    failed_blocks: int = 0


class SiReader:
    """Raises InputError, with the reason, if this cell's SIB1 cannot be read from this input.

    With `partly`, an input that holds only part of CORESET 0 is tried: a strong cell's codes bridge the rest.
    """

    def __init__(
        self, pci: int, pbch: Pbch, ssb_scs_hz: float, timing: CellTiming, partly: bool = False
    ) -> None:
        center_hz = timing.center_frequency_hz
        self.zero = coreset_zero(
            pbch.mib, pbch.k_ssb, ssb_scs_hz, center_hz and round(center_hz + timing.ssb_offset_hz)
        )
        self._too_narrow = _band_shortfall(self.zero, timing)
        if self._too_narrow and not partly:
            raise InputError(self._too_narrow)
        self.pci, self.ssb_index = pci, pbch.ssb_index
        self.sib1: Sib1 | None = None
        self._blocks = BlockDecoder(pci, pbch, self.zero)
        self._patterns: dict[tuple[object, ...], list[Pattern]] = {}
        self._wait = _Wait()
        self._obstacle: str | None = None
        self._in_turn = False  # SIB19 was last found where the standard puts this beam's

    @property
    def wanted(self) -> Kind:
        return "sib1" if self.sib1 is None else "sib19"

    @property
    def failed_blocks(self) -> int:
        """How often the wanted message was scheduled and not decoded, since it was last read."""
        return self._wait.failed_blocks

    def occasions(self, timing: CellTiming, start: int, end: int) -> list[SiOccasion]:
        """Return this beam's occasions that start between two samples: SIB1's until it is read, then SIB19's.

        The whole SI window is listed until SIB19 has been found among this beam's own turns in it.
        """
        patterns = self._patterns_of(self.wanted, (self.ssb_index,), self._in_turn and self._wait.periods < 2)
        return self._occasions(timing, start, end, [(self.wanted, pattern) for pattern in patterns])

    def every_occasion(
        self, timing: CellTiming, start: int, end: int, beams: Iterable[int]
    ) -> list[SiOccasion]:
        """Return the occasions of every message, for these SSB indices and for all that SIB1 names."""
        indices = tuple(sorted({*beams, *(self.sib1.ssb_indices if self.sib1 else ())}))
        kinds: tuple[Kind, ...] = ("sib19", "sib1", "other") if self.sib1 else ("sib1",)
        patterns = [(kind, pattern) for kind in kinds for pattern in self._patterns_of(kind, indices)]
        return self._occasions(timing, start, end, patterns)

    def read(
        self, timing: CellTiming, occasion: SiOccasion, samples: np.ndarray, first_sample: int
    ) -> list[SiTransmission]:
        """Return what an occasion carries. `samples` (channels, n) may hold more than it, or only a part."""
        received = self._cut(timing, occasion.start, occasion.length, samples, first_sample)
        if received is None:
            return []
        if (
            occasion.kind == self.wanted
            and (period := self._period_of(occasion.slot)) != self._wait.last_period
        ):
            self._wait.periods, self._wait.last_period = self._wait.periods + 1, period
        unpack = partial(unpack_dci, rnti=SI_RNTI, band_rbs=self.zero.rb_count)
        grants = self._grants(received, occasion.slot, occasion.monitorings, {SI_RNTI: unpack})
        found = (self._transmission(received, grant, occasion.kind) for grant in grants)
        return [transmission for transmission in found if transmission]

    def is_scheduled(
        self, timing: CellTiming, occasion: SiOccasion, samples: np.ndarray, first_sample: int
    ) -> bool:
        """Say whether an occasion holds a grant, which tests a doubtful timing and changes nothing."""
        received = self._cut(timing, occasion.start, occasion.length, samples, first_sample)
        unpack = partial(unpack_dci, rnti=SI_RNTI, band_rbs=self.zero.rb_count)
        return bool(
            received and self._grants(received, occasion.slot, occasion.monitorings, {SI_RNTI: unpack})
        )

    def link_pattern(self) -> list[Pattern]:
        """Return the occasions of SIB1's ra-SearchSpace, where the gNB answers a terminal."""
        return self._patterns_of("response", (self.ssb_index,))

    def read_slot(
        self,
        timing: CellTiming,
        slot: int,
        samples: np.ndarray,
        first_sample: int,
        ra_rnti: int | None = None,
        rnti: int | None = None,
    ) -> SlotContent:
        """Return what a slot holds under an RA-RNTI, and under the terminal's own TC-RNTI or C-RNTI.

        The terminal's own is also looked for in SIB1's other search spaces of CORESET 0 (TS 38.213, 10.1).
        """
        content, width, uplink = (
            SlotContent([], [], []),
            self.zero.rb_count,
            self.sib1.uplink if self.sib1 else None,
        )
        patterns = self._patterns_of("response" if rnti is None else "terminal", (self.ssb_index,))
        monitorings = schedule.merged(tuple(one for pattern in patterns for one in pattern.at(slot)))
        if not monitorings or not (
            received := self._cut(timing, *self.span(timing, slot), samples, first_sample)
        ):
            return content
        unpackers: dict[int, Callable[[np.ndarray], TerminalDci | None]] = {}
        if rnti is not None and uplink is not None:
            unpackers[rnti] = partial(unpack_terminal_dci, band_rbs=width, uplink_rbs=uplink.bwp.rb_count)
        if ra_rnti is not None:
            unpackers[ra_rnti] = partial(unpack_dci, rnti=ra_rnti, band_rbs=width)
        for grant in self._grants(received, slot, monitorings, unpackers):
            if isinstance(grant.dci, UplinkDci):
                content.grants.append(grant.dci)
            elif isinstance(grant.dci, PdcchOrder):
                content.orders.append(grant.dci)
            else:
                content.blocks.append(self._block(received, cast("Grant[Dci]", grant), grant.rnti != ra_rnti))
        return content

    def read_response(
        self, timing: CellTiming, slot: int, ra_rnti: int, samples: np.ndarray, first_sample: int
    ) -> list[tuple[Dci, bytes]]:
        """Return the blocks that one slot of SIB1's ra-SearchSpace schedules for this RA-RNTI."""
        blocks = self.read_slot(timing, slot, samples, first_sample, ra_rnti).blocks
        return [(block.dci, block.data) for block in blocks if block.data is not None]

    def span(self, timing: CellTiming, slot: int) -> tuple[int, int]:
        """Return the first sample and the length of a slot, and of any later ones that it can schedule."""
        later = max((row.k0 for row in self.sib1.time_allocations), default=0) if self.sib1 else 0
        return timing.slot_span(self.zero.scs_hz, slot, 1 + later)

    def problem(self, patient: bool = True, ssb_snr_db: float | None = None) -> str | None:
        """Return why there is no SIB19, in a sentence. If `patient`, bad luck is given time to pass first."""
        if self._obstacle or (patient and self._wait.periods <= _PATIENCE[self.wanted]):
            return self._obstacle
        name, wait = self.wanted.upper(), self._wait
        if self._too_narrow:
            return self._too_narrow.replace("SIB1", name)
        if not wait.periods:
            message = self.sib1 and self.sib1.schedule_of("sib19")
            period_ms = 10 * message.period_frames if message else 20
            return f"The input holds no occasion of {name}, which has one every {period_ms} ms."
        snr = self._blocks.snr if wait.failed_blocks else None
        snr_db = ssb_snr_db if snr is None else 10 * math.log10(snr)
        level = "" if snr_db is None else f", at {round(snr_db)} dB per resource element"
        is_strong = snr_db is not None and snr_db > STRONG_DB
        if not wait.failed_blocks and is_strong:
            return (
                f"No {name} was found in its occasions, although the signal is strong{level}: the cell sends "
                "none, or not where its MIB and SIB1 say. Check the centre frequency and the sample rate."
            )
        if not wait.failed_blocks:
            return f"No {name} was found in its occasions: the signal is too weak, or the cell sends none."
        if is_strong:
            return (
                f"{name} was scheduled and is strong{level}, but could not be decoded: the input may be "
                "clipped or cut short, or the cell sends it in a way that ntnfix does not read."
            )
        if ssb_snr_db is not None and ssb_snr_db > 2 * STRONG_DB:
            return (
                f"{name} was scheduled, but arrives far below the SSB's {ssb_snr_db:.0f} dB: check the "
                "radio's filter, and look for interference or lost samples."
            )
        return f"The signal is too weak{level}: {name} was scheduled, but could not be decoded."

    def _patterns_of(self, what: str, beams: tuple[int, ...], in_turn: bool = False) -> list[Pattern]:
        key = what, beams, in_turn
        if key not in self._patterns:
            try:
                self._patterns[key] = self._make_patterns(what, beams, beams[0] if in_turn else None)
            except InputError as error:
                self._patterns[key] = []
                self._obstacle = self._obstacle or (str(error) if what == "sib19" else None)
        return self._patterns[key]

    def _make_patterns(self, what: str, beams: tuple[int, ...], ssb_index: int | None) -> list[Pattern]:
        sib1 = self.sib1
        if what == "sib1" or sib1 is None:
            return [schedule.sib1_pattern(self.zero, self.pci, beams)]
        if what == "response":
            return [schedule.space_pattern(self.zero, self.pci, sib1, sib1.ra_search_space_id, beams)]
        if what == "terminal":
            others = {
                space.id for space in sib1.search_spaces if space.coreset_id == 0 and any(space.candidates)
            }
            spaces = sorted(others | {sib1.ra_search_space_id or 0})
            return [schedule.space_pattern(self.zero, self.pci, sib1, space, beams) for space in spaces]
        space = schedule.space_pattern(self.zero, self.pci, sib1, sib1.si_search_space_id, beams)
        messages = [one for one in sib1.si_messages if ("sib19" in one.sibs) == (what == "sib19")]
        return [schedule.window_pattern(space, sib1, message, ssb_index) for message in messages]

    def _occasions(
        self, timing: CellTiming, start: int, end: int, patterns: list[tuple[Kind, Pattern]]
    ) -> list[SiOccasion]:
        first, last = timing.slot_at(self.zero.scs_hz, start), timing.slot_at(self.zero.scs_hz, end) + 1
        found: dict[int, tuple[Kind, list[Monitoring]]] = {}
        for kind, pattern in patterns:
            for slot in pattern.slots(first, last + 1):
                found.setdefault(slot, (kind, []))[1].extend(pattern.at(slot))
        occasions = (
            SiOccasion(slot, *self.span(timing, slot), kind, schedule.merged(tuple(monitorings)))
            for slot, (kind, monitorings) in sorted(found.items())
        )
        return [occasion for occasion in occasions if start <= occasion.start < end]

    def _cut(
        self, timing: CellTiming, start: int, length: int, samples: np.ndarray, first_sample: int
    ) -> CellSamples | None:
        low = max(start - first_sample, 0)
        part = np.require(samples[:, low : max(start + length - first_sample, 0)], np.complex64, ("C", "W"))
        return CellSamples(part, first_sample + low, timing, self.zero.scs_hz) if part.size else None

    def _grants(
        self,
        received: CellSamples,
        slot: int,
        monitorings: Iterable[Monitoring],
        unpackers: Mapping[int, Callable[[np.ndarray], Format | None]],
    ) -> list[Grant[Format]]:
        cell = self.pci, self.zero.rb_count
        return [grant for one in monitorings for grant in find_grants(received, slot, one, *cell, unpackers)]

    def _block(self, received: CellSamples, grant: Grant[Dci], with_harq: bool) -> DownlinkBlock:
        dci, rows = grant.dci, self.sib1.time_allocations if self.sib1 else ()
        process = (grant.rnti, dci.harq_process, dci.ndi) if with_harq else None
        slot = grant.slot + (rows[dci.time_row].k0 if dci.time_row < len(rows) else 0)
        data = self._blocks.decode(received, grant, self.sib1, process)
        return DownlinkBlock(
            grant.rnti, dci, slot, grant.pdcch.first_cce, grant.pdcch.coreset.cce_count, data
        )

    def _period_of(self, slot: int) -> int:
        """Return a number that the slots of one SIB1 period, or of one SIB19 window, share."""
        per_frame = slots_per_frame(self.zero.scs_hz)
        if self.sib1 is None or (message := self.sib1.schedule_of("sib19")) is None:
            return slot // (2 * per_frame)
        return (slot - self.sib1.si_window(message).start) // (message.period_frames * per_frame)

    def _transmission(self, received: CellSamples, grant: Grant[Dci], hoped: Kind) -> SiTransmission | None:
        if not grant.dci.si_indicator:
            block = self._blocks.decode(received, grant, None, "sib1")
        elif self.sib1 is not None:
            # SIB19 changes from one window to the next, so nothing is combined across them.
            window = grant.slot // (self.sib1.si_window_slots or 1)
            block = self._blocks.decode(received, grant, self.sib1, window)
        else:
            return None
        if block is None:
            self._wait.failed_blocks += hoped == self.wanted and bool(grant.dci.si_indicator) == (
                hoped != "sib1"
            )
            return None
        message = self._parse(block, grant)
        frame, slot = divmod(grant.slot, slots_per_frame(self.zero.scs_hz))
        end = received.timing.symbol_samples(self.zero.scs_hz, grant.slot)[0][-1]
        time_s = float(end / received.timing.sample_rate_hz + grant.delay / self.zero.scs_hz)
        content = message.kind, block, message.fields, self._window_end_s(grant.slot, message.kind)
        return SiTransmission(time_s, self.pci, frame % 1024, slot, *content)

    def _window_end_s(self, slot: int, kind: Kind) -> float | None:
        if kind != "sib19" or self.sib1 is None or (message := self.sib1.schedule_of("sib19")) is None:
            return None
        per_frame = slots_per_frame(self.zero.scs_hz)
        end = self._period_of(slot) * message.period_frames * per_frame + self.sib1.si_window(message).stop
        return end % (1024 * per_frame) / per_frame * FRAME_S

    def _parse(self, block: bytes, grant: Grant[Dci]) -> bcch.Message:
        try:
            message = bcch.decode(block)
            if message.kind == "sib1":
                self._adopt(from_fields(message.fields))
        except InputError as error:
            if self.sib1 is None:
                self._obstacle = f"The cell's SIB1 was received, but it is {error}."
            return bcch.Message({})
        if message.kind == "sib19":
            own = self._patterns_of("sib19", (self.ssb_index,), in_turn=True)
            self._in_turn = any(pattern.at(grant.slot) for pattern in own)
            self._wait = _Wait(last_period=self._period_of(grant.slot))
        return message

    def _adopt(self, sib1: Sib1) -> None:
        if sib1 == self.sib1:
            return
        self.sib1, self._patterns, self._wait, self._obstacle = sib1, {}, _Wait(), None
        message = sib1.schedule_of("sib19")
        if message is None:
            self._obstacle = "The cell's SIB1 schedules no SIB19, so it broadcasts no satellite's orbit."
        elif not message.broadcast:
            self._obstacle = "The cell sends SIB19 only when a terminal asks for it."
        elif not sib1.si_window_slots:
            self._obstacle = "The cell's SIB1 lists SIB19, but gives its SI window no length."


def _band_shortfall(zero: CoresetZero, timing: CellTiming) -> str | None:
    width_hz = zero.rb_count * RB_SUBCARRIERS * zero.scs_hz
    low_hz = timing.ssb_offset_hz + timing.cfo_hz + zero.lowest_hz - zero.scs_hz / 2
    needed_hz = 2 * max(-low_hz, low_hz + width_hz)
    if needed_hz <= timing.sample_rate_hz:
        return None
    middle_hz = low_hz + width_hz / 2
    return (
        f"The input is too narrow for SIB1: CORESET 0 needs {math.ceil(needed_hz / 1e4) / 100:g} MS/s at "
        f"this tuning, or {width_hz / 1e6:g} MS/s if tuned {abs(middle_hz) / 1e6:.2f} MHz "
        f"{'higher' if middle_hz > 0 else 'lower'}, and the input has {timing.sample_rate_hz / 1e6:g} MS/s."
    )
