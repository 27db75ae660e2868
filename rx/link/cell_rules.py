"""What a cell's SIB1 demands of random access."""

import math
from dataclasses import dataclass

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.channels.prach import FORMATS
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachOccasion, PrachSchedule
from ntnfix.ntn_core.nr.numerology import prefix_s
from ntnfix.ntn_core.nr.rrc.cell_config import Sib1
from ntnfix.rx.link.timing import METRES_PER_ROUND_TRIP_S, ROUND_TRIP_SIGMA_M
from ntnfix.rx.link.window_search import Tolerances


@dataclass(frozen=True, slots=True)
class CellRules:
    schedule: PrachSchedule
    format: str
    limits: Tolerances
    uplink_hz: float
    ta_offset_s: float
    step_m: float  # of a timing advance command, as a one-way range
    uplink_slot_s: float
    downlink_slot_s: float
    response_window_slots: int
    gnb_round_trip_s: float  # k_mac of SIB19: from the reference point to the gNB and back
    contention_timer_s: float
    max_attempts: int

    def response_slots(self, occasion: PrachOccasion) -> range:
        """Return the downlink slots, counted from network time 0, of the answer's window (TS 38.213, 8.2).

        It opens the timing advance and k_mac after the occasion. The first is the time that it takes the
        downlink's next slot to arrive.
        """
        first = self.schedule.first_response_slot(occasion, self.downlink_slot_s)
        first += round(self.gnb_round_trip_s / self.downlink_slot_s)
        return range(first, first + self.response_window_slots)

    @classmethod
    def from_sib1(cls, sib1: Sib1, k_mac_ms: int = 0) -> "CellRules":
        """Raises InputError, with the cause, if random access to this cell is not supported."""
        schedule = PrachSchedule(PrachConfig.from_sib1(sib1))
        uplink_hz, rach = sib1.uplink_hz, sib1.rach
        if uplink_hz is None or rach is None or sib1.bwp is None or not sib1.ssb_indices:
            raise InputError("its SIB1 does not give the uplink's frequency or the transmitted SSBs")
        scs_hz = schedule.config.uplink_scs_hz
        # Where two formats share a slot, the last has the shorter prefix.
        name, shape = schedule.formats[-1], next(schedule.occasions(sib1.ssb_indices[0], 0.0)).shape
        prefix_m = METRES_PER_ROUND_TRIP_S * FORMATS[name].prefix_s(shape.scs_hz)
        repeat_m = METRES_PER_ROUND_TRIP_S * shape.repeat_s
        step_m = METRES_PER_ROUND_TRIP_S * mac.advance_step_s(scs_hz)
        limits = Tolerances(
            prefix_m=prefix_m,
            repeat_m=repeat_m,
            repeats=shape.repeats,
            window_m=min(prefix_m, repeat_m * schedule.preambles.zone_share),
            answer_sigma_m=max(ROUND_TRIP_SIGMA_M, step_m / math.sqrt(12)),
            msg3_m=METRES_PER_ROUND_TRIP_S * prefix_s(scs_hz) / 2,
            # An error of the drift spoils both the Doppler and the correction of the oscillator.
            msg3_drift_mps=SPEED_OF_LIGHT_MPS * mac.MAX_FREQUENCY_ERROR / 2,
            subcarrier_drift_mps=SPEED_OF_LIGHT_MPS * shape.scs_hz / uplink_hz / 2,
        )
        return cls(
            schedule=schedule,
            format="/".join(schedule.formats),
            limits=limits,
            uplink_hz=uplink_hz,
            ta_offset_s=sib1.ta_offset_s,
            step_m=step_m,
            uplink_slot_s=15 / scs_hz,
            downlink_slot_s=15 / sib1.bwp.scs_hz,
            response_window_slots=rach.response_window_slots,
            gnb_round_trip_s=k_mac_ms * 1e-3,
            contention_timer_s=rach.contention_timer_s,
            max_attempts=rach.max_attempts,
        )
