"""Source, receiver and navigator in one process. It gives the fixes of `demo --speed max`."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.ntn_core.messages.dwells import Batch, Plan
from ntnfix.ntn_core.messages.records import Aid, Fix, Record, Truth
from ntnfix.ntn_core.messages.uplink import UplinkLog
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
        self._plans: deque[Plan] = deque()
        self._truths = truths

    def submit(self, plan: Plan) -> None:
        super().submit(plan)
        self._plans.append(plan)

    def read(self) -> Batch:
        plan = self._plans.popleft()
        if plan.start >= self._end:
            raise EOFError
        self._served()
        windows, samples = self._simulator.render(plan)
        due = self._simulator.advance(plan.end)
        self._truths.extend(record for record in due if isinstance(record, Truth))
        sib19 = tuple(record for record in due if not isinstance(record, Truth))
        lost = int(plan.dwells["length"].sum() - windows["length"].sum())
        sensors = self._simulator.sensor_readings(plan.end)
        uplink = UplinkLog(acknowledgements=tuple(self._simulator.acknowledgements(plan.end)))
        return Batch(
            plan.start,
            plan.end,
            windows,
            as_complex(samples),
            lost,
            sib19=sib19,
            uplink=uplink,
            sensors=sensors,
        )

    def close(self) -> None:
        self._plans.clear()


def run_chain(
    sim: SimSettings,
    rx: RxSettings,
    nav: NavSettings,
    duration_s: float,
    almanac: Almanac | None = None,
    stored: Prior | None = None,
) -> Iterator[Record]:
    """Yield every record of the run: a second's Truth, later its Epoch, then what the navigator answers."""
    truths: deque[Truth] = deque()
    loop = ReceiverLoop(_LocalFrontEnd(sim, duration_s, truths), rx, almanac)
    navigator, scorer = Navigator(nav, stored), Scorer()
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
