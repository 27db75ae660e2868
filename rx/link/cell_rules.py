"""What a cell's SIB1 and SIB19 demand of the link."""

import heapq
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels import pusch
from ntnfix.ntn_core.nr.channels.dci import UplinkDci
from ntnfix.ntn_core.nr.channels.prach import FORMATS
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachOccasion, PrachSchedule
from ntnfix.ntn_core.nr.numerology import prefix_s
from ntnfix.ntn_core.nr.rrc.cell_config import Sib1
from ntnfix.rx.decoding.schedule import Pattern
from ntnfix.rx.link.timing import METRES_PER_ROUND_TRIP_S, ROUND_TRIP_SIGMA_M
from ntnfix.rx.link.window_search import Tolerances

_BORNE_SUBCARRIERS = 0.03  # of frequency error, which turns a symbol by 12° and costs any receiver little
_DEFAULT_TIME_ROWS = 16  # TS 38.214, Table 6.1.2.1.1-2


@dataclass(frozen=True, slots=True)
class CellRules:
    cell: CellProfile
    schedule: PrachSchedule
    format: str
    limits: Tolerances
    search_space: Callable[[], Sequence[Pattern]]  # the ra-SearchSpace, which may follow the SSB index
    slots_per_block: int  # from a PDCCH to the end of the latest PDSCH that it can schedule
    msg3_delay_s: float  # from the end of a response's slot to the latest Msg3 that it can grant
    response_window_slots: int
    contention_timer_s: float
    max_attempts: int
    request_preambles: tuple[int, ...]  # whose answers are a subheader alone

    @property
    def step_m(self) -> float:
        """A timing advance command's step, as a one-way range."""
        return METRES_PER_ROUND_TRIP_S * self.cell.advance_step_s

    @property
    def k_mac_s(self) -> float:
        """From the reference point to the gNB and back."""
        return self.cell.k_mac_ms * 1e-3

    def monitored(self, first: int, end: int = sys.maxsize) -> Iterator[int]:
        """Yield the downlink slots, counted from network time 0, in which the gNB may address a terminal."""
        slots = [pattern.slots(first, end) for pattern in self.search_space()]
        return slots[0] if len(slots) == 1 else heapq.merge(*slots)

    def response_slots(self, occasion: PrachOccasion) -> range:
        """Return the downlink slots of the answer's window (TS 38.213, 8.2).

        It opens the timing advance and k_mac after the occasion. The first is the time that it takes the
        downlink's next slot to arrive.
        """
        slot_s = self.cell.downlink_slot_s
        first = self.schedule.first_response_slot(occasion, slot_s) + round(self.k_mac_s / slot_s)
        return range(first, first + self.response_window_slots)

    @classmethod
    def from_sib1(
        cls,
        sib1: Sib1,
        cell: CellProfile,
        search_space: Callable[[], Sequence[Pattern]],
        vsat: Literal["fixed", "mobile"] | None = None,
    ) -> "CellRules":
        """Raises InputError, with the cause, if the cell is barred or its random access is not supported."""
        if (barring := sib1.barring(vsat)) is not None:
            raise InputError(barring)
        schedule = PrachSchedule(PrachConfig.from_sib1(sib1))
        uplink_hz, rach = sib1.uplink_hz, sib1.rach
        if uplink_hz is None or rach is None or sib1.bwp is None or not sib1.ssb_indices:
            raise InputError("its SIB1 does not give the uplink's frequency or the transmitted SSBs")
        if not search_space():
            raise InputError("its SIB1 gives no search space in which an answer could come")
        # Where two formats share a slot, the last has the shorter prefix.
        name, shape = schedule.formats[-1], next(schedule.occasions(sib1.ssb_indices[0], 0.0)).shape
        prefix_m = METRES_PER_ROUND_TRIP_S * FORMATS[name].prefix_s(shape.scs_hz)
        repeat_m = METRES_PER_ROUND_TRIP_S * shape.repeat_s
        step_m = METRES_PER_ROUND_TRIP_S * cell.advance_step_s
        frequency_error = max(mac.MAX_FREQUENCY_ERROR, _BORNE_SUBCARRIERS * cell.uplink_scs_hz / uplink_hz)
        limits = Tolerances(
            prefix_m=prefix_m,
            repeat_m=repeat_m,
            repeats=shape.repeats,
            window_m=min(prefix_m, repeat_m * schedule.preambles.zone_share),
            answer_sigma_m=max(ROUND_TRIP_SIGMA_M, step_m / math.sqrt(12)),
            msg3_m=METRES_PER_ROUND_TRIP_S * prefix_s(cell.uplink_scs_hz) / 2,
            # An error of the drift spoils both the Doppler and the correction of the oscillator.
            msg3_drift_mps=SPEED_OF_LIGHT_MPS * frequency_error / 2,
            subcarrier_drift_mps=SPEED_OF_LIGHT_MPS * shape.scs_hz / uplink_hz / 2,
        )
        return cls(
            cell=cell,
            schedule=schedule,
            format="/".join(schedule.formats),
            limits=limits,
            search_space=search_space,
            slots_per_block=1 + max((row.k0 for row in sib1.time_allocations), default=0),
            msg3_delay_s=_latest_msg3_s(cell) - cell.downlink_slot_s,
            response_window_slots=rach.response_window_slots,
            contention_timer_s=rach.contention_timer_s,
            max_attempts=rach.max_attempts,
            request_preambles=sib1.request_preambles,
        )


def _latest_msg3_s(cell: CellProfile) -> float:
    """Return the start of the latest slot that a response in slot 0 can grant."""
    starts_s = []
    for row in range(_DEFAULT_TIME_ROWS):
        try:
            starts_s.append(pusch.msg3_pusch(cell, 0, UplinkDci(0, 1, row), 0).slot_start_s)
        except InputError:
            continue
    if not starts_s:
        raise InputError("its SIB1 has no time allocation that could hold Msg3")
    return max(starts_s)
