"""Writes what the link sends as SigMF, which is as near as ntnfix comes to transmitting it."""

import json
import logging
import math
import os
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.uplink import UplinkSignal
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.ntn_core.nr.channels.pusch import Pusch
from ntnfix.rx.io.journal.recorder import recording_paths
from ntnfix.rx.io.sigmf_names import link_stem
from ntnfix.rx.link.uplink import Burst

EXTENSION, EXTENSION_VERSION = "ntnfix_uplink", "1.1.0"

_CLOSING = b'\n], "annotations": []}\n'
_LOG = logging.getLogger(__name__)


class UplinkFiles:
    """`STEM` holds the preambles, and `STEM-link` the rest: one capture each, placed by `core:global_index`.

    The samples hold the frequency offset, and the fraction of a sample by which the signal starts late.
    """

    def __init__(self, stem: Path, overwrite: bool = False) -> None:
        recording_paths(link_stem(stem), overwrite)  # refuses before the first pair is replaced
        self._preambles = _Captures(stem, overwrite, "Random-access preambles")
        self._slots = _Captures(link_stem(stem), overwrite, "Slots of PUSCH and PUCCH")

    def write(self, burst: Burst) -> None:
        if burst.channel is None:
            self._write_preamble(burst.signal)
        else:
            self._write_slot(burst)

    def _write_preamble(self, sent: UplinkSignal) -> None:
        """The capture is centred on the preamble's subcarriers."""
        assert sent.preamble is not None
        shape = sent.preamble.shape
        if (rate_hz := self._preambles.rate_for(prach.baseband_rate_hz(shape), shape.scs_hz)) is None:
            return
        first, start_s = _placed(sent, rate_hz)
        count, centre_hz = math.ceil(shape.duration_s * rate_hz) + 1, shape.centre_hz
        samples = prach.waveform(sent.preamble, rate_hz, count, start_s, centre_hz - sent.frequency_offset_hz)
        facts = _facts(sent) | {"preamble_index": sent.preamble_index, "ra_rnti": sent.rnti}
        self._preambles.add(samples, first, sent.carrier_hz + centre_hz, "preamble", facts)

    def _write_slot(self, burst: Burst) -> None:
        """The capture is a whole slot of the whole carrier."""
        sent, channel, content = burst
        assert channel is not None
        size = 2 ** math.ceil(math.log2(2 * abs(channel.point_a_hz) / channel.scs_hz))
        if (rate_hz := self._slots.rate_for(size * channel.scs_hz, channel.scs_hz)) is None:
            return
        first, start_s = _placed(sent, rate_hz)
        samples = burst.samples(
            rate_hz, channel.slot_samples(rate_hz) + 1, start_s, -sent.frequency_offset_hz
        )
        facts = _facts(sent) | asdict(channel) | {"rnti": sent.rnti}
        facts |= (
            {"kind": sent.kind, "block": content.hex()} if isinstance(content, bytes) else {"ack": content}
        )
        self._slots.add(
            samples, first, sent.carrier_hz, "pusch" if isinstance(channel, Pusch) else "pucch", facts
        )


def _placed(sent: UplinkSignal, rate_hz: float) -> tuple[int, float]:
    first = math.floor(sent.time_s * rate_hz)
    return first, sent.time_s - first / rate_hz


def _facts(sent: UplinkSignal) -> dict[str, object]:
    return {
        name: getattr(sent, name) for name in ("time_s", "pci", "ssb_index", "frequency_offset_hz", "u", "v")
    }


class _Captures:
    """Both files are whole after each capture. A full disk ends them with a warning, and the run goes on."""

    def __init__(self, stem: Path, overwrite: bool, content: str) -> None:
        self._meta_path, self._data_path = recording_paths(stem, overwrite)
        self._content = content
        self._rate_hz: float | None = None  # set by the first capture
        self._samples = 0
        self._ended = False
        try:
            self._meta_path.parent.mkdir(parents=True, exist_ok=True)
            self._data_path.write_bytes(b"")
            self._write_head()
        except OSError as error:
            raise InputError(f"cannot write the uplink to {self._meta_path}: {error.strerror}") from None

    def rate_for(self, least_hz: float, scs_hz: float) -> float | None:
        """Return the file's sample rate, or None if it has ended."""
        self._rate_hz = self._rate_hz or least_hz
        if not self._ended and (self._rate_hz % scs_hz or self._rate_hz < least_hz):
            self._end("the new cell's signals need another sample rate")
        return None if self._ended else self._rate_hz

    def add(
        self, samples: np.ndarray, first: int, frequency_hz: float, key: str, facts: dict[str, object]
    ) -> None:
        capture = {
            "core:sample_start": self._samples,
            "core:global_index": first,
            "core:frequency": frequency_hz,
            f"{EXTENSION}:{key}": facts,
        }
        try:
            with self._data_path.open("ab") as data:
                data.write(samples.astype(np.dtype("<c8")).tobytes())
            if not self._samples:
                self._write_head()
            with self._meta_path.open("r+b") as meta:
                meta.seek(-len(_CLOSING), os.SEEK_END)
                meta.write(
                    (",\n" if self._samples else "\n").encode() + json.dumps(capture).encode() + _CLOSING
                )
            self._samples += len(samples)
        except OSError as error:
            self._end(str(error.strerror).lower())

    def _end(self, cause: str) -> None:
        self._ended = True
        _LOG.warning("The uplink's file %s ends here: %s.", self._meta_path, cause)

    def _write_head(self) -> None:
        fields: dict[str, object] = {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:recorder": "ntnfix",
            "core:description": f"{self._content} that were computed, and never transmitted.",
            "core:extensions": [{"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}],
        }
        if self._rate_hz is not None:
            fields["core:sample_rate"] = self._rate_hz
        self._meta_path.write_bytes(f'{{"global": {json.dumps(fields)}, "captures": ['.encode() + _CLOSING)
