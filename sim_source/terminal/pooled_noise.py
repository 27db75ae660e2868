"""Thermal noise at a sixth of the cost of `front_end.fill_noise`, for the rates that CORESET 0 needs.

Each block of samples is the sum of two pieces of one pool, from random places and at random phases. So no two
samples are correlated, and as before the noise depends on the key and the samples' numbers alone.
"""

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import cos_sin
from ntnfix.sim_source.draws import Draws, scramble

# Design choices. The pool stays in the second-level cache, and a symbol at 61.44 MS/s holds four pieces.
_POOL = 2**15
_BLOCK = 256
NO_POOL = np.empty((2, 0), np.float32)


def noise_pool(draws: Draws) -> np.ndarray:
    """Return split samples of power ½. Their spectrum is exactly flat, or its ripple would be the noise's."""
    spectrum = np.exp(2j * np.pi * draws.generator("noise pool").random(_POOL))
    samples = np.resize(np.fft.ifft(spectrum, norm="ortho") * np.sqrt(0.5), _POOL + _BLOCK)
    return np.array((samples.real, samples.imag), np.float32)


@kernel(fastmath=True)
def fill_pooled_noise(pool: np.ndarray, key: np.uint64, sample: int, count: int, out: np.ndarray) -> None:
    done, step = 0, np.float32(2.0**-16)
    while done < count:
        block, skip = divmod(sample + done, _BLOCK)
        bits = np.int64(scramble(key, block))
        one, other = (bits & _POOL - 1) + skip, (bits >> 16 & _POOL - 1) + skip
        a_cos, a_sin = cos_sin(np.float32(np.int16(bits >> 32)) * step)
        b_cos, b_sin = cos_sin(np.float32(np.int16(bits >> 48)) * step)
        a_real, a_imag, b_real, b_imag = pool[0][one:], pool[1][one:], pool[0][other:], pool[1][other:]
        real, imag, length = out[0][done:], out[1][done:], min(_BLOCK - skip, count - done)
        for n in range(length):
            a_re, a_im, b_re, b_im = a_real[n], a_imag[n], b_real[n], b_imag[n]
            real[n] = a_re * a_cos - a_im * a_sin + b_re * b_cos - b_im * b_sin
            imag[n] = a_re * a_sin + a_im * a_cos + b_re * b_sin + b_im * b_cos
        done += length
