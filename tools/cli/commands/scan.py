"""`ntnfix scan`: the NR cells in a recording, or in a moment of a live input."""

import logging
from argparse import Namespace

from ntnfix.ntn_core.messages.codec import to_json
from ntnfix.ntn_core.messages.records import Block
from ntnfix.rx.acquisition.diagnosis import diagnose_recording
from ntnfix.rx.acquisition.scan import scan_recording
from ntnfix.rx.io.inputs import capture
from ntnfix.tools.cli.progress_bar import progress_bar
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE, NOTHING_FOUND

_LOG = logging.getLogger(__name__)
_LIVE_S = 0.17  # a little over the longest SSB period


def _line(block: Block) -> str:
    found = (
        f"PCI {block.pci:4d}  sample {block.start_sample:12.2f}  offset {block.cfo_hz:+9.0f} Hz  "
        f"SNR {block.snr_db:5.1f} dB"
    )
    if block.ssb_offset_hz:
        found += f"  SSB at {block.ssb_offset_hz / 1e6:+g} MHz"
    if not block.crc_ok:
        return f"{found}  PBCH not decoded"
    return (
        f"{found}  SFN {block.sfn}  half frame {block.half_frame}  SSB {block.ssb_index}  "
        f"k_SSB {block.k_ssb}  MIB {block.mib_hex}"
    )


def main(config: Config, args: Namespace) -> int:
    wanted = config.rx.scs_khz, config.rx.ssb_offset_hz, config.rx.max_doppler_hz
    duration_s, found = config.run.duration_s, False
    with capture(args.input, config.input, duration_s or _LIVE_S, duration_s) as recording:
        with progress_bar() as progress:
            for block in scan_recording(recording, *wanted, progress=progress, duration_s=duration_s):
                print(to_json(block) if args.json else _line(block), flush=True)
                found = True
        if found:
            return DONE
        _LOG.info("No cell was found in %s.", recording.name)
        for hint in diagnose_recording(recording, *wanted):
            _LOG.info("%s", hint)
    return NOTHING_FOUND
