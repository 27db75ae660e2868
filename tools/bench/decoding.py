"""The cost of reading system information, and of its two decoders."""

from collections.abc import Callable, Iterator

import numpy as np

from ntnfix.ntn_core.nr.coding.ldpc import LdpcCode, ldpc_code
from ntnfix.ntn_core.nr.coding.polar import PolarCode, polar_code
from ntnfix.rx.decoding.reader import SiOccasion, SiReader
from ntnfix.tools.bench.numpy_decoders import decode_ldpc, decode_polar
from ntnfix.tools.bench.result import Result, cpu_time_s, require
from ntnfix.tools.study.experiments.weak_cell import SCS_HZ, TARGET_SNR_DB, WeakCell

_WORDS = 10
_POLAR_SNR_DB = -7.0  # near the limit of a DCI at level 8


def run() -> Iterator[Result]:
    rng = np.random.default_rng(12)
    yield from _reading(rng)

    polar = polar_code(61, 864)
    messages = rng.integers(2, size=(_WORDS, 37), dtype=np.uint8)
    words = [_soft(polar.encode(message), _POLAR_SNR_DB, rng) for message in messages]
    ours, plain = (_timed(d, polar, words, messages) for d in (PolarCode.decode, decode_polar))
    yield Result("polar_dci_level_8", 1e6 * ours, "µs", 1e6 * plain)

    for name, graph, z, sent_columns, snr_db in (
        ("sib1", 2, 96, 40, TARGET_SNR_DB),
        ("largest", 1, 384, 44, 2.5),
    ):
        code = ldpc_code(graph, z)
        messages = rng.integers(2, size=(_WORDS, code.k), dtype=np.uint8)
        words = [_soft(code.encode(message), snr_db, rng) for message in messages]
        for word in words:
            word[: 2 * z] = word[(2 + sent_columns) * z :] = 0
        ours, plain = (_timed(d, code, words, messages) for d in (LdpcCode.decode, decode_ldpc))
        yield Result(
            f"ldpc_{name}", code.k / ours / 1e6, "Mbit/s", code.k / plain / 1e6, higher_is_better=True
        )


def _soft(bits: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    snr = 10 ** (snr_db / 10)
    return (2 * snr * (1.0 - 2 * bits) + 2 * np.sqrt(snr) * rng.normal(size=len(bits))).astype(np.float32)


def _timed(
    decode: Callable[..., np.ndarray | None], code: object, words: list[np.ndarray], messages: np.ndarray
) -> float:
    def work() -> list[np.ndarray | None]:
        return [decode(code, word) for word in words]

    right = (
        got is not None and np.array_equal(got, sent) for got, sent in zip(work(), messages, strict=True)
    )
    require(all(right), "a decoder gave a wrong word")
    return cpu_time_s(work, 5) / len(words)


def _reading(rng: np.random.Generator) -> Iterator[Result]:
    """Time one slot from its samples to the message's fields."""
    scene = WeakCell(rng, TARGET_SNR_DB)
    reader, timing = SiReader(scene.pci, scene.pbch, SCS_HZ, scene.timing), scene.timing

    def timed(occasion: SiOccasion, expected: list[bytes]) -> float:
        samples = scene.read(occasion.start, occasion.length)

        def read() -> None:
            found = reader.read(timing, occasion, samples, occasion.start)
            require([one.block for one in found] == expected, "the reader did not return what was sent")

        return 1e3 * cpu_time_s(read, 101)

    for name, sent in zip(("sib1", "sib19"), scene.messages, strict=True):
        occasions = reader.occasions(timing, 0, reader.span(timing, sent.slot + 2)[0])
        (own,) = (occasion for occasion in occasions if occasion.slot == sent.slot)
        yield Result(f"read_{name}", timed(own, [sent.block]), "ms", target=2 if name == "sib19" else None)
    yield Result("read_empty_slot", timed(next(one for one in occasions if one is not own), []), "ms")
