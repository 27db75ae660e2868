"""The shared memory through which samples pass from the radio's process to the receiver's."""

import mmap
import os
import tempfile

import numpy as np

_SLOT_S = 0.004  # design choice: 250 messages a second cost little, and 4 ms adds little delay
_DEPTH_S = 0.5  # design choice: longer than the backlog at which the receiver skips ahead
_MAX_BYTES = 64 << 20  # design choice: 0.5 s of one 16-bit channel at 30.72 MS/s
_FEWEST_SLOTS = 16  # design choice: half may be lent out, and the radio fills two at a time


def new_file() -> int:
    """Return the descriptor of memory with no name, of which nothing is left once both processes are gone."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("ntnfix-radio")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def map_ring(file: int, sample_rate_hz: float, channels: int, sample_format: str) -> np.ndarray:
    """Return the slots, (slots, channels, samples): a CS16 sample as uint32, a CF32 one as complex64."""
    dtype = np.dtype(np.uint32 if sample_format == "CS16" else np.complex64)
    most = _MAX_BYTES // (channels * dtype.itemsize)
    length = max(1024, min(round(_SLOT_S * sample_rate_hz), most // _FEWEST_SLOTS))
    slots = max(_FEWEST_SLOTS, min(round(_DEPTH_S * sample_rate_hz), most) // length)
    size = slots * channels * length * dtype.itemsize
    if os.fstat(file).st_size < size:
        os.ftruncate(file, size)
    return np.frombuffer(mmap.mmap(file, size), dtype).reshape(slots, channels, length)
