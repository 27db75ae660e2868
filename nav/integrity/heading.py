"""Where the terminal is if its antenna has never faced north.

One satellite's angles then give a position far round the sub-satellite point, and only the Doppler that
follows objects. No iteration leads back from there, so each heading is tried from its own start.
"""

import math

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.filter.start import angle_solutions
from ntnfix.nav.integrity.signal_incidents import Turned
from ntnfix.nav.models.state import AZIMUTH

_HEADINGS = 12  # 30° apart, so that one is within 1.5 sigmas of the loose prior on the heading
_PRIOR = 1e-3  # of each
_ITERATIONS = 12  # twice the usual number, since the start is hundreds of kilometres off
_KEPT = 2  # the headings on either side of the true one
_YOUNG_S = 120.0  # a wrong heading shows well before this


def facing_elsewhere(best: Hypothesis, first: int) -> list[Hypothesis]:
    """Return the likeliest alternatives with another heading, started from the epoch at row `first`."""
    window = best.window
    if not best.holds_all_the_past or window.time_s - window.rows[0]["time_s"] > _YOUNG_S:
        return []
    alternatives = []
    for step in range(1, _HEADINGS):
        turn_rad = math.remainder(step * math.tau / _HEADINGS, math.tau)
        rows = window.rows[first : window.count].copy()
        rows["measured"][:, AZIMUTH] += turn_rad
        for normal in angle_solutions(rows, window.budget(best.model), window.height_m)[:1]:
            alternative = Hypothesis(window, best.branch, normal, best.model)
            Turned(0, _PRIOR, turn_rad).add_to(alternative)
            alternative.settle_from_afar(_ITERATIONS)
            alternatives.append(alternative)
    return sorted(alternatives, key=lambda alternative: -alternative.log_weight)[:_KEPT]
