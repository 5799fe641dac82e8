import csv
from collections import Counter

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.trial.actions import create_site
from hobit.trial.models import Site
from hobit.web import downloads
from regulatory.actions import set_activation
from reports.selectors.data_cut import take_cut
from tests.helpers import enroll_many
from tests.reports.small_trial import NOW, TYPED_TERM, enter_small_trial, small_cut


@pytest.fixture
def subjects(user):
    entered = enter_small_trial(user)
    with clock.pretend(NOW):
        yield entered


def numbers(client, query=""):
    cards = client.get(f"/dashboard/{query}").context["cards"]
    return {card["name"]: {label: count for label, count, _ in card["overall"] if count} for card in cards}


def downloaded(client, address):
    return list(csv.DictReader(client.get(address).content.decode("utf-8-sig").splitlines()))


def test_every_number_is_the_open_reports_and_the_length_of_its_list(subjects, browse):
    client = browse("executive")
    cut = small_cut().pooled()
    lists = {
        "enrolment": cut.patients,
        "progress": cut.progress,
        "forms": cut.forms,
        "requests": cut.requests,
    }

    cards = client.get("/dashboard/").context["cards"]

    for card, rows in zip(
        cards, [*lists.values(), [row for row in cut.events if row.is_serious]], strict=True
    ):
        assert [count for _, count, _ in card["overall"]] == [
            len(rows),
            *(Counter(row.state for row in rows)[state] for state in card["topic"].states),
        ]
        for _, count, address in [*card["overall"], *card["by_site"][1][1]]:
            assert client.get(address).context["page"].paginator.count == count, address
    assert numbers(client)["forms"] == {
        "Forms": 223,
        "Submitted on time": 7,
        "Submitted late": 1,
        "Due": 7,
        "Overdue": 208,
    }
    assert "Due: not begun yet, and the window is still open" in client.get("/dashboard/").text
    assert numbers(client, "?site=2")["progress"] == {
        "Subjects": 3,
        "In follow-up": 1,
        "Outcome overdue": 1,
        "Withdrew": 1,
    }


def test_a_lists_pages_hold_its_file_in_order_and_an_impossible_page_gives_the_nearest(subjects, browse):
    client = browse("data_manager")

    def shown(page):
        lines = client.get("/dashboard/forms/", {"page": page}).context["lines"]
        return [tuple(text for text, _ in line[:4]) for line in lines]

    whole = [tuple(row.values())[:4] for row in downloaded(client, "/dashboard/forms.csv")]

    assert 300 < len(whole) < 400 and [*shown(1), *shown(2), *shown(3), *shown(4)] == whole
    assert shown(99) == whole[300:]
    assert all(shown(page) == whole[:100] for page in ("", "0", "-1", "x", "²", "9" * 5000))


def test_each_role_sees_its_own_sites_and_no_more_than_it_may_know(subjects, browse):
    assert numbers(browse("coordinator"))["progress"] == {"Subjects": 3, "Completed": 2, "Died": 1}
    assert numbers(browse("assessor")) == {
        "forms": {"Forms": 4, "Submitted on time": 3, "Submitted late": 1},
        "requests": {},
    }
    assert browse("assessor").get("/dashboard/serious-events/").status_code == 404
    for address in ("/dashboard/?site=2", "/dashboard/forms.csv?site=2", "/dashboard/forms/?site=x"):
        assert browse("coordinator").get(address).status_code == 404
    for role in ("executive", "dsmb_member", "project_manager"):
        events = downloaded(browse(role), "/dashboard/serious-events.csv")
        assert [list(event) for event in events] == [["Site", "Reported in time", "State"]] * 3
        assert (
            browse(role).get("/dashboard/serious-events/?words=pneumonia").context["page"].paginator.count
            == 0
        )
        assert len(downloaded(browse(role), "/dashboard/requests.csv")) == 2
    for topic in ("enrolment", "progress", "forms", "requests"):
        assert "HB-" not in browse("executive").get(f"/dashboard/{topic}.csv").text
    for role, is_named in (("data_manager", False), ("statistician", True)):
        assert ("session" in browse(role).get("/dashboard/requests.csv").text.lower()) == is_named
    assert TYPED_TERM not in browse("data_manager").get("/dashboard/serious-events.csv").text


def test_a_list_is_filtered_and_downloaded_alike_and_text_stays_text(subjects, browse):
    Site.objects.filter(number=1).update(name="=cmd|<b>")
    client = browse("data_manager")
    query = "?site=1&state=late&words=month+GOS"

    page = client.get(f"/dashboard/forms/{query}")
    [line] = downloaded(client, f"/dashboard/forms.csv{query}")

    assert (line["Site"], line["Subject"], line["Due by"], line["Submitted"]) == (
        "'=cmd|<b>",
        subjects[3].study_id,
        "2025-10-27",
        "2025-11-03",
    )
    assert page.context["page"].paginator.count == 1 and "<b>" not in page.text
    assert f"/subjects/{subjects[3]}/forms/month6/gose/" in page.text
    assert AuditEntry.objects.get(operation="download").new["file"] == "forms.csv"


def test_neither_the_dashboard_nor_a_cut_takes_more_queries_for_more_subjects(subjects, browse, coordinator):
    def queries():
        with CaptureQueriesContext(connection) as made:
            client.get("/dashboard/"), client.get("/dashboard/forms/"), take_cut(WORKER)
        return len([query for query in made if "audit_" not in query["sql"]])

    client = browse("data_manager")
    queries()
    before = queries()
    enroll_many(coordinator, 6)

    assert queries() == before


def test_a_cut_calls_a_site_open_only_if_it_is_active(site, user):
    set_activation(site=site, is_active=False, reason="Approval lapsed", by=user("project_manager"))
    create_site(number=4, name="Site 4", country="US", time_zone="UTC", by=WORKER)
    assert [site.state for site in take_cut(WORKER).sites] == ["suspended", "open", "open", "not yet active"]


def test_a_list_too_long_for_memory_is_the_same_file_and_is_audited_alike(subjects, browse, monkeypatch):
    client = browse("data_manager")
    short = client.get("/dashboard/forms.csv")
    monkeypatch.setattr(downloads, "IN_MEMORY_BYTES", 100)
    long = client.get("/dashboard/forms.csv")
    assert long.streaming and long.getvalue() == short.content
    assert [long[name] for name in ("Content-Disposition", "Content-Type")] == [
        short["Content-Disposition"],
        "text/csv",
    ]
    first, second = AuditEntry.objects.filter(operation="download").values_list("new", flat=True)
    assert first == second


@pytest.mark.long
def test_pages_use_the_trades_terms_while_csv_files_and_addresses_keep_theirs(subjects, browse):
    client = browse("executive")

    events = client.get("/dashboard/serious-events/?state=ruled&words=adjudicated")
    [event] = downloaded(client, "/dashboard/serious-events.csv?state=ruled")

    assert events.context["page"].paginator.count == 1
    assert '<option value="ruled" selected>Adjudicated</option>' in events.text
    assert "Ruled on" not in events.text + client.get("/dashboard/").text
    assert event["State"] == "Ruled on"
    assert "<th>DCR</th>" in client.get("/dashboard/requests/").text
    assert "Request" in downloaded(client, "/dashboard/requests.csv")[0]
