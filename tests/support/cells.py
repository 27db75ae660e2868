"""Cells and forecasts made by hand, for tests of the control logic that need no signal."""

import math

import numpy as np

from ntnfix.ntn_core.messages.dwells import ArrayInfo, StreamInfo
from ntnfix.ntn_core.messages.records import Prediction
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.control.cells.forecast import Forecast
from ntnfix.rx.tracking.loops import Loop
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry
from ntnfix.rx.tracking.tracking_channel import InitialState

RATE_HZ = 30.72e6
INFO = StreamInfo(RATE_HZ, 20004.96e6, array=ArrayInfo())
RANGE_M = 1.5e6


def still(value):
    return Loop(0.0, value, *[0.0] * 8)


def make_cell(
    pci, elevation_deg, range_m=RANGE_M, rate_mps=0.0, ssb_index=20, *, geometry=None, l_max=64, halves=2
):
    """Return a settled cell due east, by default at 120 kHz and with a block every 10 ms."""
    loops = (still(range_m)._replace(rate=rate_mps), still(0.0), still(cosine(elevation_deg)), still(0.0))
    pbch = Pbch(0x550004, 0, 0, ssb_index, l_max)
    cell = Cell(
        geometry or SsbGeometry(INFO, 120e3),
        InitialState(pci, pbch, 0, ssb_index, 1.0, 0.0, loops, 1.0, halves),
    )
    cell.lock.confirm()
    return cell


def silence(cell, overdue_s):
    cell.lock.update(True, overdue_s + 3 * cell.period.seconds, cell.period.seconds)


def make_table(serving, *others, forecasts_deg=None):
    """`forecasts_deg` gives the elevation of each predicted satellite, by PCI."""
    forecasts = {
        pci: Forecast(
            Prediction(pci, 0.0, cosine(deg), 0.0, 0.0, 1e-3, RANGE_M, 100.0, 0.0, 1.0, 0.0), 0.0, 0.0
        )
        for pci, deg in (forecasts_deg or {}).items()
    }
    return CellTable(0.0, {cell.pci: cell for cell in (serving, *others)}, serving, serving, forecasts)


def cosine(angle_deg):
    return math.cos(math.radians(angle_deg))


def amplitude(offset, elements=64):
    """Return the pattern of a row of elements, summed one by one."""
    places = (np.arange(elements) - (elements - 1) / 2) / 2
    return abs(np.exp(2j * np.pi * places * offset).mean())
