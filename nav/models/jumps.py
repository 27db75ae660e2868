"""The table of jumps: which states may change at an instant, how far, and how often.

`filter.effects` applies a row, and `integrity.jump_test` judges them all alike. An error that is there all
the time is no jump: it has a state, and perhaps a kind in the `bank`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ntnfix.nav.models import state as x
from ntnfix.nav.models.measurements import AZIMUTH, ELEVATION, RANGE, RATE, ROUND_TRIP, SIDESLIP, SPEED
from ntnfix.nav.models.scales import PASS_S
from ntnfix.ntn_core.messages.events import EventCode

# Rates, per hour. A jump of more than a few sigmas outweighs any of them within two epochs, so they decide
# only between causes that look alike. The slower of two neighbouring classes stays inside the bounds' tail
# of 5 % for OFTEN and SOMETIMES, and falls outside it for the others.
AGAIN, OFTEN, SOMETIMES, SELDOM, HARDLY = 60.0, 3.0, 0.6, 0.02, 5e-4
# Probabilities at a break, which is a new satellite or a new time base: all that went unseen shows there.
LIKELY, POSSIBLE, UNLIKELY = 0.1, 0.01, 0.002

# What a jump does besides adding variance.
(
    RESTART_BIAS,
    HIDDEN,  # the clock took up what the last satellite would have shown of it
    TURN,
    EXCLUDE,
    REFLECT,
    RESTORE,
    DRIVE,
    CRUISE,
    STOP,
    SKIP,  # the row is not used
    END_SLIP,
    DROP_LOG,
    DROP_COMPASS,
) = (1 << bit for bit in range(13))


class Jump(NamedTuple):
    """Each state that is named gains a variance of (weight × size)². `burst` likewise sets a noise."""

    cause: str
    shows_in: tuple[int, ...]  # the kinds whose conflict prompts the test; with none, every break does
    per_hour: float
    at_break: float = 0.0
    recurs: bool = False  # for RECURRENCE_S after one, its rate is AGAIN
    sizes: tuple[float, float] = (1.0, 1.0)  # the least and the greatest, evenly likely in the logarithm
    terminal: Mapping[int, float] = {}
    satellite: Mapping[int, float] = {}
    burst: Mapping[int, float] = {}
    effects: int = 0
    needs: str = ""  # an attribute of `Circumstances`
    event: EventCode | None = None
    text: str = ""  # {} stands for the satellite
    # One satellite cannot tell a move from a wrong ephemeris. Until this many have been heard since the jump,
    # the bounds therefore cover a move of its size.
    witnesses: int = 0


_ANGLES, _RANGING = (AZIMUTH, ELEVATION), (RATE, RANGE, ROUND_TRIP)
_WITHIN_EPOCH_S = 3**-0.5  # a step of frequency comes anywhere in the second before it is seen
_OWN_STEP = {x.DRIFT: 1, x.BIAS: _WITHIN_EPOCH_S}
_SATELLITE_STEP = {x.SATELLITE_FREQUENCY: 1, x.SATELLITE_TIME: _WITHIN_EPOCH_S}
_STEPS_MPS = (1.0, 64.0)  # from a TCXO's noise in an epoch to 0.2 ppm
_DIPS_MPS = (0.5, 8.0)  # each second: 0.5 ppm in 20 s at most
_DISTANCES_M = (64.0, 2.6e5)  # from beyond the ordinary errors to the next orbital plane
_MOVES_M = (256.0, _DISTANCES_M[1])
_SHIFT = {x.EAST: 1, x.NORTH: 1}
_VELOCITY = {x.VELOCITY_EAST: 1, x.VELOCITY_NORTH: 1}
CARRIED_M, _CARRIED_S = 600.0, 30.0  # a move that passes for a dip: a car's speed for as long as one lasts
# A wrong ephemeris errs in velocity too, by three times the orbital rate.
_FAULT = {x.SATELLITE_TIME: 1, x.ORBIT: 1, x.ORBIT + 1: 1, x.ORBIT + 2: 1}
_FAULT_RATES = dict.fromkeys((x.SATELLITE_FREQUENCY, x.TRANSPONDER), 3e-3)
_MOVE = "a move of the terminal"
_MOVED = "The terminal seems to have been moved, unless the ephemeris is wrong."
_TURNED = "The angles have jumped: the antenna was turned, or is on a side lobe or a reflection."

_OSCILLATORS = (
    Jump(
        "a step of the receiver's clock",
        (RANGE,),
        OFTEN,
        recurs=True,
        effects=RESTART_BIAS,
        event=EventCode.CLOCK_STEP,
        text="The receiver's clock stepped, or samples were lost.",
    ),
    Jump("a step of the receiver's frequency", _RANGING, OFTEN, 0, True, _STEPS_MPS, terminal=_OWN_STEP),
    Jump(
        "a dip of the receiver's frequency",
        _RANGING,
        OFTEN,
        recurs=True,
        sizes=_DIPS_MPS,
        terminal=_OWN_STEP | {x.DIP: 1},
        burst={x.DIPPING: 1},
        needs="as_declared",
    ),
    Jump("a step of the LNB", (RATE,), OFTEN, 0, True, (1.0, 6e4), terminal={x.CARRIER: 1}, needs="lnb"),
    Jump(
        "a step of a satellite's time",
        (RANGE,),
        SELDOM,
        recurs=True,
        sizes=_DISTANCES_M,
        satellite={x.SATELLITE_TIME: 1},
        event=EventCode.SATELLITE_EXCLUDED,
        text="Satellite {} has jumped in time, so only the changes of its range are still used.",
    ),
    Jump("a step of a satellite's frequency", _RANGING, SOMETIMES, 0, True, (1.0, 16.0), {}, _SATELLITE_STEP),
    Jump(
        "a dip of a satellite's frequency",
        _RANGING,
        SOMETIMES,
        recurs=True,
        sizes=_DIPS_MPS,
        terminal={x.DIP: 1},
        satellite=_SATELLITE_STEP,
        burst={x.DIPPING: 1},
        needs="as_declared",
    ),
    Jump("a step of the carrier", (RATE,), SOMETIMES, 0, True, (1.0, 4e3), satellite={x.TRANSPONDER: 1}),
)
CLOCK_STEP, FREQUENCY_STEP = _OSCILLATORS[:2]

_SIGNAL = (
    Jump("an outlier that nothing could check", (), 0, POSSIBLE, effects=SKIP),
    Jump("an unannounced beam", (RANGE,), OFTEN, 0, True, (8.0, 8.0), satellite={x.CHAIN_BIAS: 1}),
    Jump(
        "a change of the feeder link",
        (RANGE, ROUND_TRIP),
        SELDOM,
        recurs=True,
        sizes=_DISTANCES_M,
        terminal={x.SATELLITE_DELAY: 1},
        satellite={x.SATELLITE_TIME: 1},
        needs="feeder",
    ),
    # What an echo 10 dB down adds to the rate. The faster it fades, the more.
    Jump("echoes", (RATE, RANGE), OFTEN, POSSIBLE, True, (1.0, 4.0), burst={x.FAST_ECHO: 1}),
    Jump("echoes", (RATE,), OFTEN, POSSIBLE, True, satellite={x.PATH_RATE: 1}, burst={x.SLOW_ECHO: 1}),
    Jump(
        "a wrong ephemeris or satellite clock",
        _RANGING,
        SOMETIMES,
        POSSIBLE,
        sizes=_MOVES_M,
        satellite=_FAULT | _FAULT_RATES,
        effects=EXCLUDE,
        event=EventCode.SATELLITE_EXCLUDED,
        text="Satellite {} is excluded: its ephemeris or clock contradicts the measurements.",
        witnesses=2,
    ),
    Jump(
        "a reflection",
        _ANGLES,
        SOMETIMES,
        POSSIBLE,
        recurs=True,
        sizes=(_DISTANCES_M[0], 4e3),
        satellite=_FAULT | _FAULT_RATES,
        effects=EXCLUDE | REFLECT,
        event=EventCode.REFLECTION,
        text="Satellite {} is excluded: it seems to be heard by a reflection.",
    ),
    Jump(
        "",
        _ANGLES + _RANGING,
        AGAIN,
        LIKELY,
        effects=RESTORE,
        needs="excluded",
        event=EventCode.SATELLITE_RESTORED,
        text="Satellite {} agrees with the measurements again.",
    ),
)

_ROUND_TRIPS = (
    Jump(
        "a change of the loop's delay",
        (ROUND_TRIP,),
        SOMETIMES,
        sizes=(128.0, 512.0),
        terminal={x.SATELLITE_DELAY: 1},
    ),
    Jump(
        "a round trip that is a repeat of the preamble off",
        (ROUND_TRIP,),
        SOMETIMES,
        sizes=(2e3, 128e3),  # a repeat is 1249 m at 120 kHz, and 120 km in format 0
        terminal={x.RANGE_SLIP: 1},
        event=EventCode.RANGE_SLIP,
        text="Round trips are kilometres off, as by a repeat of the preamble, and are not believed.",
    ),
    Jump("", (ROUND_TRIP,), AGAIN, effects=END_SLIP, needs="slipped"),
)

# A turn's size is the change of heading, which the test takes from the azimuth.
TURN_OF_MOUNT = Jump(
    "a turn of the antenna", _ANGLES, SOMETIMES, 0, True, effects=TURN, event=EventCode.TURNED, text=_TURNED
)
_ANTENNA = (
    TURN_OF_MOUNT,
    TURN_OF_MOUNT._replace(burst={x.HEADING_WALK: 0.02}),  # it goes on, at about a degree a second
    # At a seam or a rib, a radome's error is several times the usual.
    Jump(
        "a flaw of the array or its radome",
        _ANGLES,
        SOMETIMES,
        POSSIBLE,
        sizes=(3e-3, 3e-3),
        satellite={x.ARRAY_ERROR: 1, x.ARRAY_ERROR + 1: 1},
    ),
)

_A_MOVE = Jump(_MOVE, _ANGLES + _RANGING, 0, sizes=_MOVES_M, event=EventCode.MOVED, text=_MOVED, witnesses=3)
_CARRIED = _A_MOVE._replace(
    at_break=LIKELY, sizes=(CARRIED_M,) * 2, terminal=_SHIFT, effects=HIDDEN, needs="dipped"
)
_POSITION = (
    _A_MOVE._replace(per_hour=HARDLY, terminal=_SHIFT),  # an ephemeris can leap, and a terminal hardly
    _A_MOVE._replace(at_break=LIKELY, terminal=_SHIFT, needs="disputed"),
    _A_MOVE._replace(at_break=UNLIKELY, terminal=_SHIFT, effects=HIDDEN),
    _CARRIED,
    _CARRIED._replace(  # the new satellite sees another share of its speed
        terminal=_SHIFT | {x.DRIFT: 1 / _CARRIED_S, x.DIP: _CARRIED_S**-2},
        burst={x.DIPPING: _CARRIED_S**-2},
        needs="dipping",
    ),
    _A_MOVE._replace(
        at_break=UNLIKELY,
        sizes=(_MOVES_M[0], 4e3),  # up to a train's speed
        terminal=_SHIFT | dict.fromkeys(_VELOCITY, 1 / (PASS_S / 2)),
        effects=HIDDEN | CRUISE,
        needs="static",
        text="The terminal seems to be moving steadily.",
    ),
    _A_MOVE._replace(
        per_hour=SOMETIMES,
        at_break=UNLIKELY,
        sizes=(4.0, 16.0),  # in m/s
        terminal=_VELOCITY | dict.fromkeys(_SHIFT, (PASS_S / 2)),
        effects=HIDDEN | DRIVE,
        needs="static",
        text="The terminal seems to be moving, or its clock is far less steady than stated.",
        witnesses=0,
    ),
    Jump(
        "",
        (),
        0,
        LIKELY,
        sizes=(CARRIED_M,) * 2,
        effects=STOP,
        needs="under_way",
        event=EventCode.STOPPED,
        text="The terminal seems to be at rest again.",
        witnesses=3,  # a crawl in traffic looks the same
    ),
)

_SENSORS = (SPEED, SIDESLIP)
_A_SENSOR = Jump("", (*_SENSORS, *_RANGING), SOMETIMES, POSSIBLE, sizes=(1.0, 64.0), terminal=_VELOCITY)
_PLATFORM = (
    _A_SENSOR._replace(cause="a manoeuvre", per_hour=OFTEN, recurs=True, needs="moving"),
    _A_SENSOR._replace(
        cause="a change of current or wind", terminal={x.CURRENT: 1, x.CURRENT + 1: 1}, needs="sensed"
    ),
    _A_SENSOR._replace(
        cause="a faulty speed log",
        effects=DROP_LOG,
        needs="sensed",
        event=EventCode.SENSOR_DROPPED,
        text="The speed log contradicts the satellite, and is no longer used.",
    ),
    _A_SENSOR._replace(
        cause="a faulty compass",
        effects=DROP_LOG | DROP_COMPASS,
        needs="sensed",
        event=EventCode.SENSOR_DROPPED,
        text="The compass contradicts the satellite, and no longer aids the position.",
    ),
)

JUMPS = (*_OSCILLATORS, *_SIGNAL, *_ROUND_TRIPS, *_ANTENNA, *_POSITION, *_PLATFORM)
NO_JUMP = -1

# The same for the kernels.
_WEIGHTS = {"terminal": x.FIRST_SLOT, "satellite": x.SLOT_STATES, "burst": x.BURSTS}
JUMP_TABLE = np.array(
    [
        (
            jump.effects,
            *([getattr(jump, name).get(n, 0) for n in range(size)] for name, size in _WEIGHTS.items()),
        )
        for jump in JUMPS
    ],
    [("effects", "i8"), *((name, "f8", (size,)) for name, size in _WEIGHTS.items())],
)
