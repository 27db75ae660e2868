"""Reads the serving cell's SIB1 once, and its SIB19 as often as the navigator needs a fresh orbit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.orbits import propagate
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Record, Sib19Message
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.ntn_core.nr.rrc.sib1 import Sib1
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.control.cells.received_sib19 import ReceivedSib19
from ntnfix.rx.decoding.cell_timing import CellTiming
from ntnfix.rx.decoding.reader import SiReader
from ntnfix.rx.decoding.warm_up import warm_up as warm_up_decoders
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.tracking.loops import DLL, FLL, rate_at, value_at

_FEWEST_CORESET_RBS = 24  # TS 38.213, Tables 13-1 to 13-10

# These are design choices.
_URGENT_S = 2.0  # plans are kept short for at most this long, while a new cell has given no orbit
_MODEM_GRACE_S = 1.5  # a modem may yet make any trouble with the air irrelevant
_LONGEST_WAIT_S = 12.0  # two of the longest SI periods; only a sparse recording shows no occasion in them
_WARNING_SHARE = 0.75  # of the last SIB19's validity, until which a failure to renew it costs nothing
_OTHER_CASE_AFTER_S = 0.2  # a little over SIB1's period
_RESTART_S = 30.0  # in trouble for this long, SIB1 is read afresh, since it may have changed


@dataclass
class _Reading:
    """The reading of one cell, from its SIB1 on."""

    cell: Cell
    started_s: float
    reader: SiReader | None  # None: the MIB and the input rule it out
    refusal: str | None
    waiting_since_s: float  # for the message that is wanted now
    due_s: float = -math.inf  # for the next SIB19
    last: ReceivedSib19 | None = None
    other_case: bool | None = None  # whether the SSBs' other pattern holds, once a message has shown it


class SystemInformation:
    """A `DwellClient`. While a modem supplies SIB19, it reads SIB1 alone, and does not complain.

    If the modem gives no K_offset, the cell's own SIB19 is read once for it. That one's orbit goes nowhere.
    """

    kind = DwellKind.SYSTEM_INFORMATION

    def __init__(self, table: CellTable) -> None:
        self._table = table
        self._reading: _Reading | None = None
        self._modem: ReceivedSib19 | None = None
        self._reported: set[tuple[int, str]] = set()  # the cell, and the message that could not be read
        self._sib1s: dict[int, Sib1] = {}
        self._ephemerides: dict[int, ReceivedSib19] = {}
        self._on_air: dict[int, ReceivedSib19] = {}

    def reader(self, cell: Cell) -> SiReader | None:
        reading = self._reading
        return reading.reader if reading is not None and reading.cell is cell else None

    @property
    def in_other_case(self) -> Cell | None:
        """The serving cell, if a message was found only where the SSBs' other pattern puts it."""
        reading = self._reading
        return (
            reading.cell if reading and reading.other_case and reading.cell is self._table.serving else None
        )

    def sib1(self, pci: int) -> Sib1 | None:
        return self._sib1s.get(pci)

    def ephemeris(self, pci: int) -> ReceivedSib19 | None:
        return self._ephemerides.get(pci)

    def take_from_modem(self, message: Sib19Message, now_s: float) -> None:
        self._modem = ReceivedSib19(message.uper, now_s if message.time_s is None else message.time_s)
        serving = self._table.serving
        if (pci := serving.pci if message.pci is None and serving else message.pci) is not None:
            self._keep_modems(pci, self._modem)

    def update(self) -> list[Event]:
        """Follow the serving cell after a batch, and say why there is no SIB19 if that has become clear."""
        serving, time_s, reading = self._table.serving, self._table.time_s, self._reading
        if serving is None or not serving.frame.framed:
            self._reading = None
            return []
        if reading is None or reading.cell is not serving:
            reading = self._reading = self._start(serving, reading)
        if reading.reader is not None:
            reading.reader.ssb_index = serving.channel.ssb_index
        if not serving.settled or not self._wants(reading):
            reading.waiting_since_s = time_s
            return []
        problem = self._problem(reading)
        if problem is not None and time_s - reading.waiting_since_s > _RESTART_S:
            self._reading = self._start(serving, None)
        trouble = (serving.pci, reading.reader.wanted if reading.reader else "sib1")
        too_soon = time_s - reading.started_s < _MODEM_GRACE_S
        last = reading.last
        still_valid = last is not None and time_s - last.time_s < _WARNING_SHARE * last.validity_s
        if problem is None or too_soon or still_valid or trouble in self._reported or self._modem_serves():
            return []
        self._reported.add(trouble)
        text = f"No orbit can be read from PCI {serving.pci}. {problem}"
        return [Event(time_s, EventCode.SYSTEM_INFORMATION_UNREADABLE, text, warning=True)]

    @property
    def urgent(self) -> bool:
        reading = self._reading
        if reading is None or reading.reader is None or reading.last is not None or self._modem_serves():
            return False
        return self._table.time_s - reading.started_s < _URGENT_S

    def spans_s(self, cell: Cell, from_s: float, to_s: float) -> Iterator[tuple[float, float]]:
        reading = self._reading
        if reading is None or reading.cell is not cell or reading.reader is None or not self._wants(reading):
            return
        if self._modem_serves() and reading.reader.problem() is not None:
            return  # until the next restart
        rate_hz, time_s = cell.geometry.info.sample_rate_hz, cell.arrival_s(from_s)
        first, last = math.floor(time_s * rate_hz), math.ceil(cell.arrival_s(to_s) * rate_hz)
        # An occasion begins with a margin, which may lie in the plan before.
        first -= round(cell.geometry.body_samples / 4)
        shift = self._case_shift_samples(reading)
        early, late = math.floor(min(shift, 0)), math.ceil(max(shift, 0))
        for occasion in reading.reader.occasions(cell_timing(cell, time_s), first - early, last - early):
            end = occasion.start + occasion.length + late
            yield cell.sent_s((occasion.start + early) / rate_hz), cell.sent_s(end / rate_hz)

    def take(self, cell: Cell, window: DwellRequest, samples: np.ndarray) -> Iterator[Record]:
        reading, reader = self._reading, self.reader(cell)
        if reading is None or reader is None or not self._wants(reading):
            return
        timing = cell_timing(cell, window.start / cell.geometry.info.sample_rate_hz)
        if shift := self._case_shift_samples(reading):
            other = replace(timing, frame_sample=timing.frame_sample + shift)
            for occasion in reader.occasions(other, window.start - window.length, window.end):
                if reader.is_scheduled(other, occasion, samples[None], window.start):
                    reading.other_case = True
                    return
        for occasion in reader.occasions(timing, window.start - window.length, window.end):
            held = min(window.end, occasion.start + occasion.length) - max(window.start, occasion.start)
            if 2 * held <= occasion.length or occasion.kind != reader.wanted or not self._wants(reading):
                continue
            for read in reader.read(timing, occasion, samples[None], window.start):
                if cell.geometry.case_shift_samples(cell.channel.ssb_index):
                    reading.other_case = False
                if read.kind == "sib1" and reader.sib1 is not None:
                    reading.waiting_since_s = read.time_s
                    if self._sib1s.get(cell.pci) != reader.sib1:
                        yield Event(read.time_s, EventCode.CELL_IDENTIFIED, _identity(cell.pci, reader.sib1))
                    self._sib1s[cell.pci] = reader.sib1
                elif read.kind == "sib19":
                    ephemeris = self._on_air[cell.pci] = ReceivedSib19(read.block, read.time_s)
                    if self._modem is not None and self._modem_serves():
                        self._keep_modems(cell.pci, self._modem)
                        continue
                    self._ephemerides[cell.pci] = ephemeris
                    reading.due_s, reading.last = read.time_s + ephemeris.refresh_s(reading.last), ephemeris
                    self._reported.clear()
                    yield Sib19Message(read.block, cell.pci, read.time_s, read.window_end_s)

    def _start(self, cell: Cell, before: _Reading | None) -> _Reading:
        """A cell that was only found afresh keeps its SIB1. Its satellite may be another, so SIB19 is due."""
        time_s = self._table.time_s
        same = before is not None and (before.cell.pci, before.cell.geometry) == (cell.pci, cell.geometry)
        if same and before is not None and before.reader is not None and before.reader.sib1 is not None:
            return _Reading(cell, time_s, before.reader, None, time_s)
        assert cell.frame.pbch is not None
        try:
            reader = SiReader(cell.pci, cell.frame.pbch, cell.geometry.scs_hz, cell_timing(cell, time_s))
        except InputError as error:
            return _Reading(cell, time_s, None, str(error), time_s)
        return _Reading(cell, time_s, reader, None, time_s)

    def _case_shift_samples(self, reading: _Reading) -> float:
        """Return where else the frames may begin, while the band's pattern of SSBs finds no message."""
        waited_s = self._table.time_s - max(reading.waiting_since_s, reading.due_s)
        if reading.other_case is not None or waited_s < _OTHER_CASE_AFTER_S:
            return 0.0
        return reading.cell.geometry.case_shift_samples(reading.cell.channel.ssb_index)

    def _wants(self, reading: _Reading) -> bool:
        if reading.reader is None or reading.reader.sib1 is None:
            return True
        if self._modem is not None and self._modem_serves():
            return reading.cell.pci not in self._on_air and self._modem.config.k_offset_ms is None
        return self._table.time_s >= reading.due_s

    def _keep_modems(self, pci: int, modem: ReceivedSib19) -> None:
        on_air = self._on_air.get(pci)
        self._ephemerides[pci] = modem if on_air is None else ReceivedSib19(modem.uper, modem.time_s, on_air)

    def _problem(self, reading: _Reading) -> str | None:
        if reading.reader is None:
            return reading.refusal
        patient = self._table.time_s - reading.waiting_since_s < _LONGEST_WAIT_S
        return reading.reader.problem(patient, 10 * math.log10(max(reading.cell.channel.snr, 1e-6)))

    def _modem_serves(self) -> bool:
        if self._modem is None:
            return False
        age_s = self._table.time_s - self._modem.time_s
        return age_s < min(sib19.VALIDITIES_S) or age_s < self._modem.validity_s


def cell_timing(cell: Cell, time_s: float) -> CellTiming:
    """Return what the cell's loops predict of its frames and carrier around `time_s`."""
    geometry, (dll, fll) = cell.geometry, (cell.channel.loops[which] for which in (DLL, FLL))
    frame = round(cell.sent_s(time_s) / FRAME_S)
    frame_s = cell.arrival_s(frame * FRAME_S)
    slope = rate_at(dll, frame_s) / SPEED_OF_LIGHT_MPS
    return CellTiming(
        geometry.info.sample_rate_hz,
        geometry.info.center_frequency_hz or None,
        geometry.ssb_offset_hz,
        frame,
        frame_s * geometry.info.sample_rate_hz,
        slope / (1 - slope),
        value_at(fll, frame_s),
        rate_at(fll, frame_s),
    )


def warm_up(sample_rate_hz: float, scs_hz: float) -> None:
    """Load the kernels, unless the input is too narrow for any CORESET 0 that goes with this SSB spacing."""
    if sample_rate_hz >= _FEWEST_CORESET_RBS * RB_SUBCARRIERS * min(scs_hz, 120e3):
        warm_up_decoders()
        propagate(np.full(6, 7e6), 0.0)


def _identity(pci: int, sib1: Sib1) -> str:
    band = "" if sib1.band is None else f", in band n{sib1.band}"
    return f"PCI {pci} is cell {sib1.cell_identity} of network {', '.join(map(str, sib1.plmns))}{band}."
