"""What the statistician and the board see while a report is on its way."""

import re
from datetime import timedelta

from django.utils.html import strip_tags

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from reports import tasks
from reports.actions import release_report, request_reports
from reports.actions.preparing import record_step
from reports.documents import editions
from reports.models import FOR_A_MEETING, Kind, Report
from reports.selectors.progress import queue_statuses
from tests.reports.archive import described_not_typeset, prepared  # noqa: F401


def words_on(client, address):
    return " ".join(strip_tags(client.get(address).text).split())


def test_the_pages_show_each_step_and_the_queue_and_the_audit_trail_gets_none(
    statistician, browse, monkeypatch
):
    request_reports(kinds=FOR_A_MEETING, by=statistician)
    client = browse("statistician")
    assert "Open report In the queue It is next." in words_on(client, "/reports/")
    seen = []
    take_cut = tasks.take_cut

    def watched_cut(by):
        seen.append(words_on(client, "/"))
        return take_cut(by)

    def watched_render(*_, progress, **__):
        entries = AuditEntry.objects.count()
        progress("Drawing figure 3")
        seen.extend([words_on(client, "/reports/"), AuditEntry.objects.count() - entries])
        return b"PDF"

    monkeypatch.setattr(tasks, "take_cut", watched_cut)
    monkeypatch.setattr(editions, "render_report", watched_render)
    tasks.prepare(Report.objects.get(kind=Kind.OPEN))

    home, reports, new_entries = seen
    assert "Open report Being prepared Taking the data cut… 1 more in the queue" in home
    assert "Open report Being prepared Drawing figure 3… Closed report In the queue Behind 1 other" in reports
    assert new_entries == 0


def test_a_worker_that_never_starts_or_stops_midway_shows_as_stalled(statistician, browse):
    start = clock.now()

    def labels_after(minutes):
        with clock.pretend(start + timedelta(minutes=minutes)):
            return [status.label for status in queue_statuses().values()]

    with clock.pretend(start - timedelta(minutes=3)):
        request_reports(kinds=FOR_A_MEETING, by=statistician)
    assert (labels_after(-2), labels_after(0)) == (["In the queue"] * 2, ["Stalled"] * 2)
    assert "Stalled No worker has taken it up for 3 min." in words_on(browse("dsmb_member"), "/")

    first = Report.objects.get(kind=Kind.OPEN)
    record_step(report=first, text="Typesetting", by=WORKER)
    assert (labels_after(4), labels_after(6)) == (["Being prepared", "In the queue"], ["Stalled"] * 2)

    tasks.prepare(first)
    assert labels_after(1) == ["In the queue"]


def test_the_board_follows_its_request_until_the_release_and_nobody_else_does(statistician, browse):
    browse("dsmb_liaison").post("/reports/prepare/")
    # This request joins the liaison's.
    member = browse("dsmb_member")
    member.post("/reports/prepare/")
    for address in ("/", "/reports/"):
        assert "Closed report In the queue Behind 1 other report." in words_on(member, address)
        assert "hx-trigger" in member.get(address).text
        assert "queue" not in words_on(browse("principal_investigator"), address)

    tasks.prepare_reports()

    for address in ("/", "/reports/"):
        assert "Closed report Awaiting review" in words_on(member, address)
        assert not re.search(r"hx-trigger|/reports/\d+\.pdf", member.get(address).text)

    release_report(report=prepared(Kind.CLOSED, statistician), by=statistician)

    page = words_on(member, "/reports/")
    assert "Open report Awaiting review" in page and "Closed report Awaiting review" not in page
