"""Which of a satellite's beams, each with its own SSB index, is tracked."""

import math
from enum import Enum, auto

from ntnfix.rx.tracking.tracking_channel import TrackingChannel

_SWITCH_ENERGY = 19.0  # noise passes it in one survey of 64 indices in 10^5
# Hysteresis, a design choice. A better beam's amplitude must exceed ours by 0.5 dB and two sigmas of noise.
_SWITCH_FACTOR, _SWITCH_NOISE = 1.06, 1.5
# Design choices. The edge of a beam is 3 dB down, and a survey finds the next one soon after that.
_FADED_SHARE = 0.2  # of the beam's peak energy
_PEAK_DECAY = 0.97  # at each survey, so that a lasting fade is forgotten in a minute or two
WEAK_ENERGY = 100.0  # -9 dB per element, so that the next fade would be felt


class BeamState(Enum):
    HELD = auto()  # the beam in use is heard, or no survey has yet been made of its silence
    UNCONFIRMED = auto()  # it is silent, and one survey has found no other
    NONE_HEARD = auto()  # two surveys have found none, so the satellite itself has gone


class BeamChoice:
    def __init__(self, channel: TrackingChannel) -> None:
        self._channel = channel
        self._state = BeamState.HELD
        self._peak_energy = 0.0

    @property
    def state(self) -> BeamState:
        return self._state

    @property
    def fading(self) -> bool:
        """Whether there may be a better beam that surveys miss, because its PCI or frequency differs."""
        return self._channel.energy <= max(WEAK_ENERGY, _FADED_SHARE * self._peak_energy)

    def update(self, heard: bool, pointed: bool) -> bool:
        """Take the outcome of a batch, and return True if the beam was changed.

        While the terminal's own beam is not `pointed`, the cell's level is no fair yardstick.
        """
        channel = self._channel
        if heard:
            self._state = BeamState.HELD
        if (survey := channel.take_survey()) is None:
            return False
        ssb_index, energy = survey
        self._peak_energy = max(_PEAK_DECAY * self._peak_energy, channel.energy)
        ours = _SWITCH_FACTOR * math.sqrt(channel.energy) + _SWITCH_NOISE if heard else 0.0
        if energy >= max(_SWITCH_ENERGY, ours**2) and (pointed or not heard):
            channel.change_beam(ssb_index, energy)
            self._peak_energy = energy
            self._state = BeamState.HELD
            return True
        if not heard:
            self._state = BeamState.UNCONFIRMED if self._state is BeamState.HELD else BeamState.NONE_HEARD
        return False
