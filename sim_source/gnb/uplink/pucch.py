"""The gNB's receiver of one acknowledgement, in PUCCH format 0 or 1."""

import numpy as np
import scipy.special

from ntnfix.ntn_core.nr.channels.pucch import Pucch

# How often an empty resource is read as an ACK: a tenth of what TS 38.104, 8.3.1.2, allows.
FALSE_ACKS = 1e-3


def receive_pucch(
    pucch: Pucch, samples: np.ndarray, sample_rate_hz: float, start_s: float = 0.0, centre_hz: float = 0.0
) -> bool | None:
    """Return True for an ACK, False for a NACK, or None. The arguments are those of `pucch.waveform`."""
    elements = pucch.demodulate(samples, sample_rate_hz, start_s, centre_hz)
    nack, ack = (
        sum(abs(np.vdot(sent[rows], elements[rows])) ** 2 / sent[rows].size for rows, _ in pucch.hops)
        for sent in (pucch.elements(False), pucch.elements(True))
    )
    # Each hop has a phase of its own. Noise gives a share of the energy that follows a beta distribution.
    hops = len(pucch.hops)
    needed = 1 - scipy.special.betaincinv(elements.size - hops, hops, FALSE_ACKS)
    return bool(ack > nack) if max(ack, nack) > needed * np.vdot(elements, elements).real else None
