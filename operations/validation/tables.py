"""The requirements, which are data in `requirements/`."""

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
    title: str
    about: str
    topics: list[Topic]
    duties: list[Duty] = []

    @property
    def requirements(self) -> list[Requirement]:
        return [requirement for topic in self.topics for requirement in topic.requirements]


def read_tables() -> list[Table]:
    return [Table.model_validate(tomllib.loads((FOLDER / file).read_text("utf-8"))) for file in FILES]


def cited_tests(tables: Sequence[Table]) -> list[str]:
    return sorted({test for table in tables for each in table.requirements for test in each.tests})
