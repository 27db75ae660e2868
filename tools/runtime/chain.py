"""Source, receiver and navigator in one process. It gives the fixes of `demo --speed max`."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.messages.records import Aid, Fix, Record, Truth
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.rx.io.lockstep import Lockstep
from ntnfix.rx.io.stream import as_complex
from ntnfix.rx.loop import ReceiverLoop
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from ntnfix.tools.runtime.scorer import Scorer


class _LocalFrontEnd(Lockstep):
    def __init__(self, settings: SimSettings, duration_s: float, truths: deque[Truth]) -> None:
        super().__init__()
        self._simulator = Simulator(settings)
        self.info = replace(self._simulator.info, real_time=False)
        self._end = duration_s * self.info.sample_rate_hz
        self._truths = truths

    def transmit(self, transmissions: Sequence[Transmission]) -> None:
        for sent in transmissions:
            self._simulator.transmit(sent)

    def read(self) -> Batch | None:
        if self._plans[0].start >= self._end:
            raise EOFError
        part = self._simulator.serve(self._plans[0])
        assert part is not None  # each part has been heard by now
        batch = self._take(
            Batch(part.start, part.end, part.windows, as_complex(part.samples), part.lost_samples)
        )
        if batch is None:
            return None
        due = self._simulator.advance(batch.end)
        self._truths.extend(record for record in due if isinstance(record, Truth))
        sib19 = tuple(record for record in due if not isinstance(record, Truth))
        return replace(batch, sib19=sib19, sensors=self._simulator.sensor_readings(batch.end))

    def _report_heard(self, sample: int) -> None:
        self._simulator.heard(sample)

    def close(self) -> None:
        self._simulator.close()


def run_chain(
    sim: SimSettings,
    rx: RxSettings,
    nav: NavSettings | Navigator,
    duration_s: float,
    almanac: Almanac | None = None,
) -> Iterator[Record]:
    """Yield every record of the run: a second's Truth, later its Epoch, then what the navigator answers."""
    truths: deque[Truth] = deque()
    with closing(_LocalFrontEnd(sim, duration_s, truths)) as front_end:
        loop = ReceiverLoop(front_end, rx, almanac)
        navigator, scorer = nav if isinstance(nav, Navigator) else Navigator(nav), Scorer()
        aid = None
        for batch in loop.batches():
            while truths:
                scorer.add(truths[0])
                yield truths.popleft()
            records, _ = loop.process(batch if aid is None else replace(batch, aid=aid))
            aid = None
            for record in records:
                yield record
                for reply in navigator.answer(record):
                    aid = reply if isinstance(reply, Aid) else aid
                    yield scorer.score(reply) if isinstance(reply, Fix) else reply
