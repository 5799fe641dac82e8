"""Reads the tables of requirements from the TOML files in `requirements/`."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

from hobit.trial.study.files import Section

FOLDER = Path(__file__).parent / "requirements"
FILES = ("protocol.toml", "part11.toml", "faults.toml")


class Duty(Section):
    """What only an organization can do, and so no test can show."""

    id: str
    source: str
    text: str


class Requirement(Section):
    """One thing that the software must do, with the tests that show it."""

    id: str
    source: str = ""
    text: str
    # What the software leaves to people, or the tests do not reach.
    limit: str = ""
    # As pytest names them, without parameters: a citation stands for all of a test's cases.
    tests: list[str] = []


class Topic(Section):
    title: str
    requirements: list[Requirement]


class Table(Section):
    """One file of requirements, grouped by topic."""

    title: str
    about: str
    topics: list[Topic]
    duties: list[Duty] = []

    @property
    def requirements(self) -> list[Requirement]:
        requirements = []
        for topic in self.topics:
            requirements += topic.requirements
        return requirements


def read_tables() -> list[Table]:
    tables = []
    for file in FILES:
        content = tomllib.loads((FOLDER / file).read_text("utf-8"))
        tables.append(Table.model_validate(content))
    return tables


def cited_tests(tables: Sequence[Table]) -> list[str]:
    """Return every test that a requirement cites, sorted and without repeats."""
    tests: set[str] = set()
    for table in tables:
        for requirement in table.requirements:
            tests.update(requirement.tests)
    return sorted(tests)
