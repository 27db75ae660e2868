"""From equalised elements to what the PBCH says, for one block or for several of a train."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ntnfix.ntn_core.nr.channels import pbch
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.channels.ssb import cell_tables, pbch_places
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, cases_for

_LOW_FRAMES = 16  # the SFN's four low bits


def decode_pbch(
    matched: np.ndarray, frames: np.ndarray, pci: int, dmrs_index: int, l_max_choices: tuple[int, ...]
) -> Pbch | None:
    """Return the content of the block of frame 0, or None if no CRC holds.

    `matched` (blocks, 4, 240) holds the received elements times the channel's conjugate, and `frames` how
    many frames after that block each one came.
    """
    soft = np.ascontiguousarray(matched.reshape(len(frames), -1)[:, pbch_places(pci % 4)[1]], np.complex64)
    for l_max in l_max_choices:
        signs = 1 - 2 * pbch.second_scrambling(pci)[dmrs_index % l_max].astype(np.float32)
        for low_bits, llr in _combinations(soft.view(np.float32) * signs, frames, pci, l_max):
            bits = pbch.pbch_code().decode(llr)
            if bits is None:
                continue
            found = pbch.unpack_payload(pbch.descramble_payload(bits, pci, l_max), dmrs_index, l_max)
            consistent = pbch.dmrs_index_of(found.half_frame, found.ssb_index, l_max) == dmrs_index
            if consistent and low_bits in (None, found.sfn % _LOW_FRAMES):
                return found
    return None


def advanced(content: Pbch, frames: int) -> Pbch:
    """Return what the same beam says that many frames later."""
    sfn = (content.sfn + frames) % 1024
    return content._replace(sfn=sfn, mib=pbch.pack_payload(content.mib, sfn, 0, 0, 64, 0) >> 8)


def sent_later(content: Pbch, scs_hz: float, elapsed_s: np.ndarray) -> list[Pbch]:
    """Return what the cell says in the block that lies nearest to each time after this one."""
    best: list[tuple[int, int]] = []  # half frame and SSB index
    least_error_s = np.inf
    for case in cases_for(scs_hz):
        starts_s = np.array([case.block_start_s(index) for index in range(content.l_max)])
        since_frame_s = content.half_frame * HALF_FRAME_S + starts_s[content.ssb_index] + elapsed_s
        halves, within_s = np.divmod(since_frame_s, HALF_FRAME_S)
        errors_s = np.abs(within_s[:, None] - starts_s)
        if (error_s := errors_s.min(axis=1).sum()) < least_error_s:
            least_error_s = error_s
            best = list(zip(halves.astype(int).tolist(), errors_s.argmin(axis=1).tolist(), strict=True))
    frames = {half: advanced(content, half // 2) for half in {half for half, _ in best}}
    return [
        Pbch(frames[half].mib, frames[half].sfn, half % 2, index, content.l_max, content.spare)
        for half, index in best
    ]


@lru_cache(maxsize=8)
def _frame_signs(pci: int, l_max: int) -> np.ndarray:
    """Return (16, 864): how the SFN's low bits turn the sent bits, up to a part that they all share."""
    words = np.empty((_LOW_FRAMES, pbch.CODED_WORDS), np.int64)
    for sfn, row in enumerate(words):
        pbch.encode_words(cell_tables(pci, l_max).code, pbch.pack_payload(0, sfn, 0, 0, l_max, 0), 0, row)
    bits = np.unpackbits(words.view(np.uint8), axis=1, count=pbch.CODED_BITS, bitorder="little")
    return 1 - 2 * bits.astype(np.float32)


def _combinations(
    llrs: np.ndarray, frames: np.ndarray, pci: int, l_max: int
) -> Iterator[tuple[int | None, np.ndarray]]:
    """Yield each guess at the SFN's low bits, likeliest first, with the blocks summed as it requires.

    The code is linear, so the low bits decide which sent bits differ between blocks. Blocks beyond a carry
    into the high bits are left out.
    """
    if len(frames) == 1:
        yield None, llrs[0]
        return
    signs = _frame_signs(pci, l_max)
    guesses = []
    for low in range(_LOW_FRAMES):
        inside = (low + frames >= 0) & (low + frames < _LOW_FRAMES)
        summed = (llrs[inside] * signs[low + frames[inside]]).sum(axis=0) * signs[low]
        agreement = summed @ summed - np.square(llrs[inside]).sum()
        guesses.append((agreement / inside.sum(), low, summed))
    for _, low, summed in sorted(guesses, key=lambda guess: -guess[0]):
        yield low, summed
