"""Prepares reports without typesetting them. Such a report's content is what it was rendered from, as JSON."""

import json

import pytest

from reports.actions import request_reports
from reports.documents import editions
from reports.documents.blocks import Table
from reports.models import Report
from reports.tasks import prepare_reports


def _describe(kind, cut, site, *, author, commentary, progress):
    blocks = commentary.blocks if commentary else []
    tables = [block for block in blocks if isinstance(block, Table)]
    described = {
        "kind": kind,
        "cut_at": str(cut.at),
        "author": author,
        "paragraphs": [block.text for block in blocks if getattr(block, "style", "") == "typed"],
        "tables": [[table.title, table.head, *(line.cells for line in table.lines)] for table in tables],
    }
    return json.dumps(described).encode()


@pytest.fixture(autouse=True)
def described_not_typeset(monkeypatch):
    monkeypatch.setattr(editions, "render_report", _describe)


def prepared(kind, by):
    request_reports(kinds=[kind], by=by)
    prepare_reports()
    return Report.objects.filter(kind=kind).latest("pk")


def printed(report):
    prepare_reports()
    report.refresh_from_db()
    return json.loads(bytes(report.content))
