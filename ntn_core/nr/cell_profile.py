"""One record of a cell's own numbers, so that no other module has to assume a band or a spacing."""

from dataclasses import dataclass

from ntnfix.ntn_core.nr.channels.coreset_zero import CoresetZero
from ntnfix.ntn_core.nr.channels.prach import FORMATS, KAPPA_TC_S, formats_in
from ntnfix.ntn_core.nr.mac.response import advance_step_s
from ntnfix.ntn_core.nr.numerology import is_fr2, numerology
from ntnfix.ntn_core.nr.rrc.cell_config import Sib1, Uplink
from ntnfix.ntn_core.nr.rrc.sib19 import NtnConfig
from ntnfix.ntn_core.nr.satellite_bands import band_of_downlink

TC_S = KAPPA_TC_S / 64
_FR1_TA_OFFSET_TC = 25600  # FR2-NTN has none (TS 38.133, Table 7.1C.2-4)
_MSG3_DELTAS = (2, 3, 4, 6)  # by μ (TS 38.214, Table 6.1.2.1.1-5)
# In κ·Tc, by the spacings in kHz of SSB and uplink: Te_NTN (TS 38.133, Tables 7.1C.2-1 and -2), and Te, which
# is what a terminal on the ground may err by (Table 7.1.2-1). FR1-NTN has no Te_NTN for an uplink at 60 kHz,
# so that takes the one of 30 kHz.
_TIMING_ERRORS = {
    (15, 15): (29.0, 12.0),
    (15, 30): (24.0, 10.0),
    (15, 60): (24.0, 10.0),
    (30, 15): (24.0, 8.0),
    (30, 30): (22.0, 8.0),
    (30, 60): (22.0, 7.0),
    (120, 60): (13.0, 3.5),
    (120, 120): (7.5, 3.5),
    (240, 60): (13.0, 3.0),
    (240, 120): (7.5, 3.0),
}
_TIGHTEST = 7.5, 3.5  # for a pair of spacings that the standard does not allow


@dataclass(frozen=True, slots=True)
class CellProfile:
    """What the MIB, SIB1 and SIB19 say. Slots count from the start of frame 0, each link at its spacing."""

    ssb_scs_hz: float
    downlink_scs_hz: float
    uplink_scs_hz: float
    band: int | None = None
    downlink_hz: float | None = None
    uplink_hz: float | None = None  # the centre of the uplink carrier
    prach_scs_hz: float | None = None  # of the short formats; None: the uplink's
    ta_offset_s: float = 0.0  # N_TA,offset
    k_offset_ms: int = 0
    k_mac_ms: int = 0
    pci: int = 0
    coreset_rbs: int = 24  # of CORESET 0, which sets the size of a DCI
    dmrs_position: int = 2  # dmrs-TypeA-Position
    uplink: Uplink | None = None

    @classmethod
    def from_broadcast(
        cls,
        pci: int,
        zero: CoresetZero,
        sib1: Sib1,
        ntn: NtnConfig | None = None,
        downlink_hz: float | None = None,
        ta_offset_tc: int | None = None,
    ) -> "CellProfile":
        """`ta_offset_tc` is for a gNB whose N_TA,offset is not what its SIB1 implies."""
        return cls(
            ssb_scs_hz=zero.ssb_scs_hz,
            downlink_scs_hz=zero.scs_hz,
            uplink_scs_hz=sib1.uplink.bwp.scs_hz if sib1.uplink else zero.scs_hz,
            band=sib1.band,
            downlink_hz=downlink_hz,
            uplink_hz=sib1.uplink_hz,
            prach_scs_hz=sib1.rach.scs_hz if sib1.rach else None,
            ta_offset_s=sib1.ta_offset_s if ta_offset_tc is None else ta_offset_tc * TC_S,
            k_offset_ms=(ntn and ntn.k_offset_ms) or 0,
            k_mac_ms=(ntn and ntn.k_mac_ms) or 0,
            pci=pci,
            coreset_rbs=zero.rb_count,
            dmrs_position=zero.dmrs_position,
            uplink=sib1.uplink,
        )

    @classmethod
    def assumed(cls, carrier_hz: float | None, scs_hz: float) -> "CellProfile":
        """Return the usual cell whose SSB has this frequency and spacing."""
        data_scs_hz = min(scs_hz, 120e3)  # only an SSB has 240 kHz
        return cls(
            ssb_scs_hz=scs_hz,
            downlink_scs_hz=data_scs_hz,
            uplink_scs_hz=data_scs_hz,
            band=band_of_downlink(carrier_hz or 0.0),
            downlink_hz=carrier_hz,
            ta_offset_s=0.0 if is_fr2(scs_hz) else _FR1_TA_OFFSET_TC * TC_S,
        )

    @property
    def downlink_slot_s(self) -> float:
        return 15 / self.downlink_scs_hz

    @property
    def uplink_slot_s(self) -> float:
        return 15 / self.uplink_scs_hz

    @property
    def k_offset_slots(self) -> int:
        return self.k_offset_ms << numerology(self.uplink_scs_hz)

    @property
    def msg3_delta_slots(self) -> int:
        return _MSG3_DELTAS[numerology(self.uplink_scs_hz)]

    @property
    def advance_step_s(self) -> float:
        return advance_step_s(self.uplink_scs_hz)

    @property
    def te_ntn_s(self) -> float:
        """The whole error that an uplink's timing may have, either way."""
        return self._timing_errors[0] * KAPPA_TC_S

    @property
    def terminal_error_s(self) -> float:
        """The part of Te_NTN that a terminal may spend on itself. The rest is for position and orbit."""
        return self._timing_errors[1] * KAPPA_TC_S

    @property
    def prach_windows_s(self) -> dict[str, float]:
        """The span of round-trip errors that each format bears: its prefix, less the terminal's own error."""
        scs_hz = self.prach_scs_hz or self.uplink_scs_hz
        return {
            name: FORMATS[name].prefix_s(scs_hz) - 2 * self.terminal_error_s
            for name in formats_in(is_fr2(self.ssb_scs_hz))
        }

    def first_uplink_slot(self, downlink_slot: int) -> int:
        """Return the uplink slot in which a downlink slot starts, with no timing advance."""
        return (downlink_slot << numerology(self.uplink_scs_hz)) >> numerology(self.downlink_scs_hz)

    def last_uplink_slot(self, downlink_slot: int) -> int:
        """Return the uplink slot in which a downlink slot ends, with no timing advance."""
        return max(self.first_uplink_slot(downlink_slot + 1) - 1, self.first_uplink_slot(downlink_slot))

    @property
    def _timing_errors(self) -> tuple[float, float]:
        return _TIMING_ERRORS.get((round(self.ssb_scs_hz / 1e3), round(self.uplink_scs_hz / 1e3)), _TIGHTEST)
