"""The LDPC codes of both base graphs (TS 38.212, 5.3.2).

A *word* has all 68·Z or 52·Z bits of a code, the first 2·Z included, although those are never sent.
"""

from functools import cached_property, lru_cache

import numpy as np

from ntnfix.ntn_core.nr.coding.ldpc_decoder import CORE_ROWS, decode_layers
from ntnfix.ntn_core.nr.coding.tables import table

# The set of each lifting size (Table 5.3.2-1).
LIFTING_SETS = {
    a << j: index for index, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384
}
# A design choice: it bounds what noise costs. Blocks that decode mostly need under ten.
MAX_ITERATIONS = 25


class LdpcCode:
    """One base graph at one lifting size. Get one from `ldpc_code`."""

    def __init__(self, base_graph: int, z: int) -> None:
        edges = table(f"base_graph_{base_graph}")
        self.base_graph, self.z = base_graph, z
        self.rows, self.columns = edges[:, 0].copy(), edges[:, 1].copy()
        self.shifts = edges[:, 2 + LIFTING_SETS[z]] % z
        self.row_starts = np.searchsorted(self.rows, np.arange(self.rows[-1] + 2))
        self.message_columns = 22 if base_graph == 1 else 10
        self.k = self.message_columns * z
        self.length = (int(self.columns.max()) + 1) * z

    @cached_property
    def places(self) -> np.ndarray:
        """Return (edges, Z): the word's bit that each of a row's Z checks takes from each edge."""
        return self.z * self.columns[:, None] + (np.arange(self.z) + self.shifts[:, None]) % self.z

    @cached_property
    def _first_parity_places(self) -> np.ndarray:
        first = self.shifts[(self.columns == self.message_columns) & (self.rows < CORE_ROWS)]
        return np.roll(self.places[: self.row_starts[CORE_ROWS]], np.bitwise_xor.reduce(first), axis=1)

    def syndrome(self, word: np.ndarray, rows: int | None = None) -> np.ndarray:
        """Return (rows, Z): the checks of the first `rows` rows, or of all, which a codeword makes zero."""
        starts = self.row_starts[: None if rows is None else rows + 1]
        return np.bitwise_xor.reduceat(word.take(self.places[: starts[-1]]), starts[:-1])

    def encode(self, message: np.ndarray) -> np.ndarray:
        """Return the word for K bits, or for fewer, which are followed by filler bits of zero."""
        word = np.zeros(self.length, np.uint8)
        word[: len(message)] = message
        parity = word[self.k :].reshape(-1, self.z)
        # In the sum of the core's rows every parity column cancels, but for one shift of the first.
        parity[0] = np.bitwise_xor.reduce(word.take(self._first_parity_places))
        parity[1:CORE_ROWS] = np.bitwise_xor.accumulate(self.syndrome(word, CORE_ROWS - 1))
        parity[CORE_ROWS:] = self.syndrome(word)[CORE_ROWS:]
        return word

    def decode(self, soft: np.ndarray, iterations: int = MAX_ITERATIONS) -> np.ndarray | None:
        """Return the K message bits, or None if the checks do not come to hold.

        `soft` (float32) has a true log-likelihood ratio for each bit of the word, and zero where none came.
        """
        # A row beyond the core says nothing unless its own parity bit was received.
        heard = np.logical_or.reduce(soft[self.k :].reshape(-1, self.z), axis=1)
        heard[:CORE_ROWS] = True
        message = np.empty(self.k, np.uint8)
        graph = heard.nonzero()[0], self.row_starts, self.columns, self.shifts
        return message if decode_layers(soft, self.z, *graph, iterations, message) else None


@lru_cache(maxsize=32)
def ldpc_code(base_graph: int, z: int) -> LdpcCode:
    return LdpcCode(base_graph, z)
