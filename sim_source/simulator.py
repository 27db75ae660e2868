"""The simulated radio: IQ for wherever the beam is pointed, SIB19 from any modem, and the truth."""

import bisect
import math
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.messages.dwells import DWELL, Plan, Purpose, StreamInfo, clipped
from ntnfix.ntn_core.messages.records import SensorReading, Sib19Message, Truth
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.sim_source.channel.carriers import Second, Seconds
from ntnfix.sim_source.channel.faults import Blockage, ClockStep, Jammer, LostSamples
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.gnb.common_channels import CommonChannels
from ntnfix.sim_source.gnb.external.address import parse_address
from ntnfix.sim_source.gnb.external.relay import LONGEST_SPAN_S, Relay
from ntnfix.sim_source.gnb.interface import Gnb
from ntnfix.sim_source.gnb.system_information import Sib19Source
from ntnfix.sim_source.renderer import Renderer, Span
from ntnfix.sim_source.scenario import Scenario
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.terminal.antenna import Steering, array_info
from ntnfix.sim_source.terminal.front_end import JAMMER, jammer_row
from ntnfix.sim_source.truth import truth_at
from ntnfix.sim_source.uplink_simulator import UplinkSimulator

_MAX_UNREAD_RECORDS = 8192
_NEVER = 2**62
_SAMPLED_NOISE_S = (
    0.01  # of each second under an empty sky, which keeps the spectrum and the noise floor going
)


class Served(NamedTuple):
    """A plan's samples from `start` up to `end`."""

    start: int
    end: int
    windows: np.ndarray
    samples: np.ndarray  # the windows' end to end: int16 (length, channels, 2)
    lost_samples: int


class _Timeline:
    """The faults that begin and end at a sample."""

    def __init__(self, scenario: Scenario) -> None:
        settings = scenario.settings
        rate_hz = settings.sample_rate_hz

        def sample(time_s: float) -> int:
            return math.ceil(time_s * rate_hz)

        lost = settings.faults_of(LostSamples)
        self._gaps = [(sample(f.start_s), sample(f.start_s) + f.samples) for f in lost if f.flagged]
        self._slips = [(sample(f.start_s), float(f.samples)) for f in lost if not f.flagged]
        self._slips += [(sample(f.start_s), -f.step_s * rate_hz) for f in settings.faults_of(ClockStep)]
        self._blockages = [(sample(f.start_s), sample(f.end_s)) for f in settings.faults_of(Blockage)]
        jammers = settings.faults_of(Jammer)
        self._jammed = [(sample(f.start_s), sample(f.end_s)) for f in jammers]
        rows = [
            jammer_row(f, settings, int(scenario.draws.key(f"jammer {n}"))) for n, f in enumerate(jammers)
        ]
        self._jammers = np.array(rows, JAMMER)
        edges = {edge for pair in self._blockages + self._jammed for edge in pair}
        self._edges = sorted(edges | {start for start, _ in self._slips} | {_NEVER})

    def slip(self, sample: int) -> float:
        """Return how many samples the oscillator is ahead of the counter."""
        return sum(samples for start, samples in self._slips if start <= sample)

    def is_lost(self, start: int, end: int) -> bool:
        return any(first < end and start < last for first, last in self._gaps)

    def is_calm(self, start: int, end: int) -> bool:
        """Say whether no jammer is on and no sample is lost."""
        return not any(first < end and start < last for first, last in self._jammed + self._gaps)

    def served(self, dwells: np.ndarray) -> np.ndarray:
        for first, last in self._gaps:
            dwells = dwells[(dwells["start"] >= last) | (dwells["start"] + dwells["length"] <= first)]
        return dwells

    def span(self, first: int, end: int, start_s: float) -> Span:
        """Return as much from `first` up to `end` as no fault divides."""
        end = min(end, self._edges[bisect.bisect_right(self._edges, first)])
        blocked = any(start <= first < last for start, last in self._blockages)
        active = [start <= first < last for start, last in self._jammed]
        return Span(first, end, start_s, blocked, self._jammers[active] if active else self._jammers)


class Simulator:
    """Calls must come in the order of their samples, and may leave gaps."""

    def __init__(self, settings: SimSettings) -> None:
        array, rate_hz = array_info(settings), settings.sample_rate_hz
        self._relay = Relay(parse_address(settings.gnb), settings, self._locate) if settings.gnb else None
        self._scenario = self._relay.scenario if self._relay else Scenario(settings)
        drift_hz = self._scenario.lnb_drift.bound * settings.carrier_hz
        lnb_error_hz = abs(settings.front_end.lnb_offset_hz) + drift_hz
        self.info = StreamInfo(
            sample_rate_hz=rate_hz,
            center_frequency_hz=settings.carrier_hz - settings.signal.ssb_offset_hz,
            channels=array.subarrays_per_side**2 if array else 1,
            array=array,
            free_carrier=lnb_error_hz > 0,
            # As a data sheet would bound it.
            carrier_error_hz=1e6 * math.ceil(lnb_error_hz / 1e6),
        )
        self._seconds = Seconds(self._scenario)
        self._timeline = _Timeline(self._scenario)
        self._sib19 = Sib19Source(self._scenario)
        self._bursts = Bursts(settings, self._scenario.draws)
        self.common = (
            CommonChannels(self._scenario, self._bursts, self._sib19) if self._bursts.layouts else None
        )
        common = self.common
        self._uplink = UplinkSimulator(self._scenario, self._bursts, common, self._locate) if common else None
        self.gnb: Gnb | None = self._relay or self._uplink
        self._served_end = 0
        self._unheard: deque[tuple[int, int]] = deque()  # spans that the terminal has yet to answer
        self._steering = Steering(round(array.switch_time_s * rate_hz) if array else 0)
        self._unread: deque[Sib19Message | Truth] = deque(maxlen=_MAX_UNREAD_RECORDS)
        self._due_second = 0

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self._scenario, self._bursts, self.common)

    def prepare(self) -> None:
        """Do now what would hold up the first samples."""
        self._unread.extend(self._records_until(0))
        if self._uplink is not None:
            self._uplink.warm_up()

    def close(self) -> None:
        if self.gnb is not None:
            self.gnb.close()

    def transmit(self, sent: Transmission) -> bool:
        """Take a transmission ahead of its time, or return False if that has passed."""
        open_from = self._unheard[0][0] if self._unheard else self._served_end
        in_time = sent.time_s * self.info.sample_rate_hz >= open_from
        if in_time and self.gnb is not None:
            self.gnb.receive(sent)
        return in_time

    def heard(self, sample: float) -> None:
        """Take note that the terminal has read up to this sample, and has handed over its answers."""
        while self._unheard and self._unheard[0][1] <= sample:
            self._unheard.popleft()

    def serve(self, plan: Plan) -> Served | None:
        """Return the next part of a plan: all that cannot depend on an answer which is still to come.

        None means that the last part must be `heard` first. Where a plan is cut does not depend on how soon.
        """
        rate_hz, start, end = self.info.sample_rate_hz, max(plan.start, self._served_end), plan.end
        if self.gnb is not None:
            known = self._unheard[0][0] if self._unheard else start if plan.answers else math.inf
            if (ready_s := self.gnb.run(end / rate_hz, known / rate_hz)) < end / rate_hz:
                if self._unheard:
                    return None
                end = max(math.floor(ready_s * rate_hz), start + 1)
        if plan.answers:
            self._unheard.append((start, end))
        whole = (start, end) == (plan.start, plan.end)
        dwells = plan.dwells if whole else clipped(plan.dwells, start, end)
        return self._served(start, end, self._worth_rendering(dwells, start, end))

    def render(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """Return the windows and samples of a whole plan, for a terminal that answers nothing."""
        self._run_gnb(plan.end)
        return self._served(plan.start, plan.end, plan.dwells)[2:4]

    def stream(self, start: int, count: int, dwells: np.ndarray) -> np.ndarray | None:
        """Return every sample of a span, or None if it is lost. Between dwells the beam stays put."""
        self._run_gnb(start + count)
        pointings, self._served_end = self._steering.span(start, count, dwells), start + count
        return None if self._timeline.is_lost(start, start + count) else self._samples(pointings)

    def advance(self, sample: int) -> list[Sib19Message | Truth]:
        """Return the records that have fallen due, at each whole second up to this sample."""
        records = [*self._unread, *self._records_until(sample)]
        self._unread.clear()
        return records

    def sensor_readings(self, sample: int) -> tuple[SensorReading, ...]:
        """Return the readings that have arrived since the last call, up to this sample."""
        return tuple(self._scenario.sensors.readings(sample / self.info.sample_rate_hz))

    def _worth_rendering(self, dwells: np.ndarray, start: int, end: int) -> np.ndarray:
        """A blind search of noise alone finds nothing at great cost, so little of it is served."""
        blind = dwells["purpose"] == Purpose.SEARCH.value
        if not np.count_nonzero(blind) or not self._timeline.is_calm(start, end):
            return dwells
        rate_hz = self.info.sample_rate_hz
        seconds = {self._second_of(sample, self._timeline.slip(sample)) for sample in (start, end)}
        if any(len(self._seconds[index].carriers) for index in seconds):
            return dwells
        return dwells[~blind | (dwells["start"] % rate_hz < _SAMPLED_NOISE_S * rate_hz)]

    def _served(self, start: int, end: int, dwells: np.ndarray) -> Served:
        windows, self._served_end = self._timeline.served(dwells), end
        lost = int(dwells["length"].sum() - windows["length"].sum())
        return Served(start, end, windows, self._samples(self._steering.windows(windows)), lost)

    def _run_gnb(self, end: int) -> None:
        if self.gnb is not None:
            self.gnb.run(end / self.info.sample_rate_hz, math.inf)

    def _locate(self, time_s: float) -> tuple[Second, float]:
        rate_hz = self.info.sample_rate_hz
        slip = self._timeline.slip(sample := round(time_s * rate_hz))
        index = self._second_of(sample, slip)
        return self._seconds[index], time_s - index + slip / rate_hz

    def _samples(self, pointings: np.ndarray) -> np.ndarray:
        out = np.empty((int(pointings["length"].sum()), self.info.channels, 2), np.int16)
        if len(out) == 0:
            return out
        rate_hz, last = self.info.sample_rate_hz, pointings[-1]
        first, end = int(pointings["start"][0]), int(last["start"] + last["length"])
        while first < end:
            self._unread.extend(self._records_until(first))
            slip = self._timeline.slip(first)
            index = self._second_of(first, slip)
            start_s = (first - index * rate_hz + slip) / rate_hz
            second_end = max(math.ceil((index + 0.5) * rate_hz - slip), first + 1)
            longest = math.ceil(LONGEST_SPAN_S * rate_hz) if self._relay else _NEVER
            span = self._timeline.span(
                first, min(end, second_end, self._due_sample(), first + longest), start_s
            )
            second, end_s = self._seconds[index], start_s + (span.end - first) / rate_hz
            relayed = self._relay.downlink(second, end_s) if self._relay else None
            self._renderer.render(pointings, span, second, out, relayed)
            first = span.end
        return out

    def _second_of(self, sample: int, slip: float) -> int:
        return max(math.floor((sample + slip) / self.info.sample_rate_hz + 0.5), 0)

    def _due_sample(self) -> int:
        return math.ceil(self._due_second * self.info.sample_rate_hz)

    def _records_until(self, sample: int) -> list[Sib19Message | Truth]:
        records: list[Sib19Message | Truth] = []
        while (due := self._due_sample()) <= sample:
            time_s, slip = float(self._due_second), self._timeline.slip(due)
            second = self._seconds[self._second_of(due, slip)]
            truth = truth_at(self._scenario, second, time_s, slip / self.info.sample_rate_hz)
            if (uplink := self._uplink) is not None and uplink.preambles:
                truth = replace(truth, preambles=uplink.preambles, stray_preambles=uplink.stray_preambles)
            records.append(truth)
            received_blocks = self._renderer.received_blocks
            if self._relay:  # the true orbit must come first, or the gNB's own would be believed
                received_blocks[:] = _NEVER
            if self.common is None and (message := self._sib19.from_modem(second, time_s, received_blocks)):
                records.append(message)
            received_blocks[:] = 0
            self._due_second += 1
        return records


def warm_up(settings: SimSettings) -> None:
    """Load or compile every kernel that a run will need."""
    if settings.gnb:
        return  # it takes one terminal, and waits for it
    Simulator(settings.model_copy(update={"faults": ()})).stream(0, 64, np.empty(0, DWELL))
