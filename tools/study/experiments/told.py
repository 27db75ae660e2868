"""What a navigator can be told about the simulator's default world, and what it costs not to be."""

from collections.abc import Callable, Mapping
from typing import Any

from ntnfix.tools.study.framework.content import Row, Table
from ntnfix.tools.study.framework.scoring import Summary

# That network also has no delay in its loop. Untold, a terminal that only listens never claims Te_NTN.
SYNCHRONISED: dict[str, Any] = {"network": "synchronised", "round_trip_sigma_m": 3.0}
EXACT_HEIGHT: dict[str, Any] = {"height_sigma_m": 0.5}
BOTH = SYNCHRONISED | EXACT_HEIGHT

Measures = Mapping[str, Callable[[list[Summary]], float]]


def cost_table(name: str, title: str, measures: Measures, cases: Mapping[str, list[Summary]]) -> Table:
    """Return a row for each measure, with a column for each case."""
    rows: list[Row] = [(label, *map(measure, cases.values())) for label, measure in measures.items()]
    return Table(name, title, ("Measure", *cases), rows)
