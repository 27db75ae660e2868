"""The simulator's cost: its two kernels, and a second of signal in each pacing."""

import time
from collections.abc import Iterator

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import direction_cosines
from ntnfix.ntn_core.kernels.tones import PADDING, fill_tone, sum_tones
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.ntn_core.messages.records import Sib19Message, Truth
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, SSB_SUBCARRIERS
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.scenario import STRETCH_S, Scenario
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator, warm_up
from ntnfix.sim_source.terminal.front_end import fill_noise
from ntnfix.tools.bench.result import Result, cpu_time_s, require

_SETTINGS = SimSettings(seed=1)
_CALLS = 100
_WINDOW, _LEAD = 1240, 70  # samples around a block, and before it
_PLANS_PER_S = 10


def run() -> Iterator[Result]:
    warm_up(_SETTINGS)
    yield _noise()
    yield _symbol()
    plans = _tracking_plans()
    yield _lockstep(plans)
    yield _stream("source_every_sample", _SETTINGS, 0.3)
    yield _stream(
        "source_every_sample_air",
        SimSettings.model_validate({"seed": 1, "network": {"ephemeris": "air"}}),
        0.5,
    )
    yield _stream("source_every_sample_hybrid", SimSettings(seed=1, array="hybrid"), 0.8)


def _noise() -> Result:
    count, random = 8192, np.random.default_rng(0)
    out = np.empty((2, count), np.float32)
    ours_s = cpu_time_s(lambda: [fill_noise(np.uint64(1), n * count, count, out) for n in range(_CALLS)])
    plain_s = cpu_time_s(lambda: [random.standard_normal((2, count), np.float32) for _ in range(_CALLS)], 3)
    require(abs(2 * out.var() - 1) < 0.05, "the simulated noise has the wrong power")
    per_sample_ns = 1e9 / _CALLS / count
    return Result("source_noise", ours_s * per_sample_ns, "ns a sample", plain_s * per_sample_ns)


def _symbol() -> Result:
    count, step_cycles = 274, (1 + 2e-5) / 256
    elements = np.exp(2j * np.pi * np.random.default_rng(0).random(SSB_SUBCARRIERS)).astype(np.complex64)
    spacing, out, _ = work = np.empty((3, 2, count + PADDING), np.float32)

    def ours() -> None:
        for _ in range(_CALLS):
            fill_tone(1 + 0j, step_cycles, count, spacing)
            sum_tones(elements, count, work)

    def plain() -> np.ndarray:
        return np.polyval(elements[::-1], np.exp(2j * np.pi * step_cycles * np.arange(count)))

    ours_s = cpu_time_s(ours) / _CALLS
    require(np.allclose(out[0, :count] + 1j * out[1, :count], plain(), atol=0.01), "the symbol is wrong")
    return Result("source_ofdm_symbol", 1e6 * ours_s, "µs", 1e6 * cpu_time_s(plain))


def _tracking_plans() -> list[Plan]:
    """Return the plans of a receiver that follows the serving beam, made from the truth."""
    scenario, rate_hz = Scenario(_SETTINGS), _SETTINGS.sample_rate_hz
    burst_s = Bursts(_SETTINGS, scenario.draws).phases[0] * HALF_FRAME_S
    plans = []
    for truth in Simulator(_SETTINGS).advance(round((STRETCH_S - 1) * rate_hz)):
        assert isinstance(truth, Truth)
        (satellite,) = truth.satellites
        sent_s = truth.time_s - satellite.pseudorange_m / SPEED_OF_LIGHT_MPS
        wait_s = (burst_s + scenario.case.block_start_s(satellite.ssb_index) - sent_s) % FRAME_S
        later_s = np.arange(wait_s, 1, FRAME_S) * (1 + satellite.pseudorange_rate_mps / SPEED_OF_LIGHT_MPS)
        dwells = np.zeros(len(later_s), DWELL)
        dwells["start"] = np.maximum(np.round((truth.time_s + later_s) * rate_hz) - _LEAD, 0)
        dwells["length"], dwells["aperture"] = _WINDOW, 1.0
        dwells["u"], dwells["v"] = direction_cosines(
            *np.radians((satellite.azimuth_deg, satellite.elevation_deg))
        )
        dwells["u"][::2] += 0.005
        for part in np.array_split(dwells, _PLANS_PER_S):
            plans.append(Plan(int(part["start"][0]), int(part["start"][-1]) + _WINDOW, part))
    return plans


def _lockstep(plans: list[Plan]) -> Result:
    simulator, messages = Simulator(_SETTINGS), 0
    simulator.advance(0)
    before_s = time.process_time()
    for plan in plans:
        simulator.render(plan)
        messages += sum(isinstance(record, Sib19Message) for record in simulator.advance(plan.end))
    spent_s, seconds = time.process_time() - before_s, len(plans) / _PLANS_PER_S
    require(messages >= seconds - 1, "the rendered windows held no blocks")
    return Result("source_tracked_windows", 1e3 * spent_s / seconds, "ms a second", target=8.0)


def _stream(name: str, settings: SimSettings, target_cores: float) -> Result:
    """Stream the second after the first, by when every SIB1 has been encoded, with the beam on the cell."""
    simulator, count = Simulator(settings), round(FRAME_S * settings.sample_rate_hz)
    frames = round(1 / FRAME_S)
    truth = simulator.advance(0)[0]
    assert isinstance(truth, Truth)
    aim = np.zeros(1, DWELL)
    aim["length"], aim["aperture"] = 1, 1.0
    aim["u"], aim["v"] = direction_cosines(
        *np.radians((truth.satellites[0].azimuth_deg, truth.satellites[0].elevation_deg))
    )
    for frame in range(frames):
        simulator.stream(frame * count, count, aim[: frame == 0])
    before_s = time.process_time()
    for frame in range(frames, 2 * frames):
        samples = simulator.stream(frame * count, count, aim[:0])
    spent_s = time.process_time() - before_s
    assert samples is not None
    by_symbol = np.var(samples[: count // 512 * 512, 0].reshape(-1, 1024), axis=1)
    require(by_symbol.max() > 1.25 * np.median(by_symbol), "the stream held no signal")
    return Result(name, spent_s, "cores", target=target_cores)
