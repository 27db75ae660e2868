"""Slots that hold only noise are not searched for a PDCCH."""

import numpy as np
import pytest

from ntnfix.rx.link.downlink import is_silent

SLOTS, BODY, SYMBOL = 400, 512, 548


def silent_share(snr_db, subcarriers):
    """`subcarriers` says how many each of the 14 symbols fills."""
    snr, random = 10 ** (snr_db / 10), np.random.default_rng(1)
    sigmas = np.repeat(np.sqrt((1 + snr * np.array(subcarriers) / BODY) / 2), 2 * SYMBOL).astype(np.float32)
    slots = (sigmas * random.standard_normal((SLOTS, 1, len(sigmas)), np.float32)).view(np.complex64)
    return np.mean([is_silent(slot, 1.0, snr) for slot in slots])


@pytest.mark.parametrize("snr_db", [-6, -3, 0, 3, 10])
def test_a_slot_with_the_thinnest_pdcch_is_never_silent(snr_db):
    assert silent_share(snr_db, [96] * 3 + [0] * 11) == 0
    assert silent_share(snr_db, [144] * 14) == 0  # its PDSCH is as wide, so no symbol stands out


def test_beside_a_strong_cell_noise_is_silent():
    assert silent_share(8, [0] * 14) > 0.99
