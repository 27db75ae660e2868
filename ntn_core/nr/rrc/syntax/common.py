"""Information elements that several SIBs share (TS 38.331, 6.3.2)."""

from ntnfix.ntn_core.nr.rrc.uper import Choice, Enumerated, Integer, Null, Sequence, SequenceOf, Type

TRUE = Enumerated("true")
ENABLED = Enumerated("enabled")
EMPTY = Sequence({}, ...)


def setup_release(kind: Type) -> Choice:
    return Choice({"release": Null(), "setup": kind})


FREQ_BAND_INDICATOR_NR = Integer(1, 1024)
P_MAX = Integer(-30, 33)
NR_NS_PMAX_VALUE = Sequence({"additionalPmax?": P_MAX, "additionalSpectrumEmission": Integer(0, 7)})
NR_MULTI_BAND_INFO = Sequence(
    {"freqBandIndicatorNR?": FREQ_BAND_INDICATOR_NR, "nr-NS-PmaxList?": SequenceOf(NR_NS_PMAX_VALUE, 1, 8)}
)
MULTI_FREQUENCY_BAND_LIST_NR_SIB = SequenceOf(NR_MULTI_BAND_INFO, 1, 8)
NR_NS_PMAX_LIST_V1760 = SequenceOf(Sequence({"additionalSpectrumEmission-v1760?": Integer(8, 39)}), 1, 8)
MULTI_FREQUENCY_BAND_LIST_NR_SIB_V1760 = SequenceOf(
    Sequence({"nr-NS-PmaxList-v1760?": NR_NS_PMAX_LIST_V1760}), 1, 8
)
NR_NS_PMAX_VALUE_AERIAL_R18 = Sequence(
    {"additionalPmax-r18?": P_MAX, "additionalSpectrumEmission-r18": Integer(0, 39)}
)
NR_MULTI_BAND_INFO_AERIAL_R18 = Sequence(
    {
        "freqBandIndicatorNR-Aerial-r18?": FREQ_BAND_INDICATOR_NR,
        "nr-NS-PmaxListAerial-r18?": SequenceOf(NR_NS_PMAX_VALUE_AERIAL_R18, 1, 8),
    }
)
MULTI_FREQUENCY_BAND_LIST_NR_AERIAL_SIB_R18 = SequenceOf(NR_MULTI_BAND_INFO_AERIAL_R18, 1, 8)
SUBCARRIER_SPACING = Enumerated("kHz15 kHz30 kHz60 kHz120 kHz240 kHz480-v1700 kHz960-v1700 spare1")
SCS_SPECIFIC_CARRIER = Sequence(
    {
        "offsetToCarrier": Integer(0, 2199),
        "subcarrierSpacing": SUBCARRIER_SPACING,
        "carrierBandwidth": Integer(1, 275),
    },
    ...,
    {"txDirectCurrentLocation?": Integer(0, 4095)},
)
BWP = Sequence(
    {
        "locationAndBandwidth": Integer(0, 37949),
        "subcarrierSpacing": SUBCARRIER_SPACING,
        "cyclicPrefix?": Enumerated("extended"),
    }
)
ARFCN_VALUE_NR = Integer(0, 3279165)
RSRP_RANGE = Integer(0, 127)
Q_RX_LEV_MIN = Integer(-70, -22)
Q_QUAL_MIN = Integer(-43, -12)
PHYS_CELL_ID = Integer(0, 1007)
