"""Finding the DCIs in one monitoring occasion. Only candidates that show their DM-RS are decoded."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ntnfix.ntn_core.nr.channels import pdcch
from ntnfix.ntn_core.nr.channels.dci import TerminalDci, dci_size
from ntnfix.ntn_core.nr.channels.pdcch import DATA_SUBCARRIERS, PILOT_SUBCARRIERS, Coreset, Pdcch
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS, slots_per_frame
from ntnfix.rx.decoding import estimation
from ntnfix.rx.decoding.cell_timing import CellSamples

_PILOT_SPACING = 4

Format = TypeVar("Format", bound=TerminalDci)


class Monitoring(NamedTuple):
    """The PDCCH candidates that start in one symbol of a slot."""

    coreset: Coreset
    first_symbol: int
    candidates: frozenset[tuple[int, int]]  # aggregation level and first CCE
    lowest_hz: float  # of the CORESET, from the SSB's centre
    offset_rbs: int = 0  # of the CORESET, above CORESET 0


@dataclass(frozen=True, slots=True)
class Grant(Generic[Format]):
    """A DCI whose CRC held."""

    dci: Format
    rnti: int
    pdcch: Pdcch
    monitoring: Monitoring
    slot: int
    delay: float  # in bodies, beyond the prediction


def find_grants(
    received: CellSamples,
    slot: int,
    monitoring: Monitoring,
    pci: int,
    band_rbs: int,
    unpackers: Mapping[int, Callable[[np.ndarray], Format | None]],
) -> Iterator[Grant[Format]]:
    """Yield the DCIs under some RNTIs. `unpackers` has the function that splits the payload of each."""
    coreset, first = monitoring.coreset, monitoring.first_symbol
    width = RB_SUBCARRIERS * (coreset.rbs[-1] + 1)
    grid = received.elements(slot, range(first, first + coreset.symbols), monitoring.lowest_hz, width)
    grid = estimation.limited(grid)
    pilots = pdcch.coreset_pilots(coreset, slot % slots_per_frame(received.scs_hz), first)
    products = grid[..., 1::_PILOT_SPACING] * pilots.reshape(coreset.symbols, -1).conj()

    places, masks = _candidates(monitoring)
    profiles, peaks = estimation.delay_profiles(products, masks)
    looks = len(grid) * coreset.symbols
    # At one delay, noise scores as a gamma variable of shape `looks`. It passes this about once in 5000.
    needed = looks + 3 * math.sqrt(looks) + 4.7
    passed = sorted((-peak, index) for index, peak in enumerate(peaks) if looks * peak > needed)
    explained: set[int] = set()  # RBs
    for _, index in passed:
        if not explained.isdisjoint(rbs := _columns(places[index])[2]):
            continue
        delay = estimation.peak_delay(profiles[index], _PILOT_SPACING)
        matched = _matched(grid, products, places[index], delay)
        for rnti, unpack in unpackers.items():
            payload = pdcch.decode_pdcch(matched, dci_size(band_rbs), rnti, pci)
            if payload is not None and (dci := unpack(payload)):
                explained.update(rbs)
                yield Grant(dci, rnti, places[index], monitoring, slot, delay)
                break


@lru_cache(maxsize=64)
def _candidates(monitoring: Monitoring) -> tuple[list[Pdcch], np.ndarray]:
    """Return the candidates, and which of the CORESET's pilots each one has."""
    coreset = monitoring.coreset
    places = [
        Pdcch(coreset, monitoring.first_symbol, *candidate) for candidate in sorted(monitoring.candidates)
    ]
    masks = np.array([np.isin(np.arange(coreset.rbs[-1] + 1), place.rbs).repeat(3) for place in places])
    return places, masks.astype(np.float32)


def _matched(grid: np.ndarray, products: np.ndarray, place: Pdcch, delay: float) -> np.ndarray:
    """Return a candidate's data times the channel's conjugate, with the channels summed."""
    pilots, data, rbs = _columns(place)
    channel = estimation.estimate_channel(products.take(pilots // _PILOT_SPACING, axis=2), pilots, delay, rbs)
    return (
        estimation.matched(grid.take(data, axis=2), data, delay, channel.response)
        * channel.turns.conj()[:, None]
    )


@lru_cache(maxsize=64)
def _columns(place: Pdcch) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Return a candidate's subcarriers of DM-RS and of data, and its RBs."""
    return (
        place.subcarriers(PILOT_SUBCARRIERS),
        place.subcarriers(DATA_SUBCARRIERS),
        tuple(place.rbs.tolist()),
    )
