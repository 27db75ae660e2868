"""Octets as logs, Wireshark, xxd, hexdump and od print them: rows that each begin with an offset."""

import logging
import re
from collections.abc import Iterable, Iterator

from ntnfix.ntn_core.files.textfile import Line, PathLike, is_blank_or_remark, row_error

_LOG = logging.getLogger(__name__)
_ROW = re.compile(r"\s*(?:0x)?([0-9a-f]{2,16})(:\s+|\s+|$)(.*)", re.IGNORECASE)
_GROUP = re.compile(r"\s*((?:[0-9a-f]{2})+)(?!\S)", re.IGNORECASE)
_OFFSET_BASES = (16, 8, 10)
_MAX_OCTETS = 1 << 16  # to which a star may expand; a transport block is far shorter


def begins_dump(text: str) -> bool:
    """Tell a dump's first row from plain hex that happens to begin with zeros."""
    row = _ROW.match(text)
    first = _GROUP.match(row[3]) if row else None
    if row is None or first is None or row[1].strip("0"):
        return False
    return ":" in row[2] or (len(row[1]) > 2 and (len(row[1]) != len(first[1]) or len(row[2]) > 1))


def dumps_in(path: PathLike, lines: Iterable[Line]) -> Iterator[tuple[int, bytes]]:
    """Yield each dump's first row number and its octets. A log's own lines may stand between dumps."""
    first_row, octets, latest, repeats = 0, bytearray(), b"", False
    offset_digits = others = 0
    bases: tuple[int, ...] = _OFFSET_BASES  # in which the offsets so far have been right
    for number, text in lines:
        text = text.replace("\xa0", " ").rstrip()
        row = _ROW.match(text)
        if text.strip() == "*":  # the last row repeats up to the next offset
            repeats = True
            continue
        if row is not None and begins_dump(text):
            if octets:
                yield first_row, bytes(octets)
            first_row, octets, offset_digits, repeats = number, bytearray(), len(row[1]), False
        elif row is None or len(row[1]) != offset_digits or (row[3] and not _GROUP.match(row[3])):
            others += not is_blank_or_remark(text)
            continue
        readings = _readings(row[1], bases if octets else _OFFSET_BASES)
        offsets = readings.values()
        if repeats and latest:
            ends = (end for end in offsets if (end - len(octets)) % len(latest) == 0)
            octets += latest * ((min(next(ends, 0), _MAX_OCTETS) - len(octets)) // len(latest))
        # Plain `hexdump` prints little-endian words, so an odd length gains a zero that its last row denies.
        in_words = offset_digits == 7 and ":" not in row[2]
        if in_words and not row[3] and len(octets) - 1 in offsets:
            del octets[-1]
        if len(octets) not in offsets:
            raise row_error(
                path, number, f"the offset {row[1]} follows {len(octets)} octets; a row is missing"
            )
        bases = tuple(base for base, offset in readings.items() if offset == len(octets))
        latest, repeats = _octets(row[3], in_words), False
        octets += latest
    if octets:
        yield first_row, bytes(octets)
    if others:
        _LOG.info("%s: %d lines that are no part of a hex dump are passed over.", path, others)


def _readings(offset: str, bases: tuple[int, ...]) -> dict[int, int]:
    return {base: int(offset, base) for base in bases if int(max(offset.lower()), 16) < base}


def _octets(text: str, in_words: bool) -> bytes:
    """Return a row's octets, without the column that shows them as text and may itself look like hex."""
    octets, place = b"", 0
    while group := _GROUP.match(text, place):
        octets += bytes.fromhex(group[1])[:: -1 if in_words and len(group[1]) == 4 else 1]
        place = group.end()
        shown = "".join(chr(octet) if 32 <= octet < 127 else "." for octet in octets)
        if text.startswith("  ", place) and text[place:].replace(" ", "") == shown.replace(" ", ""):
            break
    return octets
