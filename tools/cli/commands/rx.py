"""`ntnfix rx`: the receiver alone."""

import logging
from argparse import Namespace
from contextlib import closing

from ntnfix.ntn_core.messages.codec import to_json
from ntnfix.ntn_core.messages.records import Epoch, Observable, Record
from ntnfix.rx.io.inputs import is_live
from ntnfix.rx.process import ReceiverJob, run_receiver
from ntnfix.tools.cli.terminal import progress_view
from ntnfix.tools.outputs.clashes import refuse_impossible_recording, refuse_to_replace_inputs
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE, NOTHING_FOUND
from ntnfix.tools.runtime.system import as_recorded, receiver_job

_LOG = logging.getLogger(__name__)


def _line(seen: Observable) -> str:
    parts = (
        ("pseudorange {:.2f} m", seen.pseudorange_m),
        ("rate {:.3f} m/s", seen.pseudorange_rate_mps),
        ("azimuth {:.3f} deg", seen.azimuth_deg),
        ("elevation {:.3f} deg", seen.elevation_deg),
        ("C/N0 {:.1f} dB-Hz", seen.cn0_dbhz),
    )
    measured = "  ".join(text.format(value) for text, value in parts if value is not None)
    return f"{seen.time_s:7.1f} s  PCI {seen.sat_id} beam {seen.beam_id}  {measured}"


def main(config: Config, args: Namespace) -> int:
    refuse_to_replace_inputs(config, args.config, args.input)
    refuse_impossible_recording(config, streams=is_live(args.input))
    config = as_recorded(config, args.input)
    # A file is only printed, unless asked: several may be read at once, and none should take the port.
    publishes = is_live(args.input) or "observables" in config.endpoints.model_fields_set
    endpoints = config.endpoints.beside("iq", args.input) if publishes else None
    job = ReceiverJob(**receiver_job(config, args.input, endpoints))
    status = NOTHING_FOUND
    with closing(progress_view(navigates=False)) as progress:

        def show(record: Record) -> None:
            nonlocal status
            progress.feed(record)
            progress.tick()
            for observable in record.observables if isinstance(record, Epoch) else ():
                print(to_json(observable) if args.json else _line(observable), flush=True)
                status = DONE

        run_receiver(job, show)
    if status == NOTHING_FOUND:
        _LOG.info("Nothing was measured: that takes a second of a cell. 'ntnfix scan' shows what is there.")
    return status
