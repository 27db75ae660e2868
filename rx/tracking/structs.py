"""The structured arrays that the tracking kernel shares with Python.

Each is declared as a class, so that mypy checks the fields which a kernel uses. No instance is ever made:
a kernel gets a NumPy record whose dtype is derived from the class.
"""

from typing import Annotated, get_args, get_type_hints

import numpy as np

from ntnfix.ntn_core.nr.numerology import SSB_SYMBOLS
from ntnfix.rx.tracking.demodulator import BINS, ELEMENTS

MAX_SSB_INDICES = 64  # L_max in FR2 (TS 38.213, 4.1)
BANDS = 2  # of a block: the subcarriers that hold PSS and SSS, and those beside them

_PerAxis = Annotated[np.ndarray, "f8", 2]  # east, north
_PerSsbIndex = Annotated[np.ndarray, "f8", MAX_SSB_INDICES]
_PerSymbol = Annotated[np.ndarray, "f8", SSB_SYMBOLS]
_PerBand = Annotated[np.ndarray, "f8", BANDS]
_PerTone = Annotated[np.ndarray, "f4", BINS]
_PerElement = Annotated[np.ndarray, "f4", ELEMENTS]


class ChannelState:
    """What the kernel knows of one cell from one batch to the next."""

    # Fixed for the cell.
    pci: int
    sample_rate_hz: float
    body_samples: float
    half_samples: float
    l_max: int
    block_middles: _PerSsbIndex  # in samples, from the start of the half frame
    offset_hz: float
    turn_cycles: float
    half_cycles: float  # of the carrier in a half frame, modulo 1
    width_wavelengths: float  # 0: no array
    spread_wavelengths: float  # 0: no sub-arrays
    anchor_half: int  # it sends in this half frame,
    period_halves: int  # and in those a whole number of periods away. 0: not known
    # What its PBCH said.
    mib: int
    spare: int
    ssb_index: int
    ranged: bool  # the count of half frames is the network's
    doubt: float  # the CUSUM statistic of the test that the PBCH is not the one predicted
    stale: bool  # that test has fired
    # Lock.
    level: float  # the smoothed energy, as with the beam straight on
    misses: int  # in a row
    hit_time_s: float
    hits: int
    segment: int  # changes whenever the delay jumps
    scatter_m2: float  # the mean square of the DLL's last errors, less what noise explains
    pending_m: float
    pending_blocks: int
    jump_m: float  # summed since it was last cleared
    jump_time_s: float
    jump_variance_m2: float
    jump_level: float  # just before it
    # Whether the delay moves in whole samples.
    whole_anchor_m: float
    whole_evidence: float
    whole_steps: int
    step_variance_m2: float  # what those steps add to each block's; 0 for a smooth delay
    # The first block of a dithered pair.
    pair_time_s: float
    pair_beam: _PerAxis
    pair_power: float
    pair_energy: float
    pair_hit: bool
    lopsided: _PerAxis  # the side on which the last pair's only hit lay
    # Results.
    logged: int
    lobe_checks: int  # among the blocks of the last batch
    survey: _PerSsbIndex  # the energy under each of the other indices
    surveyed: int


class TrackedBlock:
    """One block that was looked for. A variance of 0 means that nothing was measured."""

    time_s: float
    half: int
    ssb_index: int
    segment: int
    tag: int
    beam: _PerAxis
    energy: float
    noise: float
    snr: float  # per element, as with the beam straight on
    range_m: float
    range_variance_m2: float
    doppler_hz: float
    doppler_variance_hz2: float
    phase_cycles: float  # falls by one for each wavelength that the path grows
    direction_time_s: float
    direction: _PerAxis
    direction_variance: _PerAxis
    hit: bool
    ranged: bool


class PilotLayout:
    """Which elements of a block are used (1 or 0), and their moments over subcarriers and symbols."""

    used: _PerElement
    reference: _PerElement
    data: _PerElement
    central: _PerTone  # in the first band
    tone_share: _PerTone  # one over its number of elements
    per_symbol: _PerSymbol
    per_band: _PerBand
    tones: float
    elements: float
    reference_elements: float
    data_elements: float
    tone_variance: float
    band_symbol_variance: _PerBand
    symbol_variance: float  # about each band's own mean


def _dtype(declaration: type) -> np.dtype:
    scalars = {int: ("i8",), float: ("f8",), bool: ("?",)}
    hints = get_type_hints(declaration, include_extras=True)
    return np.dtype(
        [(name, *(get_args(hint)[1:] or scalars[hint])) for name, hint in hints.items()], align=True
    )


CHANNEL_STATE, TRACKED_BLOCK, PILOT_LAYOUT = map(_dtype, (ChannelState, TrackedBlock, PilotLayout))
