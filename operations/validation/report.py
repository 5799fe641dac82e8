"""Gathers the evidence, and writes it as a PDF."""

import hashlib
import platform
from dataclasses import dataclass
from datetime import datetime
from importlib import metadata
from pathlib import Path

from django.conf import settings

from hobit import clock
from hobit.documents.pdf import render_pdf
from hobit.embedded.binaries import POSTGRESQL, find_broker
from hobit.trial.study import load_study
from operations.validation.checkout import FINISHED, Checkout, Revision
from operations.validation.results import parse_results, read_results_file
from operations.validation.tables import cited_tests, read_tables
from operations.validation.verdict import Verdict, judge

LIBRARIES = (
    "Django", "djangorestframework", "psycopg2-binary", "celery", "numpy", "scipy", "numba", "pymc", "nutpie",
    "weasyprint", "pytest", "playwright",
)  # fmt: skip


@dataclass(frozen=True)
class Evidence:
    verdict: Verdict
    revision: Revision | None
    began_at: datetime | None
    # Of an earlier run's file. Empty if the tests were run for this report.
    results_name: str
    results_sha256: str


def gather(checkout: Checkout, results_file: Path | None) -> Evidence:
    tables, revision, problems = read_tables(), checkout.revision(), []
    content = read_results_file(results_file) if results_file else None
    results = None if content is None else parse_results(content, str(results_file))
    defined = checkout.defined(cited_tests(tables))
    # Also for an earlier run, whose file does not say which of a test's cases were left out.
    expected_cases = checkout.count_cases(defined)
    if results is None:
        # Given no test, pytest would run them all.
        written, status = checkout.run(expected_cases) if expected_cases else (b"<testsuites/>", 0)
        results = parse_results(written, "The run's output")
        if status not in FINISHED:
            problems.append(f"pytest broke off with status {status}.")
        if checkout.revision() != revision:
            problems.append("The source changed while the tests ran.")
    return Evidence(
        judge(tables, results, defined=defined, expected_cases=expected_cases, problems=problems),
        revision,
        results.began_at,
        results_file.name if results_file else "",
        hashlib.sha256(content).hexdigest() if content else "",
    )


def render(evidence: Evidence) -> bytes:
    verdict = evidence.verdict
    context = {
        # The tests use the study that is shipped, whichever this installation runs.
        "trial": load_study(settings.PACKAGE_DIR / "studies" / "hobit").trial,
        "synthetic": False,
        "evidence": evidence,
        "verdict": verdict,
        "groups": [
            {
                "table": table,
                "failed": sum(not row.has_passed for row in verdict.rows(table.requirements)),
                "passed": sum(row.has_passed for row in verdict.rows(table.requirements)),
                "tests": len(cited_tests([table])),
                "topics": [(topic.title, verdict.rows(topic.requirements)) for topic in table.topics],
            }
            for table in verdict.tables
        ],
        "limited": [row.requirement.id for row in verdict.all_rows if row.requirement.limit],
        "duties": [duty for table in verdict.tables for duty in table.duties],
        "cases": sum(each.cases for each in verdict.outcomes.values()),
        "written_at": clock.now(),
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "servers": [f"{server.name} {server.version()}" for server in (POSTGRESQL, find_broker())],
        "libraries": [f"{name}\N{NO-BREAK SPACE}{_version(name)}" for name in LIBRARIES],
    }
    return render_pdf("operations/validation_pdf.html", context)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"
