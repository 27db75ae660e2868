"""What a part of the study hands to the report: chapters of tables and figures."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

from ntnfix.tools.study.framework.jobs import Job

Cell = str | float | None
Row = Sequence[Cell]
VERDICTS = MET, MISSED, NOT_RUN, NOT_JUDGED = "met", "missed", "not run", "not judged"
VERDICT = "Verdict"


@dataclass(frozen=True)
class Table:
    name: str  # of its CSV file
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    note: str = ""
    shown: bool = True  # false for a long table that the page only links to


@dataclass(frozen=True)
class Figure:
    title: str
    plot: dict[str, Any]  # Plotly's data and layout; never any text of the user's
    note: str = ""
    per_row: int = 2


Item = Table | Figure


@dataclass(frozen=True)
class Chapter:
    title: str
    text: str
    items: Sequence[Item]

    @classmethod
    def from_map(cls, fields: dict[str, Any]) -> "Chapter":
        items = [Figure(**item) if "plot" in item else Table(**item) for item in fields["items"]]
        return cls(fields["title"], fields["text"], items)


@dataclass(frozen=True)
class Experiment:
    """Groups of jobs, and what to write from their results, which come in the same groups and order."""

    jobs: Mapping[str, Sequence[Job]]
    write: Callable[[dict[str, list[Any]]], list[Chapter]]


@dataclass(frozen=True)
class Target:
    """One of our figures and the range in which it has to lie. A value of None was not measured."""

    label: str
    value: float | None
    unit: str
    at_most: float = math.inf
    at_least: float = -math.inf
    reference: str = ""

    @property
    def verdict(self) -> str:
        return NOT_RUN if self.value is None else verdict(self.at_least <= self.value <= self.at_most)

    @property
    def goal(self) -> str:
        if self.at_least == -math.inf:
            return f"≤ {self.at_most:g}"
        return (
            f"≥ {self.at_least:g}" if self.at_most == math.inf else f"{self.at_least:g} to {self.at_most:g}"
        )


def verdict(met: bool) -> str:
    return MET if met else MISSED


def target_table(
    name: str, title: str, targets: Iterable[Target], note: str = "", reference: str = "Paper"
) -> Table:
    """The column `reference` is left out when no row has one."""
    columns = ["Figure of merit", reference, "Target", "Ours", "Unit", VERDICT]
    rows: list[list[Cell]] = [[t.label, t.reference, t.goal, t.value, t.unit, t.verdict] for t in targets]
    if not any(row[1] for row in rows):
        columns, rows = [columns[0], *columns[2:]], [[row[0], *row[2:]] for row in rows]
    return Table(name, title, columns, rows, note)


def unjudged(chapter: Chapter) -> Chapter:
    """Return the chapter without its verdicts, for runs that are shorter than the targets assume."""
    items = [
        replace(item, rows=[(*row[:-1], NOT_JUDGED) for row in item.rows]) if _is_judged(item) else item
        for item in chapter.items
    ]
    return replace(chapter, items=items)


def _is_judged(item: Item) -> TypeGuard[Table]:
    return isinstance(item, Table) and item.columns[-1] == VERDICT


def verdicts(chapters: Iterable[Chapter]) -> list[tuple[Table, Row]]:
    """Return every row that is held against a target. Its verdict is its last cell."""
    tables = [item for chapter in chapters for item in chapter.items if _is_judged(item)]
    return [(table, row) for table in tables for row in table.rows]
