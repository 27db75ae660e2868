"""Where the terminal is if its antenna has never faced north.

One satellite's angles then give a position far round the sub-satellite point, and only the Doppler that
follows objects. No iteration leads back from there, so each heading is tried from its own start.
"""

import math

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.start import angle_solutions
from ntnfix.nav.models.state import AZIMUTH, TURNED

_HEADINGS = 12
_PRIOR = 1e-3  # of each
_ITERATIONS = 12
_KEPT = 2
_YOUNG_S = 120.0  # a wrong heading shows well before this


def facing_elsewhere(leader: Hypothesis, first: int) -> list[Hypothesis]:
    """Return the likeliest rivals with another heading, started from the epoch that begins at row `first`."""
    window = leader.window
    if not leader.holds_all_the_past or window.time_s - window.rows[0]["time_s"] > _YOUNG_S:
        return []
    rivals = []
    for step in range(1, _HEADINGS):
        turn_rad = math.remainder(step * math.tau / _HEADINGS, math.tau)
        rows = window.rows[first : window.count].copy()
        rows["measured"][:, AZIMUTH] += turn_rad
        for normal in angle_solutions(rows, window.budget, window.height_m)[:1]:
            rival = Hypothesis(window, leader.branch, normal)
            rival.notes[0]["incident"], rival.notes[0]["incident_size"] = TURNED, turn_rad
            rival.notes["mount_rad"][: window.count] = (0.0, 0.0, turn_rad)
            rival.log_prior, rival.born_s = math.log(_PRIOR), window.time_s
            rival.news.append((window.time_s, TURNED, int(rows[0]["slot"])))
            rival.settle_from_afar(_ITERATIONS)
            rivals.append(rival)
    return sorted(rivals, key=lambda rival: -rival.log_weight)[:_KEPT]
