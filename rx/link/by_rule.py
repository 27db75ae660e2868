"""Replays the access in a recording of extension 1.1.0.

Its simulator granted no slots. It took Msg3 and later signals by rule, and acknowledged them in a message
beside the samples.
"""

from collections import deque
from contextlib import suppress

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import Batch, StreamInfo
from ntnfix.ntn_core.messages.uplink import UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.rx.control.cells.published import PublishedCell
from ntnfix.rx.dwell_requests import DwellKind, chosen_windows
from ntnfix.rx.link.random_access import Listening, Procedure
from ntnfix.rx.tracking.monopulse import sum_beam

_GRANT_S = 0.4  # for which that release waited to send Msg3


class RuleReplay:
    def __init__(self, info: StreamInfo, cell: PublishedCell, procedure: Procedure) -> None:
        self._info, self._cell, self._procedure = info, cell, procedure
        self._data: deque[UplinkSignal] = deque(maxlen=8)

    def take(self, batch: Batch) -> None:
        procedure, rules = self._procedure, self._procedure.rules
        for sent in batch.uplink.sent:
            if sent.kind == "msg3":
                heard_s = self._cell.arrival_s(sent.network_s) + rules.k_mac_s
                procedure.note_msg3(sent, None, heard_s + rules.contention_timer_s)
            elif sent.kind == "data":
                self._data.append(sent)
        procedure.note_slot(read=True)
        for reply in batch.uplink.acknowledgements:
            if reply.rnti != getattr(procedure.state, "rnti", None):
                continue
            procedure.connect(reply.time_s)
            procedure.note_heard(reply.time_s)
            for sent in self._data:
                if sent.network_s == reply.network_s and reply.advance_steps is not None:
                    procedure.take_command(sent, reply.advance_steps)
        self._read_responses(batch)

    def _read_responses(self, batch: Batch) -> None:
        procedure, reader, rate_hz = self._procedure, self._cell.reader, self._info.sample_rate_hz
        chosen, now_s = batch.windows["tag"] == DwellKind.ACCESS_RESPONSE, batch.end / rate_hz
        for _, window, samples in chosen_windows(batch.windows, batch.samples, chosen):
            if reader is None or not isinstance(state := procedure.state, Listening):
                return
            timing, beam = (
                self._cell.frames(window.start / rate_hz),
                sum_beam(samples, self._info.array)[None],
            )
            for slot in state.slots:
                for _, block in reader.read_response(timing, slot, state.preamble.rnti, beam, window.start):
                    with suppress(InputError):
                        procedure.take_response(mac.decode_response(block), now_s, now_s + _GRANT_S)
