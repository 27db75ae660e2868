"""CSV as people and spreadsheets save it: any separator, decimal commas, titles, blank rows.

The module `csv` alone finds neither titles nor decimal commas.
"""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, compress, islice

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import (
    MAX_LINE_CHARS,
    Line,
    PathLike,
    is_blank_or_remark,
    quoted,
    read_lines,
    row_error,
)

# Limits that bound what a damaged input can cost, each far above any real one.
MAX_COLUMNS = 1024
MAX_TITLE_ROWS = 100

_SEPARATORS = ("\t", ";", ",", "|", " ")  # the comma comes late, since it may be the decimal mark
_MAX_BLOCK_CHARS = 1 << 20  # design choice: NumPy's overhead vanishes, and memory stays small
_NUMBER_LIKE = re.compile(
    r"[-+−(]*[.,]?\d[-+−\d.,eij)]*( +[-+−] +[-+\d.,e]+[ij]\)?)?|[-+]?(nan|inf)", re.IGNORECASE
)
# What a row of units below the header may hold. Any other unit would change what the numbers mean.
_OUR_UNITS = frozenset(("", "s", "sec", "m", "mps", "deg", "degrees", "dbhz", "v"))
_MAX_CELL_LINES = 100
_NAME = re.compile(r"[^\W\d][^\d/]*")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d*)?")


def column_key(name: str) -> str:
    """Return a name without case or punctuation, so that "Time (s)" and "time_s" are the same."""
    name = unicodedata.normalize("NFKC", name).lower().replace("m/s", "mps").replace("°", "deg")
    return re.sub(r"[\W_]", "", name)


class TextTable:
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
        self._lines = _without_units(lines, separator) if header else lines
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

    def rows(self, skip: Callable[[int, InputError], None] | None = None) -> Iterator[tuple[int, list[str]]]:
        """Yield each data row's number and its `width` cells. `skip` is told of any other width."""
        return self._rows(self._lines, skip)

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

    def _rows(
        self, lines: Iterator[Line], skip: Callable[[int, InputError], None] | None = None
    ) -> Iterator[tuple[int, list[str]]]:
        for number, text in _continued(self.path, lines, self._separator):
            cells = _split(text, self._separator)
            if not any(cells) or _is_remark(text) or cells[: self.width] == self.header:
                continue
            if len(cells) >= self.width and not any(cells[self.width :]):
                yield number, cells[: self.width]
                continue
            cause = f"the row has {len(cells)} of {self.width} cells"
            if len(cells) < self.width and not text.endswith("\n"):
                cause = "the file is cut off within this row"
            elif len(cells) > self.width and self._separator == ",":
                cause += "; are commas also the decimal mark?"
            if skip is None:
                raise row_error(self.path, number, cause)
            skip(number, row_error(self.path, number, cause))


def headed_table(
    path: PathLike, lines: Iterator[Line], is_header: Callable[[set[str]], bool]
) -> TextTable | None:
    """Return the table below the first row whose column keys satisfy `is_header`, or None without one."""
    for _, text in islice((line for line in lines if line[1].strip()), MAX_TITLE_ROWS):
        for separator in _SEPARATORS:
            header = _trimmed(_split(text.lstrip("# "), separator))
            if is_header({column_key(name) for name in header[: MAX_COLUMNS + 1]}):
                return TextTable(path, separator, header, len(header), lines)
    return None


def numeric_table(path: PathLike) -> TextTable:
    """Return a table of numbers, which may or may not have a header. Columns of text are left out."""
    lines: Iterator[Line] = (line for line in read_lines(path, max_chars=64 * MAX_COLUMNS) if line[1].strip())
    head = list(islice(lines, 2 * MAX_TITLE_ROWS))
    if head and not any(_numeric_shape(text) for _, text in head):
        lines = _without_text_columns(chain(head, lines), head[-1][1])
        head = list(islice(lines, 2 * MAX_TITLE_ROWS))
    shapes = Counter(shape for _, text in head if (shape := _numeric_shape(text)))
    if not shapes:
        raise InputError(f"{path} holds no rows of numbers" if head else f"{path} is empty")
    separator, width = max(shapes, key=lambda shape: (shapes[shape], shape[1]))
    header: list[str] = []
    for start, (_, text) in enumerate(head):
        cells = _trimmed(_split(text.lstrip("# "), separator))
        numbers = sum(map(_is_number_like, cells))
        if len(cells) == width and not numbers and not (header and _are_units(cells)):
            header = cells
        if not numbers or _is_remark(text) or len(cells) not in (width, numbers):
            continue
        # A damaged first row must not pass for a title such as "rate,1e6": all rows would move up.
        if header or not _NAME.fullmatch(cells[0]) or _is_number_like(cells[0]):
            _refuse_doubtful_marks(path, head[start:], separator)
            return TextTable(path, separator, header, width, chain(head[start:], lines))
    raise InputError(f"{path} holds no rows of numbers")


def _without_units(lines: Iterator[Line], separator: str) -> Iterator[Line]:
    for line in lines:
        if not _are_units(_split(line[1], separator)):
            return chain([line], lines)
    return lines


def _are_units(cells: list[str]) -> bool:
    return _OUR_UNITS.issuperset(map(column_key, cells))


def _is_number_like(cell: str) -> bool:
    return _NUMBER_LIKE.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


def _numeric_shape(text: str) -> tuple[str, int] | None:
    for separator in (*(separator for separator in _SEPARATORS if separator in text), ";"):
        cells = _trimmed(_split(text, separator))
        if cells and all(map(_is_number_like, cells)):
            return separator, len(cells)
    return None


def _without_text_columns(lines: Iterator[Line], example: str) -> Iterator[Line]:
    separator = next((separator for separator in _SEPARATORS if separator in example), ";")
    numeric = [_is_number_like(cell) for cell in _split(example, separator)]
    for number, text in lines:
        cells = _split(text, separator)
        if len(cells) == len(numeric) and sum(numeric) >= 2:
            text = ";".join(compress(cells, numeric)) + "\n"
        yield number, text


def _refuse_doubtful_marks(path: PathLike, head: list[Line], separator: str) -> None:
    """Among whole numbers, 1,500 or 1.500 more likely has a thousands separator than decimals."""
    rows = [(row, _split(text, separator)) for row, text in head]
    marked = [(row, cell) for row, cells in rows for cell in cells if "," in cell or "." in cell]
    whole = any(cell.lstrip("-").isdigit() and cell.strip("-0") for _, cells in rows for cell in cells[1:])
    if marked and whole and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        row, cell = marked[0]
        raise row_error(
            path, row, f"{quoted(cell)} may have a thousands separator; save the file without them"
        )


def _continued(path: PathLike, lines: Iterator[Line], separator: str) -> Iterator[Line]:
    """Join the lines of a row that has a line break within a quoted cell."""
    for number, text in lines:
        if text.count('"') % 2 and f'{separator}"' in separator + text:
            for _, more in islice(lines, _MAX_CELL_LINES):
                text = f"{text.rstrip()} {more}"[:MAX_LINE_CHARS]
                if more.count('"') % 2:
                    break
            else:
                raise row_error(path, number, "a quotation mark is never closed")
        yield number, text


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
