"""The input's settings: the [input] table of the configuration file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ntnfix.ntn_core.settings import Section

# Design choices: beyond any radio, so that a larger value is surely a slip.
MAX_CHANNELS = 64
MAX_SAMPLE_RATE_HZ = 2e9
MAX_FREQUENCY_HZ = 1e12

_Channels = Annotated[
    tuple[Annotated[int, Field(ge=0, lt=MAX_CHANNELS)], ...], Field(min_length=1, max_length=MAX_CHANNELS)
]
# SoapySDR takes every setting as text, and spells a switch as TOML does.
_OptionText = Annotated[
    str, BeforeValidator(lambda value: str(value).lower() if isinstance(value, int | float) else value)
]


class LnbSettings(Section):
    """A frequency converter between the antenna and the radio."""

    lo_hz: float | None = Field(
        default=None, gt=0.0, le=MAX_FREQUENCY_HZ, description="Its local oscillator. Unset: there is no LNB."
    )
    high_side: bool = Field(
        default=False,
        description="The LO lies above the signal, which inverts the spectrum. "
        "Needed only where the centre frequency is given as the IF.",
    )
    max_error_hz: float = Field(
        default=1e6,
        ge=0.0,
        le=1e7,
        description="Largest error of the LO. 0: it is locked to the radio's reference.",
    )


class RadioSettings(Section):
    """A SoapySDR radio. What is unset stays as the driver has it."""

    gain_db: float | None = Field(
        default=None, ge=-50.0, le=150.0, description="Overall gain; turns the AGC off."
    )
    gains_db: dict[str, float] = Field(
        default={}, description="Gain of each named stage, such as {LNA = 24}."
    )
    antenna: str | None = Field(default=None, description="The radio's input port, such as RX2.")
    bandwidth_hz: float | None = Field(
        default=None,
        gt=0.0,
        le=MAX_SAMPLE_RATE_HZ,
        description="Width of the analog filter. Unset: the sample rate.",
    )
    clock_source: str | None = Field(default=None, description="Frequency reference, such as external.")
    bias_tee: bool | None = Field(default=None, description="Power the antenna port.")
    options: dict[str, _OptionText] = Field(
        default={}, description="Further settings, by the driver's own keys."
    )
    timestamps: bool = Field(default=True, description="Trust the driver's timestamps to measure a gap.")
    timeout_s: float = Field(
        default=5.0,
        ge=0.1,
        le=3600.0,
        description="A radio that is silent for this long counts as unplugged, and a sender as stopped.",
    )
    stream_args: dict[str, _OptionText] = Field(
        default={}, description="Arguments of the stream, by the driver's own keys, such as {buffers = 64}."
    )


class GnuRadioSettings(Section):
    """A GNU Radio ZeroMQ sink."""

    tags: bool | None = Field(default=None, description="Whether the sink passes tags. Unset: found out.")
    item_bytes: int | None = Field(
        default=None,
        ge=1,
        le=1 << 24,
        description="Size of the sink's item, vector included. Unset: found out.",
    )


class VirtualRadioSettings(Section):
    """The ZeroMQ virtual radio of srsRAN and OCUDU."""

    uplink: str | None = Field(
        default=None,
        description="The gNB's rx_port. It is bound and fed with silence, without which the gNB stops. "
        "Unset: a UE does that.",
    )


class PointingSettings(Section):
    """What points the antenna."""

    controller: Literal["fixed", "zeromq", "rotctld"] = Field(
        default="fixed",
        description="Nothing, a phased array's driver over ZeroMQ, or a rotator through Hamlib.",
    )
    address: str | None = Field(
        default=None,
        description="The driver's ZeroMQ endpoint, or rotctld's HOST:PORT (unset: 127.0.0.1:4533).",
    )
    timeout_s: float = Field(default=5.0, ge=0.1, le=3600.0, description="How long to wait for its answer.")
    rotator_lag_s: float = Field(
        default=1.0,
        ge=0.0,
        le=30.0,
        description="A rotator is sent to where the satellite will be this much later.",
    )


class InputSettings(Section):
    """How to read the input. What is set here wins over what a file says."""

    datatype: str | None = Field(default=None, description="Sample type in SigMF spelling, such as ci16_le.")
    sample_rate_hz: float | None = Field(
        default=None, ge=1.0, le=MAX_SAMPLE_RATE_HZ, description="Sample rate."
    )
    center_frequency_hz: float | None = Field(
        default=None,
        ge=0.0,
        le=MAX_FREQUENCY_HZ,
        description="Frequency at DC. Behind an LNB, the RF or the IF.",
    )
    channels: _Channels | None = Field(
        default=None,
        description="Channels to use, counted from 0. Unset: all of a file's, or a radio's first.",
    )
    variable: str | None = Field(
        default=None,
        description="The MATLAB variable that holds the samples. Unset: the longest complex vector.",
    )
    swap_iq: bool = Field(default=False, description="I and Q are swapped, which mirrors the spectrum.")
    lnb: LnbSettings = Field(default_factory=LnbSettings)
    radio: RadioSettings = Field(default_factory=RadioSettings)
    gnuradio: GnuRadioSettings = Field(default_factory=GnuRadioSettings)
    virtual_radio: VirtualRadioSettings = Field(default_factory=VirtualRadioSettings)
    antenna: PointingSettings = Field(default_factory=PointingSettings)
