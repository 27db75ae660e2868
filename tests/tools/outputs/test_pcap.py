import shutil
import subprocess

import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.rrc import sib1, sib19
from ntnfix.tools.outputs.pcap import PcapWriter
from tests.support.sib1 import CELL

FIELDS = (
    "frame.time_epoch",
    "frame.comment",
    "nr-rrc.offsetToPointA",
    "nr-rrc.positionX_r17",
    "_ws.malformed",
)


def test_tshark_dissects_both_messages_while_the_file_is_still_open(tmp_path):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    state = sib19.StateVector((1.3e6, 0, 7e6), (0, 7000, 0))
    satellite = sib19.encode(sib19.Sib19(sib19.NtnConfig(ephemeris=state)), wrapped=True)

    with PcapWriter(tmp_path / "si.pcap") as pcap:
        pcap.write(0.25, sib1.encode(CELL) + bytes(3), pci=1007, sfn=1023, slot=79)
        pcap.write(1.5, satellite + bytes(9), pci=3, sfn=8, slot=1)
        command = [
            "tshark",
            "-n",
            "-r",
            tmp_path / "si.pcap",
            "-Tfields",
            *(f"-e{name}" for name in FIELDS),
        ]
        shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert [line.split("\t") for line in shown.splitlines()] == [
        ["0.250000000", "PCI 1007, SFN 1023, slot 79", "24", "", ""],
        ["1.500000000", "PCI 3, SFN 8, slot 1", "", "1000000", ""],
    ]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*si\.pcap"):
        PcapWriter(tmp_path / "absent" / "si.pcap")
