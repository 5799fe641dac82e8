"""Reads the JUnit XML that pytest writes."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from pathlib import Path

from lxml import etree

from hobit.errors import HobitError

MAX_BYTES = 50_000_000
# pytest-xdist ends a name with "@" and its group, after any parameters.
GROUP = re.compile(r"@[^\[\]]*$")


class Status(Enum):
    PASSED = "Passed"
    FAILED = "Failed"
    SKIPPED = "Skipped"
    NOT_RUN = "Did not run"
    MISSING = "Does not exist"


# A <testcase> that has none of these children has passed.
STATUS_BY_TAG = {"failure": Status.FAILED, "error": Status.FAILED, "skipped": Status.SKIPPED}


@dataclass(frozen=True)
class Case:
    """The result of a test with one set of parameters."""

    name: str
    status: Status
    message: str


@dataclass(frozen=True)
class Results:
    began_at: datetime | None
    # Keyed by test, as a requirement cites it. A case that fails, and then fails to clean up, is there twice.
    cases: dict[str, list[Case]]


def read_results_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise HobitError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise HobitError(f"Cannot read {path}: it is larger than {MAX_BYTES // 1_000_000} MB.")
    return content


def parse_results(content: bytes, name: str) -> Results:
    """Parse JUnit XML. `name` is what to call it in an error message."""
    advice = f"{name} is not a JUnit file, as `pytest --junitxml FILE` writes"
    try:
        root = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError as error:
        raise HobitError(f"{advice}: {error.msg}.") from None
    if root.tag not in ("testsuites", "testsuite"):
        raise HobitError(f"{advice}: it begins with <{root.tag}>.")
    cases = defaultdict(list)
    for element in root.iter("testcase"):
        case = _case(element)
        file = element.get("classname", "").replace(".", "/")
        function = case.name.partition("[")[0]
        cases[f"{file}.py::{function}"].append(case)
    began_at = None
    with suppress(ValueError, IndexError):
        began_at = datetime.fromisoformat(root.xpath("//testsuite/@timestamp")[0])
    return Results(began_at, dict(cases))


def _case(element: etree._Element) -> Case:
    name = GROUP.sub("", element.get("name", ""))
    for tag, status in STATUS_BY_TAG.items():
        child = element.find(tag)
        if child is not None:
            first_line = child.get("message", "").partition("\n")[0]
            return Case(name, status, first_line)
    return Case(name, Status.PASSED, "")
