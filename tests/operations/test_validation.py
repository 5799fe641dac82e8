"""The command is tried on a small checkout of its own. The real tables are checked without being run."""

import re
import subprocess
import sys
from collections import Counter
from io import StringIO

import pytest
from django.core.management import call_command

from hobit import __version__
from hobit.errors import HobitError
from operations.management.commands import validate
from operations.validation import report, results
from operations.validation.checkout import Checkout, find_checkout
from operations.validation.tables import Duty, Requirement, Table, Topic, cited_tests, read_tables
from tests.helpers import pdf_pages

SETTINGS = """
[tool.pytest.ini_options]
addopts = "--disable-plugin-autoload -p xdist -p no:cacheprovider --dist loadgroup"
"""
TESTS = """
import os
import pytest

@pytest.mark.xdist_group("chain")
def test_in_a_group(): pass

@pytest.mark.xdist_group("chain")
@pytest.mark.parametrize("text", ["a@b", "a@c", "x::y[0]"])
def test_cases(text): pass

def test_is_kept_from_the_trial():
    assert not {"DATABASE_URL", "REDIS_URL", "HOBIT_AUDIT_KEY", "DJANGO_SETTINGS_MODULE"} & set(os.environ)
    assert os.listdir(os.environ["HOBIT_HOME"]) == []

@pytest.mark.parametrize("number", [1, 2])
def test_one_case_fails(number): assert number == 1, "<b>{{ two }}</b>"

def test_skipped(): pytest.skip("No browser")

@pytest.fixture
def untidy():
    yield
    raise OSError("Left running")

def test_cannot_clean_up(untidy): pass

def test_not_cited(): open("ran", "w")
"""
PASSING = ["test_in_a_group", "test_cases", "test_is_kept_from_the_trial"]


def git(folder, *arguments):
    author = [
        "-c",
        "user.name=Developer",
        "-c",
        "user.email=developer@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    return subprocess.check_output(["git", *author, *arguments], cwd=folder, text=True).strip()


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    root = tmp_path / "checkout"
    (root / "tests").mkdir(parents=True)
    (root / "pyproject.toml").write_text(SETTINGS)
    (root / ".gitignore").write_text("__pycache__\n")
    (root / "tests" / "test_small.py").write_text(TESTS)
    (root / "tests" / "test_broken.py").write_text("import absent\ndef test_never_loaded(): pass")
    for arguments in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--message", "Begin"]):
        git(root, *arguments)
    monkeypatch.setattr(validate, "find_checkout", lambda: Checkout(root))
    return root


@pytest.fixture
def validate_with(checkout, monkeypatch):
    """Each argument is one requirement's tests. Gives the lines said or raised, and the PDF's pages."""

    def run(*citations, options=()):
        requirements = [
            Requirement(id=f"R-{number}", text="A rule", tests=[test if "::" in test else f"tests/test_small.py::{test}" for test in tests])
            for number, tests in enumerate(citations, start=1)
        ]  # fmt: skip
        duties = [Duty(id="D-1", source="11.100(c)", text="Write the letter")]
        table = Table(
            title="Rules", about="", topics=[Topic(title="All", requirements=requirements)], duties=duties
        )
        monkeypatch.setattr(report, "read_tables", lambda: [table])
        said = StringIO()
        out = checkout / "report.pdf"
        try:
            call_command("validate", "--out", out, *options, stdout=said)
        except HobitError as error:
            said = StringIO(f"Error\n{error}")
        return [line.strip() for line in said.getvalue().splitlines()], out.exists() and pdf_pages(
            out.read_bytes()
        )

    return run


def test_every_requirement_cites_a_test_and_every_cited_test_exists():
    tables = read_tables()
    assert [row.id for table in tables for row in table.requirements if not row.tests] == []
    assert set(cited_tests(tables)) - find_checkout().defined(cited_tests(tables)) == set()


def test_no_two_requirements_or_duties_share_an_id():
    ids = Counter(row.id for table in read_tables() for row in (*table.requirements, *table.duties))
    assert [name for name, count in ids.items() if count > 1] == []


def test_each_paragraph_of_part_11_is_a_requirement_or_a_duty():
    paragraphs = {"11.10": "abcdefghijk", "11.50": "ab", "11.100": "abc", "11.200": "ab", "11.300": "abcde"}
    sources = {row.source for table in read_tables() for row in (*table.requirements, *table.duties)}
    assert {found[0] for source in sources if (found := re.match(r"11\.\d+(\([a-z]\))?", source))} == {
        "11.30",
        "11.70",
        *(f"{section}({letter})" for section, letters in paragraphs.items() for letter in letters),
    }


def test_it_runs_the_cited_tests_away_from_the_trial_and_says_what_was_tested(
    validate_with, checkout, monkeypatch
):
    for variable in ("DATABASE_URL", "REDIS_URL", "HOBIT_AUDIT_KEY", "HOBIT_HOME"):
        monkeypatch.setenv(variable, str(checkout))
    monkeypatch.setenv("PYTEST_ADDOPTS", "-k nothing")

    said, (first, table, duties) = validate_with(PASSING, PASSING[:1])

    assert said[-1].endswith("All 2 requirements passed.") and not (checkout / "ran").exists()
    for words in ("VALIDATION PASSED", "Rules 2 2 0 3", "results for 5 cases", f"hobit {__version__}", git(checkout, "rev-parse", "HEAD"), "As committed", "Run for this report", sys.version.split()[0], "Django 5.", "PostgreSQL 16."):  # fmt: skip
        assert words in first
    assert "tests/test_small.py, 3 cases" in table
    assert "Write the letter" in duties and "Passed" not in duties


def test_every_kind_of_gap_fails_the_report_which_is_still_written(validate_with, checkout):
    (checkout / "new.txt").touch()
    gaps = ["test_one_case_fails", "test_skipped", "test_cannot_clean_up", "test_renamed", "tests/test_broken.py::test_never_loaded"]  # fmt: skip

    said, (first, failures, *_) = validate_with(PASSING, [], *([PASSING[0], gap] for gap in gaps))

    assert said[0] == "Error" and said[2:] == [
        "R-2  No test is cited",
        "R-3  Failed: tests/test_small.py::test_one_case_fails",
        "R-4  Skipped: tests/test_small.py::test_skipped",
        "R-5  Failed: tests/test_small.py::test_cannot_clean_up",
        "R-6  Does not exist: tests/test_small.py::test_renamed",
        "R-7  Did not run: tests/test_broken.py::test_never_loaded",
    ]
    for words in ("VALIDATION FAILED", "6 of 7 requirements (R-2, R-3, R-4, R-5, R-6, R-7)", "Changed since"):
        assert words in first
    for words in ("1 of 2 cases, such as [2]", "<b>{{ two }}</b>", "No browser", "Left running"):
        assert words in failures


def test_an_earlier_run_is_named_as_such_and_must_hold_every_case(validate_with, tmp_path):
    names = ["test_in_a_group@chain", "test_cases[a@b]@chain", "test_cases[a@c]", "test_cases[a@c]@chain"]
    cases = "".join(f'<testcase classname="tests.test_small" name="{name}"/>' for name in names)
    (tmp_path / "earlier.xml").write_text(f'<testsuites><testsuite timestamp="2025-03-01T09:00:00-06:00">{cases}</testsuite></testsuites>')  # fmt: skip

    said, (first, failures, *_) = validate_with(
        *([test] for test in PASSING), options=["--results", tmp_path / "earlier.xml"]
    )

    assert [line.partition(":")[0] for line in said[2:]] == ["R-2  Did not run", "R-3  Did not run"]
    assert "From an earlier run" in first and "earlier.xml" in first and "1 Mar 2025, 15:00 UTC" in first
    assert "Only 2 of its 3 cases ran" in failures


def test_a_run_that_breaks_off_or_whose_source_changes_fails_though_its_tests_passed(
    validate_with, checkout, monkeypatch
):
    def run(self, tests):
        (checkout / "new.txt").touch()
        return b'<testsuite><testcase classname="tests.test_small" name="test_in_a_group"/></testsuite>', 3

    monkeypatch.setattr(Checkout, "count_cases", lambda self, tests: Counter(tests))
    monkeypatch.setattr(Checkout, "run", run)

    said, (first, *_) = validate_with(PASSING[:1])

    assert said[2:] == ["pytest broke off with status 3.", "The source changed while the tests ran."]
    assert "VALIDATION FAILED" in first and " ".join(said[2:]) in first


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "No such file"), ("", "not a JUnit file"), ("<testsuites><testsu", "not a JUnit file"), ("<html/>", "begins with <html>"), (" " * 101, "larger than")],
)  # fmt: skip
def test_results_that_cannot_be_read_are_refused_and_no_report_is_written(
    content, cause, validate_with, tmp_path, monkeypatch
):
    monkeypatch.setattr(results, "MAX_BYTES", 100)
    if content is not None:
        (tmp_path / "earlier.xml").write_text(content)

    said, pages = validate_with(PASSING, options=["--results", tmp_path / "earlier.xml"])

    assert cause in said[1] and not pages


def test_a_copy_without_its_history_takes_no_commit_from_the_folder_around_it(checkout):
    assert Checkout(checkout).revision() and Checkout(checkout / "tests").revision() is None


def test_outside_a_checkout_it_says_what_it_needs(settings, tmp_path):
    settings.PACKAGE_DIR = tmp_path / "site-packages" / "hobit"
    with pytest.raises(HobitError, match="run `make validation` there"):
        call_command("validate", "--out", tmp_path / "report.pdf")
