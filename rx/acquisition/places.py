"""Splitting a block's measured frequency into the SSB's nominal place and the Doppler shift.

Frequency alone cannot do it where raster points lie closer together than the Doppler reaches. The phase
can: every subcarrier restarts its phase at each symbol and the Doppler does not, so each place implies its
own step from symbol to symbol. Places 100 kHz apart differ by 0.135 cycle at 15 kHz spacing.
Frequencies here are in subcarriers from the nominal place of the search, which is DC unless one was given.
"""

import math
from dataclasses import dataclass

from ntnfix.rx.acquisition.fit import frequency_error, frequency_sigma, is_explained
from ntnfix.rx.acquisition.sampling import Alignment

_REACH_MARGIN = 0.75  # a search also hears this far beyond its last row, which may lie beyond the reach


@dataclass(frozen=True, slots=True)
class SsbPlaces:
    """Where an SSB is expected."""

    places: tuple[float, ...]
    reach: float  # of the Doppler shift
    known_turn: float | None  # `symbol_turn_cycles` of the centre frequency, if that is known
    grid: float | None = None  # off the places, an SSB is put on a multiple of this; None: it is never off

    def rank(self, at: Alignment, total_snr: float) -> list[float]:
        """Return the places that could have given a block, likeliest first."""
        listed = sorted(self.places, key=lambda place: abs(at.cfo - place))
        if self.grid is None:
            return listed[:1]
        near = [place for place in listed if abs(at.cfo - place) <= self.reach + _REACH_MARGIN]
        if agreeing := self._agreeing(near, at, total_snr):
            return agreeing
        if near and (0 in near or self.known_turn is None):
            return sorted(near, key=lambda place: place != 0)  # with no better sign, what was tuned to
        first, last = (round((at.cfo + side * self.reach) / self.grid) for side in (-1, 1))
        on_grid = sorted(
            (n * self.grid for n in range(first, last + 1)), key=lambda place: abs(at.cfo - place)
        )
        return self._agreeing(on_grid, at, total_snr) or near + on_grid

    def _agreeing(self, places: list[float], at: Alignment, total_snr: float) -> list[float]:
        if self.known_turn is None:
            return []
        errors = {place: abs(frequency_error(at.against(place), self.known_turn)) for place in places}
        sigma = frequency_sigma(total_snr)
        agreeing = [place for place in places if is_explained(errors[place], sigma)]
        # Errors within a sigma of each other tell nothing, and the order given then stands.
        return sorted(agreeing, key=lambda place: math.floor(errors[place] / sigma))


def covering_spans(places: tuple[float, ...], reach: float) -> list[tuple[float, float]]:
    """Return the lowest and highest frequency of each stretch that lies within reach of a place."""
    spans: list[tuple[float, float]] = []
    for place in sorted(places):
        if spans and place - reach <= spans[-1][1] + 1:
            spans[-1] = spans[-1][0], place + reach
        else:
            spans.append((place - reach, place + reach))
    return spans
