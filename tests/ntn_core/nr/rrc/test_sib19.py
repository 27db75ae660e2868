import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry import orbits
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.ntn_core.nr.rrc.sib19 import CommonDelay, EpochTime, Neighbour, NtnConfig, Sib19, StateVector

OAI = "4069004f08d6b201aa9d0000003bddf0925776040001e11758d4a0"
ONEWEB = "40ed4006a0a60000003ed170000243b1c57abaa1235982dc385da47321f840"
OCUDU = "40e17ff2007c0a95cb9c28cee45ed711bcdf9cd9779eef7493ab80"
WRAPPED = {
    OAI: "002246d01a4013c235ac806aa74000000ef77c2495dd8100007845d6352800",
    ONEWEB: "002247d03b5001a8298000000fb45c000090ec715eaea848d660b70e17691cc87e1000",
    OCUDU: "002246d0385ffc801f02a572e70a33b917b5c46f37e7365de7bbdd24eae000",
}


@pytest.fixture(scope="module")
def rrc():
    from pycrate_asn1dir.RRCNR import NR_RRC_Definitions

    return NR_RRC_Definitions


def decoded(octets_hex):
    return sib19.decode(bytes.fromhex(octets_hex))


def test_transparent_vector():
    config = decoded(OAI).config

    assert (config.epoch, config.validity_s, config.k_offset_ms) == (None, 5, 40)
    assert config.common_delay.round_trip_s == pytest.approx(18.87e-3, abs=1e-6)
    assert config.common_delay.drift_s_per_s == pytest.approx(-46e-6)
    assert config.state() == pytest.approx([0, -2816980.4, 6384019.2, 0, 6914.76, 3051.18], abs=1e-6)


def test_oneweb_vector():
    config = decoded(ONEWEB).config

    assert (config.epoch.seconds, config.validity_s) == (pytest.approx(5.123), 30)
    assert (config.common_delay, config.polarization_dl) == (CommonDelay(), "rhcp")
    assert config.state() == pytest.approx(
        [5767347.3, -1796282.8, 4566074.5, 4148.58, -1406.22, -5777.22], abs=1e-6
    )


def test_orbital_vector():
    config = decoded(OCUDU).config

    assert config.epoch == EpochTime(1023, 9)
    assert config.ephemeris.semi_major_axis_m == pytest.approx(6877288.145, abs=1e-3)
    assert config.ephemeris.eccentricity == pytest.approx(0.00119596, abs=1e-8)
    assert math.degrees(config.ephemeris.inclination_rad) == pytest.approx(53.261, abs=1e-3)


@pytest.mark.parametrize("bare", WRAPPED)
def test_vectors_in_their_message_and_with_padding(bare):
    assert decoded(WRAPPED[bare]) == decoded(WRAPPED[bare] + "0000") == decoded(bare)


@pytest.mark.parametrize("bare", [OAI, OCUDU])
def test_vectors_encode_to_the_same_octets(bare):
    assert sib19.encode(decoded(bare)).hex() == bare
    assert sib19.encode(decoded(bare), wrapped=True).hex() == WRAPPED[bare]


def test_common_delay_has_no_half_on_its_square_term():
    delay = CommonDelay(0.02, -40e-6, 0.5e-6)

    assert delay.one_way_s(10.0) == pytest.approx((0.02 - 400e-6 + 50e-6) / 2, abs=1e-15)
    assert delay.one_way_rate(10.0) == pytest.approx(-15e-6)


def triple(limit):
    return st.tuples(*[st.floats(-limit, limit)] * 3)


def maybe(strategy):
    return st.none() | strategy


angles = st.floats(0, 6.28)
elements = st.builds(
    orbits.Elements,
    st.floats(6.6e6, 4.29e7),
    st.floats(0, 0.015),
    angles,
    angles,
    st.floats(0, math.pi),
    angles,
)
polarizations = maybe(st.sampled_from(["rhcp", "lhcp", "linear"]))
configs = st.builds(
    NtnConfig,
    epoch=maybe(st.builds(EpochTime, st.integers(0, 1023), st.integers(0, 9))),
    validity_s=maybe(st.sampled_from(sib19.VALIDITIES_S)),
    ephemeris=maybe(st.builds(StateVector, triple(4.3e7), triple(7800)) | elements),
    common_delay=maybe(
        st.builds(CommonDelay, st.floats(0, 0.27), st.floats(1e-9, 5e-5), st.floats(1e-10, 5e-7))
    ),
    k_offset_ms=maybe(st.integers(1, 1023)),
    k_mac_ms=maybe(st.integers(1, 512)),
    polarization_dl=polarizations,
    polarization_ul=polarizations,
    ta_report=st.booleans(),
)
neighbours = st.builds(Neighbour, maybe(st.integers(0, 1007)), configs, maybe(st.integers(0, 3279165)))
messages = st.builds(
    Sib19,
    config=configs,
    neighbours=st.lists(neighbours, max_size=8).map(tuple),
    service_end_s=maybe(st.floats(0, 5e9)),
    reference_location_deg=maybe(st.tuples(st.floats(-90, 90), st.floats(-180, 180))),
    distance_threshold_m=maybe(st.floats(0, 3e6)),
    switch=maybe(
        st.builds(sib19.SatelliteSwitch, configs, maybe(st.floats(0, 5e9)), maybe(st.integers(0, 159)))
    ),
)


@given(messages)
def test_pycrate_reads_ours_and_we_read_pycrates(rrc, message):
    fields = sib19.to_fields(message)

    rrc.SIB19_r17.from_uper(sib19.encode(message))
    assert json.loads(rrc.SIB19_r17.to_jer()) == fields

    rrc.SIB19_r17.from_jer(json.dumps(fields))
    assert sib19.to_fields(sib19.decode(rrc.SIB19_r17.to_uper())) == fields
    assert sib19.to_fields(sib19.decode(sib19.encode(message, wrapped=True))) == fields


@given(elements)
def test_elements_keep_the_position_to_their_steps_even_when_retrograde(orbit):
    config = NtnConfig(ephemeris=orbit)

    error = sib19.decode(sib19.encode(Sib19(config))).config.state() - config.state()

    assert np.linalg.norm(error[:3]) < 6e-8 * orbit.semi_major_axis_m


def test_later_extensions_and_other_sibs_are_skipped(rrc):
    rrc.SIB19_r17.from_uper(bytes.fromhex(ONEWEB))
    value = dict(rrc.SIB19_r17.get_val())
    value["ntn-NeighCellConfigListExt-v1720"] = [{"physCellId-r17": 77}]
    value["movingReferenceLocation-r18"] = bytes(6)
    value["satSwitchWithReSync-r18"] = {"ntn-Config-r18": value["ntn-Config-r17"]}
    sib9 = {"timeInfo": {"timeInfoUTC": 399_000_000_000, "leapSeconds": 18}, "eventID-TSS-r18": 3}
    sibs = [("sib9", sib9), ("sib10-v1610", {}), ("sib19-v1700", value)]
    information = {"criticalExtensions": ("systemInformation", {"sib-TypeAndInfo": sibs})}
    rrc.BCCH_DL_SCH_Message.set_val({"message": ("c1", ("systemInformation", information))})

    config = decoded(ONEWEB).config
    expected = Sib19(config, (Neighbour(77),), switch=sib19.SatelliteSwitch(config))
    assert sib19.decode(rrc.BCCH_DL_SCH_Message.to_uper()) == expected


def test_neighbours_inherit_the_configuration_that_they_leave_out():
    one, other = decoded(OAI).config, decoded(OCUDU).config
    sent = (one, None, other, None, None, one, None)

    message = sib19.encode(Sib19(one, tuple(Neighbour(pci, config) for pci, config in enumerate(sent))))

    heard = [neighbour.config for neighbour in sib19.decode(message).neighbours]
    assert heard == [one, one, other, other, one, one, other]


def test_reference_location_is_an_ellipsoid_point():
    message = Sib19(reference_location_deg=(-45.0, -90.0))

    assert sib19.to_fields(message) == {"referenceLocation-r17": "c00000400000"}
    assert sib19.decode(sib19.encode(message)).reference_location_deg == pytest.approx((-45, -90), abs=2e-5)


@pytest.mark.parametrize(
    ("octets_hex", "cause"),
    [
        ("", "ends too soon"),
        (ONEWEB[:-4], "ends too soon"),
        (WRAPPED[OAI][:-4], "ends too soon"),
        (OAI + "ff", "follows its end"),
        ("40807ffe", "subFrameNR-r17 is 15"),
        ("40" * 3000, "more than 2048"),
    ],
)
def test_damage_is_named(octets_hex, cause):
    with pytest.raises(InputError, match=cause):
        decoded(octets_hex)


@pytest.mark.parametrize(
    "config",
    [
        NtnConfig(validity_s=7),
        NtnConfig(common_delay=CommonDelay(0.01, 0.0, -1e-9)),
        NtnConfig(ephemeris=StateVector((5e7, 0, 0), (0, 0, 0))),
        NtnConfig(ephemeris=StateVector((math.nan, 0, 0), (0, 0, 0))),
    ],
)
def test_what_the_standard_cannot_hold_is_refused(config):
    with pytest.raises(InputError):
        sib19.encode(Sib19(config))
