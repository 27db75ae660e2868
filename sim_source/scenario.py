"""The simulated world second by second, before any waveform: geometry, clock, power and errors.

Receiver time 0 is true time 0, and the network's time is true time plus `network_start_s`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.attitude import unrotated
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic
from ntnfix.ntn_core.geometry.orbits import light_path, state_at_transmission
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr.raster import ssb_case
from ntnfix.sim_source.channel import link_budget
from ntnfix.sim_source.channel.array_errors import ArrayErrors
from ntnfix.sim_source.channel.error_budget import Errors, angles_rad, unit_vectors
from ntnfix.sim_source.channel.faults import GroundTransmitter
from ntnfix.sim_source.channel.link_faults import LinkFaults
from ntnfix.sim_source.channel.precompensation import Precompensation
from ntnfix.sim_source.channel.propagation import ionosphere, troposphere
from ntnfix.sim_source.channel.satellite_errors import SatelliteErrors
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb import beams
from ntnfix.sim_source.gnb.cell import burst_size, ssb_count
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.terminal.clock import STEP_S, Clock, ClockPath
from ntnfix.sim_source.terminal.sensors import Sensors
from ntnfix.sim_source.terminal.thermal_drift import ThermalDrift
from ntnfix.sim_source.world.sky import PCIS_PER_SATELLITE, SIGHTING, VisibleSatellites
from ntnfix.sim_source.world.trajectory import Terminal, local_axes
from ntnfix.sim_source.world.true_orbits import TrueOrbits

STRETCH_S = 32
START, MIDDLE, END = range(3)  # of the second that is centred on a whole second

# One satellite as the terminal hears it at one instant.
LINK = np.dtype(
    [
        *SIGHTING.descr,
        ("time_s", "f8"),  # receiver time
        ("terminal_ecef_m", "f8", 3),
        ("state", "f8", 6),  # the satellite at transmission, in the ECEF frame of that instant
        ("range_m", "f8"),  # the light's path
        ("rate_mps", "f8"),  # per second of receiver time
        ("feeder_range_m", "f8"),
        ("feeder_rate_mps", "f8"),
        ("loop_delay_m", "f8"),  # two-way: what the radios and the cable add to a round trip
        ("azimuth_rad", "f8"),
        ("elevation_rad", "f8"),
        ("sine_rate_per_s", "f8"),  # of the elevation
        ("antenna_azimuth_rad", "f8"),  # in the frame of an array that is mounted as its owner believes
        ("antenna_elevation_rad", "f8"),
        ("seen_azimuth_rad", "f8"),  # in the array's own frame: with the mount's error, and faults
        ("seen_elevation_rad", "f8"),
        ("beam_uv", "f8", 2),  # where the satellite sees the terminal
        ("beam", "i8"),
        ("ssb_index", "i8"),
        ("clear_snr_db", "f8"),  # per resource element: the link budget and the beam's pattern alone
        ("snr_db", "f8"),  # with fading, the array's loss when it points there, and faults but blockage
        ("blocked", "?"),
        ("clock_bias_m", "f8"),  # receiver time minus true time
        ("clock_drift_mps", "f8"),
        ("ephemeris_error", "f8", 6),  # what SIB19 adds to `state`, before quantisation
        # What the signal carries besides; `range_error_m` and `rate_error_mps` add them up.
        ("satellite_clock_m", "f8"),
        ("troposphere_m", "f8"),
        ("ionosphere_m", "f8"),  # on the downlink's frequency
        ("multipath_m", "f8"),
        ("chain_bias_m", "f8"),
        ("fault_m", "f8"),
        ("path_rate_mps", "f8"),
        ("fault_mps", "f8"),
        ("oscillators_mps", "f8"),  # the satellite's, its transponder's, and the drift of an LNB
        ("precompensation_mps", "f8"),
    ]
)


def range_error_m(links: np.ndarray) -> np.ndarray:
    hardware_m = links["satellite_clock_m"] + links["chain_bias_m"]
    return hardware_m + path_error_m(links) + links["fault_m"]


def path_error_m(links: np.ndarray, frequency_ratio: float = 1.0) -> np.ndarray:
    """Return what the air and echoes add, at a frequency that is this many times the downlink's."""
    return links["troposphere_m"] + links["ionosphere_m"] / frequency_ratio**2 + links["multipath_m"]


def rate_error_mps(links: np.ndarray) -> np.ndarray:
    carrier_mps = links["oscillators_mps"] + links["precompensation_mps"]
    return links["path_rate_mps"] + links["fault_mps"] + carrier_mps


@dataclass(frozen=True, slots=True)
class Stretch:
    """STRETCH_S seconds. The clock and the terminal are given each half second, from `first_second` - 0.5."""

    first_second: int
    sightings: np.ndarray
    clock: ClockPath
    true_time_s: np.ndarray
    terminal_ecef_m: np.ndarray
    terminal_mps: np.ndarray
    terminal_axes: np.ndarray
    orbits: TrueOrbits

    @property
    def seconds(self) -> range:
        return range(self.first_second, self.first_second + STRETCH_S)

    def nodes(self, second: int) -> slice:
        """Return where the START, MIDDLE and END of a second lie among the half seconds."""
        start = 2 * (second - self.first_second)
        return slice(start, start + END + 1)

    def satellite_states(self, satellites: np.ndarray, true_time_s: np.ndarray) -> np.ndarray:
        return self.orbits.states_at(satellites, true_time_s)


class Scenario:
    """Gives the world stretch after stretch, from second 0."""

    def __init__(self, settings: SimSettings) -> None:
        self.settings = settings
        self.draws = Draws(settings.seed)
        self.network_start_s = SFN_PERIOD_S * float(self.draws.uniform("network time", 0))
        self.case = ssb_case(settings.signal.scs_khz * 1e3, settings.carrier_hz)
        self.l_max, self.ssb_count = burst_size(settings), ssb_count(settings)
        self.terminal = Terminal(settings)
        self._sky = VisibleSatellites(settings, self.draws)
        self.altitude_m = self._sky.altitude_m
        self.longest_range_m = self._sky.longest_range_m  # of a service link
        self.sensors = Sensors(settings, self.terminal, self.draws)
        self.beams = self._beams()
        self.clock = Clock(settings, self.draws)
        self.errors = Errors(settings, self.draws)
        self.sizes = settings.error_sizes
        self.lnb_drift = ThermalDrift.of_lnb(self.sizes, self.draws)
        self.precompensation = Precompensation(settings.network, self.terminal, self.beams, self.draws)
        self._array_errors = ArrayErrors(self.sizes, self.draws)
        self._satellite_errors = SatelliteErrors(self.sizes, self.draws)
        self._faults = LinkFaults(settings, self.draws)
        network = settings.network
        self._gateway_ecef_m = self.terminal.beside_start_ecef_m(
            network.gateway_east_m, network.gateway_north_m
        )
        self._next_second = 0

    def _beams(self) -> beams.MovingBeams | beams.FixedBeams:
        size = self.settings.network.beamwidth_deg, self.altitude_m
        if not self.settings.has_fixed_cells:
            return beams.MovingBeams(*size)
        return beams.FixedBeams(*size, self.terminal.beside_start_ecef_m, self.draws.uniform("cells", (0, 1)))

    def cell_area(self, terminal_ecef_m: np.ndarray) -> tuple[tuple[float, float], float] | None:
        """Return the latitude and longitude of the terminal's cell, and its radius, if SIB19 gives them."""
        if not (self.settings.network.reference_location and isinstance(self.beams, beams.FixedBeams)):
            return None
        own = self.beams.nearest(np.empty(0), terminal_ecef_m[None], 1)[0, 0]
        lat_rad, lon_rad, _ = ecef_to_geodetic(self.beams.centres_ecef_m[own])
        return (math.degrees(lat_rad), math.degrees(lon_rad)), self.beams.radius_m

    def next_stretch(self) -> Stretch:
        first = self._next_second
        self._next_second += STRETCH_S
        clock = self.clock.next_path(STRETCH_S)
        true_time_s = first + STEP_S * (np.arange(len(clock.bias_s)) - MIDDLE) - clock.bias_s
        position_m, velocity_mps = self.terminal.state(true_time_s)
        axes = local_axes(position_m)
        whole = slice(MIDDLE, None, 2)
        sky = self._sky
        sightings = sky.next_sightings(
            first + np.arange(STRETCH_S), true_time_s[whole], position_m[whole], axes[whole, 2]
        )
        stretch = Stretch(first, sightings, clock, true_time_s, position_m, velocity_mps, axes, sky.orbits)
        if self.settings.network.cells == "per_beam":
            node = 2 * (sightings["second"] - first) + MIDDLE
            states = stretch.satellite_states(sightings["satellite"], true_time_s[node])
            _trace_light(states, position_m[node], velocity_mps[node])
            beam = self.beams.nearest(states, position_m[node], 1)[:, 0]
            sightings["pci"] = self.beam_pci(sightings["pci"], beam)
        return stretch

    def links(self, stretch: Stretch, sightings: np.ndarray, place: int = MIDDLE) -> np.ndarray:
        """Return a LINK for each sighting, at the START, MIDDLE or END of its second."""
        links = np.zeros(len(sightings), LINK)
        for name in SIGHTING.names or ():
            links[name] = sightings[name]
        links["time_s"] = links["second"] + STEP_S * (place - MIDDLE)
        node = 2 * (links["second"] - stretch.first_second) + place
        self._fill_geometry(links, stretch, node)
        self._fill_power(links)
        for mast in self.settings.faults_of(GroundTransmitter):
            self._hear_from(mast, links, stretch, node)
        self._fill_errors(links)
        self._add_real_errors(links, stretch.true_time_s[node])
        self._faults.apply(links)
        seen = unit_vectors(links["seen_azimuth_rad"], links["seen_elevation_rad"])
        seen = self._array_errors.distort(seen, links["time_s"])
        links["seen_azimuth_rad"], links["seen_elevation_rad"] = angles_rad(seen)
        return links

    def ssb_index(self, pass_id: np.ndarray, beam: np.ndarray) -> np.ndarray:
        """Return each beam's index. Every pass deals them anew, so one says nothing of the next beam's."""
        passes, which = np.unique(pass_id, return_inverse=True)
        deals = self.draws.uniform("ssb index", passes[:, None], np.arange(self.ssb_count)).argsort(axis=1)
        return deals[which.reshape(pass_id.shape), beams.beam_colour(beam, self.ssb_count, self.beams.rings)]

    def beam_pci(self, pci: np.ndarray, beam: np.ndarray) -> np.ndarray:
        """Return the PCI of these beams, given that of any beam of the same satellite."""
        if self.settings.network.cells != "per_beam":
            return pci
        row, column = np.divmod(beams.beam_colour(beam, 64, self.beams.rings), 8)
        return pci - pci % PCIS_PER_SATELLITE + 4 * (row % 4) + column % 4

    def true_time_s(self, rows: np.ndarray, network_s: np.ndarray | float) -> np.ndarray:
        """Return when each SIGHTING's satellite reaches a frame time, counted from `network_start_s`."""
        frame_s = np.broadcast_to(network_s, len(rows))
        return frame_s - self._satellite_errors.oscillator(rows, frame_s)[1]

    def broadcast_states(self, stretch: Stretch, rows: np.ndarray, true_time_s: np.ndarray) -> np.ndarray:
        """Return where the network believes each SIGHTING's satellite to be, at one true time for each."""
        states = stretch.satellite_states(rows["satellite"], true_time_s)
        orbit_error = self._satellite_errors.orbit_error(rows, true_time_s, states)
        return states + self.errors.ephemeris_error(rows) + orbit_error

    def feeder_range_m(self, states: np.ndarray) -> np.ndarray:
        """Return c × the time by which a frame leaves each satellite after it passed the reference point."""
        transparent = self.settings.network.payload == "transparent"
        return np.linalg.norm(states[:, :3] - self._gateway_ecef_m, axis=1) * transparent

    def _fill_geometry(self, links: np.ndarray, stretch: Stretch, node: np.ndarray) -> None:
        states = stretch.satellite_states(links["satellite"], stretch.true_time_s[node])
        position_m, drift = stretch.terminal_ecef_m[node], stretch.clock.drift[node]
        links["range_m"], rate_mps, direction = _trace_light(states, position_m, stretch.terminal_mps[node])
        links["state"], links["terminal_ecef_m"] = states, position_m
        links["rate_mps"] = rate_mps * (1 - drift)
        links["feeder_range_m"] = self.feeder_range_m(states)
        if self.settings.network.payload == "transparent":
            outward_m = states[:, :3] - self._gateway_ecef_m
            links["feeder_rate_mps"] = np.vecdot(outward_m, states[:, 3:]) / links["feeder_range_m"]
        direction_enu = np.vecdot(stretch.terminal_axes[node], direction[:, None])
        links["azimuth_rad"], links["elevation_rad"] = angles_rad(direction_enu)
        links["antenna_azimuth_rad"], links["antenna_elevation_rad"] = angles_rad(
            self._in_antenna_frame(links["time_s"], direction_enu)
        )
        climb_mps = np.vecdot(stretch.terminal_axes[node, 2], states[:, 3:])
        links["sine_rate_per_s"] = (climb_mps - direction_enu[:, 2] * rate_mps) / links["range_m"]
        links["beam_uv"] = beams.terminal_uv(states, position_m)
        links["beam"] = self.beams.nearest(states, position_m, 1)[:, 0]
        links["ssb_index"] = self.ssb_index(links["pass_id"], links["beam"])
        links["clock_bias_m"] = SPEED_OF_LIGHT_MPS * stretch.clock.bias_s[node]
        links["clock_drift_mps"] = SPEED_OF_LIGHT_MPS * drift

    def _hear_from(
        self, mast: GroundTransmitter, links: np.ndarray, stretch: Stretch, node: np.ndarray
    ) -> None:
        """Replace the path and its direction. The mast's signal is as strong as the satellite's."""
        during = (mast.start_s <= links["second"]) & (links["second"] < mast.end_s)
        node, states = node[during], links["state"][during]
        start_m = self.terminal.beside_start_ecef_m(0.0, 0.0)
        toward = unit_vectors(*np.radians((mast.azimuth_deg, mast.elevation_deg)))
        mast_m = start_m + mast.distance_m * toward @ local_axes(start_m[None])[0]
        sight_m = mast_m - stretch.terminal_ecef_m[node]
        range_m = np.linalg.norm(sight_m, axis=1)
        direction = sight_m / range_m[:, None]
        rate_mps = -np.vecdot(direction, stretch.terminal_mps[node])
        if mast.kind == "repeater":
            relayed_m = np.linalg.norm(states[:, :3] - mast_m, axis=1)
            range_m += relayed_m
            rate_mps += np.vecdot(states[:, :3] - mast_m, states[:, 3:]) / relayed_m
        links["range_m"][during], links["rate_mps"][during] = range_m, rate_mps
        direction_enu = np.vecdot(stretch.terminal_axes[node], direction[:, None])
        angles = angles_rad(self._in_antenna_frame(links["time_s"][during], direction_enu))
        links["antenna_azimuth_rad"][during], links["antenna_elevation_rad"][during] = angles

    def _in_antenna_frame(self, time_s: np.ndarray, direction_enu: np.ndarray) -> np.ndarray:
        terminal = self.terminal
        if not terminal.tilts_antenna or not self.settings.steers:
            return direction_enu
        return unrotated(terminal.local_from_antenna(terminal.angles_deg(time_s)), direction_enu)

    def _fill_power(self, links: np.ndarray) -> None:
        settings, elevation_rad = self.settings, links["elevation_rad"]
        links["clear_snr_db"] = link_budget.clear_sky_snr_db(settings, links["range_m"], elevation_rad)
        links["clear_snr_db"] += self.beams.gain_db(links["beam"], links["state"], links["terminal_ecef_m"])
        if settings.snr_db is None:
            loss_db = link_budget.fading_db(
                settings, self.draws, links["pass_id"], links["time_s"], elevation_rad
            )
            links["snr_db"] = (
                links["clear_snr_db"]
                - loss_db
                - link_budget.steering_loss_db(settings, links["antenna_elevation_rad"])
            )
        else:
            links["snr_db"] = settings.snr_db
        links["snr_db"] -= link_budget.BEHIND_ARRAY_DB * (links["antenna_elevation_rad"] <= 0)
        links["snr_db"] -= link_budget.shower_db(settings, links["time_s"])

    def _fill_errors(self, links: np.ndarray) -> None:
        errors = self.errors
        links["seen_azimuth_rad"], links["seen_elevation_rad"] = errors.seen_angles_rad(links)
        links["ephemeris_error"] = errors.ephemeris_error(links)
        links["satellite_clock_m"] = errors.satellite_clock_m(links)
        links["troposphere_m"] = errors.troposphere_m(links)
        links["multipath_m"] = errors.multipath_m(links)
        links["chain_bias_m"] = errors.chain_bias_m(links["pass_id"], links["beam"])
        links["path_rate_mps"] = errors.path_rate_mps(links)

    def _add_real_errors(self, links: np.ndarray, true_time_s: np.ndarray) -> None:
        satellites, sent_s = self._satellite_errors, true_time_s - links["range_m"] / SPEED_OF_LIGHT_MPS
        links["ephemeris_error"] += satellites.orbit_error(links, sent_s, links["state"])
        too_high, ahead_s = satellites.oscillator(links, sent_s)
        links["satellite_clock_m"] -= SPEED_OF_LIGHT_MPS * ahead_s
        # The cable's delay on the way down cannot be told from the clock's bias, so only the loop shows it.
        radios_s = self.sizes.loop_delay_s + 2 * self.sizes.cable_delay_s + self.errors.transmitter_delay_s
        links["loop_delay_m"] = SPEED_OF_LIGHT_MPS * (radios_s + satellites.loop_delay_s(links))
        too_high += satellites.transponder_offset(links) + self.lnb_drift.frequency_offset(links["time_s"])
        links["oscillators_mps"] = -SPEED_OF_LIGHT_MPS * too_high
        links["precompensation_mps"] = self.precompensation.rate_mps(links["state"], links["beam"])
        air = troposphere(
            self.sizes, self.settings.height_m, links["elevation_rad"], links["sine_rate_per_s"]
        )
        links["troposphere_m"] += air.delay_m
        links["path_rate_mps"] += air.rate_mps
        links["seen_elevation_rad"] += air.bending_rad
        layer = self.sizes.ionosphere_tecu, self.settings.carrier_hz, self.altitude_m
        links["ionosphere_m"], rate_mps = ionosphere(*layer, links["elevation_rad"], links["sine_rate_per_s"])
        links["path_rate_mps"] -= rate_mps


def simulate_links(settings: SimSettings, duration_s: float) -> np.ndarray:
    """Return a LINK for each satellite that transmits at each whole second below `duration_s`."""
    scenario = Scenario(settings)
    parts = [np.zeros(0, LINK)]
    for _ in range(math.ceil(duration_s / STRETCH_S)):
        stretch = scenario.next_stretch()
        rows = stretch.sightings
        parts.append(
            scenario.links(stretch, rows[(rows["serving"] | rows["lit"]) & (rows["second"] < duration_s)])
        )
    return np.concatenate(parts)


@kernel(allocates=True)
def _trace_light(
    states: np.ndarray, position_m: np.ndarray, velocity_mps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take `states` back to transmission, and return each path's length, rate and direction."""
    range_m, rate_mps, directions = np.empty(len(states)), np.empty(len(states)), np.empty((len(states), 3))
    for row in range(len(states)):
        sent = state_at_transmission(states[row], position_m[row])
        range_m[row], rate_mps[row], direction = light_path(sent, position_m[row], velocity_mps[row])
        for axis in range(3):
            directions[row, axis] = direction[axis]
            states[row, axis], states[row, axis + 3] = sent[axis], sent[axis + 3]
    return range_m, rate_mps, directions
