"""The docs hang together, name every command and setting, and name only files and modules that exist."""

import ast
import re
import tomllib
from pathlib import Path

from django.core.management import get_commands

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["root_packages"]
FOLDERS = [*PACKAGES, ".ci", "benchmarks", "deploy", "docs", "templates", "tests"]
CODE_SUFFIXES = (".py", ".js", ".css", ".html", ".jinja", ".sql")
# These are never edited, so they may name pages that have since moved.
FROZEN = ("/migrations/", "hobit/studies/released/")


def links_of(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        yield (page.parent / file).resolve() if file else page, anchor


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(target, anchor):
    return target.exists() and (not anchor or anchor in anchors_of(target))


def repository_files():
    """Return the path of each file, relative to the root, without git: an unpacked archive has none."""
    paths = list(ROOT.iterdir())
    for folder in FOLDERS:
        paths += (ROOT / folder).rglob("*")
    files = [path for path in paths if path.is_file() and "__pycache__" not in path.parts]
    return [file.relative_to(ROOT).as_posix() for file in files]


def words_in_backticks(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for span in re.findall(r"`([^`]+)`", prose):
        yield from span.split()


def is_broken_path(word, files):
    """Whether the word looks like a path in the repository, but is not one."""
    path = word.partition("::")[0]
    if not re.fullmatch(r"[\w.*-]+(/[\w.*-]*)*", path):
        return False
    if "/" in path and path.split("/")[0] in FOLDERS:
        return not any(ROOT.glob(path))
    if path.endswith(CODE_SUFFIXES) and path not in CODE_SUFFIXES:
        # A page about one package may give only the end of a file's path.
        return not any(Path(file).match(path) for file in files)
    return False


def is_broken_dotted_name(word):
    """Whether the word looks like one of our modules, or a name in one, but is not.

    Nothing is imported, because some modules are slow to load and `hobit.wsgi` starts the application.
    """
    if not re.fullmatch(r"\w+(\.\w+)+", word) or word.endswith((*CODE_SUFFIXES, ".toml")):
        return False
    package, *parts = word.split(".")
    if package not in FOLDERS:
        return False

    folder = ROOT / package
    while parts and (folder / parts[0]).is_dir():
        folder /= parts.pop(0)
    module = folder / "__init__.py"
    if parts and (folder / f"{parts[0]}.py").exists():
        module = folder / f"{parts.pop(0)}.py"
    if not parts:
        return False
    return not module.exists() or not set(parts) <= names_defined_in(module)


def names_defined_in(module):
    names = set()
    for node in ast.walk(ast.parse(module.read_text())):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def test_every_link_leads_somewhere_and_every_page_and_picture_is_linked():
    links = [(page.name, target, anchor) for page in PAGES for target, anchor in links_of(page)]
    broken = [(name, target, anchor) for name, target, anchor in links if not leads_somewhere(target, anchor)]
    assert broken == []
    assert {*PAGES[1:], *ROOT.glob("docs/**/*.png")} - {target for _, target, _ in links} == set()


def test_every_command_and_variable_is_on_the_page_about_running():
    text = (ROOT / "docs" / "operating" / "running.md").read_text()
    commands = [
        f"`hobit {name}" for name, package in get_commands().items() if not package.startswith("django")
    ]
    source = "".join(file.read_text() for file in ROOT.glob("hobit/**/*.py"))
    variables = re.findall(r'(?:environ\.get\(|VARIABLE = )"([A-Z_]+)"', source)
    assert len(commands) > 10 and len(variables) > 10
    assert [name for name in (*commands, *variables) if name not in text] == []


def test_every_page_that_a_source_file_mentions_exists():
    mentions = []
    for file in repository_files():
        if file.endswith(".md") or any(part in file for part in FROZEN):
            continue
        text = (ROOT / file).read_text(errors="ignore")
        for page, anchor in re.findall(r"\b(docs/[\w/-]+\.md)(?:#([\w-]+))?", text):
            mentions.append((file, page, anchor))
    assert len(mentions) > 50
    broken = [
        (file, page, anchor) for file, page, anchor in mentions if not leads_somewhere(ROOT / page, anchor)
    ]
    assert broken == []


def test_every_path_and_module_that_the_docs_name_exists():
    files = repository_files()
    broken = []
    for page in PAGES:
        for word in words_in_backticks(page):
            if is_broken_path(word, files) or is_broken_dotted_name(word):
                broken.append(f"{page.relative_to(ROOT)}: {word}")
    assert broken == []
