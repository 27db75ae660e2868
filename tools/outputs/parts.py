"""The earlier parts of a service's logs, and the cap on the folder that holds them.

A part is either a numbered folder under `earlier/`, or a log that logrotate has renamed.
"""

import logging
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ntnfix.tools.outputs.whole_files import writing

_LOG = logging.getLogger(__name__)
EARLIER = "earlier"
_ROTATED = re.compile(r"[.-]\d[\d-]*(\.\w+)?")  # logrotate's .1, -20270101 and .2.gz
# The current files may take one of this many shares of the cap. As much again is kept free, for the copy
# that copytruncate makes and for what is written between two looks.
_SHARES = 8


def _numbered_folders(directory: Path) -> list[Path]:
    folders = (path for path in directory.glob(f"{EARLIER}/[0-9]*") if path.name.isdecimal())
    return sorted(filter(Path.is_dir, folders), key=lambda path: int(path.name))


def _rotated(directory: Path, name: str) -> Iterator[Path]:
    return (
        path
        for path in directory.iterdir()
        if path.name.startswith(name) and _ROTATED.fullmatch(path.name, len(name)) and path.is_file()
    )


def earlier_parts(log: Path) -> list[Path]:
    """Return the files that hold what this log held before, in no particular order."""
    moved = [folder / log.name for folder in _numbered_folders(log.parent)]
    return [*filter(Path.is_file, moved), *_rotated(log.parent, log.name)]


def _size(path: Path) -> int:
    with suppress(FileNotFoundError):
        status = path.stat()
        own = max(status.st_size, 512 * status.st_blocks)
        return own + (sum(map(_size, path.iterdir())) if path.is_dir() else 0)
    return 0


class Cap:
    """Keeps the files that grow, with their earlier parts, under a size. It touches no other file."""

    def __init__(self, directory: Path, growing: Sequence[str], beside: Sequence[str], max_mb: float) -> None:
        """Each part gets a copy of the files that are named in `beside`."""
        self._directory = directory
        self._growing = [directory / name for name in growing]
        self._beside = [directory / name for name in beside]
        self._share = max_mb * 1e6 / _SHARES
        self._current = float("inf")

    def is_due(self) -> bool:
        """Return whether the current files have used up their share."""
        with writing(self._directory):
            before, self._current = self._current, sum(map(_size_written, self._growing))
            if self._current < before:  # they have been moved or rotated, so there is a new part
                self._prune()
        return self._current >= self._share

    def move_aside(self) -> None:
        """Make a part of the current files, which the caller has closed."""
        with writing(self._directory / EARLIER):
            last = max((int(folder.name) for folder in _numbered_folders(self._directory)), default=0)
            part = self._directory / EARLIER / f"{last + 1:06d}"
            part.mkdir(parents=True)
            for path in filter(Path.is_file, self._growing):
                path.rename(part / path.name)
            self._prune()
            for path in self._beside:
                with suppress(FileNotFoundError):
                    shutil.copyfile(path, part / path.name)

    def _prune(self) -> None:
        rotated = [part for path in self._growing for part in _rotated(self._directory, path.name)]
        parts = sorted([*_numbered_folders(self._directory), *rotated], key=lambda part: part.stat().st_mtime)
        room = (_SHARES - 2) * self._share - sum(map(_size, self._beside))
        for part in reversed(parts):
            room -= _size(part)
            if room < 0:
                shutil.rmtree(part) if part.is_dir() else part.unlink()
                _LOG.info("%s was deleted, to keep the folder under outputs.max_mb.", part)


def _size_written(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
