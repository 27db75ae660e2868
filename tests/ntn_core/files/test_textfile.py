import tracemalloc

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files import textfile
from ntnfix.ntn_core.files.texttable import headed_table, numeric_table
from tests.support.text_forms import ENCODINGS, TABLES, saved


def json_values(path):
    return list(textfile.json_values(path, textfile.read_lines(path)))


def numbers(path):
    return np.concatenate(list(numeric_table(path).blocks())).tolist()


@pytest.mark.parametrize("form", ENCODINGS)
def test_text_is_the_same_however_it_was_saved(tmp_path, form):
    text = 'name = "Zürich"\n\nheight_m = 408\n'

    assert textfile.read_text(saved(tmp_path, ENCODINGS[form](text))).rstrip("\n") == text.rstrip("\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('a = 1\nname = "Zürich"'.encode("cp1252"), "row 2: this is not UTF-8"),
        (bytes(range(256)), "not a text file"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (b"x" * 2000, "longer than the limit"),
    ],
)
def test_what_is_not_a_small_text_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        textfile.read_text(saved(tmp_path, content), 1000)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: no such file"):
        textfile.read_text(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="is a directory"):
        list(textfile.read_lines(tmp_path))


def test_an_endless_line_is_refused_in_bounded_memory(tmp_path):
    path = saved(tmp_path, b"1" * 30_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="row 1: the line is longer"):
        list(textfile.read_lines(path))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert peak_bytes < 5e6


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ('{"a": 1}\n\n{"a": 2}', [1, 3]),
        ('[{"a": 1}, {"a": 2}]\n', [1, 1]),
        ('# two\n{\n "a": 1\n}\n{\n "a": 2\n}\n', [2, 5]),
    ],
)
def test_json_in_lines_in_a_list_or_indented(tmp_path, text, rows):
    assert json_values(saved(tmp_path, text)) == [(rows[0], {"a": 1}), (rows[1], {"a": 2})]


def test_json_in_a_code_page_opens_and_its_labels_stay_apart(tmp_path):
    path = saved(tmp_path, '{"a": "é"}\n{"a": "è"}\n'.encode("cp1252"))

    assert json_values(path) == [(1, {"a": "%e9"}), (2, {"a": "%e8"})]


def test_a_row_of_other_units_is_not_passed_over(tmp_path):
    path = saved(tmp_path, "t,x\ns,km\n1,2\n")
    table = headed_table(path, textfile.read_lines(path), lambda keys: "x" in keys)

    with pytest.raises(InputError, match="row 2"):
        list(table.blocks())


@pytest.mark.parametrize("tail", ['{"a": 2', '{"a": 2\0\0\0'])
def test_a_log_cut_by_a_kill_opens_with_a_warning(tmp_path, caplog, tail):
    assert json_values(saved(tmp_path, '{"a": 1}\n' + tail)) == [(1, {"a": 1})]
    assert "row 2: the last line was cut off" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": 1}\n{"a": \n{"a": 3}\n', "row 2: this is not valid JSON"),
        ('{\n"a": 1,\n"b" 2\n}', "row 3: this is not valid JSON"),
        ("[" * 40 + "]" * 40, "nested more than 32"),
        ("[" * 200_000, "nested more than 32"),
        ("[" + "9" * 5000 + "]", "a huge number"),
    ],
)
def test_bad_json_is_named_with_its_row(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        json_values(saved(tmp_path, text))


@pytest.mark.parametrize("form", TABLES)
def test_numbers_are_the_same_however_they_were_saved(tmp_path, form):
    path = saved(tmp_path, TABLES[form]("i,q\n1200.5,-2.25\n0.125,3\n7,-1e-3\n"))
    table = numeric_table(path)

    columns = np.array(numbers(path))[:, [table.find("I"), table.find("Q")]]

    assert columns.tolist() == [[1200.5, -2.25], [0.125, 3], [7, -0.001]]


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3,4\n",
        "Sample rate,15360000\n1,2\n3,4\n",
        "Run 7\n1 2\n3 4\n",
        'i,note,q\n1,"a, b",2\n3,c,4\n',
        "i,q\n１,2\n3,4\n",
    ],
)
def test_numbers_need_no_header_and_may_have_text_about_them(tmp_path, text):
    assert numbers(saved(tmp_path, text)) == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("i,q\n", "no rows of numbers"),
        ("1,2\n3,nan\n", "row 2: column 2 is 'nan'"),
        ("n/a,2\n3,4\n5,6\n", "row 1: column 1 is 'n/a'"),
        ("i,q\n#DIV/0!,2\n3,4\n", "row 2: i is '#DIV/0!'"),
        ("1,2\n3,4\n5", "row 3: the file is cut off"),
        ("1,2\n3,4\n5,6,7\n", "row 3: the row has 3 of 2 cells"),
        ("12;2\n3;1.500\n", "row 2: '1.500' may have a thousands separator"),
        ("1,5;2\n3;1.500\n", "row 2.*other decimal mark"),
        ("1,5;2\n3;1.500,5\n", "row 2.*thousands separators"),
        ('1,2\n3,"4\n5,6\n', "row 2: a quotation mark is never closed"),
        (",".join("1" * 2000), "limit of 1024 columns"),
    ],
)
def test_doubtful_numbers_are_refused_with_their_row(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        numbers(saved(tmp_path, text))


def test_a_long_table_comes_in_blocks_with_no_row_lost(tmp_path):
    path = saved(tmp_path, "".join(f"{row},-{row}\n" for row in range(100_000)))

    blocks = list(numeric_table(path).blocks())

    assert len(blocks) > 1
    assert np.array_equal(np.concatenate(blocks)[:, 0], np.arange(100_000))
