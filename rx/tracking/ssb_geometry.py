"""How one cell's blocks lie in one input: the lengths, in samples, that tracking and planning share."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, Case
from ntnfix.ntn_core.nr.raster import ssb_case
from ntnfix.rx.tracking.demodulator import BINS

HALVES_PER_WRAP = round(SFN_PERIOD_S / HALF_FRAME_S)
WRAP_M = SPEED_OF_LIGHT_MPS * SFN_PERIOD_S
LONGEST_PERIOD_HALVES = 32  # 160 ms (TS 38.331, ssb-PeriodicityServingCell)


@dataclass(frozen=True)
class SsbGeometry:
    info: StreamInfo
    scs_hz: float
    ssb_offset_hz: float = 0.0  # the SSB's nominal centre minus the input's centre frequency
    other_case: bool = False  # the cell's blocks do not follow its band's pattern

    @cached_property
    def carrier_hz(self) -> float | None:
        """The frequency of the SSB's centre, if the input says where it is tuned."""
        return self.info.center_frequency_hz + self.ssb_offset_hz if self.info.center_frequency_hz else None

    @cached_property
    def wavelength_m(self) -> float | None:
        return None if self.carrier_hz is None else SPEED_OF_LIGHT_MPS / self.carrier_hz

    def explains(self, turn_cycles: float) -> bool:
        """Say whether a block turns from symbol to symbol as the stated centre frequency says it must."""
        expected_cycles = numerology.symbol_turn_cycles(self.scs_hz, self.info.center_frequency_hz or 0.0)
        return abs(math.remainder(turn_cycles - expected_cycles, 1.0)) < 1e-6

    @cached_property
    def case(self) -> Case:
        """One block cannot tell Case B from Case C, so the band's is tried first."""
        usual = ssb_case(self.scs_hz, self.carrier_hz or 0.0)
        others = (case for case in numerology.cases_for(self.scs_hz) if case != usual)
        return next(others, usual) if self.other_case else usual

    @cached_property
    def in_other_case(self) -> "SsbGeometry":
        return replace(self, other_case=not self.other_case)

    def case_shift_samples(self, ssb_index: int) -> float:
        """Return how much later the frames begin if this block belongs to its spacing's other pattern."""
        return self.block_middles[ssb_index] - self.in_other_case.block_middles[ssb_index]

    @cached_property
    def chip_m(self) -> float:
        """The delay that the correlation resolves: 9.8 m at 120 kHz, and 78 m at 15 kHz."""
        return SPEED_OF_LIGHT_MPS / (BINS * self.scs_hz)

    @cached_property
    def body_samples(self) -> float:
        return self.info.sample_rate_hz / self.scs_hz

    @cached_property
    def block_samples(self) -> float:
        return self.info.sample_rate_hz * numerology.block_s(self.scs_hz)

    @cached_property
    def half_samples(self) -> float:
        return self.info.sample_rate_hz / round(1 / HALF_FRAME_S)

    @cached_property
    def samples_per_m(self) -> float:
        return self.info.sample_rate_hz / SPEED_OF_LIGHT_MPS

    @cached_property
    def block_middles(self) -> tuple[float, ...]:
        """The samples from the start of a half frame to the middle of each block."""
        starts_s = (self.case.block_start_s(ssb_index) for ssb_index in range(len(self.case.first_symbols)))
        return tuple(start_s * self.info.sample_rate_hz + self.block_samples / 2 for start_s in starts_s)
