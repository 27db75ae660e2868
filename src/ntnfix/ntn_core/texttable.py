"""CSV as people and spreadsheets save it: any separator, decimal commas, titles, blank rows."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.textfile import Line, PathLike, is_blank_or_remark, quoted, read_lines, row_error

MAX_COLUMNS = 1024
MAX_TITLE_ROWS = 100

_SEPARATORS = ("\t", ";", ",", "|", " ")  # the comma comes late, since it may be the decimal mark
_MAX_BLOCK_CHARS = 1 << 20
_NUMBER_LIKE = re.compile(r"[-+−(]*[.,]?\d[-+−\d.,eEij)]*|[-+]?(nan|inf)", re.IGNORECASE)
_DECIMAL = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d*)?")


def column_key(name: str) -> str:
    """Return a name without case or punctuation, so that "Time (s)" and "time_s" are the same."""
    name = unicodedata.normalize("NFKC", name).lower().replace("m/s", "mps").replace("°", "deg")
    return re.sub(r"[\W_]", "", name)


class Table:
    """One pass over a table's rows. Build it with `headed_table` or `numeric_table`."""

    def __init__(
        self, path: PathLike, separator: str, header: list[str], width: int, lines: Iterator[Line]
    ) -> None:
        if width > MAX_COLUMNS:
            raise InputError(f"{path} has more than the limit of {MAX_COLUMNS} columns")
        self.path = path
        self.header = header  # as written; empty if there is none
        self.columns = [column_key(name) for name in header]
        self.width = width
        self._separator = separator
        self._lines = lines
        self._decimal_mark = ""

    def find(self, *names: str) -> int | None:
        """Return the index of the first of these columns that the table has."""
        for key in map(column_key, names):
            if self.columns.count(key) > 1:
                raise InputError(
                    f"{self.path} has two columns named {quoted(self.header[self.columns.index(key)])}"
                )
            if key in self.columns:
                return self.columns.index(key)
        return None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each data row's number and its `width` cells."""
        return self._rows(self._lines)

    def number(self, row: int, cells: list[str], index: int) -> float:
        """Return a cell's finite value."""
        text = cells[index]
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("−", "-")
        if _DECIMAL.fullmatch(text) and math.isfinite(value := float(text.replace(",", "."))):
            mark = "," if "," in text else "." if "." in text else self._decimal_mark
            if self._decimal_mark in ("", mark):
                self._decimal_mark = mark
                return value
            cause = "but other numbers have the other decimal mark; use one, and no thousands separators"
        elif _GROUPED.fullmatch(text):
            cause = "which has thousands separators; save the file without them"
        else:
            cause = "which is not a finite number"
        name = self.header[index][:40] if self.header else f"column {index + 1}"
        raise row_error(
            self.path, row, f"{name} is {quoted(cells[index])}, {cause}" if text else f"{name} is empty"
        )

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield all the cells as float64 arrays (rows, width), quickly and in bounded memory."""
        while lines := self._next_lines():
            block = self._plain_block(lines)
            if block is None:
                values = [
                    self.number(row, cells, i)
                    for row, cells in self._rows(iter(lines))
                    for i in range(self.width)
                ]
                block = np.array(values).reshape(-1, self.width)
            if len(block):
                yield block

    def _next_lines(self) -> list[Line]:
        lines, chars = [], 0
        for line in self._lines:
            lines.append(line)
            chars += len(line[1]) + 16
            if chars > _MAX_BLOCK_CHARS:
                break
        return lines

    def _plain_block(self, lines: list[Line]) -> np.ndarray | None:
        """Let NumPy read rows that hold nothing odd; the slow path names what is."""
        text = "".join(text for _, text in lines)
        marks = {mark for mark in ".," if mark != self._separator and mark in text} | set(self._decimal_mark)
        if len(marks) > 1 or not text.strip():
            return None
        if self._separator != ",":
            text = text.replace(",", ".")
        with suppress(ValueError):
            block = np.loadtxt(
                text.split("\n"), delimiter=self._separator.strip(" ") or None, comments=None, ndmin=2
            )
            if block.shape[1] == self.width and np.isfinite(block).all():
                self._decimal_mark = "".join(marks)
                return block
        return None

    def _rows(self, lines: Iterator[Line]) -> Iterator[tuple[int, list[str]]]:
        for number, text in lines:
            cells = _split(text, self._separator)
            if not any(cells) or _is_remark(text) or cells[: self.width] == self.header:
                continue
            if len(cells) < self.width and not text.endswith("\n"):
                raise row_error(self.path, number, "the file is cut off within this row")
            if len(cells) < self.width or any(cells[self.width :]):
                doubt = (
                    "; are commas also the decimal mark?"
                    if len(cells) > self.width and self._separator == ","
                    else ""
                )
                raise row_error(self.path, number, f"there are {len(cells)} cells, not {self.width}{doubt}")
            yield number, cells[: self.width]


def headed_table(
    path: PathLike, lines: Iterator[Line], is_header: Callable[[set[str]], bool]
) -> Table | None:
    """Return the table below the first row whose column keys satisfy `is_header`, or None without one."""
    for _, text in islice((line for line in lines if line[1].strip()), MAX_TITLE_ROWS):
        for separator in _SEPARATORS:
            header = _trimmed(_split(text.lstrip("# "), separator))
            if is_header({column_key(name) for name in header[: MAX_COLUMNS + 1]}):
                return Table(path, separator, header, len(header), lines)
    return None


def numeric_table(path: PathLike) -> Table:
    """Return a table of numbers only, which may or may not have a header."""
    lines = (line for line in read_lines(path, max_chars=64 * MAX_COLUMNS) if line[1].strip())
    head = list(islice(lines, 2 * MAX_TITLE_ROWS))
    shapes = Counter(shape for _, text in head if (shape := _numeric_shape(text)))
    if not shapes:
        raise InputError(f"{path} holds no rows of numbers" if head else f"{path} is empty")
    separator, width = max(shapes, key=lambda shape: (shapes[shape], shape[1]))
    header: list[str] = []
    while True:
        cells = _trimmed(_split(head[0][1].lstrip("# "), separator))
        numbers = [bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells]
        # A first row that is damaged must not pass for a title: every later row would move up.
        is_row = any(numbers) and (numbers[0] or not cells[0]) and (len(cells) == width or all(numbers))
        if is_row and not _is_remark(head[0][1]):
            return Table(path, separator, header, width, chain(head, lines))
        if len(cells) == width and not any(numbers):
            header = cells
        del head[0]


def _numeric_shape(text: str) -> tuple[str, int] | None:
    for separator in (*(separator for separator in _SEPARATORS if separator in text), ";"):
        cells = _trimmed(_split(text, separator))
        if cells and all(_NUMBER_LIKE.fullmatch(cell) for cell in cells):
            return separator, len(cells)
    return None


def _is_remark(text: str) -> bool:
    # A spreadsheet's errors, such as #DIV/0! and #N/A, are bad values and no remarks.
    return is_blank_or_remark(text) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?])", text)


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    if '"' in text:
        with suppress(csv.Error):
            return [
                cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            ]
    return [cell.strip() for cell in text.split(separator)]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells
