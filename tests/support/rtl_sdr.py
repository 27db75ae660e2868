"""A wide recording as an RTL-SDR would have received it."""

import numpy as np
from scipy.signal import resample


def as_rtl_sdr(samples, rate_hz, center_hz, tuned_hz, rtl_rate_hz, ppm, snr_db=20.0, seed=0):
    """Return unsigned bytes. One crystal, `ppm` fast, drives both the tuner and the sampling."""
    fast = 1 + ppm * 1e-6
    turned = samples * np.exp(-2j * np.pi * (tuned_hz * fast - center_hz) / rate_hz * np.arange(len(samples)))
    # The transform's length sets the ratio of the rates, so it is padded until that is good to 0.1 ppm.
    lengths = np.arange(len(samples), len(samples) + 200_000)
    counts = lengths * rtl_rate_hz * fast / rate_hz
    length = lengths[np.argmax(np.abs(counts - counts.round()) < 1e-7 * counts)]
    narrow = resample(
        np.pad(turned, (0, length - len(samples))), round(length * rtl_rate_hz * fast / rate_hz)
    )
    narrow = narrow[: round(len(samples) * rtl_rate_hz / rate_hz)]
    # The RTL2832's filter is flat over about four fifths of the band.
    share = np.abs(np.fft.fftfreq(len(narrow))) * 2
    narrow = np.fft.ifft(np.fft.fft(narrow) * np.interp(share, (0.8, 1.0), (1.0, 0.3)))
    loud = np.quantile(np.abs(narrow), 0.999) / 2.6  # the RMS while the cell sends
    noise = np.random.default_rng(seed).standard_normal((len(narrow), 2)) * 10 ** (-snr_db / 20) / np.sqrt(2)
    parts = narrow.view(float).reshape(-1, 2) / loud + noise
    return np.clip(np.round(127.4 + 25 * parts), 0, 255).astype(np.uint8).tobytes()
