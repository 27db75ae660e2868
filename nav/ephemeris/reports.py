"""What one SIB19 says of each satellite, with its epochs placed on the `FrameClock`'s count."""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.nav.ephemeris.frame_clock import first_from
from ntnfix.ntn_core.constants import SFN_PERIOD_S
from ntnfix.ntn_core.nr.rrc.sib19 import CommonDelay, NtnConfig

OWN_CELL = -1  # the sender of a report that a satellite gives of itself

RECENT_S = 3.0  # two epochs may be lost, or a modem's message be two epochs late, without a break

# A modem is taken to hand a message over within one SI period of 160 ms, and at worst within about three. An
# epoch so little in the past is therefore the current frame's, and not the next turn's.
_LATENCY_S = 0.5
_ARRIVAL_SIGMA_S = _LATENCY_S / 3 / math.sqrt(12)  # where the time of arrival stands in for the epoch
_UNSTATED_VALIDITY_S = 30.0  # by when an orbit has aged by 3 m, twice the error of a fresh one

NO_DELAY = CommonDelay()


@dataclass(frozen=True, slots=True)
class OrbitReport:
    config: NtnConfig
    state: np.ndarray
    sender: int  # OWN_CELL, or the number of the satellite that lists this one as a neighbour
    epoch_s: float
    validity_s: float
    epoch_sigma_s: float = 0.0
    doubtful: bool = False  # the epoch seems just past, and might instead lie almost 10.24 s ahead

    @property
    def delay(self) -> CommonDelay:
        return self.config.common_delay or NO_DELAY


@dataclass(frozen=True, slots=True)
class MessageTiming:
    """When a message was heard, and how its cell's frames lie against the count."""

    heard_s: float
    skew_s: float
    window_end_s: float | None  # as in `Sib19Message`

    def own_readings(self, config: NtnConfig, state: np.ndarray) -> list[OrbitReport]:
        """Return the cell's report with its likeliest epoch, then with any other that a delay allows.

        A stated epoch is now or ahead. An absent one is the end of the SI window (TS 38.331, NTN-Config).
        """
        validity_s = config.validity_s or _UNSTATED_VALIDITY_S
        if config.epoch is not None:
            return self._stated(config, state, OWN_CELL, validity_s, self.heard_s - _LATENCY_S)
        if self.window_end_s is None:
            return [OrbitReport(config, state, OWN_CELL, self.heard_s, validity_s, _ARRIVAL_SIGMA_S)]
        epoch_s = first_from(self.heard_s - SFN_PERIOD_S / 2, self.window_end_s - self.skew_s)
        return [OrbitReport(config, state, OWN_CELL, epoch_s, validity_s)]

    def listed_readings(
        self, config: NtnConfig, state: np.ndarray, own: OrbitReport, sender: int
    ) -> list[OrbitReport]:
        """Likewise for a neighbour. Its epoch is the nearest on the sender's frames, or the sender's own."""
        validity_s = config.validity_s or own.validity_s
        if config.epoch is None:
            return [OrbitReport(config, state, sender, own.epoch_s, validity_s, own.epoch_sigma_s)]
        return self._stated(config, state, sender, validity_s, self.heard_s - SFN_PERIOD_S / 2)

    def _stated(
        self, config: NtnConfig, state: np.ndarray, sender: int, validity_s: float, earliest_s: float
    ) -> list[OrbitReport]:
        assert config.epoch is not None
        epoch_s = first_from(earliest_s, config.epoch.seconds - self.skew_s)
        early = epoch_s - earliest_s < _LATENCY_S
        epochs_s = [epoch_s, epoch_s + SFN_PERIOD_S] if early else [epoch_s]
        if epoch_s - earliest_s > SFN_PERIOD_S / 2:
            epochs_s.append(epoch_s - SFN_PERIOD_S)
        doubtful = early and sender == OWN_CELL
        return [OrbitReport(config, state, sender, at_s, validity_s, doubtful=doubtful) for at_s in epochs_s]
