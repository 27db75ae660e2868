import csv
import math

import pytest

from ntnfix.tools.study.framework.content import Chapter, Figure, Target, target_table
from ntnfix.tools.study.framework.report import Findings, as_text, write_report


@pytest.mark.parametrize(
    ("value", "verdict"),
    [(1, "met"), (2, "met"), (2.01, "missed"), (0.9, "missed"), (math.nan, "missed"), (None, "not run")],
)
def test_a_target_is_met_only_within_its_range(value, verdict):
    assert Target("", value, "", at_most=2, at_least=1).verdict == verdict


@pytest.mark.parametrize(
    ("cell", "text"), [(2830.4, "2830"), (0.012345, "0.0123"), (-1.5, "−1.50"), (math.inf, "∞"), (0.0, "0")]
)
def test_numbers_are_shown_plainly(cell, text):
    assert as_text(cell) == text


def test_a_users_file_name_stays_text(tmp_path):
    name = "=1+1 </script><img src=x> $parts"
    items = [target_table("t", "Title", [Target(name, 3, "m", 2)]), Figure(name, {"data": [{"name": name}]})]

    page = write_report(
        tmp_path, {"paper": Findings("", [Chapter("", "", items)])}, {"paper": ""}
    ).read_text()

    assert "<img src=x>" not in page
    assert "&lt;img src=x&gt; $parts" in page
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[1] == ["'" + name, "≤ 2", "3", "m", "missed"]
