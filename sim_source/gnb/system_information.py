"""What SIB19 says, whether a cell sends it on the air or the terminal's modem hands it over."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.orbits import Elements, elements_from_state
from ntnfix.ntn_core.messages.records import Sib19Message
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.sim_source.channel.carriers import Second
from ntnfix.sim_source.channel.faults import BadSib19
from ntnfix.sim_source.gnb import common_delay
from ntnfix.sim_source.scenario import MIDDLE, Scenario

_SUBFRAMES_PER_S = 1000
_SUBFRAMES_PER_FRAME = 10
_RECEIVED_SHARE = 0.1  # of a second's bursts, that the beam must bring in for the modem to read a SIB19
_MAX_ECCENTRICITY = 0.015  # that SIB19's elements can hold
_FLIPPED_BITS = 8
_KEPT_MESSAGES = 64
_UTC_AT_START_S = 3_976_214_400.0  # 2026-01-01, counted from 1900 as t-Service is; any date would do
_LEAST_ENTRY_OCTETS = 19  # a PCI and a state vector


def k_offset_ms(scenario: Scenario) -> int:
    """Return cellSpecificKoffset. A feeder link is taken to be as long as the longest service link."""
    links = 1 + (scenario.settings.network.payload == "transparent")
    round_trip_ms = 2e3 * links * scenario.longest_range_m / SPEED_OF_LIGHT_MPS
    return scenario.settings.access.k_offset_ms or math.ceil(round_trip_ms) + 10


class Sib19Source:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._network = scenario.settings.network
        self._faults = scenario.settings.faults_of(BadSib19)
        self._needed_blocks = math.ceil(_RECEIVED_SHARE * 1000 / scenario.settings.signal.ssb_period_ms)
        self._handed_over = (-1, -math.inf)  # the PCI and time of the modem's last message
        self._last: dict[int, bytes] = {}  # by PCI
        self._on_air: dict[tuple[int, int, int], bytes | None] = {}  # by frame, pass and PCI
        self._contents: dict[tuple[int, int, int], bytes | None] = {}  # by second, pass and PCI

    def from_modem(self, second: Second, time_s: float, received_blocks: np.ndarray) -> Sib19Message | None:
        """Return the serving cell's SIB19 if the beam received it, else that of the cell received most.

        A modem reads it when it comes to a new cell, and then once in `sib19_period_s`.
        """
        links = second.links[MIDDLE]
        links = links[
            (links["serving"] | links["lit"]) & (received_blocks[links["pci"]] >= self._needed_blocks)
        ]
        if len(links) == 0:
            return None
        link = links[np.argmax(np.where(links["serving"], np.inf, received_blocks[links["pci"]]))]
        pci, (last_pci, last_s) = int(link["pci"]), self._handed_over
        if pci == last_pci and time_s < last_s + self._network.sib19_period_s:
            return None
        if (uper := self._octets(second, time_s, int(link["pass_id"]), pci, sib19.encode)) is None:
            return None
        self._handed_over = pci, time_s
        return Sib19Message(uper, pci, time_s)

    def on_air(self, second: Second, pass_id: int, pci: int, frame: int, most_octets: int) -> bytes | None:
        """Return the message that a cell sends in a frame. Its content is renewed once a second."""
        if (key := (frame, pass_id, pci)) not in self._on_air:  # a slot may arrive across two seconds
            if (renewal := (second.index, pass_id, pci)) not in self._contents:
                encode = partial(_encode_within, most_octets)
                _keep(self._contents, renewal, self._octets(second, second.index, pass_id, pci, encode))
            _keep(self._on_air, key, self._contents[renewal])
        return self._on_air[key]

    def _octets(
        self, second: Second, time_s: float, pass_id: int, pci: int, encode: Callable[[sib19.Sib19], bytes]
    ) -> bytes | None:
        """Return the content as the faults leave it."""
        faults = {fault.kind: fault for fault in self._faults if fault.start_s <= time_s < fault.end_s}
        if "missing_sib19" in faults:
            return None
        if "expired_sib19" not in faults or pci not in self._last:
            wrong = faults.get("wrong_sib19")
            self._last[pci] = encode(self._content(second, pass_id, wrong.offset_m if wrong else 0.0))
        if "corrupt_sib19" not in faults:
            return self._last[pci]
        bits = np.unpackbits(np.frombuffer(self._last[pci], np.uint8))
        random = self._scenario.draws.generator("bit errors", second.index)
        bits[random.choice(len(bits), _FLIPPED_BITS, replace=False)] ^= 1
        return np.packbits(bits).tobytes()

    def _content(self, second: Second, pass_id: int, offset_m: float) -> sib19.Sib19:
        scenario, stretch = self._scenario, second.stretch
        rows = stretch.sightings[stretch.sightings["second"] == second.index]
        # The cell itself, and then the highest others: the next one to serve is among them.
        order = np.lexsort((~rows["successor"], ~rows["serving"], rows["pass_id"] != pass_id))
        rows = rows[order][: 1 + sib19.MAX_NEIGHBOURS]
        now_s = stretch.true_time_s[second.nodes][MIDDLE]
        subframe = math.ceil(
            (scenario.network_start_s + now_s + self._network.sib19_lead_s) * _SUBFRAMES_PER_S
        )
        # A neighbour's epoch, too, is on the timing of the cell that lists it (TS 38.331, NTN-Config).
        epoch_s = float(
            scenario.true_time_s(rows[:1], subframe / _SUBFRAMES_PER_S - scenario.network_start_s)[0]
        )
        epoch = sib19.EpochTime(
            *divmod(subframe % round(SFN_PERIOD_S * _SUBFRAMES_PER_S), _SUBFRAMES_PER_FRAME)
        )

        states = scenario.broadcast_states(stretch, rows, np.full(len(rows), epoch_s))
        states[0, :3] += offset_m * states[0, 3:] / np.linalg.norm(states[0, 3:])
        configs: list[sib19.NtnConfig] = []
        for satellite, state in zip(rows["satellite"].tolist(), states, strict=True):
            delay = self._common_delay(second, satellite, epoch_s)
            # Another project's gNB broadcasts its own.
            offset_ms = None if configs or scenario.settings.gnb else k_offset_ms(scenario)
            validity_s = self._network.sib19_validity_s
            configs.append(sib19.NtnConfig(epoch, validity_s, self._ephemeris(state), delay, offset_ms))
        neighbours = tuple(map(sib19.Neighbour, rows["pci"][1:].tolist(), configs[1:]))
        content = sib19.Sib19(configs[0], neighbours)
        if area := scenario.cell_area(stretch.terminal_ecef_m[second.nodes][MIDDLE]):
            content = replace(content, reference_location_deg=area[0], distance_threshold_m=area[1])
        return self._with_switch(content, rows)

    def _with_switch(self, content: sib19.Sib19, rows: np.ndarray) -> sib19.Sib19:
        """Add the end of service, and under an unchanged PCI the successor once it has risen."""
        if not (rows["serving"][0] and rows["switch_s"][0]):
            return content
        content = replace(content, service_end_s=_UTC_AT_START_S + float(rows["switch_s"][0]))
        if self._network.cells != "unchanged" or not rows["successor"][1:2].any():
            return content
        successor, *others = content.neighbours
        switch = sib19.SatelliteSwitch(successor.config or sib19.NtnConfig())
        return replace(content, neighbours=tuple(others), switch=switch)

    def _ephemeris(self, state: np.ndarray) -> sib19.StateVector | Elements:
        if self._network.ephemeris_form == "elements":
            elements = elements_from_state(state)
            if elements.eccentricity < _MAX_ECCENTRICITY:
                return elements
        x, y, z, vx, vy, vz = state.tolist()
        return sib19.StateVector((x, y, z), (vx, vy, vz))

    def _common_delay(self, second: Second, satellite: int, epoch_s: float) -> sib19.CommonDelay | None:
        if self._network.payload == "regenerative":
            return None
        fit_s = common_delay.fit_times_s(self._network)
        states = second.stretch.satellite_states(np.full(len(fit_s), satellite), epoch_s + fit_s)
        round_trips_s = 2 * self._scenario.feeder_range_m(states) / SPEED_OF_LIGHT_MPS
        return sib19.CommonDelay(*common_delay.fitted(fit_s, round_trips_s[None])[0].tolist())


def _keep(
    recent: dict[tuple[int, int, int], bytes | None], key: tuple[int, int, int], octets: bytes | None
) -> None:
    recent[key] = octets
    if len(recent) > _KEPT_MESSAGES:
        del recent[next(iter(recent))]


def _encode_within(most_octets: int, content: sib19.Sib19) -> bytes:
    """Return the BCCH-DL-SCH message with as many of the first neighbours as fit.

    They leave out an epoch and a validity that equal the cell's own, as the standard allows.
    """
    own = content.config or sib19.NtnConfig()
    neighbours = [
        replace(entry, config=replace(entry.config, epoch=None, validity_s=None))
        if entry.config and (entry.config.epoch, entry.config.validity_s) == (own.epoch, own.validity_s)
        else entry
        for entry in content.neighbours[: most_octets // _LEAST_ENTRY_OCTETS - 1]
    ]
    while True:
        octets = sib19.encode(replace(content, neighbours=tuple(neighbours)), wrapped=True)
        if len(octets) <= most_octets or not neighbours:
            return octets
        neighbours.pop()
