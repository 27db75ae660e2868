"""What SIB1 configures, in SI units and plain counts (TS 38.331, 6.3.2). `sib1` reads and writes it."""

from dataclasses import dataclass
from typing import Literal

from ntnfix.ntn_core.constants import FRAME_S

AGGREGATION_LEVELS = (1, 2, 4, 8, 16)
_SUBCARRIERS_PER_RB = 12


@dataclass(frozen=True, slots=True)
class Plmn:
    mcc: str
    mnc: str

    def __str__(self) -> str:
        return f"{self.mcc}-{self.mnc}"


@dataclass(frozen=True, slots=True)
class Carrier:
    """A carrier or a bandwidth part: resource blocks of one spacing, counted from point A."""

    scs_hz: float
    first_crb: int
    rb_count: int

    @property
    def center_above_point_a_hz(self) -> float:
        return (self.first_crb + self.rb_count / 2) * _SUBCARRIERS_PER_RB * self.scs_hz


@dataclass(frozen=True, slots=True)
class CommonCoreset:
    """commonControlResourceSet: the one CORESET that SIB1 may add to CORESET 0."""

    id: int
    rb_groups: tuple[int, ...]  # of six RBs each, from the first whole group in the bandwidth part
    symbol_count: int
    bundle_size: int = 6  # REGs
    interleaver_size: int | None = None  # None: not interleaved
    shift: int | None = None  # None: the PCI
    scrambling_id: int | None = None  # None: the PCI
    wideband_dmrs: bool = False


@dataclass(frozen=True, slots=True)
class SearchSpace:
    """When a PDCCH may come (TS 38.213, 10.1). Search space 0 is the MIB's, and is never listed."""

    id: int
    coreset_id: int = 0
    period_slots: int = 1
    offset_slots: int = 0
    duration_slots: int = 1
    first_symbols: tuple[int, ...] = (0,)
    candidates: tuple[int, ...] = (0, 0, 0, 0, 0)  # at each of AGGREGATION_LEVELS

    def monitors(self, slot: int) -> bool:
        """`slot` counts from the start of the frame with SFN 0."""
        return (slot - self.offset_slots) % self.period_slots < self.duration_slots


@dataclass(frozen=True, slots=True)
class TimeAllocation:
    """One row of pdsch-TimeDomainAllocationList."""

    first_symbol: int
    symbol_count: int
    mapping: Literal["A", "B"] = "A"
    k0: int = 0  # slots after the PDCCH


@dataclass(frozen=True, slots=True)
class SiMessage:
    """One entry of the scheduling lists."""

    sibs: tuple[str, ...]  # such as "sib19"
    period_frames: int
    position: int  # of its window, from 1
    broadcast: bool = True  # else it is sent only on request


@dataclass(frozen=True, slots=True)
class RachConfig:
    """rach-ConfigCommon, for four-step random access."""

    configuration_index: int  # a row of TS 38.211, Tables 6.3.3.2-2 to -4
    sequence_length: int = 139
    root_index: int = 0  # logical
    zero_correlation_zone: int = 0
    scs_hz: float | None = None  # None for the long formats, whose spacing follows from the format
    fdm_count: int = 1
    first_rb: int = 0  # within the uplink bandwidth part
    target_power_dbm: int = -110
    ramp_step_db: int = 2
    max_attempts: int = 20  # preambleTransMax
    response_window_slots: int = 20
    preamble_count: int = 64
    ssbs_per_occasion: float = 1.0  # 1/8 to 16
    preambles_per_ssb: int = 64
    restricted_set: Literal["A", "B"] | None = None
    contention_timer_s: float = 0.064
    group_a_preambles: int | None = None  # of each SSB's; None if there is no group B
    msg3_transform_precoding: bool = False


@dataclass(frozen=True, slots=True)
class UplinkTimeAllocation:
    """One row of pusch-TimeDomainAllocationList."""

    first_symbol: int
    symbol_count: int
    mapping: Literal["A", "B"] = "A"
    k2: int | None = None  # slots after the grant; None: the least that the spacing has by default


@dataclass(frozen=True, slots=True)
class PuschConfig:
    """pusch-ConfigCommon."""

    time_allocations: tuple[UplinkTimeAllocation, ...] = ()  # empty: the default table
    group_hopping: bool = False  # of the DM-RS, with transform precoding


@dataclass(frozen=True, slots=True)
class PucchConfig:
    """pucch-ConfigCommon."""

    resource_set: int | None = 0  # a row of TS 38.213, Table 9.2.1-1
    group_hopping: Literal["neither", "enable", "disable"] = "neither"
    hopping_id: int | None = None  # None: the PCI


@dataclass(frozen=True, slots=True)
class Uplink:
    carriers: tuple[Carrier, ...]
    bwp: Carrier
    band: int | None = None  # None with TDD, as is point A: both are then the downlink's
    point_a_hz: float | None = None
    rach: RachConfig | None = None
    max_power_dbm: int | None = None
    pusch: PuschConfig | None = None
    pucch: PucchConfig | None = None
    alignment_timer_s: float | None = None  # how long a timing advance holds; None: for ever

    @property
    def carrier(self) -> Carrier:
        """The carrier that holds the bandwidth part."""
        return carrier_with(self.carriers, self.bwp.scs_hz) or self.bwp


@dataclass(frozen=True, slots=True)
class Sib1:
    """The parts of SIB1 that a receiver acts on. `bcch.decode` gives all of it."""

    plmns: tuple[Plmn, ...]
    cell_identity: int
    tracking_area: int | None = None
    band: int | None = None
    offset_to_point_a: int = 0  # in RBs of 15 kHz (FR1) or 60 kHz (FR2), up to the SSB's lowest common RB
    carriers: tuple[Carrier, ...] = ()
    bwp: Carrier | None = None  # None only if SIB1 configures no serving cell
    ssb_indices: tuple[int, ...] = ()
    ssb_period_s: float = 0.02
    ssb_power_dbm: int = 0  # per resource element
    coreset: CommonCoreset | None = None
    search_spaces: tuple[SearchSpace, ...] = ()
    si_search_space_id: int | None = None
    ra_search_space_id: int | None = None
    time_allocations: tuple[TimeAllocation, ...] = ()  # empty: the default table
    si_window_slots: int | None = None
    si_messages: tuple[SiMessage, ...] = ()
    uplink: Uplink | None = None
    ta_offset_tc: int | None = None  # n-TimingAdvanceOffset, if it is sent
    tdd: bool = False
    barred_for_ntn: bool = True  # so the standard reads a missing cellBarredNTN
    barred_for_fixed_vsat: bool | None = None  # None if the field is absent
    barred_for_mobile_vsat: bool | None = None
    request_preambles: tuple[int, ...] = ()  # that ask for SI messages in the ordinary PRACH occasions

    def barring(self, vsat: Literal["fixed", "mobile"] | None = None) -> str | None:
        """Return why a terminal may not use the cell (TS 38.304, 5.3.1), or None if it may.

        The VSAT flags came with Release 18. A cell that sends neither is taken to be older, and bars no VSAT.
        """
        if self.barred_for_ntn:
            return "its SIB1 bars satellite access (cellBarredNTN)"
        flags = {"fixed": self.barred_for_fixed_vsat, "mobile": self.barred_for_mobile_vsat}
        if vsat is None or flags[vsat] is False or set(flags.values()) == {None}:
            return None
        return f"its SIB1 bars a {vsat} VSAT (cellBarred{vsat.title()}VSAT)"

    @property
    def rach(self) -> RachConfig | None:
        return self.uplink.rach if self.uplink else None

    @property
    def uplink_hz(self) -> float | None:
        """The centre of the uplink carrier, or None if frequencyInfoUL does not give it."""
        if self.uplink is None or self.uplink.point_a_hz is None:
            return None
        return self.uplink.point_a_hz + self.uplink.carrier.center_above_point_a_hz

    @property
    def ta_offset_s(self) -> float:
        """N_TA,offset: by default 0 in FR2-NTN, 13792 Tc in other FR2, 25600 Tc in FR1 (TS 38.133, 7.1)."""
        band = self.band or 0
        wide = self.bwp is not None and self.bwp.scs_hz > 60e3  # below band 257, only a satellite's Ku band
        default_tc = 13792 if 256 < band < 500 else 0 if band > 500 or wide else 25600
        return (default_tc if self.ta_offset_tc is None else self.ta_offset_tc) / (480e3 * 4096)

    @property
    def slots_per_frame(self) -> int:
        return round(FRAME_S * (self.bwp.scs_hz if self.bwp else 15e3) / 15)

    def search_space(self, identity: int | None) -> SearchSpace | None:
        return next((space for space in self.search_spaces if space.id == identity), None)

    def schedule_of(self, sib: str) -> SiMessage | None:
        return next((message for message in self.si_messages if sib in message.sibs), None)

    def si_window(self, message: SiMessage) -> range:
        """Return its slots, counted from a frame whose SFN the period divides (TS 38.331, 5.2.2.3.2)."""
        length = self.si_window_slots or 0
        return range((message.position - 1) * length, message.position * length)

    def si_occasions(self, message: SiMessage, ssb_index: int) -> tuple[tuple[int, int], ...]:
        """Return the slot, counted as in `si_window`, and the first symbol of one SSB's PDCCH occasions.

        The window's occasions go round the transmitted SSBs in turn. Search space 0 has none here, since
        its occasions are SIB1's. TDD's uplink symbols, which the count leaves out, are not known here.
        """
        space = self.search_space(self.si_search_space_id)
        if space is None or ssb_index not in self.ssb_indices:
            return ()
        slots = filter(space.monitors, self.si_window(message))
        occasions = tuple((slot, symbol) for slot in slots for symbol in space.first_symbols)
        return occasions[self.ssb_indices.index(ssb_index) :: len(self.ssb_indices)]


def carrier_with(carriers: tuple[Carrier, ...], scs_hz: float) -> Carrier | None:
    return next((carrier for carrier in carriers if carrier.scs_hz == scs_hz), None)
