"""Files that are whole after every write, so that a kill or a full disk leaves them readable."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ntnfix.ntn_core.errors import InputError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into the message that users see."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {(error.strerror or str(error)).lower()}") from None


class GrowingFile:
    """Text that grows before a closing part, such as an XML document's end tags.

    Each addition and its closing part go out in one unbuffered write, which is undone if it fails.
    """

    def __init__(self, path: Path, head: str = "", closing: str = "") -> None:
        self._path = path
        self._body_size = 0
        self._closing = b""
        with writing(path):
            self._file = path.open("wb", buffering=0)
        self.append(head, closing)

    def append(self, text: str, closing: str = "") -> None:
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
        while data:
            data = data[self._file.write(data) :]

    def close(self) -> None:
        self._file.close()


def replace_file(path: Path, text: str) -> None:
    """Replace a file in one step. If that fails it is removed, since what it said is no longer true."""
    draft = path.with_name(f".{path.name}.tmp")
    with writing(path):
        try:
            draft.write_text(text, encoding="utf-8")
            os.replace(draft, path)
        except OSError:
            draft.unlink(missing_ok=True)
            path.unlink(missing_ok=True)
            raise
