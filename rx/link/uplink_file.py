"""Writes the preambles as SigMF, which is as near as ntnfix comes to transmitting them."""

import json
import logging
import math
import os
from pathlib import Path

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.uplink import UplinkSignal
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.rx.io.journal.recorder import recording_paths

EXTENSION, EXTENSION_VERSION = "ntnfix_uplink", "1.0.0"

_CLOSING = b'\n], "annotations": []}\n'
_LOG = logging.getLogger(__name__)


class UplinkFile:
    """One capture for each preamble, placed by `core:global_index`. Both files are whole after each one.

    The samples are centred on the preamble's subcarriers, and hold its frequency offset and the fraction of
    a sample by which it begins after the capture does.
    """

    def __init__(self, stem: Path, overwrite: bool = False) -> None:
        self._meta_path, self._data_path = recording_paths(stem, overwrite)
        self._rate_hz: float | None = None  # set by the first preamble
        self._samples = 0
        self._failed = False
        try:
            self._meta_path.parent.mkdir(parents=True, exist_ok=True)
            self._data_path.write_bytes(b"")
            self._write_head()
        except OSError as error:
            raise InputError(f"cannot write the uplink to {self._meta_path}: {error.strerror}") from None

    def write(self, sent: UplinkSignal) -> None:
        """Add a preamble. A full disk ends the file with a warning, and the run goes on."""
        if sent.preamble is None or self._failed:
            return
        shape = sent.preamble.shape
        rate_hz = self._rate_hz = self._rate_hz or prach.baseband_rate_hz(shape)
        try:
            if rate_hz % shape.scs_hz or rate_hz < shape.length * shape.scs_hz:
                raise OSError(0, "The new cell's preambles need another sample rate")
            first = math.floor(sent.time_s * rate_hz)
            count, centre_hz = math.ceil(shape.duration_s * rate_hz) + 1, shape.centre_hz
            start_s = sent.time_s - first / rate_hz
            samples = prach.waveform(
                sent.preamble, rate_hz, count, start_s, centre_hz - sent.frequency_offset_hz
            )
            with self._data_path.open("ab") as data:
                data.write(samples.astype(np.dtype("<c8")).tobytes())
            facts = {
                "time_s": sent.time_s,
                "pci": sent.pci,
                "ssb_index": sent.ssb_index,
                "preamble_index": sent.preamble_index,
                "ra_rnti": sent.rnti,
                "frequency_offset_hz": sent.frequency_offset_hz,
                "u": sent.u,
                "v": sent.v,
            }
            if not self._samples:
                self._write_head()
            self._append(
                {
                    "core:sample_start": self._samples,
                    "core:global_index": first,
                    "core:frequency": sent.carrier_hz + centre_hz,
                    f"{EXTENSION}:preamble": facts,
                }
            )
            self._samples += count
        except OSError as error:
            self._failed = True
            _LOG.warning("The uplink's file %s ends here: %s.", self._meta_path, str(error.strerror).lower())

    def _write_head(self) -> None:
        fields: dict[str, object] = {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:recorder": "ntnfix",
            "core:description": "Random-access preambles that were computed, and never transmitted.",
            "core:extensions": [{"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}],
        }
        if self._rate_hz is not None:
            fields["core:sample_rate"] = self._rate_hz
        self._meta_path.write_bytes(f'{{"global": {json.dumps(fields)}, "captures": ['.encode() + _CLOSING)

    def _append(self, capture: dict[str, object]) -> None:
        with self._meta_path.open("r+b") as meta:
            meta.seek(-len(_CLOSING), os.SEEK_END)
            meta.write((",\n" if self._samples else "\n").encode() + json.dumps(capture).encode() + _CLOSING)
