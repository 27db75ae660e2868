"""Keeps a dish's rotator on the satellite while its base turns, pitches and rolls."""

import math
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.messages.records import Aid
from ntnfix.rx.io.settings import PointingSettings
from ntnfix.rx.sensors.stabiliser import Stabiliser, unit_vectors

# Design choices. A ship pitches 0.5° in this time, and a rotator on a serial line takes no more commands.
_INTERVAL_S = 0.1
_AID_LASTS_S = 5.0


class RotatorAid:
    def __init__(self, stabiliser: Stabiliser, settings: PointingSettings) -> None:
        self._stabiliser, self._settings = stabiliser, settings
        self._aid: Aid | None = None
        self._due_s = -math.inf

    def due(self, new_aid: Aid | None, now_s: float) -> Aid | None:
        """Return where to point now, in the frame of the base, or None if the last command stands."""
        if not self._stabiliser.is_active or self._settings.controller != "rotctld":
            return new_aid
        aid = self._aid = new_aid or self._aid
        if aid is None or now_s < self._due_s or now_s - aid.time_s > _AID_LASTS_S:
            return None
        self._due_s, there_s = now_s + _INTERVAL_S, now_s + self._settings.rotator_lag_s
        local_from_base = self._stabiliser.local_from_array(np.array([there_s]))[0]
        predictions, ahead_s = [], there_s - aid.time_s
        for told in aid.predictions:
            local = unit_vectors(told.u + told.u_rate_per_s * ahead_s, told.v + told.v_rate_per_s * ahead_s)
            u, v, up = (local @ local_from_base).tolist()
            if up > 0:
                predictions.append(replace(told, u=u, v=v, u_rate_per_s=0.0, v_rate_per_s=0.0))
        return Aid(aid.time_s, tuple(predictions))
