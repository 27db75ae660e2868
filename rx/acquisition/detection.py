"""What a search says of one block."""

from dataclasses import dataclass

from ntnfix.ntn_core.messages.records import Block
from ntnfix.ntn_core.nr.channels.pbch import Pbch


@dataclass(frozen=True, slots=True)
class Detection:
    """One block that a search found."""

    pci: int
    start_sample: float  # of the PSS's prefix, counted from the start of the window
    cfo_hz: float
    snr_db: float  # per resource element, with the channels combined
    pbch: Pbch | None  # None: the cell is certain, but no CRC held
    dmrs_index: int
    turn_cycles: float  # as `symbol_turn_cycles`; measured, unless the centre frequency explains it
    gains: tuple[complex, ...]  # of each channel: the amplitude of one resource element
    ssb_offset_hz: float = 0.0  # the nominal centre that `cfo_hz` counts from, minus the input's centre
    other_offsets_hz: tuple[float, ...] = ()  # further nominal centres that this block cannot rule out
    scs_hz: float | None = None

    def block(self, offset: int = 0) -> Block:
        """Return the public record, for a window that began at sample `offset`."""
        said = self.pbch
        return Block(
            pci=self.pci,
            start_sample=offset + self.start_sample,
            cfo_hz=self.cfo_hz,
            snr_db=self.snr_db,
            crc_ok=said is not None,
            sfn=said.sfn if said else None,
            half_frame=said.half_frame if said else None,
            ssb_index=said.ssb_index if said else None,
            k_ssb=said.k_ssb if said else None,
            mib_hex=f"{said.mib:06x}" if said else None,
            ssb_offset_hz=self.ssb_offset_hz,
            scs_khz=None if self.scs_hz is None else round(self.scs_hz / 1e3),
        )
