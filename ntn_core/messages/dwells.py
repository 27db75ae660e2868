"""What a receiver asks of its front end, and the IQ that it gets back."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ntnfix.ntn_core.messages.records import Aid, SensorReading, Sib19Message
from ntnfix.ntn_core.messages.uplink import UplinkLog, UplinkSignal


class Purpose(IntEnum):
    """Why a dwell was asked for. Recordings store these numbers."""

    SEARCH = 0  # a blind search for any cell
    TRACK = 1  # the expected block of a cell that is locked
    PROBE = 2  # an aided look for a known cell: another beam, a handover, a neighbour
    LINK = 3  # a slot that may have to be answered, so a stream should deliver it as soon as it ends


# From sample `start`, for `length` samples, point at (u, v): the east and north direction cosines in the
# frame in which the terminal believes it stands. Only the central `aperture` share of the elements along
# each axis (of each sub-array) is switched on, which widens the beam. A front end hands `pci` (-1: any),
# `purpose` and `tag` back unchanged.
DWELL = np.dtype(
    [
        ("start", "<i8"),
        ("length", "<i8"),
        ("u", "<f8"),
        ("v", "<f8"),
        ("aperture", "<f8"),
        ("purpose", "<i2"),
        ("pci", "<i2"),
        ("tag", "<i4"),
    ]
)


@dataclass(frozen=True, slots=True)
class ArrayInfo:
    """What the data sheet of a square, zenith-facing phased array says.

    With sub-arrays, channel `row * subarrays_per_side + column` lies `column` sub-arrays east and `row`
    north of channel 0. The steering phase runs across the whole array and is referred to its centre, so
    the channels' sum is the analog beam. A source at (u + du, v + dv) turns an element that lies (x, y)
    wavelengths east and north of the centre by exp(+2πj·(x·du + y·dv)).
    """

    elements_per_side: int = 64
    spacing_wavelengths: float = 0.5
    subarrays_per_side: int = 1
    switch_time_s: float = 5e-6  # needed before a dwell that changes direction


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """All that a receiver knows of its input."""

    sample_rate_hz: float
    center_frequency_hz: float | None = None  # the RF frequency at DC, an LNB's LO included
    channels: int = 1
    array: ArrayInfo | None = None  # None: the receiver cannot steer, and measures no angles
    free_carrier: bool = False  # the carrier's reference is not the sample clock's
    real_time: bool = False  # the samples do not wait for the receiver
    carrier_error_hz: float = 0.0  # an LNB's largest frequency error, to be searched beyond the Doppler


@dataclass(frozen=True, slots=True)
class Plan:
    """The dwells for samples `start` up to `end`: inside that span, in order, and not overlapping."""

    start: int
    end: int
    dwells: np.ndarray
    patient: bool = False  # nothing is expected that needs a quick answer, so plans may run further ahead
    uplink: tuple[UplinkSignal, ...] = ()  # preambles, from a receiver that cannot hand over their samples
    answers: bool = False  # the receiver will answer this plan's samples with its transmissions, if only none


@dataclass(frozen=True, slots=True)
class Batch:
    """The answer to one plan: every input of the receiver, so that batches replayed give the same output.

    `windows` are the dwells as they were served: cut short, split or left out where samples were missing
    or the beam came late. `samples` (complex64, channels × total length, C order) holds them end to end.
    """

    start: int
    end: int
    windows: np.ndarray
    samples: np.ndarray
    lost_samples: int = 0  # known to be missing; the sample counter has bridged them
    discontinuity: bool = False  # samples were lost before this batch, and nobody knows how many
    sib19: tuple[Sib19Message, ...] = ()
    aid: Aid | None = None  # newly arrived from the navigator
    sensors: tuple[SensorReading, ...] = ()  # in the order in which they arrived
    uplink: UplinkLog = field(default_factory=UplinkLog)


def window_offsets(windows: np.ndarray) -> np.ndarray:
    """Return where each window begins in a batch's samples, and then where the last one ends."""
    offsets = np.zeros(len(windows) + 1, np.int64)
    np.cumsum(windows["length"], out=offsets[1:])
    return offsets


def clipped(dwells: np.ndarray, start: int, end: int) -> np.ndarray:
    """Return what lies of these dwells from sample `start` up to `end`."""
    firsts, ends = np.maximum(dwells["start"], start), np.minimum(dwells["start"] + dwells["length"], end)
    parts = dwells.copy()
    parts["start"], parts["length"] = firsts, ends - firsts
    return parts[ends > firsts]
