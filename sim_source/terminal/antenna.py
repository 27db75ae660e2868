"""The terminal's phased array: where it points and when, and what it then hears from each direction."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import cos_sin, fill_tone, phasor
from ntnfix.ntn_core.messages.dwells import ArrayInfo
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.settings import SimSettings

SPACING_WAVELENGTHS = 0.5

# Samples over which the beam stands still. It hears nothing before sample `settled`.
POINTING = np.dtype(
    [("start", "i8"), ("length", "i8"), ("u", "f8"), ("v", "f8"), ("aperture", "f8"), ("settled", "i8")]
)


class Array(NamedTuple):
    """The arrays hold a value for each element, row by row from the south-west. Other antennas have none."""

    elements: np.ndarray  # split: each one's complex gain
    east_wavelengths: np.ndarray
    north_wavelengths: np.ndarray
    depth: np.ndarray  # how many elements lie between it and the edge of its sub-array
    side: int
    shifter_states: int
    subarrays_per_side: int
    scan_loss_exponent: float


def array_info(settings: SimSettings) -> ArrayInfo | None:
    if not settings.steers:
        return None
    antenna, subarrays = settings.antenna, 2 if settings.array == "hybrid" else 1
    return ArrayInfo(antenna.elements_per_side, SPACING_WAVELENGTHS, subarrays, antenna.switch_time_s)


def build_array(settings: SimSettings, draws: Draws) -> Array:
    antenna, info = settings.antenna, array_info(settings)
    side, subarrays = (info.elements_per_side, info.subarrays_per_side) if info else (0, 1)
    gain, phase = draws.generator("elements").standard_normal((2, side * side))
    elements = 10 ** (antenna.element_gain_db * gain / 20) * np.exp(
        1j * np.radians(antenna.element_phase_deg) * phase
    )
    places = np.indices((side, side)).reshape(2, -1)
    north, east = (SPACING_WAVELENGTHS * (places - (side - 1) / 2)).astype(np.float32)
    block = max(side // subarrays, 1)
    depth = np.minimum(places % block, block - 1 - places % block).min(axis=0).astype(np.float32)
    return Array(
        split(elements),
        east,
        north,
        depth,
        side,
        2**antenna.phase_bits,
        subarrays,
        antenna.scan_loss_exponent,
    )


def split(values: np.ndarray) -> np.ndarray:
    return np.array((values.real, values.imag), np.float32)


class Steering:
    """Follows the beam from dwell to dwell. It starts at the zenith."""

    def __init__(self, switch_samples: int) -> None:
        self._switch_samples = switch_samples
        self._aim = (0.0, 0.0, 1.0)
        self._free_from = -switch_samples
        self._settled = 0

    def windows(self, dwells: np.ndarray) -> np.ndarray:
        """Return a POINTING for each dwell."""
        rows = []
        for start, length, u, v, aperture, *_ in dwells.tolist():
            if (u, v, aperture) != self._aim:
                self._settled = min(self._free_from, start) + self._switch_samples
            self._aim, self._free_from = (u, v, aperture), start + length
            rows.append((start, length, u, v, aperture, self._settled))
        return np.array(rows, POINTING)

    def span(self, start: int, count: int, dwells: np.ndarray) -> np.ndarray:
        """Return POINTINGs that cover every sample of a span."""
        before = np.array([(start, 0, *self._aim, self._settled)], POINTING)
        rows = np.concatenate((before, self.windows(dwells)))
        rows["start"] = np.clip(rows["start"], start, start + count)
        rows["length"] = np.diff(rows["start"], append=start + count)
        return rows


@kernel(fastmath=True)
def steer(array: Array, u: float, v: float, aperture: float, weights: np.ndarray) -> None:
    """Write each element's weight, scaled so that the noise of every channel has unit power."""
    block = array.side // array.subarrays_per_side
    margin = min(round(block * (1 - aperture) / 2), block // 2 - 1)
    mismatch = max(1 - u * u - v * v, 0.0) ** (array.scan_loss_exponent / 4)
    scale, least_depth = np.float32(mismatch / ((block - 2 * margin) * array.side)), np.float32(margin)
    east_states, north_states = np.float32(u * array.shifter_states), np.float32(v * array.shifter_states)
    east, north, depth = array.east_wavelengths, array.north_wavelengths, array.depth
    own_real, own_imag, real, imag = array.elements[0], array.elements[1], weights[0], weights[1]
    step_cycles = np.float32(1 / array.shifter_states)
    for n in range(len(depth)):
        cycles = step_cycles * np.rint(east[n] * east_states + north[n] * north_states)
        cos, sin = cos_sin(np.rint(cycles) - cycles)
        on = scale if depth[n] >= least_depth else np.float32(0)
        real[n] = on * (own_real[n] * cos - own_imag[n] * sin)
        imag[n] = on * (own_real[n] * sin + own_imag[n] * cos)


@kernel(fastmath=True)
def respond(weights: np.ndarray, u: float, v: float, work: np.ndarray, gains: np.ndarray) -> None:
    """Write each channel's gain for a plane wave from (u, v). `work` is two split buffers."""
    side, per_side = round(math.sqrt(weights.shape[1])), round(math.sqrt(len(gains)))
    real, imag = weights[0], weights[1]
    block, edge_wavelengths = side // per_side, -SPACING_WAVELENGTHS * (side - 1) / 2
    fill_tone(phasor(edge_wavelengths * u), SPACING_WAVELENGTHS * u, side, work[0])
    east_real, east_imag, sum_real, sum_imag = work[0, 0], work[0, 1], work[1, 0], work[1, 1]
    north, north_turn = phasor(edge_wavelengths * v), phasor(SPACING_WAVELENGTHS * v)
    for band in range(per_side):
        for column in range(side):
            sum_real[column] = sum_imag[column] = 0.0
        for row in range(band * block, (band + 1) * block):
            cos, sin = np.float32(north.real), np.float32(north.imag)
            for column in range(side):
                element = np.uint64(row * side + column)
                sum_real[column] += real[element] * cos - imag[element] * sin
                sum_imag[column] += real[element] * sin + imag[element] * cos
            north *= north_turn
        for part in range(per_side):
            gain = 0j
            for column in range(part * block, (part + 1) * block):
                gain += complex(sum_real[column], sum_imag[column]) * complex(
                    east_real[column], east_imag[column]
                )
            gains[band * per_side + part] = gain
