"""The report: one HTML page that needs nothing else, and each table as CSV beside it."""

import csv
import io
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from plotly.offline import get_plotlyjs

from ntnfix.tools.study.framework import work_files
from ntnfix.tools.study.framework.content import MISSED, VERDICTS, Cell, Chapter, Figure, Row, Table, verdicts

REPORT_NAME = "report.html"
_ABOUT_THE_STUDY = (
    "Positioning from one 5G satellite's synchronisation blocks: the experiments of Menzione, "
    "Gonzalez-Garrido, Ronteix-Jacquet and Picchi (“the paper”) done again, and our receiver and estimator "
    "held against their targets. Every figure comes from simulation unless its row says otherwise."
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Findings:
    """One finished part of the study."""

    origin: str  # the version and settings that made it
    chapters: Sequence[Chapter]


def write_report(folder: Path, found: Mapping[str, Findings], summaries: Mapping[str, str]) -> Path:
    """Write the study's page. `summaries` describes every part, whether it was run or not."""
    chapters = [chapter for findings in found.values() for chapter in findings.chapters]
    parts = "".join(_part_card(name, summary, found.get(name)) for name, summary in summaries.items())
    introduction = f'<p>{_ABOUT_THE_STUDY}</p><div class="items parts">{parts}</div>{_misses(chapters)}'
    return write_page(folder, "ntnfix study", introduction, chapters)


def write_page(folder: Path, title: str, introduction_html: str, chapters: Sequence[Chapter]) -> Path:
    """Write the page, and each table as CSV."""
    for table in (item for chapter in chapters for item in chapter.items if isinstance(item, Table)):
        work_files.write_text(folder / f"{table.name}.csv", _csv(table))
    links = [f'<a href="#c{n}">{escape(chapter.title)}</a>' for n, chapter in enumerate(chapters)]
    page = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        title=title,
        contents=f"<nav>{''.join(links)}</nav>" if len(links) > 1 else "",
        introduction=introduction_html,
        chapters="\n".join(_chapter(number, chapter) for number, chapter in enumerate(chapters)),
        plotly=get_plotlyjs(),
    )
    work_files.write_text(folder / REPORT_NAME, page)
    return folder / REPORT_NAME


def labelled(table: Table, row: Row) -> list[str]:
    """Return a missed row for a log: its name, and then each figure on a line with its column's title."""
    figures = zip(table.columns[1:-1], row[1:-1], strict=True)
    lines = [f"    {title}: {as_text(cell)}" for title, cell in figures if as_text(cell)]
    return [f"Missed: {as_text(row[0])} ({table.name}.csv)", *lines]


def as_text(cell: Cell) -> str:
    """Return a cell as a reader sees it: three significant digits, and never an exponent."""
    if cell is None or isinstance(cell, str | int):
        return "" if cell is None else str(cell)
    if not math.isfinite(cell):
        return "–" if math.isnan(cell) else "∞"
    decimals = max(0, 2 - math.floor(math.log10(abs(cell)))) if cell else 0
    decimals += 90 < cell < 100  # a share just short of its target must not be rounded up to it
    return f"{cell:.{min(decimals, 6)}f}".replace("-", "−")


def _csv(table: Table) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_csv_cell(cell) for cell in row] for row in (table.columns, *table.rows))
    # Without the mark, spreadsheets garble ° and ≤. With it, a program finds it in the first column's name.
    return ("" if text.getvalue().isascii() else "\ufeff") + text.getvalue()


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return "'" + cell if cell.startswith(_FORMULA_STARTS) else cell
    return None if cell is None or math.isnan(cell) else cell


def _badge(verdict: str, text: str) -> str:
    return f'<span class="badge {verdict.replace(" ", "-")}">{escape(text)}</span>'


def _part_card(name: str, summary: str, findings: Findings | None) -> str:
    if findings is None:
        state = f"Not run yet. Add it with <code>ntnfix study --parts {name}</code> and the same folder."
    else:
        counts = Counter(row[-1] for _, row in verdicts(findings.chapters))
        badges = " ".join(_badge(v, f"{counts[v]} {v}") for v in VERDICTS if counts[v])
        state = f"{badges}<br>{escape(findings.origin)}"
    return f'<div class="card"><h3>{name}</h3><p>{escape(summary)}</p><p class="note">{state}</p></div>'


def _misses(chapters: Sequence[Chapter]) -> str:
    lines = [
        f'<li><a href="#{table.name}">{escape(table.title)}</a>: {escape(as_text(row[0]))}</li>'
        for table, row in verdicts(chapters)
        if row[-1] == MISSED
    ]
    return (
        f"<details><summary>The targets missed</summary><ul>{''.join(lines)}</ul></details>" if lines else ""
    )


def _chapter(number: int, chapter: Chapter) -> str:
    items = "\n".join(_table(item) if isinstance(item, Table) else _figure(item) for item in chapter.items)
    head = f"<h2>{escape(chapter.title)}</h2><p>{escape(chapter.text)}</p>"
    return f'<section id="c{number}">{head}<div class="items">{items}</div></section>'


def _table(table: Table) -> str:
    link = f'<a class="csv" href="{table.name}.csv">{table.name}.csv</a>'
    if not table.shown:
        return f'<p class="note wide">{escape(table.title)}: {link}</p>'
    numeric = [
        any(isinstance(cell, int | float) for cell in cells) for cells in zip(*table.rows, strict=True)
    ]
    rows = "".join(f"<tr>{_cells('td', row, numeric)}</tr>" for row in table.rows)
    return (
        f'<div class="card wide" id="{table.name}"><h3>{escape(table.title)} {link}</h3><div class="scroll">'
        f"<table><thead><tr>{_cells('th', table.columns, numeric)}</tr></thead><tbody>{rows}</tbody></table>"
        f"</div>{_note(table.note)}</div>"
    )


def _cells(tag: str, row: Sequence[Cell], numeric: Sequence[bool]) -> str:
    cells = []
    for cell, is_number in zip(row, numeric, strict=False):
        text = _badge(str(cell), str(cell)) if cell in VERDICTS else escape(as_text(cell))
        cells.append(f'<{tag} class="number">{text}</{tag}>' if is_number else f"<{tag}>{text}</{tag}>")
    return "".join(cells)


def _figure(figure: Figure) -> str:
    plot = json.dumps(figure.plot, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'<div class="card of{figure.per_row}"><h3>{escape(figure.title)}</h3><div class="plot"></div>'
        f'<script type="application/json">{plot}</script>{_note(figure.note)}</div>'
    )


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' if text else ""
