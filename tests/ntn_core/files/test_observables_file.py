import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.messages import codec
from ntnfix.ntn_core.messages.records import Epoch, Fix, Observable
from tests.support.text_forms import TABLES, saved

TABLE = """time_s,sat_id,elevation_deg,pseudorange_rate_mps
0.0,264,57.5,-1710.25
0.0,IRIDIUM,31.0,20.5
1.5,264,57.25,-1740.75
"""
EPOCHS = [
    Epoch(
        0.0,
        (
            Observable(0.0, 264, elevation_deg=57.5, pseudorange_rate_mps=-1710.25),
            Observable(0.0, "IRIDIUM", elevation_deg=31.0, pseudorange_rate_mps=20.5),
        ),
    ),
    Epoch(1.5, (Observable(1.5, 264, elevation_deg=57.25, pseudorange_rate_mps=-1740.75),)),
]
WITH_STATE = "time_s,sat_id,pseudorange_rate_mps,sat_x_m,sat_y_m,sat_z_m,sat_vx_mps,sat_vy_mps,sat_vz_mps\n"


def epochs(folder, content):
    return list(read_epochs(saved(folder, content)))


@pytest.mark.parametrize("form", TABLES)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, form):
    assert epochs(tmp_path, TABLES[form](TABLE)) == EPOCHS


def test_headers_in_words_notes_and_repeated_rows_change_nothing(tmp_path):
    header = "Time (s),Sat ID,Elevation (°),Pseudorange rate (m/s),Note\n"
    rows = [f'{row},"two\nlines"\n' for row in TABLE.replace("264", "264.0").splitlines()[1:]]

    assert epochs(tmp_path, header + rows[0] + rows[1] + header + rows[2] * 2) == EPOCHS


def test_the_independent_generators_file(shared):
    found = list(read_epochs(shared / "ka-band/observables.csv"))

    (first,) = found[0].observables
    assert [epoch.time_s for epoch in found] == list(range(600))
    assert (first.sat_id, first.beam_id, first.sat_vx_mps) == (264, 5743, -5450.75956)


def test_an_empty_cell_is_a_measurement_not_made_and_a_bare_time_an_empty_epoch(tmp_path):
    found = epochs(tmp_path, TABLE + "2,264,,7\n3,,,\n")

    assert found[2:] == [Epoch(2.0, (Observable(2.0, 264, pseudorange_rate_mps=7.0),)), Epoch(3.0)]


def test_a_misspelt_column_is_pointed_out(tmp_path, caplog):
    epochs(tmp_path, TABLE.replace("elevation_deg", "elevation_rad"))

    assert "'elevation_rad' is not used; did you mean elevation_deg?" in caplog.text


labels = st.integers(0, 1007) | st.text(min_size=1, max_size=8)
observables = st.builds(
    Observable,
    time_s=st.floats(0, 1e6),
    sat_id=labels,
    beam_id=st.none() | labels,
    azimuth_deg=st.none() | st.floats(0, 360),
    pseudorange_m=st.none() | st.floats(-4e9, 4e9),
    pseudorange_sigma_m=st.none() | st.floats(1e-3, 1e3),
    serving=st.booleans(),
    clock_epoch=st.integers(0, 99),
    free_carrier=st.booleans(),
)


@given(
    st.lists(observables, min_size=1, max_size=5, unique=True), st.sampled_from(["", '"format_version": 1, '])
)
def test_what_we_print_and_log_reads_back_exactly(tmp_path_factory, written, version):
    written.sort(key=lambda observable: observable.time_s)
    text = "".join("{" + version + codec.to_json(observable)[1:] + "\n" for observable in written)

    found = epochs(tmp_path_factory.getbasetemp(), text)

    assert [observable for epoch in found for observable in epoch.observables] == written


def test_a_label_with_half_a_surrogate_pair_can_still_be_written_out(tmp_path):
    (epoch,) = epochs(tmp_path, r'{"time_s": 0, "sat_id": "a\ud800", "azimuth_deg": 1}')

    assert epoch.observables[0].sat_id.encode() == rb"a\ud800"


def test_a_log_opens_wherever_a_kill_cut_it(tmp_path):
    first, last = (codec.to_json(epoch.observables[0]) for epoch in EPOCHS)

    for length in range(0, len(last), 7):
        assert [epoch.time_s for epoch in epochs(tmp_path, f"{first}\n{last[:length]}")] == [0.0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (TABLE.splitlines()[0], "holds no observables"),
        (bytes(range(256)), "not a text file"),
        ("lat,lon\n1,2\n", "no header with time_s"),
        ("time_s,sat_id,cn0_dbhz\n0,1,70\n", "no column azimuth_deg or"),
        ("time_s,azimuth_deg\n0,1\n", "no column sat_id"),
        ("time_s,sat_id,Time (s),azimuth_deg\n", "two columns named 'time_s'"),
        (TABLE + "2,264,5", "row 5: the file is cut off"),
        (TABLE + "1,264,50,0\n", "row 5: time_s runs backwards, from 1.5 to 1.0"),
        (TABLE + "2,264,123,0\n", "row 5: elevation_deg is 123.0"),
        (TABLE + "2,264,NaN,0\n", "row 5: elevation_deg is 'NaN'"),
        (TABLE + "2,264,50,1e999\n", "row 5: pseudorange_rate_mps is '1e999'"),
        (TABLE + "2,264,50,5,7,25\n", "row 5.*are commas also the decimal mark"),
        (TABLE + "2,,50,0\n", "row 5: sat_id is missing"),
        (TABLE + "".join(f"2,{sat},50,0\n" for sat in range(300)), "more than 256 rows"),
        (WITH_STATE + "0,1,5,7000,0,0,0,7,0\n", "row 2: the satellite lies inside the Earth"),
        (WITH_STATE + "0,1,5,7e6,0,0,0,7.5,0\n", "row 2.*must be in m/s"),
        (WITH_STATE + "0,1,5,7e6,,0,0,7500,0\n", "row 2: sat_y_m is missing"),
        (WITH_STATE + "0,1,5,7e6,0,0,,,\n", "row 2: pseudorange_rate_mps needs sat_vx_mps"),
        ('{"time_s": 0, "sat_id": 1, "pseudorange_m": NaN}\n', "row 1: pseudorange_m is nan"),
        ('{"time_s": 0, "sat_id": [1], "pseudorange_m": 1}\n', "row 1: sat_id must be"),
        ('{"time_s": true}\n', "row 1: time_s is True"),
        (json.dumps({"format_version": 2, "time_s": 0}), "format_version is 2"),
        (codec.to_json(Fix(0.0, "fix", "J3", sat_id=3)), "row 1: this is no observable"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        epochs(tmp_path, content)
