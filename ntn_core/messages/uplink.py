"""What passes between the terminal's uplink and the network, and what the navigator says about it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ntnfix.ntn_core.nr.channels import prach
from ntnfix.ntn_core.nr.channels.prach import Preamble

AccessState = Literal["idle", "probing", "connected"]
AttemptOutcome = Literal[
    "no_answer",
    "other_index",
    "msg3_failed",
    "connected",
    "abandoned",
    "missed_slot",
    "contention_lost",
    "rejected",
]
SignalKind = Literal["preamble", "msg3", "data", "ack"]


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

    @classmethod
    def of_preamble(cls, sent: "UplinkSignal") -> "Transmission":
        assert sent.preamble is not None
        shape = sent.preamble.shape
        rate_hz = prach.baseband_rate_hz(shape)
        count = math.ceil(shape.duration_s * rate_hz)
        samples = prach.waveform(sent.preamble, rate_hz, count, 0.0, shape.centre_hz).astype(np.complex64)
        return cls(sent.time_s, rate_hz, sent.frequency_hz(shape.centre_hz), sent.u, sent.v, samples)


@dataclass(frozen=True, slots=True)
class UplinkSignal:
    """What the terminal itself knows of a signal that it sends. Recordings hold these."""

    kind: SignalKind
    time_s: float  # of its first sample, in receiver time
    carrier_hz: float  # nominal; it comes from the receiver's oscillator
    frequency_offset_hz: float  # added to it
    u: float  # the direction of the beam, as in a dwell
    v: float
    pci: int
    ssb_index: int
    network_s: float  # the start of its occasion or slot: modulo 10.24 s, the network's time
    rnti: int  # the RA-RNTI of a preamble's occasion, or the identity that the network gave
    # What the terminal took its clock's bias and drift against the satellite's to be.
    bias_m: float
    drift_mps: float
    preamble_index: int | None = None
    preamble: Preamble | None = None
    drift_sigma_mps: float | None = None  # None in recordings of extension 1.1.0

    def frequency_hz(self, above_carrier_hz: float) -> float:
        """Return the frequency at which a subcarrier is sent."""
        return (self.carrier_hz + above_carrier_hz) * (1 + self.frequency_offset_hz / self.carrier_hz)


@dataclass(frozen=True, slots=True)
class Acknowledgement:
    """In recordings of extension 1.1.0: the simulator has taken a signal, which it names by its slot."""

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
    late_s: tuple[float, ...] = ()  # the times of signals that reached the transmitter too late to be sent

    def __bool__(self) -> bool:
        return bool(self.sent or self.acknowledgements or self.modem_advances or self.late_s)


@dataclass(frozen=True, slots=True)
class UplinkPlace:
    """The path from one place where the terminal may be. The fields are as in `UplinkAid`."""

    probability: float
    timing_advance_us: float
    timing_advance_95_us: float
    range_rate_mps: float
    range_rate_sigma_mps: float
    correlation: float


@dataclass(frozen=True, slots=True)
class UplinkAid:
    """What the navigator knows of the path to the serving satellite, for the frame that arrives now."""

    pci: int
    may_transmit: bool  # a model fits the measurements, and the position is one place or a few
    timing_advance_us: float
    timing_advance_95_us: float
    # Of the service link alone, free of both clocks.
    range_rate_mps: float
    range_rate_sigma_mps: float
    range_acceleration_mps2: float
    correlation: float  # between the errors of the range and of its rate
    feeder_range_m: float = 0.0
    feeder_rate_mps: float = 0.0
    places: tuple[UplinkPlace, ...] = ()  # if there are several, or one to try first: the search's prior
    ambiguous: bool = False  # the figures above are the likeliest place's, with a bound that covers all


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
    msg3_grants: int = 0  # the response's, and those of retransmissions
    missed_slots: int = 0  # of those grants
    margin_ms: float | None = None  # from the end of the response to the time of the first Msg3
