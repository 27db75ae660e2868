from types import SimpleNamespace

import pytest

from ntnfix.nav.integrity.ranking import centre


def hypothesis(model, log_weight, branch=0, incidents=()):
    return SimpleNamespace(model=model, log_weight=log_weight, branch=branch, incidents=incidents)


@pytest.mark.parametrize(
    ("last", "shown"),
    [
        (hypothesis("tight", -0.2), "tight"),
        (hypothesis("tight", -1.5), "loose"),
        (hypothesis("tight", -0.2, branch=1), "loose"),
        (hypothesis("tight", -0.2, incidents=("moved",)), "loose"),
    ],
)
def test_the_fix_keeps_its_error_model_through_a_tie_at_the_same_place_with_the_same_past(last, shown):
    assert centre([hypothesis("loose", 0.0), last], "tight").model == shown
