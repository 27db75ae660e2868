"""Loads what the reader needs, so that the first SIB1 does not stall a receiver that runs in real time."""

import numpy as np

from ntnfix.ntn_core.nr.channels.pdcch import decode_pdcch
from ntnfix.ntn_core.nr.coding.transport import transport_code
from ntnfix.rx.decoding import estimation
from ntnfix.rx.decoding.cell_timing import CellSamples, CellTiming


def warm_up() -> None:
    """Compile or load the kernels of the OFDM demodulator, the channel estimate and the decoders."""
    samples, timing = np.ones((1, 1024), np.complex64), CellTiming(61.44e6, None, 0.0, 0, 0.0)
    CellSamples(samples, 0, timing, 120e3).elements(0, range(1), 0.0, 288)
    grid, subcarriers = samples[None, :, :6], np.arange(6)
    estimation.delay_profiles(estimation.limited(samples[None, :, :72]), np.ones((1, 72), np.float32))
    estimation.matched(
        grid, subcarriers, 0.0, estimation.estimate_channel(grid, subcarriers, 0.0, (0,)).response
    )
    decode_pdcch(samples[:, :216], 37, 0, 0)
    code = transport_code(24)
    code.decode(code.soft_buffer(np.ones(216), 0))
