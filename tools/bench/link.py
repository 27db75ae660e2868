"""How quickly the link answers a grant: its own CPU time, and the slots that it makes in real time."""

import statistics
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ntnfix.nav.navigator import Navigator
from ntnfix.ntn_core.messages.dwells import Batch, StreamInfo
from ntnfix.ntn_core.messages.records import Aid
from ntnfix.ntn_core.messages.uplink import AccessAttempt, Transmission, UplinkLog, UplinkSignal
from ntnfix.rx.io.base import Answerer
from ntnfix.rx.link.slot_loop import Link
from ntnfix.rx.loop import ReceiverLoop
from ntnfix.rx.settings import RxSettings
from ntnfix.tools.bench.result import Result, cpu_time_s, require
from ntnfix.tools.bench.watched import watch_demo
from ntnfix.tools.runtime.chain import _LocalFrontEnd
from ntnfix.tools.runtime.simulation import configured

# The gNB releases the terminal at once, so that it accesses again about once a second.
_SEED, _RELEASE_S, _DURATION_S = 5, 0.01, 40
_ON_TIME_PERCENT, _TARGET_MS, _REPEATS = 95, 1.4, 51
# After the default. That seed's round trip stays within 9.4 to 9.7 ms.
_K_OFFSETS_MS = (20, 17, 15, 14, 13, 12, 11)


class _TimedFrontEnd(_LocalFrontEnd):
    answer_s = 0.0  # of the last answer that was not empty

    def answer_with(self, answerer: Answerer) -> None:
        def timed(part: Batch) -> Sequence[Transmission]:
            before_s = time.process_time()
            if transmissions := answerer(part):
                self.answer_s = time.process_time() - before_s
            return transmissions

        super().answer_with(timed)


def run() -> Iterator[Result]:
    """From the response's samples to Msg3's: repeated, and once each in a run, where the caches are cold."""
    keys = {"sim.seed": _SEED, "sim.access.release_after_s": _RELEASE_S, "nav.height_m": 0.0}
    config = configured(keys, "ka-leo-1200")
    front_end, navigator = _TimedFrontEnd(config.sim, _DURATION_S, deque()), Navigator(config.nav)
    loop, aid, last_aid, last = ReceiverLoop(front_end, config.rx), None, None, None
    times_s, repeated_s, connections = [], None, 0
    for batch in loop.batches():
        for sent in batch.uplink.sent:
            if last is not None and (last.kind, sent.kind) == ("preamble", "msg3"):
                times_s.append(front_end.answer_s)
                repeated_s = repeated_s or _repeated_s(loop, config.rx, front_end.info, batch, last_aid, last)
            last = sent
        last_aid = aid or last_aid
        records = loop.process(replace(batch, aid=aid))[0]
        connections += sum(isinstance(one, AccessAttempt) and one.outcome == "connected" for one in records)
        replies = [reply for record in records for reply in navigator.answer(record)]
        aid = next((reply for reply in reversed(replies) if isinstance(reply, Aid)), None)
    require(connections >= 0.9 * len(times_s) > 10, "too few of the Msg3s were received")
    yield Result("response_to_msg3", 1e3 * (repeated_s or 0.0), "ms", target=_TARGET_MS)
    yield Result("response_to_msg3_in_a_run", 1e3 * statistics.median(times_s), "ms")


def _repeated_s(
    loop: ReceiverLoop,
    settings: RxSettings,
    info: StreamInfo,
    batch: Batch,
    aid: Aid | None,
    preamble: UplinkSignal,
) -> float:
    """Give the same batch to many links that have each sent the preamble."""
    nothing = Batch(0, 0, batch.windows[:0], batch.samples[:, :0])
    links = [Link(info, settings, lambda samples: samples) for _ in range(_REPEATS)]
    for link in links:
        for before in (nothing, replace(nothing, end=batch.start, aid=aid)):
            link.finish_batch(before, loop.receiver.published)
        link.hear(replace(nothing, end=batch.start, start=batch.start - 1, uplink=UplinkLog((preamble,))))
        link.take_bursts()
    batch = replace(batch, uplink=UplinkLog())

    def answer() -> None:
        (link := links.pop()).hear(batch)
        require([one.transmission() for one in link.take_bursts()], "a response was not answered")

    return cpu_time_s(answer, _REPEATS - 1)


def real_time(long: bool) -> Iterator[Result]:
    """The margin is the time from the end of the response to the start of Msg3."""
    duration_s = _DURATION_S * (3 if long else 1)
    percent, smallest_ms = _on_time(duration_s, "")
    yield Result("msg3_on_time", percent, "%", target=_ON_TIME_PERCENT, higher_is_better=True)
    yield Result("msg3_default_margin", smallest_ms, "ms")
    if percent < _ON_TIME_PERCENT:
        return
    for k_offset_ms in _K_OFFSETS_MS:
        percent, margin_ms = _on_time(duration_s, f"k_offset_ms = {k_offset_ms}")
        yield Result(f"msg3_on_time_in_{margin_ms:.1f}_ms", percent, "%")
        if percent < _ON_TIME_PERCENT:
            break
        smallest_ms = margin_ms
    yield Result("msg3_smallest_margin", smallest_ms, "ms")


def _on_time(duration_s: float, setting: str) -> tuple[float, float]:
    tables = f"[sim.access]\nrelease_after_s = {_RELEASE_S}\n{setting}\n"
    records = watch_demo(
        "--realistic", "--seed", _SEED, "--speed", 1, "--duration", duration_s, tables=tables
    )
    attempts = [one for _, _, one in records if isinstance(one, AccessAttempt) and one.margin_ms is not None]
    require(len(attempts) >= 5, "too few preambles were answered")
    missed = sum(one.missed_slots for one in attempts) / sum(one.msg3_grants for one in attempts)
    return 100 * (1 - missed), statistics.median(one.margin_ms or 0.0 for one in attempts)
