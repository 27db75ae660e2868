import subprocess

import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.hex_dump import begins_dump, dumps_in

# Its last row reads as hex when it is shown as text, and the zeros make od fold rows into a star.
OCTETS = bytes(range(30, 46)) + bytes(48) + b"abcd"
SHOWN = "".join(chr(octet) if 32 <= octet < 127 else "." for octet in OCTETS)


def read(text):
    return list(dumps_in("dump", enumerate(text.splitlines(), 1)))


def rows(layout):
    return "".join(
        layout(at, OCTETS[at : at + 16], SHOWN[at : at + 16]) + "\n" for at in range(0, len(OCTETS), 16)
    )


LAYOUTS = {
    "srsran": lambda at, row, text: f"    {at:04x}: {row.hex(' ')}",
    "wireshark": lambda at, row, text: f"{at:04x}   {row.hex(' '):47}   {text}",
    "tshark": lambda at, row, text: f"{at:04X}  {row[:8].hex(' '):23}  {row[8:].hex(' '):23}   {text}",
    "xxd": lambda at, row, text: f"{at:08x}: {row.hex(' ', -2):39}  {text}",
    "tcpdump": lambda at, row, text: f"\t0x{at:04x}:  {row.hex(' ', -2):39}  {text}",
    "hexdump -C": lambda at, row, text: f"{at:08x}  {row.hex(' '):48}  |{text}|",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_dumps_among_the_lines_of_a_log(layout):
    dump = rows(LAYOUTS[layout])

    assert read(f"12:00:00 SIB19\n{dump}\n2026 was a year\n{dump}") == [(2, OCTETS), (9, OCTETS)]


@pytest.mark.parametrize("flags", ["-Ax -tx1z", "-Ad -tx1 -v", "-tx1 -v", "-tx1", "-x -v"])
@pytest.mark.parametrize("octets", [OCTETS, OCTETS[:-1]], ids=["even", "odd"])
def test_what_od_prints(flags, octets):
    printed = subprocess.run(["od", *flags.split()], input=octets, capture_output=True, check=True).stdout

    assert read(printed.decode()) == [(1, octets)]


def test_a_missing_row_is_named():
    lines = rows(LAYOUTS["xxd"]).splitlines()

    with pytest.raises(InputError, match="row 3: the offset 00000030 follows 32 octets"):
        read("\n".join(lines[:2] + lines[3:]))


@pytest.mark.parametrize("text", ["00 00 40 ed", "0000 40ed 4006", "00:00:40:ed", "000040ed"])
def test_plain_hex_that_begins_with_zeros_is_no_dump(text):
    assert not begins_dump(text)
