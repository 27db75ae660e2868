"""Measures blocks back out of the simulator's IQ, with the slow reference waveform and none of `rx`."""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import direction_cosines
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.ntn_core.messages.records import Truth
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.ssb import ssb_grid
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.gnb.downlink import MIB
from ntnfix.sim_source.scenario import Scenario
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator

C = SPEED_OF_LIGHT_MPS


def clean(**given):
    """Settings with no impairment, no noise and a perfect clock, but for what is given."""
    front_end = {"noise": False, "level_dbfs": -20.0} | given.pop("front_end", {})
    defaults = {"impairments": False, "snr_db": 20.0, "clock": {"kind": "ideal"}, "seed": 3}
    return SimSettings(**defaults | given, front_end=front_end)


def truths(settings, duration_s):
    records = Simulator(settings).advance(round(duration_s * settings.sample_rate_hz))
    return [record for record in records if isinstance(record, Truth)]


def serving(truth):
    return next(satellite for satellite in truth.satellites if satellite.serving)


def uv_of(satellite):
    return np.array(
        direction_cosines(math.radians(satellite.azimuth_deg), math.radians(satellite.elevation_deg))
    )


def dwell(start, length, uv=(0.0, 0.0), aperture=1.0):
    return np.array([(start, length, *uv, aperture, 0, -1, 0)], DWELL)


def as_complex(samples):
    return (samples[..., 0] + 1j * samples[..., 1]).T


def look(simulator, *dwells):
    """Return the dwells' samples, complex (channels, length)."""
    dwells = np.concatenate(dwells)
    plan = Plan(int(dwells["start"][0]), int(dwells["start"][-1] + dwells["length"][-1]), dwells)
    return as_complex(simulator.render(plan)[1])


@dataclass
class Measured:
    time_s: float
    pseudorange_m: float
    range_error_m: float  # against what the truth predicts
    doppler_error_hz: float
    gains: np.ndarray  # of a resource element in each channel, at `time_s`
    misfit: float  # power of what the reference does not explain, over that of the block
    samples: np.ndarray

    @property
    def gain(self):
        return self.gains.sum()

    @property
    def power_db(self):
        return 20 * math.log10(abs(self.gain) + 1e-9)


class Probe:
    """Looks at the blocks that the truth predicts, in time order."""

    def __init__(self, settings, duration_s=3):
        self.settings = settings
        self.truths = truths(settings, duration_s)
        self.simulator = Simulator(settings)
        scenario = Scenario(settings)
        self._case, self._l_max = scenario.case, scenario.l_max
        bursts = Bursts(settings, scenario.draws)
        self._period, self._phase = bursts.period, int(bursts.phases[0])

    def satellite(self, second, pci=None):
        truth = self.truths[second]
        return serving(truth) if pci is None else next(one for one in truth.satellites if one.pci == pci)

    def measure(self, second, burst=0, *, pci=None, ssb_index=None, offset_uv=(0, 0), uv=None, aperture=1.0):
        """Measure the `burst`-th block sent after what arrives at a whole second."""
        satellite, rate_hz, scs_hz = (
            self.satellite(second, pci),
            self.settings.sample_rate_hz,
            self._case.scs_hz,
        )
        index = satellite.ssb_index if ssb_index is None else ssb_index
        after = next(
            (one for one in self.truths[second + 1].satellites if one.pci == satellite.pci), satellite
        )
        acceleration_mps2 = after.pseudorange_rate_mps - satellite.pseudorange_rate_mps
        sent_s = second - satellite.pseudorange_m / C
        half_frame = math.ceil(sent_s / numerology.HALF_FRAME_S)
        half_frame += (self._phase - half_frame) % self._period + burst * self._period
        middle_s = numerology.block_s(scs_hz) / 2
        sent_later_s = (
            half_frame * numerology.HALF_FRAME_S + self._case.block_start_s(index) + middle_s - sent_s
        )
        code_mps = satellite.pseudorange_rate_mps
        if self.settings.network.payload == "transparent":
            code_mps = after.pseudorange_m - satellite.pseudorange_m - acceleration_mps2 / 2
        later_s = sent_later_s
        for _ in range(3):
            grown_m = (code_mps + acceleration_mps2 * later_s / 2) * later_s
            later_s = sent_later_s + grown_m / C
        doppler_hz = (
            -self.settings.carrier_hz * (satellite.pseudorange_rate_mps + acceleration_mps2 * later_s) / C
        )
        doppler_hz += self.settings.front_end.lnb_offset_hz

        reach = math.ceil(1.1 * middle_s * rate_hz)
        start = round((second + later_s) * rate_hz) - reach
        aim = uv_of(satellite) + (uv_of(after) - uv_of(satellite)) * later_s if uv is None else np.array(uv)
        samples = look(self.simulator, dwell(start, 2 * reach, aim + offset_uv, aperture))
        times_s = (start - round(second * rate_hz) + np.arange(2 * reach)) / rate_hz - later_s
        grid = ssb_grid(satellite.pci, MIB, half_frame >> 1, half_frame & 1, index, self._l_max)
        centre_hz = self.simulator.info.center_frequency_hz
        grid = grid * numerology.upconversion_phasors(self._case, index, centre_hz)[:, None]
        late_s, fast_hz, gains, misfit = self._fit(samples, times_s, grid, doppler_hz, 1 - code_mps / C)
        pseudorange_m = satellite.pseudorange_m + grown_m + C * late_s
        return Measured(second + later_s, pseudorange_m, C * late_s, fast_hz, gains, misfit, samples)

    def _fit(self, samples, times_s, grid, doppler_hz, pace):
        """Fit delay and frequency by Gauss-Newton, on the samples well inside each symbol."""
        scs_hz, rate_hz = self._case.scs_hz, self.settings.sample_rate_hz
        symbol_s, prefix_s = numerology.symbol_s(scs_hz), numerology.prefix_s(scs_hz)
        tones_hz = (np.arange(240) - 120) * scs_hz + self.settings.signal.ssb_offset_hz
        grid = grid * (abs(tones_hz + doppler_hz) < rate_hz / 2)
        row, within_s = np.divmod(times_s * pace + 2 * symbol_s, symbol_s)
        used = (row >= 0) & (row < 4) & (within_s > prefix_s / 2) & (within_s < symbol_s - prefix_s / 2)
        row, times_s, samples = row[used].astype(int), times_s[used], samples[:, used]
        # The Doppler is that of the SSB's centre, so dilation must not move an offset centre again.
        doppler_hz += self.settings.signal.ssb_offset_hz * (1 - pace)
        terms = grid[row] * np.exp(2j * np.pi * np.outer(within_s[used] - prefix_s, tones_hz))
        terms *= np.exp(2j * np.pi * doppler_hz * times_s)[:, None]
        spacing_hz, summed = tones_hz - tones_hz[120], samples.sum(axis=0)
        projections = summed @ terms.conj()
        delays_s = np.linspace(-prefix_s / 2, prefix_s / 2, 181)
        late_s = delays_s[np.argmax(abs(np.exp(2j * np.pi * np.outer(delays_s, spacing_hz)) @ projections))]
        fast_hz = 0.0
        for _ in range(4):
            shift, turn = np.exp(-2j * np.pi * spacing_hz * late_s), np.exp(2j * np.pi * fast_hz * times_s)
            model = terms @ shift * turn
            slopes = (
                -2j * np.pi * (terms @ (shift * spacing_hz / scs_hz)) * turn,
                2j * np.pi * times_s * scs_hz * model,
            )
            gain, late, fast = np.linalg.lstsq(np.column_stack((model, *slopes)), summed)[0]
            if abs(gain) > 0:
                late_s, fast_hz = late_s + (late / gain).real / scs_hz, fast_hz + (fast / gain).real * scs_hz
        gains = samples @ model.conj() / np.vdot(model, model).real
        misfit = np.sum(abs(summed - gains.sum() * model) ** 2) / max(
            np.sum(abs(gains.sum() * model) ** 2), 1e-9
        )
        return late_s, fast_hz, gains, misfit


def measured_uv(probe, second):
    """Return the direction of arrival at a whole second, from the phases of a hybrid array's channels."""
    gains = probe.measure(second).gains
    return uv_of(probe.satellite(second)) + np.angle(gains[[1, 2]] / gains[0]) / (2 * np.pi * 16)
