"""Gathers the evidence, and writes it as a PDF."""

import hashlib
import platform
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from django.conf import settings

from hobit import clock
from hobit.documents.pdf import render_pdf
from hobit.embedded.binaries import POSTGRESQL, find_broker
from hobit.trial.study import load_study
from operations.validation.checkout import FINISHED, Checkout, Revision
from operations.validation.results import parse_results, read_results_file
from operations.validation.tables import Duty, Table, cited_tests, read_tables
from operations.validation.verdict import Verdict, judge

LIBRARIES = (
    "Django", "djangorestframework", "psycopg2-binary", "celery", "numpy", "scipy", "numba", "pymc", "nutpie",
    "weasyprint", "pytest", "playwright",
)  # fmt: skip


@dataclass(frozen=True)
class Evidence:
    """Everything that the report says about one run of the tests."""

    verdict: Verdict
    revision: Revision | None
    began_at: datetime | None
    # The name and digest of an earlier run's file. Both are empty if the tests were run for this report.
    results_name: str
    results_sha256: str


def gather(checkout: Checkout, results_file: Path | None) -> Evidence:
    """Judge every requirement by an earlier run's results, or else by running its tests now."""
    tables = read_tables()
    revision = checkout.revision()
    results = None
    results_name = ""
    results_sha256 = ""
    if results_file:
        content = read_results_file(results_file)
        results = parse_results(content, str(results_file))
        results_name = results_file.name
        results_sha256 = hashlib.sha256(content).hexdigest()

    defined = checkout.defined(cited_tests(tables))
    # Also for an earlier run, whose file does not say which of a test's cases were left out.
    expected_cases = checkout.count_cases(defined)
    problems = []
    if results is None:
        junit_xml, status = _run_tests(checkout, expected_cases)
        results = parse_results(junit_xml, "The run's output")
        if status not in FINISHED:
            problems.append(f"pytest broke off with status {status}.")
        if checkout.revision() != revision:
            problems.append("The source changed while the tests ran.")

    verdict = judge(tables, results, defined=defined, expected_cases=expected_cases, problems=problems)
    return Evidence(verdict, revision, results.began_at, results_name, results_sha256)


def _run_tests(checkout: Checkout, tests: Collection[str]) -> tuple[bytes, int]:
    # Given no test, pytest would run them all.
    if not tests:
        return b"<testsuites/>", 0
    return checkout.run(tests)


def render(evidence: Evidence) -> bytes:
    """Return the validation report as a PDF."""
    verdict = evidence.verdict
    duties: list[Duty] = []
    for table in verdict.tables:
        duties += table.duties
    context = {
        # The tests use the study that is shipped, whichever this installation runs.
        "trial": load_study(settings.PACKAGE_DIR / "studies" / "hobit").trial,
        "synthetic": False,
        "evidence": evidence,
        "verdict": verdict,
        "groups": [_group_context(table, verdict) for table in verdict.tables],
        "limited": [row.requirement.id for row in verdict.all_rows if row.requirement.limit],
        "duties": duties,
        "cases": sum(outcome.cases for outcome in verdict.outcomes.values()),
        "written_at": clock.now(),
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "servers": [f"{server.name} {server.version()}" for server in (POSTGRESQL, find_broker())],
        "libraries": [f"{name}\N{NO-BREAK SPACE}{_version(name)}" for name in LIBRARIES],
    }
    return render_pdf("operations/validation_pdf.html", context)


def _group_context(table: Table, verdict: Verdict) -> dict[str, Any]:
    rows = verdict.rows(table.requirements)
    passed = sum(row.has_passed for row in rows)
    return {
        "table": table,
        "failed": len(rows) - passed,
        "passed": passed,
        "tests": len(cited_tests([table])),
        "topics": [(topic.title, verdict.rows(topic.requirements)) for topic in table.topics],
    }


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"
