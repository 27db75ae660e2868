"""Files that are whole after every write, so that a kill or a full disk leaves them readable."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ntnfix.ntn_core.errors import InputError

_TAIL_BYTES = 1 << 17  # more than the longest line of a log, which lists a second of the sky's search


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into the message that users see."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {(error.strerror or str(error)).lower()}") from None


def tail_of(path: Path) -> bytes:
    """Return the last bytes of a file, or none if there is no such file."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        return file.read()


def _write_all(file: BinaryIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]


class LineFile:
    """Whole lines, added wherever the file now ends, so that another program may truncate it.

    After `close` or a failure, the next line opens the path again.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def append(self, lines: str) -> None:
        with writing(self._path):
            if self._file is None:
                self._drop_torn_line()
                self._file = self._path.open("ab", buffering=0)
            try:
                _write_all(self._file, lines.encode())
            except OSError:
                self.close()
                self._drop_torn_line()
                raise

    def _drop_torn_line(self) -> None:
        if torn := tail_of(self._path).rpartition(b"\n")[2]:
            os.truncate(self._path, max(0, self._path.stat().st_size - len(torn)))
            self._drop_torn_line()  # a power cut may leave a long run of zeros

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None


class GrowingFile:
    """Text that grows before a closing part, such as an XML document's end tags.

    Each addition and its closing part go out in one unbuffered write, which is undone if it fails.
    `closing` is what the file ends with now.
    """

    def __init__(self, path: Path, closing: bytes = b"") -> None:
        self._path = path
        self._closing = closing
        with writing(path):
            path.touch()
            self._file = path.open("r+b", buffering=0)
        self._body_size = self._file.seek(0, os.SEEK_END) - len(closing)

    @property
    def was_cut(self) -> bool:
        """Whether another program has shortened it."""
        return self._file.seek(0, os.SEEK_END) < self._body_size

    def append(self, text: str, closing: str) -> None:
        """Add text. `closing` may be padded with spaces, to cover the longer one that it replaces."""
        body = text.encode()
        padded = closing.encode().ljust(len(self._closing) - len(body))
        with writing(self._path):
            try:
                self._write_at_end(body + padded)
            except OSError:
                self._file.truncate(self._body_size + len(self._closing))
                self._write_at_end(self._closing)
                raise
        self._body_size += len(body)
        self._closing = padded

    def _write_at_end(self, data: bytes) -> None:
        self._file.seek(self._body_size)
        _write_all(self._file, data)

    def close(self) -> None:
        self._file.close()


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.tmp")


def replace_file(path: Path, text: str) -> None:
    """Replace a small file in one step.

    A full disk has no room for a draft, so the file is then written over, inside the block that it holds.
    If that fails too it is removed, since what it said is no longer true.
    """
    draft = draft_of(path)
    with writing(path):
        try:
            _write_over(draft, text)
            os.replace(draft, path)
        except OSError:
            try:
                _write_over(path, text)
            except OSError:
                path.unlink(missing_ok=True)
                raise
            finally:
                draft.unlink(missing_ok=True)


def withdraw_file(path: Path) -> None:
    """Remove a file, and keep its block as the next draft, so that it can return on a full disk."""
    with writing(path), contextlib.suppress(FileNotFoundError):
        try:
            os.replace(path, draft_of(path))
        except OSError:
            path.unlink()


def _write_over(path: Path, text: str) -> None:
    """Pad with spaces, since truncating would give up the block, and a reader could find the file empty."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb", buffering=0) as file:
        _write_all(file, text.encode().ljust(os.fstat(file.fileno()).st_size))
