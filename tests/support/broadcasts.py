"""A small exact sky for the navigator's tests: satellites, their SIB19, and what a terminal measures.

Times are the network's. It shares nothing with the simulator, and solves the light cone by itself.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pymap3d

from ntnfix.ntn_core.constants import EARTH_ROTATION_RAD_PER_S, SFN_PERIOD_S
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS as C
from ntnfix.ntn_core.geometry import orbits
from ntnfix.ntn_core.messages.records import Observable, Sib19Message
from ntnfix.ntn_core.nr.rrc import sib19

SITE = (45.0, 8.0, 0.0)
SITE_M = np.array(pymap3d.geodetic2ecef(*SITE))
GATEWAY_M = np.array(pymap3d.geodetic2ecef(50.0, 12.0, 0.0))
START_S = 7.0  # the network's time at the receiver's 0
DRIFT = 1e-6


def network_s(receiver_s):
    return START_S + receiver_s * (1 - DRIFT)


@dataclass(frozen=True)
class Satellite:
    pci: int
    node_rad: float = 0.0
    anomaly_rad: float = 0.68
    transparent: bool = False
    ahead_s: float = 0.0  # its frames, against the network's time

    def state(self, time_s):
        elements = orbits.Elements(7_578_000.0, 0.001, 0.0, self.node_rad, math.radians(87), self.anomaly_rad)
        return orbits.propagate(orbits.state_from_elements(elements), float(time_s))

    def feeder_s(self, time_s):
        return np.linalg.norm(self.state(time_s)[:3] - GATEWAY_M) / C if self.transparent else 0.0

    def config(self, epoch_s, *, offset_m=0.0, elements=False, validity_s=30):
        """The epoch is rounded to a subframe; `offset_m` misplaces the satellite along its track."""
        epoch_s = round(epoch_s, 3)
        state = self.state(epoch_s - self.ahead_s + offset_m / 7250)
        before, now, after = (2 * self.feeder_s(epoch_s + step_s) for step_s in (-0.1, 0.0, 0.1))
        delay = sib19.CommonDelay(now, (after - before) / 0.2, (after - 2 * now + before) / 0.02)
        return sib19.NtnConfig(
            sib19.EpochTime(*divmod(round(epoch_s * 1000) % 10240, 10)),
            validity_s,
            orbits.elements_from_state(state) if elements else sib19.StateVector(state[:3], state[3:]),
            delay if self.transparent else None,
        )

    def message(self, receiver_s, *, lead_s=2.0, neighbours=(), successor=None, **options):
        now_s = network_s(receiver_s) + self.ahead_s

        def on_own_frames(other):
            return dataclasses.replace(other, ahead_s=self.ahead_s).config(now_s - 1)

        listed = tuple(sib19.Neighbour(other.pci, on_own_frames(other)) for other in neighbours)
        switch = successor and sib19.SatelliteSwitch(on_own_frames(successor))
        service_end_s = options.pop("service_end_s", None)
        content = sib19.Sib19(self.config(now_s + lead_s, **options), listed, service_end_s, switch=switch)
        return Sib19Message(sib19.encode(content), self.pci, receiver_s)

    def sent(self, receiver_s):
        """Return when the signal arriving at `receiver_s` left, and from where in the frame of arrival."""
        arrival_s = sent_s = network_s(receiver_s)
        for _ in range(3):
            x, y, z = self.state(sent_s)[:3]
            turned = complex(x, y) * np.exp(-1j * EARTH_ROTATION_RAD_PER_S * (arrival_s - sent_s))
            seen_m = np.array((turned.real, turned.imag, z))
            sent_s = arrival_s - np.linalg.norm(seen_m - SITE_M) / C
        return sent_s, seen_m

    def observable(self, receiver_s, **changes):
        sent_s, seen_m = self.sent(receiver_s)
        stamp_s = sent_s - self.feeder_s(sent_s) + self.ahead_s
        azimuth_deg, elevation_deg, _ = pymap3d.ecef2aer(*seen_m, *SITE)
        flights_s = [receiver_s + step_s - self.sent(receiver_s + step_s)[0] for step_s in (-0.05, 0.05)]
        exact = Observable(
            receiver_s,
            self.pci,
            0,
            float(azimuth_deg),
            float(elevation_deg),
            float(C * (receiver_s - stamp_s + SFN_PERIOD_S)),
            float(C * (flights_s[1] - flights_s[0]) / 0.1),
        )
        return dataclasses.replace(exact, **changes)

    def miss_m(self, observable, receiver_s=None):
        """Return how far an observable puts the satellite from where it sent, or None without a state."""
        if observable.sat_x_m is None:
            return None
        position_m = self.state(self.sent(observable.time_s if receiver_s is None else receiver_s)[0])[:3]
        return math.dist(position_m, (observable.sat_x_m, observable.sat_y_m, observable.sat_z_m))
