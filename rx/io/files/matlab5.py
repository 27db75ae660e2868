"""The variables of a MATLAB file of version 5 to 7, left on disk: SciPy's reader loads each one whole."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files.contents import PIECE_BYTES, ByteRange, SampleReader, spool, stored_matrix
from ntnfix.rx.io.files.variables import Variable, joined

HEADER_BYTES = 128
# Limits that bound what a damaged input can cost, each far above any real one.
MAX_VARIABLES = 10_000
MAX_NESTING = 8

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES = 2, range(6, 16)
_COMPLEX_FLAG = 0x800
_DAMAGED = "its MATLAB data is damaged"


def variables(region: ByteRange, files: ExitStack) -> Iterator[Variable]:
    order = "<" if region.take(HEADER_BYTES - 2, 2) == b"IM" else ">"
    body = region.part(HEADER_BYTES, region.size - HEADER_BYTES)
    # One temporary file takes every variable in turn, each padded as an uncompressed one is.
    if any(kind == _COMPRESSED for kind, _ in _elements(body, order)):
        body = spool(_inflated(body, order), files)
    for kind, element in _elements(body, order):
        if kind == _MATRIX:
            yield from _matrix(element, order, None, 0)


def _elements(region: ByteRange, order: str) -> Iterator[tuple[int, ByteRange]]:
    offset = 0
    for _ in range(MAX_VARIABLES):
        if offset + 8 > region.size:
            return
        kind, size = struct.unpack(order + "II", region.take(offset, 8))
        if kind >> 16:  # up to four bytes share eight with their tag
            yield kind & 0xFFFF, region.part(offset + 4, kind >> 16)
            offset += 8
        else:
            yield kind, region.part(offset + 8, size)
            offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflated(body: ByteRange, order: str) -> Iterator[bytes]:
    for kind, element in _elements(body, order):
        size = 0
        for piece in _inflate(element) if kind == _COMPRESSED else _with_tag(kind, element, order):
            size += len(piece)
            yield piece
        yield bytes(-size % 8)


def _with_tag(kind: int, element: ByteRange, order: str) -> Iterator[bytes]:
    yield struct.pack(order + "II", kind, element.size)
    yield from element.pieces()


def _inflate(element: ByteRange) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    try:
        for piece in element.pieces():
            while piece and not inflater.eof:
                yield inflater.decompress(piece, PIECE_BYTES)
                piece = inflater.unconsumed_tail
        yield inflater.flush()
    except zlib.error:
        raise InputError(_DAMAGED) from None


def _integers(element: ByteRange, order: str) -> list[int]:
    return element.values(0, np.dtype(order + "u4"), min(element.size // 4, 32)).tolist()


def _matrix(element: ByteRange, order: str, path: str | None, depth: int) -> Iterator[Variable]:
    parts = _elements(element, order)
    head = [part for _, part in islice(parts, 3)]
    if len(head) < 3 or head[0].size < 4:
        return
    flags, shape = _integers(head[0], order)[0], tuple(_integers(head[1], order)[::-1])
    name = path or head[2].take(0, 256).decode("latin-1")
    if flags & 0xFF == _STRUCT_CLASS and set(shape) == {1} and depth < MAX_NESTING:
        for field, (_, value) in zip(_field_names(parts, order), parts, strict=False):
            yield from _matrix(value, order, f"{name}.{field}", depth + 1)
    elif flags & 0xFF in _NUMERIC_CLASSES and name and 0 not in shape:
        count = 2 if flags & _COMPLEX_FLAG else 1
        planes = list(islice(parts, count))
        if len(planes) < count or any(kind not in _NUMBERS for kind, _ in planes):
            raise InputError(_DAMAGED)
        stored = [(plane, np.dtype(order + _NUMBERS[kind])) for kind, plane in planes]
        yield Variable(name, shape, count == 2, _rows(stored, shape))


def _field_names(parts: Iterator[tuple[int, ByteRange]], order: str) -> list[str]:
    head = [part for _, part in islice(parts, 2)]
    width = sum(_integers(head[0], order)[:1]) if len(head) == 2 else 0
    if width == 0:
        return []
    names = head[1].take(0, PIECE_BYTES).decode("latin-1")
    return [names[start : start + width].partition("\0")[0] for start in range(0, len(names), width)]


def _rows(planes: list[tuple[ByteRange, np.dtype]], shape: tuple[int, ...]) -> SampleReader:
    def rows(first: int, count: int) -> np.ndarray:
        real, *imaginary = (stored_matrix(*plane, shape)(first, count) for plane in planes)
        return joined(real, imaginary[0]) if imaginary else real

    return rows
