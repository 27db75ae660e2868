"""Why a search may have found no cell. The likely mistakes are undone and tried, not just listed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.acquisition import bands
from ntnfix.rx.acquisition.searcher import Coverage, Detection, Searcher, make_searchers
from ntnfix.rx.interference import excision

if TYPE_CHECKING:
    from ntnfix.rx.io.files.recording import Recording

_LOOK_S = 0.021  # the default SSB period, and a block
_MOST_SAMPLES = 2_700_000  # that long at 128 MS/s
_CLIPPED_SHARE = 0.01  # Gaussian noise clipped this often has lost its peaks above 2.6 sigma
_FEW_LEVELS = 5  # about two bits
_WIDEST_SWEEP_HZ = 125e6  # a wider band would take minutes
_LTE_RATES_MHZ = (3.84, 5.76, 7.68, 11.52, 15.36, 19.2, 23.04, 30.72, 46.08, 61.44)
_ROUND_RATES_MHZ = (8, 10, 12.5, 16, 20, 25, 30, 40, 50, 56)
_USUAL_RATES_HZ = tuple(1e6 * rate for rate in sorted(_LTE_RATES_MHZ + _ROUND_RATES_MHZ))


def diagnose_recording(
    recording: "Recording",
    scs_khz: float | None = None,
    ssb_offset_hz: float | None = None,
    max_doppler_hz: float | None = None,
) -> list[str]:
    """Return `diagnose`'s hints for the start of a recording's longest run of samples."""
    tuning = recording.tunings()[0]
    longest = tuning.segments[tuning.segments["length"].argmax()]
    samples = tuning.read(
        int(longest["start"]), min(int(longest["length"]), _MOST_SAMPLES // tuning.info.channels)
    )
    return diagnose(samples[0], tuning.info, scs_khz, ssb_offset_hz, max_doppler_hz, tuning.inversion_advice)


def diagnose(
    samples: np.ndarray,
    info: StreamInfo,
    scs_khz: float | None,
    offset_hz: float | None,
    doppler_hz: float | None,
    inversion_advice: str = "use --swap-iq",
) -> list[str]:
    """Return sentences that say what to try, given one channel in which these settings found nothing."""
    if not samples.any():
        return ["The samples are all zero: check the radio's gain and the recording."]
    samples = (samples / np.abs(samples).max()).astype(np.complex64)
    look = samples[: round(_LOOK_S * info.sample_rate_hz)]
    flaws = list(_flaws(look, info.sample_rate_hz))
    cure = next(_cures(samples, info, scs_khz, offset_hz, doppler_hz, inversion_advice), None)
    if cure:
        return [cure, *flaws]
    if len(look) < 0.02 * info.sample_rate_hz:
        duration_ms = 1e3 * len(look) / info.sample_rate_hz
        flaws.append(
            f"Only {duration_ms:.3g} ms were searched, and SSBs usually come every 20 ms: record longer."
        )
    if (info.center_frequency_hz or 0) > 10e9 and info.sample_rate_hz < bands.SYNC_WIDTH * 120e3:
        flaws.append("An SSB at 120 kHz spacing needs 15.36 MS/s or more, and 30.72 MS/s to fit whole.")
    tried = (
        "Swapping I and Q, the other spacings, other places in the band and the usual sample rates found "
        "nothing either: check --datatype, the centre frequency, the antenna and the gain."
    )
    return [*flaws, tried]


def _flaws(samples: np.ndarray, sample_rate_hz: float) -> Iterator[str]:
    parts = samples.view(np.float32)
    if np.ptp(samples.real) == 0 or np.ptp(samples.imag) == 0 or np.array_equal(samples.real, samples.imag):
        yield "One of I and Q is constant or a copy of the other, so this is not IQ: check --datatype."
    elif len(np.unique(parts[:100_000])) <= _FEW_LEVELS and len(np.unique(parts)) <= _FEW_LEVELS:
        yield "The samples take only a few values: raise the radio's gain."
    elif (clipped := np.mean((parts == parts.max()) | (parts == parts.min()))) > _CLIPPED_SHARE:
        yield f"{clipped:.0%} of the values are clipped: lower the radio's gain."
    for tone in excision.clean(samples[None], 256).tones[:1]:
        yield f"A steady tone {tone * sample_rate_hz / 1e6:+.3f} MHz from the centre was notched out."


def _best(searchers: list[Searcher], samples: np.ndarray) -> tuple[Searcher, Detection] | None:
    for searcher in searchers:
        if found := searcher.search(samples[: round(_LOOK_S * searcher.sample_rate_hz)]):
            return searcher, max(found, key=lambda block: (block.pbch is not None, block.snr_db))
    return None


def _fitting(
    info: StreamInfo,
    scs_khz: float | None,
    offset_hz: float | None,
    doppler_hz: float | None,
    coverage: Coverage = Coverage.CENTER,
) -> list[Searcher]:
    try:
        return make_searchers(info, scs_khz, offset_hz, doppler_hz, coverage)
    except InputError:
        return []


def _elsewhere(
    searcher: Searcher, block: Detection, swapped: str, scs_khz: float | None, offset_hz: float | None
) -> str:
    """Return the hint for a cell that a search of the whole band found. Its offset holds no Doppler."""
    faults = [swapped] if swapped else []
    if scs_khz is not None and searcher.scs_hz != scs_khz * 1e3:
        faults.append(f"appears at another spacing: use --scs {searcher.scs_hz / 1e3:g}")
    if offset_hz is not None:
        cure = f"leave out --ssb-offset, or use --ssb-offset={block.ssb_offset_hz:.0f}"
        faults.append(f"lies {block.ssb_offset_hz / 1e6:+.3f} MHz from the centre: {cure}")
    return f"Cell {block.pci} {'. It '.join(faults or ['appears later in the recording'])}."


def _cures(
    samples: np.ndarray,
    info: StreamInfo,
    scs_khz: float | None,
    offset_hz: float | None,
    doppler_hz: float | None,
    inversion_advice: str,
) -> Iterator[str]:
    """Yield each change of settings under which a cell appears, cheapest first."""
    every = _fitting(info, None, offset_hz, doppler_hz)
    if scs_khz is not None and (found := _best([s for s in every if s.scs_hz != scs_khz * 1e3], samples)):
        yield f"Cell {found[1].pci} appears at another spacing: use --scs {found[0].scs_hz / 1e3:g}."
    swapped = f"appears in the inverted spectrum: {inversion_advice}"
    if found := _best(every, samples.conj()):
        yield f"Cell {found[1].pci} {swapped}."

    if info.sample_rate_hz <= _WIDEST_SWEEP_HZ:
        sweep = _fitting(info, None, None, doppler_hz, Coverage.BAND)
        scanned = offset_hz is None and scs_khz is None
        for mirrored in (True,) if scanned else (False, True):
            if found := _best(sweep, samples.conj() if mirrored else samples):
                yield _elsewhere(*found, swapped if mirrored else "", scs_khz, offset_hz)

    # Rates that differ as two spacings do give the same search, which has been made.
    tried = {info.sample_rate_hz / searcher.scs_hz for searcher in every}
    for rate_hz in sorted(_USUAL_RATES_HZ, key=lambda rate_hz: abs(np.log(rate_hz / info.sample_rate_hz))):
        other = _fitting(replace(info, sample_rate_hz=rate_hz), scs_khz, offset_hz, doppler_hz)
        fresh = [searcher for searcher in other if rate_hz / searcher.scs_hz not in tried]
        tried |= {rate_hz / searcher.scs_hz for searcher in fresh}
        if found := _best(fresh, samples):
            cure = f"--sample-rate {rate_hz:.0f}, if its spacing is {found[0].scs_hz / 1e3:g} kHz"
            yield f"Cell {found[1].pci} appears at another sample rate: use {cure}."
