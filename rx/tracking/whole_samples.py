"""Recognises a delay that moves in whole samples, as a channel emulator's may. OpenAirInterface's does.

Every block of such a signal arrives at the same fraction of a sample. The staircase then counts as noise
on the delay, and its steps are neither outliers nor lost samples.
"""

import math

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.kernels.jit import subroutine
from ntnfix.rx.tracking.structs import ChannelState

# `whole_evidence` is a log-likelihood ratio for a staircase, against a delay that moves smoothly.
_SIGMAS = 4.0  # within which two fractions are the same
_ENOUGH = 9.0  # odds of 8000 to 1
_DISSENT = 3.0  # about one block in twenty holds a step, and arrives between two samples
_MOST = 10 * _DISSENT  # so that ten blocks in a row overturn it
_FEWEST_STEPS = 2  # a delay that stands still and then steps once has lost a sample


@subroutine
def note_delay(channel: ChannelState, range_m: float, variance_m2: float) -> None:
    """Take the delay of a block that was received."""
    sample_m = SPEED_OF_LIGHT_MPS / channel.sample_rate_hz
    samples = (range_m - channel.whole_anchor_m) / sample_m
    tolerance = _SIGMAS * math.sqrt(2 * variance_m2) / sample_m
    if abs(samples - round(samples)) < tolerance < 0.5:
        channel.whole_evidence = min(channel.whole_evidence - math.log(2 * tolerance), _MOST)
        channel.whole_steps += round(samples) != 0
        channel.whole_anchor_m += round(samples) * sample_m
    elif tolerance < 0.5:
        channel.whole_evidence -= _DISSENT
    if channel.whole_evidence <= 0:
        channel.whole_anchor_m, channel.whole_evidence, channel.whole_steps = range_m, 0.0, 0
        channel.step_variance_m2 = 0.0


@subroutine
def explains_outlier(channel: ChannelState) -> bool:
    """Say whether a block outside the gate is the first sign of a staircase, and if so allow for one.

    A smooth delay also keeps its fraction for a while now and then, but it then stays inside the gate.
    """
    if channel.step_variance_m2 or channel.whole_evidence < _ENOUGH or channel.whole_steps < _FEWEST_STEPS:
        return False
    channel.step_variance_m2 = (SPEED_OF_LIGHT_MPS / channel.sample_rate_hz) ** 2 / 12
    return True
