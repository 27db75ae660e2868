"""TLE and OMM files."""

import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4 import exporter
from sgp4.api import WGS72, Satrec, jday

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.orbit_files import load_orbits
from ntnfix.sim_source.scenario import simulate_links
from tests.support.simulated_iq import Probe, clean
from tests.support.text_forms import ENCODINGS, TABLES, saved

START = datetime(2026, 5, 30, 12, tzinfo=UTC)


def orbit(number, revolutions_a_day=13.2, epoch=27909.25):
    satellite = Satrec()
    motion = revolutions_a_day * 2 * np.pi / 1440
    satellite.sgp4init(
        WGS72,
        "i",
        number,
        epoch,
        1e-4,
        0,
        0,
        2e-4,
        *np.radians((90, 87.9, 40 * number)),
        motion,
        np.radians(30),
    )
    satellite.intldesg = "19010A"
    return satellite


ORBITS = [orbit(1), orbit(2)]
TLE = "".join("SAT {}\n{}\n{}\n".format(n, *exporter.export_tle(one)) for n, one in enumerate(ORBITS))
OMM = [exporter.export_omm(one, "SAT") for one in ORBITS]
KEYS = [
    key for key in OMM[0] if key.startswith(("EPOCH", "MEAN_", "ECC", "INC", "RA_", "ARG", "BSTAR", "NORAD"))
]
CSV = (
    ",".join(KEYS)
    + "\n"
    + "".join(
        ",".join(
            str(omm[key]).replace(".", "+00:00|").partition("|")[0] if key == "EPOCH" else str(omm[key])
            for key in KEYS
        )
        + "\n"
        for omm in OMM
    )
)
FORMS = {
    "two_lines": "".join(line for line in TLE.splitlines(True) if not line.startswith("SAT")),
    "json": json.dumps(OMM),
    "json_of_strings": json.dumps([{key: str(value) for key, value in omm.items()} for omm in OMM], indent=1),
    "csv": CSV,
    "kvn": "".join(
        "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{key} = {omm[key]} [x]\n" for key in KEYS) for omm in OMM
    ),
    "xml": "<ndm>"
    + "".join(
        "<omm>" + "".join(f'<{key} units="x">{omm[key]}</{key}>' for key in KEYS) + "</omm>\n" for omm in OMM
    )
    + "</ndm>",
    "history": "\n".join(exporter.export_tle(orbit(1, epoch=27900.0))) + "\n" + TLE,
}


def positions_m(folder, content, start=START):
    return load_orbits(saved(folder, content), start)[0]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_orbits(tmp_path, form):
    assert positions_m(tmp_path, FORMS[form]) == pytest.approx(positions_m(tmp_path, TLE), abs=1.0)


def resummed(line):
    return line + str(sum(int(one) if one.isdigit() else one == "-" for one in line) % 10) + "\n"


def renumbered(orbits, number, names):
    """`number` takes the place of the five digits and the character after them."""
    return "".join(
        (name and name + "\n")
        + "".join(resummed(line[:2] + number(line) + line[8:68]) for line in exporter.export_tle(one))
        for name, one in zip(names, orbits, strict=True)
    )


@pytest.mark.parametrize(
    ("epochs", "names"),
    [((27909.25, 27909.5), ("A", "B")), ((27909.25, 27909.25), ("", "")), ((27909.25,) * 2, ("SAT",) * 2)],
)
def test_satellites_that_share_a_number_are_all_used(tmp_path, caplog, epochs, names):
    orbits = [orbit(number, epoch=epoch) for number, epoch in enumerate(epochs, 1)]
    expected_m = positions_m(tmp_path, renumbered(orbits, lambda line: line[2:8], names))
    omm = [
        exporter.export_omm(one, "x") | {"NORAD_CAT_ID": 99999, "OBJECT_NAME": name}
        for one, name in zip(orbits, names, strict=True)
    ]

    for content in renumbered(orbits, lambda line: "99999" + line[7], names), json.dumps(omm):
        assert positions_m(tmp_path, content) == pytest.approx(expected_m, abs=1.0)
    assert len(expected_m) == 2 and "2 satellites share the catalogue number 99999" in caplog.text


def test_a_repeated_or_renamed_satellite_counts_once_and_that_is_said(tmp_path, caplog):
    later = orbit(1, epoch=27909.25 + 1e-5)
    content = TLE + TLE + renumbered([later], lambda line: line[2:8], ["ITS NEW NAME"])

    assert len(positions_m(tmp_path, content)) == 2
    assert "3 element sets are left out" in caplog.text


@pytest.mark.parametrize(
    "number",
    [lambda line: "2" + line[2:8], lambda line: "2" + line[2:7], lambda line: "7990" + line[2:8]],
    ids=["pushed along", "in place", "nine digits"],
)
def test_a_catalogue_number_may_have_more_than_five_digits(tmp_path, number):
    content = renumbered(ORBITS[:1], lambda line: line[2:8], "A") + renumbered(ORBITS[1:], number, "B")

    assert np.array_equal(positions_m(tmp_path, content), positions_m(tmp_path, TLE))


@pytest.mark.parametrize("form", ["json", "kvn", "xml", "csv"])
def test_an_epoch_may_count_the_days_of_the_year(tmp_path, form):
    assert "2026-05-30T" in FORMS[form]

    by_day_m = positions_m(tmp_path, FORMS[form].replace("2026-05-30T", "2026-150T"))

    assert np.array_equal(by_day_m, positions_m(tmp_path, FORMS[form]))


def test_another_time_system_is_not_passed_over_in_silence(tmp_path, caplog):
    positions_m(tmp_path, json.dumps([OMM[0] | {"TIME_SYSTEM": "GPS"}]))

    assert "TIME_SYSTEM is 'GPS', but is read as UTC" in caplog.text


def test_however_it_is_saved(tmp_path):
    expected_m = positions_m(tmp_path, TLE)
    for content in [save(TLE) for save in ENCODINGS.values()] + [save(CSV) for save in TABLES.values()]:
        assert positions_m(tmp_path, content) == pytest.approx(expected_m, abs=1.0), content


def test_the_start_is_utc_unless_it_says_otherwise(tmp_path):
    starts = START.replace(tzinfo=None), START.astimezone(timezone(timedelta(hours=9)))
    for start in starts:
        assert np.array_equal(positions_m(tmp_path, TLE, start), positions_m(tmp_path, TLE))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a shopping list\n", "neither a TLE nor an OMM"),
        (TLE.replace("87.9", "87.8", 1), "row 3: the TLE's checksum is wrong"),
        (TLE[:-30], "row 6: a line of a TLE has 69"),
        (TLE[:-70], "row 5: this line of a TLE lacks its other line"),
        (TLE.replace("\n1 00002", "\n> 1 00002"), "row 5: a line of a TLE begins with 1 or 2"),
        (json.dumps([OMM[0] | {"EPOCH": "2026-366T00:00:00"}]), "EPOCH is '2026-366"),
        ("[1]", "is no OMM"),
        (json.dumps([OMM[0] | {"INCLINATION": "steep"}]), "INCLINATION is 'steep'"),
        (json.dumps([OMM[0] | {"EPOCH": "01/02/2026"}]), "EPOCH is '01/02/2026'"),
        (json.dumps([OMM[0] | {"MEAN_MOTION": None}]), "has no MEAN_MOTION"),
        (json.dumps([OMM[0] | {"MEAN_MOTION": 0.5}]), "no satellite that orbits between"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        positions_m(tmp_path, content)


def test_a_pass_of_oneweb_is_where_sgp4_has_it(shared):
    path = shared / "orbits" / "oneweb.tle"
    link = simulate_links(clean(constellation={"orbits": path, "start_utc": START}), 601)[600]
    lines = path.read_text().splitlines()
    satellite = Satrec.twoline2rv(*lines[3 * link["satellite"] + 1 :][:2])
    position_km = satellite.sgp4(*jday(2026, 5, 30, 12, 10, -link["range_m"] / 3e8))[1]
    turn_rad = pymap3d.sidereal.datetime2sidereal(START + timedelta(seconds=600), 0.0)
    east = complex(*position_km[:2]) * np.exp(-1j * turn_rad)
    assert link["state"][:3] == pytest.approx(1e3 * np.array((east.real, east.imag, position_km[2])), abs=100)


def test_the_iq_follows_an_omm_file(shared):
    block = Probe(clean(constellation={"orbits": shared / "orbits" / "oneweb-omm.json"})).measure(1)
    assert abs(block.range_error_m) < 0.002
    assert block.misfit < 1e-6


@given(st.sampled_from([TLE, *FORMS.values()]), st.data())
@settings(max_examples=300)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, content, data):
    if content.startswith(("SAT", "1 ")):  # without checksums, which would catch nearly everything
        content = "".join(line[:68] + "\n" for line in content.splitlines())
    for _ in range(2):
        place = data.draw(st.integers(0, len(content) - 1))
        content = content[:place] + data.draw(st.sampled_from('09 .-e\0\n"<=é')) + content[place + 1 :]
    with suppress(InputError):
        radii_m = np.linalg.norm(positions_m(tmp_path_factory.getbasetemp(), content, 0.5), axis=1)
        assert np.all((radii_m > 6.4e6) & (radii_m < 1e7))
