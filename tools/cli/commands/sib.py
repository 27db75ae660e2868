"""`ntnfix sib`: what each cell broadcasts, in a recording or in a moment of a live input."""

import json
import logging
import math
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.acquisition.diagnosis import diagnose_recording
from ntnfix.rx.acquisition.scan import scan_recording
from ntnfix.rx.decoding.reader import SiTransmission
from ntnfix.rx.decoding.survey import CellSurvey, in_time_order, survey_cells
from ntnfix.rx.io.files import Recording
from ntnfix.rx.io.inputs import capture
from ntnfix.tools.cli.progress_bar import progress_bar
from ntnfix.tools.cli.sib_text import SibText
from ntnfix.tools.outputs.clashes import refuse_to_replace
from ntnfix.tools.outputs.pcap import PcapWriter
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE, NOTHING_FOUND

_LOG = logging.getLogger(__name__)
_LIVE_S = 0.35  # a little over two of SIB1's periods; SIB19's is often no longer


def main(config: Config, args: Namespace) -> int:
    if args.pcap:
        refuse_to_replace(Path(args.pcap), args.input)
        if Path(args.pcap).is_file() and Path(args.pcap).stat().st_size and not config.outputs.overwrite:
            raise InputError(f"{args.pcap} exists; choose another place, or add --overwrite")
    text, pcap, duration_s = SibText(), None, config.run.duration_s
    with ExitStack() as stack:
        recording = stack.enter_context(capture(args.input, config.input, duration_s or _LIVE_S, duration_s))
        if args.pcap:
            pcap = stack.enter_context(PcapWriter(args.pcap))
        cells, count = list(_cells(recording, config)), 0
        for one in in_time_order(cells):
            count += 1
            for line in [_json_line(one)] if args.json else text.lines(one):
                print(line, flush=True)
            if pcap:
                pcap.write(one.time_s, one.block, pci=one.pci, sfn=one.sfn, slot=one.slot)
        for line in text.totals():
            print(line)
        for cell in cells:
            if cell.problem:
                _LOG.info("PCI %d: %s", cell.pci, cell.problem)
        if not cells:
            _LOG.info("No cell was found in %s.", recording.name)
            for hint in diagnose_recording(recording, *_search(config)):
                _LOG.info("%s", hint)
    return DONE if count else NOTHING_FOUND


def _search(config: Config) -> tuple[float | None, float | None, float | None]:
    return config.rx.scs_khz, config.rx.ssb_offset_hz, config.rx.max_doppler_hz


def _cells(recording: Recording, config: Config) -> Iterator[CellSurvey]:
    duration_s = config.run.duration_s
    for tuning in recording.tunings():
        with progress_bar() as progress:
            blocks = list(scan_recording(tuning, *_search(config), progress=progress, duration_s=duration_s))
        yield from survey_cells(tuning, blocks, _end(tuning, duration_s))


def _end(recording: Recording, duration_s: float | None) -> float:
    """Return the sample at which the scan stopped. It counts only the samples that a recording holds."""
    left = (duration_s or math.inf) * recording.info.sample_rate_hz
    for start, length in recording.segments[["start", "length"]].tolist():
        if left < length:
            return start + left
        left -= length
    return math.inf


def _json_line(one: SiTransmission) -> str:
    when = {"time_s": round(one.time_s, 9), "pci": one.pci, "sfn": one.sfn, "slot": one.slot}
    epoch = {} if one.window_end_s is None else {"window_end_s": round(one.window_end_s, 9)}
    return json.dumps({**when, "kind": one.kind, "uper": one.block.hex(), "fields": one.fields, **epoch})
