"""The gNB's preamble detector: an ordinary correlator, which is given nothing but one occasion's IQ."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ntnfix.ntn_core.nr.channels.prach import PREAMBLES_PER_OCCASION, PreambleSet, Shape, spectrum

# A fifth of the 0.1 % that TS 38.104, 8.4.1, allows, so that a count of a few thousand occasions can show it.
FALSE_ALARMS_PER_OCCASION = 2e-4
_OVERSAMPLING = 4  # at least; a peak then lies within 0.2 dB and an eighth of a chip of a computed delay
_SIDE_LOBE_MARGIN = 4.0  # a design choice: 6 dB over a stronger peak's side lobes, 1 / (π·chips)²


class HeardPreamble(NamedTuple):
    preamble_index: int
    delay_s: float  # from the start of the occasion, within the preamble's own zone
    energy_share: float  # of all that the occasion holds


class PrachDetector:
    def __init__(self, preambles: PreambleSet, false_alarms: float = FALSE_ALARMS_PER_OCCASION) -> None:
        self._preambles = preambles
        length = preambles.length
        firsts = range(0, PREAMBLES_PER_OCCASION, preambles.per_root)
        self._replicas = np.conj([spectrum(length, preambles.root(i)) for i in firsts]).astype(np.complex64)
        self._size = 2 ** math.ceil(math.log2(_OVERSAMPLING * length))
        self._threshold = _threshold(length, len(firsts), false_alarms)

    def detect(
        self, samples: np.ndarray, sample_rate_hz: float, shape: Shape, centre_hz: float = 0.0
    ) -> list[HeardPreamble]:
        """Return the preambles in IQ that begins with the occasion, strongest first.

        The arguments mean what they do for `prach.waveform`.
        """
        size, first = round(sample_rate_hz / shape.scs_hz), math.floor(shape.prefix_s * sample_rate_hz)
        since_s = (first + np.arange(size * shape.repeats)) / sample_rate_hz - shape.prefix_s
        mixer = np.exp(-2j * np.pi * (shape.first_subcarrier_hz - centre_hz) * since_s)
        folded = (samples[first : first + len(mixer)] * mixer).reshape(shape.repeats, size).sum(axis=0)
        received = np.fft.fft(folded)[: shape.length]
        received *= np.exp(-2j * np.pi * np.arange(shape.length) * shape.scs_hz * since_s[0])
        energy = np.vdot(received, received).real
        if energy == 0:
            return []
        received = (received / math.sqrt(energy * shape.length)).astype(np.complex64)
        profiles = scipy.fft.ifft(self._replicas * received, self._size, norm="forward", overwrite_x=True)
        shares = profiles.real**2 + profiles.imag**2
        found = [
            detection
            for row in np.flatnonzero(shares.max(axis=1) > self._threshold).tolist()
            for detection in self._peaks(row, shares[row], shape)
        ]
        return sorted(found, key=lambda detection: -detection.energy_share)

    def _peaks(self, row: int, shares: np.ndarray, shape: Shape) -> list[HeardPreamble]:
        """Return the preambles of one root. Shift C_v moves a peak C_v chips earlier."""
        preambles, length = self._preambles, shape.length
        zone_chips, chips = preambles.shift_step or length, np.arange(self._size) * length / self._size
        found: list[HeardPreamble] = []
        shares = shares.copy()
        while (share := float(shares.max())) > self._threshold:
            peak = chips[shares.argmax()]
            distance = np.abs((chips - peak + length / 2) % length - length / 2)
            shares[shares * (np.pi * distance) ** 2 <= _SIDE_LOBE_MARGIN * share] = 0.0
            shares[distance < 1] = 0.0
            # Half a chip of grace, so that noise does not give a punctual preamble another's index.
            late = (peak + 0.5 + zone_chips * np.arange(preambles.per_root)) % length
            index = row * preambles.per_root + int(late.argmin())
            known = any(index == detection.preamble_index for detection in found)
            if late.min() < zone_chips and index < PREAMBLES_PER_OCCASION and not known:
                found.append(
                    HeardPreamble(index, max(late.min() - 0.5, 0.0) / length * shape.repeat_s, share)
                )
        return found


def _threshold(length: int, roots: int, false_alarms: float) -> float:
    """Return the share of the energy that noise alone exceeds in this share of occasions.

    At one delay the share has the tail (1 − x)^(length − 1). By Rice's formula, a search over all delays
    is worth √(π·length·x / 3) independent trials for each chip.
    """
    share = 0.1
    for _ in range(5):
        trials = roots * length * math.sqrt(math.pi * length * share / 3)
        share = 1 - (false_alarms / trials) ** (1 / (length - 1))
    return share
