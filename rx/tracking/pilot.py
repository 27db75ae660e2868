"""What a cell is known to send, laid out for the correlator."""

from typing import Literal, NamedTuple

import numpy as np

from ntnfix.ntn_core.nr.channels import ssb
from ntnfix.ntn_core.nr.numerology import SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.rx.tracking.demodulator import BINS, ELEMENTS, TONES
from ntnfix.rx.tracking.structs import PILOT_LAYOUT

# "known" adds the PBCH's reference signal to PSS and SSS: all that needs no decoded MIB.
Extent = Literal["block", "known", "pss_sss"]

# Beyond this share of the sample rate from DC, a subcarrier is taken to be filtered out or aliased. It is
# a design choice, just wide enough to keep all 240 subcarriers at 256 samples a symbol and full Doppler.
_BAND_EDGE = 0.485

_BIN_OF_SUBCARRIER = np.argsort(TONES)[BINS // 2 - SSB_CENTER_SUBCARRIER :][:SSB_SUBCARRIERS]
_BIN_OF_PLACE = (BINS * np.arange(SSB_SYMBOLS)[:, None] + _BIN_OF_SUBCARRIER).ravel()


class Pilot(NamedTuple):
    """The tables of `ssb.fill_grid` in the demodulator's order, and a `PilotLayout` in an array of one."""

    code: np.ndarray
    known: np.ndarray
    data_places: np.ndarray
    layout: np.ndarray


def make_pilot(pci: int, l_max: int, extent: Extent, body_samples: float, center_tones: float) -> Pilot:
    """`center_tones` is how far the block's centre lies from DC, in subcarriers."""
    tables = ssb.cell_tables(pci, l_max)
    known = np.zeros((len(tables.pilots), ELEMENTS), np.complex64)
    known[:, _BIN_OF_PLACE] = tables.pilots.reshape(len(known), -1)
    reference_places, data_places = (_BIN_OF_PLACE[places] for places in ssb.pbch_places(pci % 4))

    layout = np.zeros(1, PILOT_LAYOUT)
    row = layout[0]
    row["used"] = known[0] != 0
    row["used"][reference_places] = row["reference"][reference_places] = extent != "pss_sss"
    row["used"][data_places] = row["data"][data_places] = extent == "block"
    tones, symbols = np.tile(TONES, SSB_SYMBOLS), np.repeat(np.arange(SSB_SYMBOLS), BINS)
    for name in ("used", "reference", "data"):
        row[name] *= np.abs(tones + center_tones) <= _BAND_EDGE * body_samples
    used = row["used"] > 0
    row["per_symbol"] = used.reshape(SSB_SYMBOLS, BINS).sum(axis=1)
    per_tone = used.reshape(SSB_SYMBOLS, BINS).sum(axis=0)
    row["tone_share"] = 1 / np.maximum(per_tone, 1)
    row["tones"], row["elements"] = np.count_nonzero(per_tone), used.sum()
    row["reference_elements"], row["data_elements"] = row["reference"].sum(), row["data"].sum()
    row["tone_variance"] = tones[used].var()
    row["central"][_BIN_OF_SUBCARRIER[ssb.SYNC_SUBCARRIERS]] = 1
    central = np.tile(row["central"] > 0, SSB_SYMBOLS)
    for band, places in enumerate((symbols[used & central], symbols[used & ~central])):
        if len(places):
            row["per_band"][band], row["band_symbol_variance"][band] = len(places), places.var()
    row["symbol_variance"] = row["per_band"] @ row["band_symbol_variance"] / row["elements"]
    return Pilot(tables.code, known.reshape(-1, SSB_SYMBOLS, BINS), data_places, layout)
