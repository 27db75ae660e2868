"""The blocks that one search has found so far, indexed by time."""

from collections import defaultdict
from collections.abc import Iterator

from ntnfix.rx.acquisition.detection import Detection

_GHOST_BELOW_DB = 6.0  # a PSS matches the wrong sequence by 0.65 in amplitude, and the SSS far less
_BETTER_BY_DB = 3.0  # less than this between two sights of one block is noise


class FoundBlocks:
    def __init__(self, block_samples: float) -> None:
        self._block_samples = block_samples
        self._by_time: defaultdict[int, list[Detection]] = defaultdict(list)

    def __iter__(self) -> Iterator[Detection]:
        """Yield the blocks in time order."""
        every = [block for blocks in self._by_time.values() for block in blocks]
        return iter(sorted(every, key=lambda block: block.start_sample))

    def near(self, start_sample: float, blocks: float) -> list[Detection]:
        """Return those that start within this many blocks' lengths, which may be one at most."""
        middle, reach, at = self._key(start_sample), blocks * self._block_samples, self._by_time.get
        around = *at(middle - 1, ()), *at(middle, ()), *at(middle + 1, ())
        return [block for block in around if abs(block.start_sample - start_sample) < reach]

    def merge(self, block: Detection) -> bool:
        """Add a block, or let it replace a poorer sight of itself. Return whether it is new."""
        twin = next((other for other in self.near(block.start_sample, 0.9) if other.pci == block.pci), None)
        if twin is not None:
            if (block.pbch is not None, block.snr_db) <= (twin.pbch is not None, twin.snr_db + _BETTER_BY_DB):
                return False
            self._remove(twin)
        self._by_time[self._key(block.start_sample)].append(block)
        return twin is None

    def layers(self) -> list[list[Detection]]:
        """Return the blocks in sets within which none overlap. Each comes after the stronger ones over it."""
        depths: dict[int, int] = {}
        layers = defaultdict(list)
        for block in sorted(self, key=lambda block: -block.snr_db):
            depth = 1 + max(depths.get(id(other), 0) for other in self.near(block.start_sample, 0.95))
            depths[id(block)] = depth
            layers[depth].append(block)
        return list(layers.values())

    def drop_ghosts(self) -> None:
        """A strong block also shows, undecodable, at other frequencies and under other names."""
        undecoded = [block for block in self if block.pbch is None]
        for block in sorted(undecoded, key=lambda block: block.snr_db):
            if any(
                other.snr_db >= block.snr_db + _GHOST_BELOW_DB
                for other in self.near(block.start_sample, 0.95)
            ):
                self._remove(block)

    def _key(self, start_sample: float) -> int:
        return int(start_sample // self._block_samples)

    def _remove(self, block: Detection) -> None:
        self._by_time[self._key(block.start_sample)].remove(block)
