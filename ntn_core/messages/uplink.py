"""What passes between the terminal's uplink and the network, and what the navigator says about it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ntnfix.ntn_core.nr.channels.prach import Preamble

AccessState = Literal["idle", "probing", "connected"]
AttemptOutcome = Literal["no_answer", "other_index", "msg3_failed", "connected", "abandoned"]


@dataclass(frozen=True, slots=True, eq=False)
class Transmission:
    """What the terminal hands to its transmitter. A gNB learns nothing else of it."""

    time_s: float  # of the first sample, in receiver time
    sample_rate_hz: float
    frequency_hz: float  # at DC, by the terminal's oscillator, with the Doppler's correction
    u: float  # the direction of the beam, as in a dwell
    v: float
    samples: np.ndarray  # complex64; a mean power of 1 is the terminal's full power

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz


@dataclass(frozen=True, slots=True)
class UplinkSignal:
    """One signal that the terminal would send. Only a preamble has a waveform; the others go by rule."""

    kind: Literal["preamble", "msg3", "data"]
    time_s: float  # of its first sample, in receiver time
    carrier_hz: float  # nominal; it comes from the receiver's oscillator
    frequency_offset_hz: float  # added to it
    u: float  # the direction of the beam, as in a dwell
    v: float
    pci: int
    ssb_index: int
    network_s: float  # the start of its occasion or slot: modulo 10.24 s, the network's time
    rnti: int  # the RA-RNTI of a preamble's occasion, or the identity that the network gave
    # What the terminal took its clock's bias and drift against the satellite's to be. No network reads them.
    bias_m: float
    drift_mps: float
    preamble_index: int | None = None
    preamble: Preamble | None = None


@dataclass(frozen=True, slots=True)
class Acknowledgement:
    """The network has received a Msg3 or a later transmission, which it names by its slot."""

    time_s: float
    rnti: int
    network_s: float
    advance_steps: int | None = None  # a timing advance command: so much earlier should it have been sent


@dataclass(frozen=True, slots=True)
class ModemAdvance:
    """The whole timing advance with which a connected modem transmits, without N_TA,offset.

    It changes by up to 40 µs a second, so it should name its frame, by `sfn` and `subframe`.
    """

    timing_advance_us: float
    pci: int | None = None  # None: whichever cell is serving
    sfn: int | None = None
    subframe: int = 0
    time_s: float | None = None  # receiver time; the receiver stamps it where the modem cannot
    sigma_us: float | None = None


@dataclass(frozen=True, slots=True)
class UplinkLog:
    """The uplink's part of a batch."""

    sent: tuple[UplinkSignal, ...] = ()
    acknowledgements: tuple[Acknowledgement, ...] = ()
    modem_advances: tuple[ModemAdvance, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.sent or self.acknowledgements or self.modem_advances)


@dataclass(frozen=True, slots=True)
class UplinkAid:
    """What the navigator knows of the path to the serving satellite, for the frame that arrives now."""

    pci: int
    may_transmit: bool  # the position is not ambiguous, and a model fits the measurements
    timing_advance_us: float
    timing_advance_95_us: float
    # Of the service link alone, free of both clocks.
    range_rate_mps: float
    range_rate_sigma_mps: float
    range_acceleration_mps2: float
    correlation: float  # between the errors of the range and of its rate
    feeder_range_m: float = 0.0
    feeder_rate_mps: float = 0.0


@dataclass(frozen=True, slots=True)
class AccessAttempt:
    """One preamble, once its outcome is known."""

    time_s: float  # at which it was sent
    number: int  # counted from the receiver's start
    pci: int
    format: str
    preamble_index: int
    offset_us: float  # the advance that was tried, less the navigator's
    window_us: float  # the advances that it covers, centred on that one
    bound_us: float  # the navigator's 95 % bound at the time
    outcome: AttemptOutcome
    measured_us: float | None = None  # if it connected: the true advance, less the navigator's
