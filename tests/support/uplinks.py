"""A cell with an uplink, for tests of PUSCH and PUCCH."""

from dataclasses import replace

from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.rrc.sib1 import Carrier, RachConfig, Uplink


def cell_with(scs_hz=120e3, rbs=32, precoded=False, **config):
    carrier, rach = Carrier(scs_hz, 0, rbs), RachConfig(0, msg3_transform_precoding=precoded)
    uplink = Uplink((carrier,), carrier, rach=rach, **config)
    uplink_hz = 29_500.02e6 if scs_hz > 30e3 else 1995.1e6
    return replace(
        CellProfile.assumed(None, scs_hz), uplink=uplink, uplink_hz=uplink_hz, pci=301, k_offset_ms=20
    )
