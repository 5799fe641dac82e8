"""The docs hang together, and name every command and setting."""

import re
from pathlib import Path

from django.core.management import get_commands

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def links_of(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        yield (page.parent / file).resolve() if file else page, anchor


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere_and_every_page_and_picture_is_linked():
    links = [(page.name, target, anchor) for page in PAGES for target, anchor in links_of(page)]
    assert [
        each for each in links if not each[1].exists() or (each[2] and each[2] not in anchors_of(each[1]))
    ] == []
    assert {*PAGES[1:], *ROOT.glob("docs/**/*.png")} - {target for _, target, _ in links} == set()


def test_every_command_and_variable_is_on_the_page_about_running():
    text = (ROOT / "docs" / "operating" / "running.md").read_text()
    commands = [
        f"`hobit {name}" for name, package in get_commands().items() if not package.startswith("django")
    ]
    source = "".join(file.read_text() for file in ROOT.glob("hobit/**/*.py"))
    variables = re.findall(r'(?:environ\.get\(|VARIABLE = )"([A-Z_]+)"', source)
    assert len(commands) > 10 and len(variables) > 10
    assert [each for each in (*commands, *variables) if each not in text] == []
