import numpy as np
import pytest

from ntnfix.ntn_core.kernels import fft
from ntnfix.ntn_core.kernels.lanes import LANES, empty_rows

SAMPLES = np.random.default_rng(1).standard_normal(2 * 6000, np.float32).view(np.complex64)


def as_complex(rows):
    return (rows[:, 0] + 1j * rows[:, 1]).T


@pytest.mark.parametrize("size", [32, 64, 128, 256, 512, 1024, 2048])
@pytest.mark.parametrize("inverse", [False, True])
def test_transform_equals_numpy(size, inverse):
    starts, source, out = 37 * np.arange(LANES), empty_rows(size), empty_rows(size)
    order, weights = fft.input_order(size), SAMPLES[-size:]
    fft.gather(SAMPLES, starts, source)

    fft.transform(source, -order if inverse else order, 3, weights[order], fft.twiddles(size), out)

    read = (3 + (-1 if inverse else 1) * np.arange(size)) % size
    expected = np.fft.fft(SAMPLES[starts[:, None] + read] * weights)
    np.testing.assert_allclose(as_complex(out), expected, atol=2e-4)


def test_gather_reads_zeros_beyond_both_ends():
    starts, out = 400 * np.arange(LANES) - 20, empty_rows(100)

    fft.gather(SAMPLES, starts, out)

    np.testing.assert_array_equal(
        as_complex(out), np.pad(SAMPLES, 100)[100 + starts[:, None] + np.arange(100)]
    )


def test_other_sizes_are_refused():
    with pytest.raises(ValueError, match="power of two"):
        fft.input_order(48)
