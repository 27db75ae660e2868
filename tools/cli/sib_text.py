"""System information in words, for `ntnfix sib`. A message is printed when it is new, and counted always."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.nr.rrc import bcch, sib1, sib19
from ntnfix.rx.decoding.reader import SiTransmission

_Row = tuple[str, str]


class SibText:
    def __init__(self) -> None:
        self._last: dict[tuple[int, str], bytes] = {}
        self._counts: defaultdict[int, Counter[str]] = defaultdict(Counter)

    def lines(self, one: SiTransmission) -> Iterator[str]:
        try:
            name = " + ".join(bcch.decode(one.block).sibs).upper()
        except InputError:
            name = "unreadable message"
        self._counts[one.pci][name] += 1
        if self._last.get((one.pci, name)) == one.block:
            return
        self._last[one.pci, name] = one.block
        yield f"PCI {one.pci}  {name}  at {one.time_s:.4f} s  SFN {one.sfn}  slot {one.slot}"
        try:
            rows = list(_rows(one))
        except InputError as error:
            rows = [("fault", str(error))]
        yield from (f"  {label:<13}{text}" for label, text in rows)

    def totals(self) -> Iterator[str]:
        for pci, counts in self._counts.items():
            yield f"PCI {pci}  read " + ", ".join(f"{name} × {count}" for name, count in counts.items())


def _rows(one: SiTransmission) -> Iterator[_Row]:
    if one.kind == "sib1":
        yield from _cell_rows(sib1.decode(one.block))
    elif one.kind == "sib19":
        yield from _satellite_rows(sib19.decode(one.block))
    else:
        yield "octets", one.block.hex()


def _cell_rows(cell: sib1.Sib1) -> Iterator[_Row]:
    area = "" if cell.tracking_area is None else f", tracking area {cell.tracking_area}"
    yield "network", f"{', '.join(map(str, cell.plmns))}; cell {cell.cell_identity}{area}"
    if cell.band is not None:
        widths = (f", {c.rb_count} resource blocks at {c.scs_hz / 1e3:g} kHz" for c in cell.carriers)
        yield "band", f"n{cell.band}{''.join(widths)}"
    if cell.uplink_hz is not None:
        yield "uplink", f"{cell.uplink_hz / 1e6:.3f} MHz"
    if cell.ssb_indices:
        yield "SSBs", f"{', '.join(map(str, cell.ssb_indices))}, every {1e3 * cell.ssb_period_s:g} ms"
    for message in cell.si_messages:
        when = f"every {10 * message.period_frames} ms" if message.broadcast else "on request"
        yield "schedules", f"{' + '.join(message.sibs).upper()} {when}"


def _satellite_rows(content: sib19.Sib19) -> Iterator[_Row]:
    config = content.config or sib19.NtnConfig()
    if (state := config.state()) is not None:
        yield "position", f"{_triple(state[:3], 1)} m (ECEF)"
        yield "velocity", f"{_triple(state[3:], 2)} m/s"
        yield "above", _place(state[:3])
    epoch = config.epoch
    when = f"SFN {epoch.sfn}, subframe {epoch.subframe}" if epoch else "the end of this SI window"
    yield "epoch", when + (f", valid for {config.validity_s} s" if config.validity_s else "")
    if config.common_delay and (delay_s := config.common_delay.round_trip_s):
        yield "ta-Common", f"{1e3 * delay_s:.6f} ms, or {delay_s * SPEED_OF_LIGHT_MPS / 2e3:.3f} km each way"
    for neighbour in content.neighbours:
        state = neighbour.config.state() if neighbour.config else None
        name = "no PCI" if neighbour.pci is None else f"PCI {neighbour.pci}"
        yield "neighbour", name + ("" if state is None else f" at {_triple(state[:3], 1)} m")


def _triple(values: np.ndarray, decimals: int) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in values)


def _place(position_ecef_m: np.ndarray) -> str:
    lat_rad, lon_rad, height_m = ecef_to_geodetic(position_ecef_m)
    lat_deg, lon_deg = math.degrees(lat_rad), math.degrees(lon_rad)
    return (
        f"{abs(lat_deg):.3f}° {'NS'[lat_deg < 0]}, {abs(lon_deg):.3f}° {'EW'[lon_deg < 0]}, "
        f"at a height of {height_m / 1e3:.1f} km"
    )
