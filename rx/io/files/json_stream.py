"""Reads a large JSON object one member, or one element of a member, at a time.

The package `sigmf` loads all the metadata, ijson refuses NaN, and json-stream is nine times as slow.
"""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ntnfix.ntn_core.errors import InputError

MAX_VALUE_CHARACTERS = 16 << 20  # far above any real one, and it bounds what a damaged input can cost

_SPACE = re.compile(r"[ \t\r\n]*")


class CutShortError(InputError):
    """The text ended, or stopped being JSON, before the object did."""


class _Text:
    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = iter(pieces)
        first = next(self._pieces, b"")
        self._decoder = codecs.getincrementaldecoder(json.detect_encoding(first))("replace")
        self._text = self._decoder.decode(first)
        self._place = 0
        self._lines_before = 0
        self._parse = json.JSONDecoder().raw_decode

    def _extend(self) -> bool:
        piece = next(self._pieces, b"")
        self._lines_before += self._text.count("\n", 0, self._place)
        self._text, self._place = self._text[self._place :] + self._decoder.decode(piece), 0
        return bool(piece)

    def peek(self) -> str:
        while True:
            self._place = _SPACE.match(self._text, self._place).end()  # type: ignore[union-attr]
            if self._place < len(self._text) or not self._extend():
                return self._text[self._place : self._place + 1]

    def accept(self, mark: str) -> bool:
        found = self.peek() == mark
        self._place += found
        return found

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self._broken(self._place)

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._parse(self._text, self._place)
            except (ValueError, RecursionError) as error:
                broken = self._broken(getattr(error, "pos", self._place))
                if len(self._text) - self._place > MAX_VALUE_CHARACTERS or not self._extend():
                    raise broken from None
            else:
                self._place = end
                return value

    def _broken(self, place: int) -> CutShortError:
        line = self._lines_before + self._text.count("\n", 0, place) + 1
        return CutShortError(f"its metadata is cut short or is not JSON, at line {line}")


def members(pieces: Iterable[bytes]) -> Iterator[tuple[str, Any]]:
    """Yield (key, value) for each member of an object; for an array, (key, element) for each element."""
    text = _Text(pieces)
    text.expect("{")
    for _ in _items(text, "}"):
        key = text.value()
        text.expect(":")
        if text.accept("["):
            for _ in _items(text, "]"):
                yield key, text.value()
        else:
            yield key, text.value()


def _items(text: _Text, closing: str) -> Iterator[None]:
    if text.accept(closing):
        return
    yield
    while text.accept(","):
        yield
    text.expect(closing)
