"""The one place that reads people's text: any Unicode encoding, any line ends, and JSON in lines or whole.

`texttable` builds on it for CSV. Files are read once from the start, so pipes work too.
"""

import codecs
import io
import json
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from ntnfix.ntn_core.errors import InputError

PathLike = str | os.PathLike[str]
Line = tuple[int, str]  # its number from 1, and its text with "\n" unless the file stops within it

# Limits that bound what a damaged input can cost, each far above any real one.
MAX_LINE_CHARS = 1 << 20
MAX_TEXT_CHARS = 16 << 20
MAX_JSON_DEPTH = 32

_LOG = logging.getLogger(__name__)
_SNIFF_BYTES = 4096  # what a pipe hands over in one piece
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_REMARKS = ("#", "//", "```")
_SPACE = re.compile(r"[\s,]*")
_PERCENT_ESCAPES = "ntnfix.percent"


def _percent_escaped(error: UnicodeError) -> tuple[str, int]:
    """Keep different labels different, without the backslash that would break a string of JSON."""
    assert isinstance(error, UnicodeDecodeError)
    return "".join(f"%{byte:02x}" for byte in error.object[error.start : error.end]), error.end


codecs.register_error(_PERCENT_ESCAPES, _percent_escaped)


def read_text(path: PathLike, max_chars: int = MAX_TEXT_CHARS) -> str:
    """Return a small file with "\\n" line ends. Since any character may matter, no code page is guessed."""
    with _opened(path, "surrogateescape", binary_ok=False) as file:
        text = file.read(max_chars + 1)
    if len(text) > max_chars:
        raise InputError(f"{path} is longer than the limit of {max_chars} characters")
    if stray := _UNDECODED.search(text):
        raise row_error(
            path, text.count("\n", 0, stray.start()) + 1, "this is not UTF-8; save the file as UTF-8"
        )
    return text


def read_lines(path: PathLike, *, binary_ok: bool = False, max_chars: int = MAX_LINE_CHARS) -> Iterator[Line]:
    """Stream a file's lines, of at most `max_chars` each. A byte that is not UTF-8 comes as %e9."""
    with _opened(path, _PERCENT_ESCAPES, binary_ok) as file:
        for number, text in enumerate(iter(lambda: file.readline(max_chars + 1), ""), 1):
            if len(text) > max_chars:
                raise row_error(path, number, f"the line is longer than the limit of {max_chars} characters")
            # Joined files keep their byte-order marks, and a crash may leave zeros at the end.
            yield number, text.strip("\ufeff\0\x1a")


def row_error(path: PathLike, number: int, cause: object) -> InputError:
    """Rows count from the top of the file, as an editor or a spreadsheet shows them."""
    return InputError(f"{path}, row {number}: {cause}")


def quoted(value: object) -> str:
    """Return a user's value, short and harmless enough for a message."""
    text = repr(value)
    return text if len(text) <= 42 else text[:40] + "…"


def is_blank_or_remark(text: str) -> bool:
    text = text.lstrip()
    return not text or text.startswith(_REMARKS)


def first_content(path: PathLike, lines: Iterator[Line]) -> tuple[str, Iterator[Line]]:
    """Return the first line that says something, to tell the format by, and all the lines again."""
    remarks: list[Line] = []
    for line in lines:
        if not is_blank_or_remark(line[1]):
            return line[1].strip(), chain(remarks, [line], lines)
        if line[1].strip():
            remarks = [line]  # the last one may be a table's header
    raise InputError(f"{path} is empty")


def parse_json(text: str) -> Any:
    """Parse one JSON text within the limit on nesting."""
    try:
        return _within_depth(json.loads(text), text)
    except (ValueError, RecursionError) as error:
        raise InputError(_json_cause(error)) from None


def json_values(path: PathLike, lines: Iterable[Line]) -> Iterator[tuple[int, Any]]:
    """Yield each value and its row, from JSON Lines, from indented JSON, or from one list of values.

    A last line that was cut off, as when its writer was killed, is left out with a warning.
    """
    content = (line for line in lines if not is_blank_or_remark(line[1]))
    for count, (number, text) in enumerate(content):
        try:
            value = parse_json(text)
        except InputError as error:
            if count == 0:
                yield from _indented_values(path, chain([(number, text)], content))
            elif text.endswith("\n"):
                raise row_error(path, number, error) from None
            else:
                _LOG.warning("%s, row %d: the last line was cut off, and is left out.", path, number)
            return
        yield from _items(number, value)


def _indented_values(path: PathLike, lines: Iterator[Line]) -> Iterator[tuple[int, Any]]:
    buffer, row = io.StringIO(), 1
    for number, line in lines:
        buffer.write("\n" * (number - row) + line)
        row = number + 1
        if buffer.tell() > MAX_TEXT_CHARS:
            raise InputError(
                f"{path} is not JSON Lines, and over the {MAX_TEXT_CHARS} characters of other JSON"
            )
    text, decoder = buffer.getvalue(), json.JSONDecoder()
    start, end, row = 0, 0, 1
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        row += text.count("\n", start, space.end())
        start = space.end()
        try:
            value, end = decoder.raw_decode(text, start)
            _within_depth(value, text[start:end])
        except (ValueError, RecursionError) as error:
            raise row_error(path, getattr(error, "lineno", row), _json_cause(error)) from None
        yield from _items(row, value)


def _items(number: int, value: Any) -> Iterator[tuple[int, Any]]:
    return ((number, item) for item in (value if isinstance(value, list) else [value]))


def _within_depth(value: Any, text: str) -> Any:
    if text.count("[") + text.count("{") <= MAX_JSON_DEPTH:
        return value
    level = [value]
    for _ in range(MAX_JSON_DEPTH):
        level = [
            child
            for parent in level
            for child in (
                parent.values() if isinstance(parent, dict) else parent if isinstance(parent, list) else ()
            )
            if isinstance(child, dict | list)
        ]
    if level:
        raise RecursionError
    return value


def _json_cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return f"the JSON is nested more than {MAX_JSON_DEPTH} deep"
    detail = (
        error.msg.lower().removesuffix(" at") if isinstance(error, json.JSONDecodeError) else "a huge number"
    )
    return f"this is not valid JSON ({detail})"


@contextmanager
def _opened(path: PathLike, errors: str, binary_ok: bool) -> Iterator[io.TextIOWrapper]:
    try:
        with open(path, "rb") as file:
            head = file.peek(_SNIFF_BYTES)[:_SNIFF_BYTES]
            encoding = _encoding(head)
            sample = head.decode(encoding, "replace")
            if not binary_ok and _CONTROL.search(sample.rstrip("\0") or sample):
                raise InputError(f"{path} is not a text file{_container_hint(head)}")
            with io.TextIOWrapper(file, encoding, errors if encoding == "utf-8-sig" else "replace") as text:
                yield text
    except OSError as error:
        raise InputError(f"cannot read {path}: {(error.strerror or str(error)).lower()}") from None


def _encoding(head: bytes) -> str:
    if (marked := json.detect_encoding(head)) in ("utf-16", "utf-32"):
        return marked
    # Without a mark that call judges by four bytes, and would take a log that begins with RTCM for UTF-16.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def _container_hint(head: bytes) -> str:
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "; it looks like a workbook or an archive, so save it as CSV or unpack it"
    return "; it is compressed, so unpack it" if head.startswith(b"\x1f\x8b") else ""
