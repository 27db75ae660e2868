"""Our own network as a `Gnb`: it carries transmissions to each cell's MAC, and runs those in time."""

from collections import deque
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels import pusch
from ntnfix.ntn_core.nr.channels.dci import UplinkDci
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachOccasion
from ntnfix.ntn_core.nr.rrc.sib19 import NtnConfig
from ntnfix.sim_source.channel.carriers import Second
from ntnfix.sim_source.channel.uplink_air import CellId, UplinkAir
from ntnfix.sim_source.channel.uplink_channel import BeamArrival, UplinkChannel
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.gnb.common_channels import CommonChannels, Message
from ntnfix.sim_source.gnb.interface import Locate
from ntnfix.sim_source.gnb.mac import CellMac
from ntnfix.sim_source.gnb.rivals import Rivals
from ntnfix.sim_source.gnb.system_information import k_offset_ms
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.sim_source.gnb.uplink.pusch import receive_pusch
from ntnfix.sim_source.scenario import MIDDLE, Scenario, range_error_m

_MAX_QUEUED = 256
_MARGIN_S = 0.4e-3  # more than a delay changes in a second, and less than a quarter of any round trip
_CAMPING_DB = 6.0  # a terminal may follow any beam that is within this of the best


class _Cell(NamedTuple):
    mac: CellMac
    rivals: Rivals


class UplinkSimulator:
    def __init__(self, scenario: Scenario, bursts: Bursts, common: CommonChannels, locate: Locate) -> None:
        self.preambles = self.stray_preambles = 0  # for the score
        self._scenario, self._bursts, self._common, self._locate = scenario, bursts, common, locate
        self._schedule = bursts.layout_of(0).prach  # the same in every cell
        self._shape = next(self._schedule.occasions(0, 0.0)).shape
        self._detector = PrachDetector(self._schedule.preambles)
        self._any_cell = cell = self._profile(0, 0)
        assert cell.uplink_hz is not None
        self._channel = UplinkChannel(scenario, cell.uplink_hz)
        self._air = UplinkAir(scenario.draws, cell.ta_offset_s)
        self._queued: deque[Transmission] = deque(maxlen=_MAX_QUEUED)
        self._cells: dict[CellId, _Cell] = {}
        self._paths: tuple[int, dict[int, tuple[float, float]]] = (-1, {})

    def receive(self, sent: Transmission) -> None:
        self._queued.append(sent)

    def run(self, until_s: float, known_s: float) -> float:
        for sent in sorted((one for one in self._queued if one.time_s < until_s), key=lambda one: one.time_s):
            self._queued.remove(sent)
            self._carry(sent)
        if not self._cells:
            return until_s
        second, within_s = self._locate(until_s)
        paths, ready_s = self._paths_in(second), until_s
        self._cells = {identity: cell for identity, cell in self._cells.items() if identity[0] in paths}
        for (pass_id, _), (mac, _) in self._cells.items():
            delay_s, round_trip_s = paths[pass_id]
            # Added to a network time, this gives the receiver time at which that frame arrives.
            lag_s = until_s - second.index - within_s + delay_s - self._scenario.network_start_s
            while (slot := mac.next_slot()) is not None:
                if (due_s := slot * self._any_cell.downlink_slot_s + lag_s - _MARGIN_S) >= until_s:
                    break
                if mac.reads_until_s(slot) + lag_s - round_trip_s + _MARGIN_S > known_s:
                    ready_s = min(ready_s, due_s)
                    break
                mac.serve(slot)
        return ready_s

    def warm_up(self) -> None:
        """Load the kernels of the receivers."""
        msg3 = pusch.msg3_pusch(self._any_cell, 0, UplinkDci(0, 3), 1)
        rate_hz, block = msg3.baseband_rate_hz, bytes(msg3.size_bits // 8)
        samples = pusch.waveform(msg3, block, rate_hz, msg3.slot_samples(rate_hz), 0.0, msg3.centre_hz)
        receive_pusch(msg3, samples, rate_hz, 0.0, msg3.centre_hz)

    def close(self) -> None:
        self._queued.clear()

    def _paths_in(self, second: Second) -> dict[int, tuple[float, float]]:
        """Return by pass the downlink's delay on the terminal's clock, and the round trip."""
        if self._paths[0] != second.index:
            links = second.links[MIDDLE]
            paths_s = (links["range_m"] + links["feeder_range_m"]) / SPEED_OF_LIGHT_MPS
            delays_s = paths_s + (range_error_m(links) + links["clock_bias_m"]) / SPEED_OF_LIGHT_MPS
            pairs = zip(delays_s.tolist(), (2 * paths_s).tolist(), strict=True)
            self._paths = second.index, dict(zip(links["pass_id"].tolist(), pairs, strict=True))
        return self._paths[1]

    def _carry(self, sent: Transmission) -> None:
        """Put a transmission on the air. Of the PRACH, only the occasions that it lies in are simulated."""
        arrivals = self._channel.arrivals(sent, *self._locate(sent.time_s), all_beams=True)
        self._air.add(sent, arrivals)
        if abs(sent.duration_s / self._any_cell.uplink_slot_s - 1) > 0.02:  # all but a preamble fill a slot
            self._note_preamble(sent, arrivals)
        for arrival in arrivals:
            for occasion in self._touched(sent, arrival):
                self._cell(arrival).mac.hear_occasion(arrival.ssb_index, occasion)

    def _touched(self, sent: Transmission, arrival: BeamArrival) -> list[PrachOccasion]:
        shape = self._shape  # all occasions have the same subcarriers
        if 2 * abs(arrival.frequency_error_hz - shape.centre_hz) > shape.length * shape.scs_hz:
            return []
        start_s = arrival.network_s + self._air.ta_offset_s
        occasions = self._schedule.occasions(arrival.ssb_index, start_s)
        return list(takewhile(lambda one: one.start_s < start_s + sent.duration_s, occasions))

    def _note_preamble(self, sent: Transmission, arrivals: list[BeamArrival]) -> None:
        """Count it, and perhaps let another terminal send the same."""
        self.preambles += 1
        near = [one for one in arrivals if one.cn0_dbhz >= arrivals[0].cn0_dbhz - _CAMPING_DB]
        met = [(arrival, occasion) for arrival in near for occasion in self._touched(sent, arrival)]
        self.stray_preambles += bool(arrivals) and not any(self._punctual(*one) for one in met)
        random = self._scenario.draws.generator("rivals", self.preambles)
        if met and random.random() < self._scenario.settings.access.collisions:
            self._cell(met[0][0]).rivals.collide(sent, *met[0], random)

    def _punctual(self, arrival: BeamArrival, occasion: PrachOccasion) -> bool:
        """Tell whether a preamble is neither early, nor later than both its prefix and its guard allow."""
        late_s = arrival.network_s + self._air.ta_offset_s - occasion.start_s
        guard_s = occasion.end_s - occasion.start_s - occasion.shape.duration_s
        return 0 <= late_s <= max(occasion.shape.prefix_s, guard_s)

    def _profile(self, pass_id: int, pci: int) -> CellProfile:
        layout, ntn = self._bursts.layout_of(pass_id), NtnConfig(k_offset_ms=k_offset_ms(self._scenario))
        offset_tc = self._scenario.settings.access.ta_offset_tc
        return CellProfile.from_broadcast(pci, layout.zero, layout.sib1, ntn, ta_offset_tc=offset_tc)

    def _cell(self, arrival: BeamArrival) -> _Cell:
        if (identity := (arrival.pass_id, arrival.pci)) not in self._cells:
            profile, layout, scenario = (
                self._profile(*identity),
                self._bursts.layout_of(identity[0]),
                self._scenario,
            )
            send, access = partial(self._send, identity), scenario.settings.access
            mac = CellMac(identity, profile, layout, access, self._air, scenario.draws, self._detector, send)
            self._cells[identity] = _Cell(mac, Rivals(profile, self._air))
        return self._cells[identity]

    def _send(self, identity: CellId, slot: int, beam: int, message: Message) -> None:
        self._common.send(slot, *identity, beam, message)
        self._cells[identity].rivals.overhear(slot, beam, message)
