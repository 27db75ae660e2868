"""The plans that the scheduler makes from a cell table."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr import numerology
from ntnfix.rx.control.beam.placement import forecast_dwells
from ntnfix.rx.control.beam.scheduler import Scheduler
from ntnfix.rx.control.cells.cell_table import CellTable
from ntnfix.rx.control.cells.handover import HandoverPolicy
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry
from tests.support.cells import INFO, RANGE_M, RATE_HZ, make_cell, make_table, silence

BLOCK_S = numerology.block_s(120e3)
FIRST_BLOCK_S = numerology.CASES["D"].block_start_s(20)


class Client:
    """Wants a stretch of every frame."""

    kind = DwellKind.ACCESS_RESPONSE

    def __init__(self, from_s, length_s, urgent=False):
        self.from_s, self.length_s, self.urgent = from_s, length_s, urgent

    def spans_s(self, cell, from_s, to_s):
        frames = range(math.ceil((from_s - self.from_s) / 0.01), math.ceil((to_s - self.from_s) / 0.01))
        return [(self.from_s + frame / 100, self.from_s + frame / 100 + self.length_s) for frame in frames]


def plans_for(table, duration_s=1.0, clients=(), real_time=False, **settings):
    info, rx = replace(INFO, real_time=real_time), RxSettings(**settings)
    scheduler = Scheduler(info, rx, table, HandoverPolicy(table, rx, True), BLOCK_S, clients)
    plans = [scheduler.plan(0)]
    while plans[-1].end < duration_s * RATE_HZ:
        plans.append(scheduler.plan(plans[-1].end))
    for plan in plans:
        assert np.all(plan.dwells["start"] >= plan.start) and np.all(ends(plan.dwells) <= plan.end)
    dwells = np.concatenate([plan.dwells for plan in plans])
    assert np.all(dwells["start"][1:] - ends(dwells)[:-1] >= INFO.array.switch_time_s * RATE_HZ)
    return plans, dwells


def ends(dwells):
    return dwells["start"] + dwells["length"]


def held(dwells, from_s, length_s, rate_mps=0.0):
    """Count the frames of the first second in which one dwell holds this stretch of network time."""
    sent_s = from_s + np.arange(99)[:, None] / 100 + np.array([0, length_s])
    first, last = (RATE_HZ * (SPEED_OF_LIGHT_MPS * sent_s + RANGE_M) / (SPEED_OF_LIGHT_MPS - rate_mps)).T
    return int(((dwells["start"] <= first[:, None]) & (ends(dwells) >= last[:, None])).any(axis=1).sum())


@pytest.mark.parametrize("rate_mps", [-7000.0, 7000.0])
def test_every_block_of_the_serving_cell_is_held_in_under_2_percent_of_the_time(rate_mps):
    _, dwells = plans_for(make_table(make_cell(1, 60, rate_mps=rate_mps)))

    assert held(dwells, FIRST_BLOCK_S, BLOCK_S, rate_mps) == 99
    assert dwells["length"].sum() < 0.02 * RATE_HZ
    assert set(dwells["tag"]) == {DwellKind.TRACK, DwellKind.LOBE_CHECK, DwellKind.BEAM_SURVEY}


def test_a_neighbour_whose_blocks_collide_takes_a_few_and_no_more():
    _, dwells = plans_for(make_table(make_cell(1, 60), make_cell(2, 50)), neighbours=True)

    assert 96 <= held(dwells[dwells["pci"] == 1], FIRST_BLOCK_S, BLOCK_S) < 99
    assert held(dwells[dwells["pci"] == 2], FIRST_BLOCK_S, BLOCK_S) >= 2


@pytest.mark.parametrize(
    ("serving_deg", "first"), [(60, (1, DwellKind.BEAM_SURVEY)), (40, (3, DwellKind.AIDED_SEARCH))]
)
def test_silence_means_a_new_beam_when_high_and_a_new_satellite_when_low(serving_deg, first):
    table = make_table(make_cell(1, serving_deg), forecasts_deg={2: 45, 3: 70})
    silence(table.serving, 0.0)

    _, dwells = plans_for(table, 0.1)

    searches = dwells[np.isin(dwells["tag"], [DwellKind.BEAM_SURVEY, DwellKind.AIDED_SEARCH])]
    assert searches[["pci", "tag"]][0].item() == first and set(searches["pci"]) == {1, 2, 3}
    assert DwellKind.SKY not in dwells["tag"]


def test_without_a_cell_all_the_time_goes_to_the_sky():
    plans, dwells = plans_for(CellTable())

    assert set(dwells["tag"]) == {DwellKind.POWER_SURVEY, DwellKind.SKY}
    assert dwells["length"].sum() > 0.97 * plans[-1].end  # the rest goes to turning the beam


@pytest.mark.parametrize(("from_s", "length_s"), [(7e-3, 250e-6), (FIRST_BLOCK_S - 1e-4, 1.1e-4)])
def test_a_client_gets_all_that_it_asks_for_and_costs_no_block(from_s, length_s):
    table = make_table(make_cell(1, 60, rate_mps=5000.0))

    _, dwells = plans_for(table, clients=[Client(from_s, length_s)])

    assert held(dwells[dwells["tag"] == Client.kind], from_s, length_s, 5000.0) == 99
    assert held(dwells, FIRST_BLOCK_S, BLOCK_S, 5000.0) >= 98


@pytest.mark.parametrize(
    ("serving_deg", "urgent", "patient"), [(60, False, True), (40.5, False, False), (60, True, False)]
)
def test_plans_are_short_only_when_a_quick_answer_may_be_needed(serving_deg, urgent, patient):
    table = make_table(make_cell(1, serving_deg), forecasts_deg={2: 70})

    plans, _ = plans_for(table, clients=[Client(7e-3, 1e-4, urgent)], real_time=True)

    assert {plan.patient for plan in plans} == {patient} and (len(plans) < 30) == patient


@pytest.mark.parametrize("halves", [1, 2, 4, 16])
@pytest.mark.parametrize(("scs_hz", "l_max"), [(30e3, 8), (120e3, 64)])
def test_the_second_look_for_a_successor_holds_its_block_whatever_time_it_keeps(scs_hz, l_max, halves):
    geometry = SsbGeometry(replace(INFO, center_frequency_hz=11.7e9), scs_hz)
    cell = make_cell(1, 60, ssb_index=0, geometry=geometry, l_max=l_max, halves=halves)
    forecast = make_table(cell, forecasts_deg={2: 60}).forecasts[2]

    dwells = forecast_dwells(forecast, cell, 12_345, attempt=1)

    period = halves * geometry.half_samples
    for first in dwells[0].start + np.linspace(0, period, 500, endpoint=False):
        assert any(one.start <= first and first + geometry.block_samples <= one.end for one in dwells)
