"""The thermal noise of modelled observables: the paper's, scaled to the link, the signal and the antenna.

The paper holds its noise at the value for 2 dB, however a pass fades. So does this. What scales it is how far
the whole link lies from the paper's, and whatever rain or jammer is scheduled.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.sim_source.channel import link_budget
from ntnfix.sim_source.channel.faults import Jammer
from ntnfix.sim_source.settings import Shell, SimSettings

_PAPER_SNR_DB = 2.0
_WEAKEST_SNR_DB = -15.0  # per resource element: no receiver holds its lock below this
_HYBRID_SHARE = 0.35  # the bound for the phase between sub-arrays, over that for a dithered beam


class NoiseScales(NamedTuple):
    """For each link, the noise over the paper's."""

    delay: np.ndarray  # and its slope, the rate
    direction: np.ndarray


def jammed_db(settings: SimSettings, time_s: np.ndarray) -> np.ndarray:
    """Return how far wideband jammers raise the noise."""
    noise = np.ones(len(time_s))
    for jammer in settings.faults_of(Jammer):
        on = (jammer.kind == "wideband") & (jammer.start_s <= time_s) & (time_s < jammer.end_s)
        noise += on * 10 ** (jammer.power_db / 10)
    return 10 * np.log10(noise)


def is_heard(settings: SimSettings, links: np.ndarray) -> np.ndarray:
    strong = links["snr_db"] - jammed_db(settings, links["time_s"]) > _WEAKEST_SNR_DB
    return strong & ~links["blocked"] & (links["serving"] | (settings.array != "dish"))


def noise_scales(settings: SimSettings, altitude_m: float, links: np.ndarray) -> NoiseScales:
    paper, time_s = SimSettings(), links["time_s"]
    if settings.snr_db is None:
        margin_db = _zenith_snr_db(settings, altitude_m) - _zenith_snr_db(paper, Shell().altitude_m)
        margin_db = margin_db - settings.link.rain_db / np.sin(links["elevation_rad"])
    else:
        margin_db = np.full(len(links), settings.snr_db - _PAPER_SNR_DB)
    margin_db -= link_budget.shower_db(settings, time_s) + jammed_db(settings, time_s)
    weaker = 10 ** (-margin_db / 20) * math.sqrt(settings.signal.ssb_period_ms / paper.signal.ssb_period_ms)
    wider = paper.antenna.elements_per_side / settings.antenna.elements_per_side
    return NoiseScales(
        weaker * paper.signal.scs_khz / settings.signal.scs_khz,
        weaker * wider * (_HYBRID_SHARE if settings.array == "hybrid" else 1.0),
    )


def _zenith_snr_db(settings: SimSettings, altitude_m: float) -> np.ndarray:
    return link_budget.clear_sky_snr_db(settings, np.array([altitude_m]), np.array([math.pi / 2]))
