"""IQ as a table of text: columns of I and Q, or of complex numbers as MATLAB and NumPy write them."""

import cmath
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted, row_error
from ntnfix.ntn_core.files.texttable import TextTable, numeric_table
from ntnfix.rx.io.files.contents import ByteRange, Contents, from_matrix, spool

SUFFIXES = (".csv", ".tsv", ".txt")

_TEXT = re.compile(rb"(\xef\xbb\xbf)?[\t -~]*([\r\n][\t -~]*){4,}")
_IN_PHASE = re.compile(r"(i|inphase|re|real)(data|samples?|value|ch|v)?(\d*)")
_QUADRATURE = re.compile(r"(q|quadrature|im|imag|imaginary)(data|samples?|value|ch|v)?(\d*)")
_TIME_COLUMNS = ("time_s", "time", "t", "t_s", "seconds")
# A rate below this means that the time column is not in seconds.
_LEAST_RATE_HZ = 1e5
_FEWEST_TO_COUNT = 16  # noise rises through this many rows with a chance of 1 in 16!, or 5e-14
_BLOCK_ROWS = 8192
_LONGEST_ROW_BYTES = 1 << 16
_FLOAT = np.dtype(np.float64)


def looks_like_text(region: ByteRange) -> bool:
    return _TEXT.fullmatch(region.take(0, 4096)) is not None


class _Survey:
    """Which columns never change and which only rise, as padding and counters do."""

    def __init__(self, width: int) -> None:
        self.rows = 0
        self.constant, self.rising = np.ones(width, bool), np.ones(width, bool)
        self.first = self.last = np.empty((0, width))

    def passed(self, block: np.ndarray) -> bytes:
        steps = np.diff(block, axis=0, prepend=self.last)
        self.constant &= (steps == 0).all(axis=0)
        self.rising &= (steps >= 0).all(axis=0)
        self.first, self.last = (self.first if self.rows else block[:1]), block[-1:]
        self.rows += len(block)
        return block.tobytes()


def open_text(path: Path, file: ByteRange, files: ExitStack, *, datatype_given: bool) -> Contents:
    if file.size > _LONGEST_ROW_BYTES and not re.search(rb"[\r\n]", file.take(0, _LONGEST_ROW_BYTES)):
        raise InputError("its first row is too long; put one sample in each row")
    is_complex = any(cell.rstrip(")").endswith(("i", "j")) for cell in _first_row(path))
    table = numeric_table(path)
    width = table.width * (2 if is_complex else 1)
    survey = _Survey(width)
    region = spool(map(survey.passed, _complex_blocks(table) if is_complex else table.blocks()), files)
    columns = list(range(width)) if is_complex else _named_columns(table) or _varying_columns(table, survey)

    def rows(first: int, count: int) -> np.ndarray:
        return region.values(first * width * _FLOAT.itemsize, _FLOAT, count * width).reshape(-1, width)[
            :, columns
        ]

    if survey.rows < len(columns):
        raise InputError("it has fewer rows than columns; put one sample in each row")
    contents = from_matrix(rows, (survey.rows, len(columns)), datatype_given=datatype_given)
    contents.sample_rate_hz = None if is_complex else _rate_hz(table, survey)
    return contents


def _first_row(path: Path) -> list[str]:
    return next((cells for _, cells in numeric_table(path).rows()), [])


def _complex_blocks(table: TextTable) -> Iterator[np.ndarray]:
    rows = ([_complex(table, row, cell) for cell in cells] for row, cells in table.rows())
    while block := list(islice(rows, _BLOCK_ROWS)):
        yield np.array(block).view(_FLOAT)


def _complex(table: TextTable, row: int, cell: str) -> complex:
    try:
        value = complex(cell.replace("i", "j").replace(",", ".").replace("+-", "-").replace(" ", ""))
    except ValueError:
        value = cmath.nan
    if not cmath.isfinite(value):
        raise row_error(table.path, row, f"{quoted(cell)} is not a finite complex number")
    return value


def _named_columns(table: TextTable) -> list[int]:
    """Return the columns of I and Q in turn, for each channel that the header names."""
    in_phase, quadrature = (
        {match[3]: index for index, name in enumerate(table.columns) if (match := names.fullmatch(name))}
        for names in (_IN_PHASE, _QUADRATURE)
    )
    channels = sorted(in_phase.keys() & quadrature.keys(), key=lambda number: (len(number), number))
    return [column for channel in channels for column in (in_phase[channel], quadrature[channel])]


def _varying_columns(table: TextTable, survey: _Survey) -> list[int]:
    counters = survey.rising & ~survey.constant & (survey.rows >= _FEWEST_TO_COUNT)
    columns = np.flatnonzero(~counters).tolist()
    if len(columns) > 2:
        columns = np.flatnonzero(~counters & ~survey.constant).tolist() or columns[:2]
    if not columns or (len(columns) > 1 and len(columns) % 2):
        raise InputError(
            f"it is unclear which of its {table.width} columns are I and Q; name them in a header"
        )
    return columns


def _rate_hz(table: TextTable, survey: _Survey) -> float | None:
    column = table.find(*_TIME_COLUMNS)
    if column is None or survey.constant[column]:
        return None
    if not survey.rising[column]:
        raise InputError(f"time runs backwards in its column {quoted(table.header[column])}")
    rate_hz = (survey.rows - 1) / float(survey.last[0, column] - survey.first[0, column])
    return round(rate_hz, 0) if rate_hz >= _LEAST_RATE_HZ else None
