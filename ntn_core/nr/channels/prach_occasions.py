"""When and where each beam's preambles may be sent (TS 38.211, 5.3.2 and 6.3.3.2; TS 38.213, 8.1).

Times are the network's: those at which an uplink signal should pass the reference point.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels import prach_tables
from ntnfix.ntn_core.nr.channels.prach import (
    FORMATS,
    KAPPA_TC_S,
    LONG_LENGTH,
    PREAMBLES_PER_OCCASION,
    SHORT_LENGTH,
    PreambleSet,
    Shape,
)
from ntnfix.ntn_core.nr.numerology import symbol_s, symbol_start_s
from ntnfix.ntn_core.nr.rrc.cell_config import Sib1

_SYMBOLS_PER_SLOT = 14
_SUBCARRIERS_PER_RB = 12
_SHORT_GUARD_SUBCARRIERS = 2  # k̄ (Table 6.3.3.2-1)
_LONGEST_ASSOCIATION_FRAMES = 16  # TS 38.213, Table 8.1-1
_HALF_MS_S = 5e-4
_LAST_FR1_BAND = 256


@dataclass(frozen=True, slots=True)
class PrachConfig:
    """The part of SIB1 that places preambles."""

    fr2: bool
    configuration_index: int
    short_scs_hz: float | None  # msg1-SubcarrierSpacing
    root_index: int
    zero_correlation_zone: int
    uplink_scs_hz: float
    first_rb_hz: float  # subcarrier 0 of the lowest PRACH resource block, from the uplink carrier's centre
    ssb_indices: tuple[int, ...] = (0,)
    fdm_count: int = 1
    preamble_count: int = PREAMBLES_PER_OCCASION
    ssbs_per_occasion: float = 1.0
    preambles_per_ssb: int = PREAMBLES_PER_OCCASION
    group_a_preambles: int | None = None

    @classmethod
    def from_sib1(cls, sib1: Sib1) -> "PrachConfig":
        """Raises InputError, with the cause, for a cell whose random access is not supported."""
        uplink, rach = sib1.uplink, sib1.rach
        if uplink is None or rach is None:
            raise InputError("its SIB1 configures no random access")
        if sib1.tdd:
            raise InputError("it uses unpaired spectrum (TDD), which no satellite band does")
        if rach.restricted_set is not None:
            raise InputError("it uses a restricted set of cyclic shifts, which is not supported")
        if rach.sequence_length not in (SHORT_LENGTH, LONG_LENGTH):
            raise InputError(f"its preambles have length {rach.sequence_length}, which is not supported")
        scs_hz = uplink.bwp.scs_hz
        above_point_a_hz = (uplink.bwp.first_crb + rach.first_rb) * _SUBCARRIERS_PER_RB * scs_hz
        return cls(
            fr2=scs_hz > 60e3 or (scs_hz == 60e3 and (sib1.band or 0) > _LAST_FR1_BAND),  # both have 60 kHz
            configuration_index=rach.configuration_index,
            short_scs_hz=rach.scs_hz,
            root_index=rach.root_index,
            zero_correlation_zone=rach.zero_correlation_zone,
            uplink_scs_hz=scs_hz,
            first_rb_hz=above_point_a_hz - uplink.carrier.center_above_point_a_hz,
            ssb_indices=sib1.ssb_indices,
            fdm_count=rach.fdm_count,
            preamble_count=rach.preamble_count,
            ssbs_per_occasion=rach.ssbs_per_occasion,
            preambles_per_ssb=rach.preambles_per_ssb,
            group_a_preambles=rach.group_a_preambles,
        )


@dataclass(frozen=True, slots=True)
class PrachOccasion:
    frame: int  # counted on past the wrap of the frame number
    slot: int  # within the frame, at the preamble's spacing or for a long format at 15 kHz
    symbol: int
    frequency_index: int
    format: str
    shape: Shape
    start_s: float
    end_s: float  # of the occasion's last symbol, so after any guard

    @property
    def ra_rnti(self) -> int:
        """The identity under which the answer is sent (TS 38.321, 5.1.3)."""
        return 1 + self.symbol + 14 * self.slot + 14 * 80 * self.frequency_index


class PrachSchedule:
    """A cell's occasions, and the SSBs to which they belong. Raises InputError if it cannot be followed."""

    def __init__(self, config: PrachConfig) -> None:
        rows = prach_tables.configurations(config.fr2)
        if config.configuration_index >= len(rows):
            raise InputError(f"prach-ConfigurationIndex {config.configuration_index} is not supported")
        self.config = config
        self._row = row = rows[config.configuration_index]
        self.formats = row.formats
        form = FORMATS[row.formats[0]]
        spacings_hz = (60e3, 120e3) if config.fr2 else (15e3, 30e3)
        if form.scs_hz is None and config.short_scs_hz not in spacings_hz:
            raise InputError(f"msg1-SubcarrierSpacing does not suit format {row.formats[0]} in this band")
        self._scs_hz = form.scs_hz or config.short_scs_hz or 0.0
        guard = prach_tables.LONG_GUARD_SUBCARRIERS.get((round(self._scs_hz), round(config.uplink_scs_hz)))
        if form.scs_hz is not None and guard is None:
            raise InputError(f"format {row.formats[0]} does not suit the uplink's subcarrier spacing")
        self._guard = guard or _SHORT_GUARD_SUBCARRIERS
        self._slot_scs_hz = 15e3 if form.scs_hz else self._scs_hz
        self.preambles = PreambleSet.configured(form, config.root_index, config.zero_correlation_zone)
        self._cycle = math.ceil(len(config.ssb_indices) / config.ssbs_per_occasion)
        self._period_frames = row.period_frames
        while len(places := self._places(self._period_frames)) < max(self._cycle, 1):
            self._period_frames *= 2
            if self._period_frames > _LONGEST_ASSOCIATION_FRAMES:
                raise InputError("the PRACH configuration has too few occasions for the cell's SSBs")
        # What is left after the last whole round of the SSBs is not used.
        self._used = places[: len(places) - len(places) % max(self._cycle, 1)]

    def occasions(self, ssb_index: int, from_s: float) -> Iterator[PrachOccasion]:
        """Yield for ever the occasions of an SSB that end after `from_s`; none if it is not transmitted."""
        if ssb_index not in self.config.ssb_indices:
            return
        share = self.config.ssbs_per_occasion
        first = math.floor(self.config.ssb_indices.index(ssb_index) / share)
        own = [
            self._used[cycle + first + n]
            for cycle in range(0, len(self._used), self._cycle)
            for n in range(math.ceil(1 / share))
        ]
        # A long preamble may run on into the next period.
        for period in itertools.count(math.floor(from_s / FRAME_S / self._period_frames) - 1):
            for frame, *place in own:
                frame += period * self._period_frames
                if (frame + 2) * FRAME_S > from_s and (found := self.occasion(frame, *place)).end_s > from_s:
                    yield found

    def preamble_indices(self, ssb_index: int) -> range:
        """Return an SSB's contention-based preambles for a small Msg3: group A (TS 38.321, 5.1.2)."""
        config = self.config
        sharing = max(round(config.ssbs_per_occasion), 1)
        first = config.ssb_indices.index(ssb_index) % sharing * (config.preamble_count // sharing)
        count = min(config.preambles_per_ssb, config.group_a_preambles or PREAMBLES_PER_OCCASION)
        return range(first, min(first + count, PREAMBLES_PER_OCCASION))

    @staticmethod
    def first_response_slot(occasion: PrachOccasion, slot_s: float) -> int:
        """Return the first downlink slot that begins at least a symbol after an occasion (TS 38.213, 8.2)."""
        return math.ceil(occasion.end_s / slot_s + 0.9 / _SYMBOLS_PER_SLOT)

    def occasion(self, frame: int, slot: int, time_index: int, frequency_index: int) -> PrachOccasion:
        row, config = self._row, self.config
        name = row.formats[-1 if time_index == row.occasions_per_slot - 1 else 0]
        symbol = row.first_symbol + time_index * FORMATS[name].symbols
        start_s, end_s, prefix_s = occasion_times_s(name, self._scs_hz, slot, symbol)
        form, rb_hz = FORMATS[name], _SUBCARRIERS_PER_RB * config.uplink_scs_hz
        width_hz = math.ceil(form.length * self._scs_hz / rb_hz) * rb_hz
        first_hz = config.first_rb_hz + frequency_index * width_hz + self._guard * self._scs_hz
        shape = Shape(form.length, self._scs_hz, prefix_s, form.repeats, first_hz)
        frame_s = frame * FRAME_S
        return PrachOccasion(
            frame, slot, symbol, frequency_index, name, shape, frame_s + start_s, frame_s + end_s
        )

    def _places(self, frames: int) -> list[tuple[int, int, int, int]]:
        """Return the arguments of `occasion` for the first frames, in the order in which SSBs take them."""
        row = self._row
        halves = round(self._slot_scs_hz / (60e3 if self.config.fr2 else 15e3))
        slots = [
            reference * halves + half
            for reference in row.reference_slots
            for half in range(halves)[-row.slots_per_reference :]
        ]
        chosen = [frame for frame in range(frames) if frame % row.period_frames in row.frames]
        return list(
            itertools.product(chosen, slots, range(row.occasions_per_slot), range(self.config.fdm_count))
        )


def occasion_times_s(name: str, scs_hz: float, slot: int, symbol: int) -> tuple[float, float, float]:
    """Return an occasion's start and end within its frame, and the length of its preambles' prefix."""
    form = FORMATS[name]
    prefix_s, body_s = form.prefix_s(scs_hz), form.repeats / scs_hz
    start_s = symbol_start_s(15e3 if form.scs_hz else scs_hz, _SYMBOLS_PER_SLOT * slot + symbol)
    if form.scs_hz:
        return start_s, start_s + prefix_s + body_s, prefix_s
    # The prefix grows as an ordinary symbol's does, for each half millisecond that begins in the preamble.
    rounding_s = symbol_s(scs_hz) * 1e-6
    first, last = (math.ceil((t - rounding_s) / _HALF_MS_S) for t in (start_s, start_s + prefix_s + body_s))
    end_s = symbol_start_s(scs_hz, _SYMBOLS_PER_SLOT * slot + symbol + form.symbols)
    return start_s, end_s, prefix_s + 16 * KAPPA_TC_S * (last - first)
