"""System information as a capture file that Wireshark dissects with no setting changed.

The format is pcapng. Each packet is an exported PDU that names the RRC dissector, and its comment gives the
cell, frame and slot. Wireshark's MAC-NR framing is not used, since a user would first have to enable it.
"""

import struct
from pathlib import Path
from typing import Self

from ntnfix.tools.outputs.whole_files import writing

_SECTION_BLOCK, _INTERFACE_BLOCK, _PACKET_BLOCK = 0x0A0D0D0A, 1, 6
_BYTE_ORDER_MARK = 0x1A2B3C4D
_COMMENT_OPTION = 1
_EXPORTED_PDU_LINK = 252
_DISSECTOR_TAG = 12  # Wireshark's exported_pdu_tlvs.h


def _padded(octets: bytes) -> bytes:
    return octets + bytes(-len(octets) % 4)


def _only_option(code: int, value: bytes) -> bytes:
    """Return one option and the end of the list. An exported PDU's tags have the same layout."""
    return struct.pack(">HH", code, len(value)) + _padded(value) + bytes(4)


def _block(kind: int, body: bytes) -> bytes:
    length = struct.pack(">I", len(body) + 12)
    return struct.pack(">I", kind) + length + body + length


class PcapWriter:
    """The file is whole after every packet."""

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        with writing(self._path):
            self._file = self._path.open("wb")
        section = _block(_SECTION_BLOCK, struct.pack(">IHHq", _BYTE_ORDER_MARK, 1, 0, -1))
        self._put(section + _block(_INTERFACE_BLOCK, struct.pack(">HHI", _EXPORTED_PDU_LINK, 0, 0)))

    def write(self, time_s: float, transport_block: bytes, *, pci: int, sfn: int, slot: int) -> None:
        """`time_s` counts from the start of the input, or from 1970 where the input is dated."""
        packet = _only_option(_DISSECTOR_TAG, _padded(b"nr-rrc.bcch.dl.sch")) + transport_block
        head = struct.pack(">IQII", 0, max(round(time_s * 1e6), 0), len(packet), len(packet))
        comment = _only_option(_COMMENT_OPTION, f"PCI {pci}, SFN {sfn}, slot {slot}".encode())
        self._put(_block(_PACKET_BLOCK, head + _padded(packet) + comment))

    def _put(self, octets: bytes) -> None:
        with writing(self._path):
            self._file.write(octets)
            self._file.flush()

    def close(self) -> None:
        with writing(self._path):
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
