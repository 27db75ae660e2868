"""What the keys of [sim] become with another project's gNB, whatever a scenario or a file says."""

from typing import Any

from ntnfix.ntn_core.settings import Section
from ntnfix.sim_source.gnb.external.address import parse_address

# It is one cell in one beam, which each satellite in turn points at one place. The modem gives the orbit.
_IMPOSED: dict[str, dict[str, Any]] = {
    "network": {"cells": "unchanged", "beams": "fixed", "ephemeris": "modem"},
    "signal": {"ssb_offset_hz": 0.0, "traffic_load": 0.0},
}
_DEFAULTS: dict[str, dict[str, Any]] = {"network": {"announce_switch": True}, "signal": {}}


def with_gnb(given: dict[str, Any]) -> dict[str, Any]:
    """`carrier_hz` is then the carrier's centre, and the SSB lies wherever the gNB puts it."""
    try:
        address = parse_address(given["gnb"])
    except ValueError:
        return given  # which the key's own check reports
    filled = given | {"carrier_hz": address.downlink_hz, "sample_rate_hz": address.sample_rate_hz}
    for name, imposed in _IMPOSED.items():
        table = given.get(name, {})
        if isinstance(table, Section):
            table = table.model_dump(exclude_unset=True)
        if isinstance(table, dict):
            filled[name] = _DEFAULTS[name] | table | imposed
    return filled
