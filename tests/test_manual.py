import re
import shlex
import tomllib
from pathlib import Path
from textwrap import dedent

from ntnfix.tools.cli.main import build_parser
from ntnfix.tools.runtime.config import validated

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def examples(language):
    pattern = f"```{language}\n(.*?) *```"
    return [dedent(block) for page in PAGES for block in re.findall(pattern, page.read_text(), re.S)]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / name).resolve() if name else page, anchor


def test_every_link_leads_to_a_file_and_its_heading():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]

    assert broken == []


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) - {target for target, _ in links(PAGES[0])} == set()


def test_every_source_path_in_the_manual_exists():
    named = {
        path
        for page in PAGES
        for path in re.findall(r"`((?:ntn_core|sim_source|rx|nav|tools|tests|\.ci)/[\w./]*)`", prose(page))
    }

    assert named
    assert [path for path in sorted(named) if not (ROOT / path).exists()] == []


def test_every_example_has_flags_and_keys_that_exist():
    script = "".join(examples("sh")).replace("\\\n", " ")
    commands, parser = re.findall(r"(?:^ *|\| )ntnfix (.*)", script, re.M), build_parser()

    assert commands
    for command in commands:
        parser.parse_args(shlex.split(command.removesuffix("&"), comments=True))
    assert [validated(tomllib.loads(block)) for block in examples("toml")]
