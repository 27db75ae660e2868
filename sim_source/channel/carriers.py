"""Each transmitting satellite's signal over one second, as polynomials that the kernels evaluate.

Their variable is the oscillator's time from the whole second, -0.5 to 0.5 s; the lowest power comes first.
"""

from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr.channels.ssb import CellTables, cell_tables
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.sim_source.channel.error_budget import unit_vectors
from ntnfix.sim_source.channel.link_budget import facing
from ntnfix.sim_source.channel.propagation import Echoes
from ntnfix.sim_source.gnb import beams
from ntnfix.sim_source.scenario import END, MIDDLE, START, Scenario, Stretch, range_error_m, rate_error_mps

HEARD_BEAMS = 7  # the best one, and the ring of six around it
_ALL_BEAMS = -1

# One path from one satellite. Beams that differ in PCI or frequency have a row each, and so has each echo.
CARRIER = np.dtype(
    [
        ("pci", "i8"),
        ("pass_id", "i8"),
        ("second", "i8"),
        ("beam", "i8"),  # the only one that this row carries, or _ALL_BEAMS
        ("echo", "i8"),  # 0 for the direct path
        ("cell", "i8"),  # its place in the stacked cell tables
        ("from_s", "f8"),
        ("until_s", "f8"),
        # The clock's bias is in neither: the kernels add it to both.
        ("delay_s", "f8", 4),  # less the network's start within its half frame
        ("cycles", "f8", 4),  # of the SSB's centre, at baseband
        ("u", "f8", 3),
        ("v", "f8", 3),
        # By beam, the best one first.
        ("amplitude", "f8", (HEARD_BEAMS, 3)),  # root of the SNR, given an array factor of 1 and no mismatch
        ("ssb_index", "i8", HEARD_BEAMS),
        ("beam_delay_s", "f8", HEARD_BEAMS),
        ("beam_cycles", "f8", HEARD_BEAMS),
    ]
)


@dataclass(frozen=True, slots=True)
class Second:
    """All that is needed to render the second that is centred on `index`."""

    index: int
    stretch: Stretch
    links: np.ndarray  # (3, satellites), at the START, MIDDLE and END
    carriers: np.ndarray
    cells: CellTables  # stacked
    ticks_s: np.ndarray

    @property
    def nodes(self) -> slice:
        return self.stretch.nodes(self.index)


class Seconds:
    """The scenario by the second. One may look back by up to a stretch."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._kept: dict[int, Second] = {}
        self._newest: dict[int, Second] = {}
        self._end = 0
        self._end_cycles: dict[tuple[int, int, int], float] = {}

    def __getitem__(self, index: int) -> Second:
        while index >= self._end:
            older, self._newest = self._newest, self._next_seconds()
            self._kept = older | self._newest
            self._end = max(self._newest) + 1
        return self._kept[index]

    def _next_seconds(self) -> dict[int, Second]:
        scenario = self._scenario
        stretch = scenario.next_stretch()
        rows = stretch.sightings
        rows = rows[rows["serving"] | rows["lit"] | rows["leaving"]]
        links = np.stack([scenario.links(stretch, rows, place) for place in (START, MIDDLE, END)])
        carriers = _carriers(scenario, links)
        if (
            scenario.settings.network.cells == "per_beam"
            or scenario.settings.network.precompensation == "moving"
        ):
            carriers = _beam_by_beam(scenario, links, carriers)
        if scenario.sizes.delay_spread_s:
            carriers = _with_echoes(scenario, carriers)
        self._join_phases(carriers)
        pcis, carriers["cell"] = np.unique(carriers["pci"], return_inverse=True)
        tables = [cell_tables(pci, scenario.l_max) for pci in pcis.tolist() or [0]]
        cells = CellTables(*(np.stack(table) for table in zip(*tables, strict=True)))
        seconds = {}
        for index in stretch.seconds:
            own = slice(*np.searchsorted(rows["second"], (index, index + 1)))
            paths = slice(*np.searchsorted(carriers["second"], (index, index + 1)))
            nodes = stretch.nodes(index)
            ticks_s = scenario.clock.ticks_s(index, stretch.clock.bias_s[nodes], stretch.clock.drift[nodes])
            seconds[index] = Second(index, stretch, links[:, own], carriers[paths], cells, ticks_s)
        return seconds

    def _join_phases(self, carriers: np.ndarray) -> None:
        """Let each carrier's phase begin a second where it ended the last one."""
        before, self._end_cycles = self._end_cycles, {}
        cycles = carriers["cycles"]
        cycles[:, 0] = 0.0
        starts, ends = evaluate(cycles, -0.5).tolist(), evaluate(cycles, 0.5).tolist()
        for row, path in enumerate(carriers[["pass_id", "beam", "echo"]].tolist()):
            middle = (self._end_cycles.get(path, before.get(path, 0.0)) - starts[row]) % 1.0
            cycles[row, 0], self._end_cycles[path] = middle, middle + ends[row]


def evaluate(coefficients: np.ndarray, time_s: float) -> np.ndarray:
    return coefficients @ time_s ** np.arange(coefficients.shape[-1])


def parabola(values: np.ndarray) -> np.ndarray:
    """Return, along a new last axis, the polynomial through values at the START, MIDDLE and END."""
    start, middle, end = values
    return np.stack((middle, end - start, 2 * (start + end - 2 * middle)), axis=-1)


def range_polynomial_m(links: np.ndarray) -> np.ndarray:
    """Return the cubic that has the right range and rate at both ends, so that seconds join smoothly."""
    (start_m, _, end_m), (start_mps, _, end_mps) = links["range_m"], links["rate_mps"]
    square, cube = (end_mps - start_mps) / 2, start_mps + end_mps - 2 * (end_m - start_m)
    return np.column_stack(((start_m + end_m) / 2 - square / 4, end_m - start_m - cube / 4, square, cube))


def _carriers(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    settings, middle = scenario.settings, links[MIDDLE]
    carriers = np.zeros(len(middle), CARRIER)
    carriers["pci"], carriers["pass_id"] = middle["pci"], middle["pass_id"]
    carriers["second"], carriers["beam"] = middle["second"], _ALL_BEAMS

    handover_s = middle["handover_s"] - middle["second"]
    arriving = middle["serving"] & (middle["second"] > 0)
    carriers["from_s"] = np.where(arriving & ~middle["lit"], handover_s, -np.inf)
    carriers["until_s"] = np.where(middle["leaving"] & ~middle["lit"], handover_s, np.inf)

    code_m = range_polynomial_m(links)
    phase_m = code_m.copy()
    code_m[:, :3] += parabola(links["feeder_range_m"] + range_error_m(links) - links["chain_bias_m"])
    phase_m[:, 1:] += parabola(rate_error_mps(links)) / (1, 2, 3)
    carriers["delay_s"] = code_m / SPEED_OF_LIGHT_MPS
    carriers["delay_s"][:, 0] -= scenario.network_start_s % HALF_FRAME_S
    carriers["cycles"] = -phase_m * settings.carrier_hz / SPEED_OF_LIGHT_MPS
    carriers["cycles"][:, 1] += settings.signal.ssb_offset_hz + settings.front_end.lnb_offset_hz

    seen = unit_vectors(links["seen_azimuth_rad"], links["seen_elevation_rad"])
    carriers["u"], carriers["v"] = parabola(seen[..., 0]), parabola(seen[..., 1])
    _fill_beams(scenario, links, _antenna_gain_db(scenario, links, seen), carriers)
    return carriers


def _beam_by_beam(scenario: Scenario, links: np.ndarray, carriers: np.ndarray) -> np.ndarray:
    """Give each beam that is heard a row with its own PCI and frequency, in which the others are silent."""
    heard = _heard_beams(scenario, links)
    rows = np.repeat(carriers[:, None], HEARD_BEAMS, axis=1)
    rows["beam"], rows["pci"] = heard, scenario.beam_pci(rows["pci"], heard)
    rows["amplitude"] *= np.eye(HEARD_BEAMS)[:, :, None]
    own_mps = scenario.precompensation.rate_mps(links["state"][:, :, None], heard)
    change_mps = parabola(own_mps - links["precompensation_mps"][:, :, None])
    rows["cycles"][..., 1:] -= change_mps / (1, 2, 3) * scenario.settings.carrier_hz / SPEED_OF_LIGHT_MPS
    return rows[rows["amplitude"].any(axis=(2, 3))]


def _with_echoes(scenario: Scenario, carriers: np.ndarray) -> np.ndarray:
    echoes = Echoes.of(scenario.sizes, scenario.draws, carriers["pass_id"])
    rows = np.repeat(carriers[:, None], 1 + echoes.delay_s.shape[1], axis=1)
    rows["echo"] = np.arange(rows.shape[1])
    late = rows[:, 1:]
    late["delay_s"][..., 0] += echoes.delay_s
    late["cycles"][..., 1] += echoes.frequency_hz
    late["beam_cycles"] += echoes.cycles[..., None]
    late["amplitude"] *= echoes.amplitude[..., None, None]
    return rows.ravel()


def _antenna_gain_db(scenario: Scenario, links: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return what turns a link's SNR into the one that the kernels start from."""
    antenna = scenario.settings.antenna
    if scenario.settings.array == "omni":
        return np.zeros(links.shape)
    if scenario.settings.steers:
        # The kernels apply the mismatch of the direction that is really steered to.
        return -10 * antenna.scan_loss_exponent * np.log10(facing(links["antenna_elevation_rad"]))
    middle = links[MIDDLE]
    server_of = {
        second: row for row, second in enumerate(middle["second"].tolist()) if middle["serving"][row]
    }
    aim = [
        row if middle["leaving"][row] else server_of.get(middle["second"][row], row)
        for row in range(len(middle))
    ]
    off_axis = np.linalg.norm(seen - seen[:, aim], axis=-1)
    return beams.airy_gain_db(np.pi * antenna.elements_per_side / 2 * off_axis)


def _heard_beams(scenario: Scenario, links: np.ndarray) -> np.ndarray:
    return scenario.beams.nearest(links["state"][MIDDLE], links["terminal_ecef_m"][MIDDLE], HEARD_BEAMS)


def _fill_beams(scenario: Scenario, links: np.ndarray, gain_db: np.ndarray, carriers: np.ndarray) -> None:
    heard = _heard_beams(scenario, links)
    pass_id = links["pass_id"][MIDDLE][:, None]
    states, terminal_m = links["state"], links["terminal_ecef_m"]
    centre_db = links["snr_db"] + gain_db - scenario.beams.gain_db(links["beam"], states, terminal_m)
    snr_db = centre_db[..., None] + scenario.beams.gain_db(heard, states[:, :, None], terminal_m[:, :, None])
    carriers["amplitude"] = parabola(10 ** (snr_db / 20))
    if not scenario.settings.signal.adjacent_beams:
        carriers["amplitude"][:, 1:] = 0.0
    carriers["ssb_index"] = scenario.ssb_index(pass_id, heard)
    carriers["beam_delay_s"] = scenario.errors.chain_bias_m(pass_id, heard) / SPEED_OF_LIGHT_MPS
    carriers["beam_cycles"] = scenario.draws.uniform("beam phase", pass_id, heard)
