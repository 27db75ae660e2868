"""In which half frame each satellite sends its bursts, and the cell layout that goes with it."""

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb.cell import CellLayout, cell_layout
from ntnfix.sim_source.settings import SimSettings

_HOPPING_PASSES = 1024  # after which the draws of their phases repeat


class Bursts:
    """`period` and `phases` count half frames. A pass has the phase `phases[pass_id % len(phases)]`."""

    def __init__(self, settings: SimSettings, draws: Draws) -> None:
        self.period = round(settings.signal.ssb_period_ms * 1e-3 / HALF_FRAME_S)
        self.layouts: dict[int, CellLayout] = {}  # by phase; none while a modem hands SIB19 over
        allowed = list(range(self.period))
        if settings.network.ephemeris == "air":
            if settings.signal.scs_khz == 240:
                raise InputError(
                    "The simulator sends no SIB1 beside an SSB of 240 kHz; use --ephemeris modem."
                )
            self.layouts = {phase: found for phase in allowed if (found := cell_layout(settings, phase))}
            allowed = list(self.layouts)
        if settings.has_fixed_cells and settings.network.precompensation == "moving":
            raise InputError('The cells are Earth-fixed, so their precompensation cannot be "moving".')
        if not allowed:
            raise InputError(
                f"At {settings.signal.scs_khz} kHz, bursts every {settings.signal.ssb_period_ms} ms leave no "
                "room for SIB1 and SIB19; use --ephemeris modem, or a longer period without beam hopping."
            )
        passes = np.arange(_HOPPING_PASSES if settings.signal.beam_hopping_ms else 1)
        self.phases = np.array(allowed)[(len(allowed) * draws.uniform("burst", passes)).astype(int)]

    def layout_of(self, pass_id: int) -> CellLayout:
        return self.layouts[self.phases[pass_id % len(self.phases)]]
