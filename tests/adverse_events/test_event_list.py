import csv
import hashlib
import re
from datetime import UTC, datetime, timedelta

import pytest
import time_machine
from django.db import connection
from django.test.utils import CaptureQueriesContext

from adverse_events.models import Case
from crfs.models import FormVersion, Lock
from hobit import clock
from hobit.accounts.actions import grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import shell_user
from hobit.audit.models import AuditEntry
from hobit.trial.models import Site, StudyVersion
from operations.installation import bring_up_to_date
from randomization.models import ArmCode
from tests.adverse_events.cast import RELATED, Cast
from tests.helpers import behind_the_triggers, enroll
from tests.operations.editions.steps import RELEASED

RANDOMIZED = datetime(2025, 6, 2, 14, tzinfo=UTC)
REVEALING = {"ae_term": "Burst drum on dive", "ae_relation": "probable"}
# The principal investigator and the liaison list events by the same permission as the committee.
BLINDED = ["safety_monitor", "executive", "project_manager"]


@pytest.fixture
def subject(coordinator):
    with clock.pretend(RANDOMIZED):
        enrolled = enroll(coordinator).subject
    with time_machine.travel(RANDOMIZED + timedelta(days=70), tick=False):
        yield enrolled


def listed(client, **query):
    return list(client.get("/safety/", query).context["page"])


def downloaded(client, **query):
    text = client.get("/safety/events.csv", query).content.decode("utf-8-sig")
    return list(csv.DictReader(text.splitlines()))


def table(client, address="/safety/", **query):
    return re.search(r'<table class="queue events">.*?</table>', client.get(address, query).text, re.DOTALL)[
        0
    ]


def test_the_lists_show_each_events_answers_and_its_adjudication(cast, browse):
    cast.reach("executive", ae_onset_at="2025-07", ae_grade="3", ae_outcome="resolving", **REVEALING)
    expected = ["Jul 2025", "3 Severe", "An important medical event", "Probable", "Resolving", str(RELATED)]
    for address in ("/safety/", f"/subjects/{cast.subject}/"):
        shown = table(browse("medical_monitor"), address)
        assert [text for text in expected if text not in shown] == []


@pytest.mark.long
def test_partial_onsets_sort_by_their_first_day_and_unknown_ones_last(cast, browse):
    day = cast.reach("executive", ae_onset_at="2025-07-10")
    unknown = cast.reach("executive", **{"ae_onset_at": "", "ae_onset_at:missing": "unknown"})
    evening = cast.reach("executive", ae_onset_at="2025-06-02T23:30:00Z")
    month = cast.reach("executive", ae_onset_at="2025-07")
    morning = cast.reach("executive", ae_onset_at="2025-06-02T14:50:00Z")
    next_day = cast.reach("executive", ae_onset_at="2025-06-03")
    in_order = [morning, evening, next_day, month, day]
    for role in ("monitor", "executive"):
        assert listed(browse(role), sort="onset") == [*in_order, unknown]
        assert listed(browse(role), sort="-onset") == [*reversed(in_order), unknown]
    assert listed(browse("monitor"), onset_from="2025-07-20") == [month]
    assert listed(browse("monitor"), onset_to="2025-07-01", sort="onset") == in_order[:4]


@pytest.mark.long
def test_each_filter_narrows_the_page_and_the_download(cast, browse):
    mild = cast.reach("coding", ae_term="Rash", ae_grade="1", ae_outcome="resolving", ae_relation="unlikely")
    severe = cast.reach("executive", ae_grade="3", ae_outcome="ongoing", ae_relation="probable")
    blank = cast.reach("follow_up", ae_seriousness=["hospitalization", "disability"])
    client = browse("statistician")
    for query, expected in [
        ({"grade": "2"}, [severe]),
        ({"seriousness": "serious"}, [blank, severe]),
        ({"seriousness": "disability"}, [blank]),
        ({"seriousness": "none"}, [mild]),
        ({"relation": "unlikely"}, [mild]),
        ({"adjudication": "related"}, [severe]),
        ({"adjudication": "unrelated"}, [blank]),
        ({"outcome": "resolving"}, [mild]),
        ({"q": "PNEUMO"}, [blank, severe]),
        ({"q": "rash", "site": "1"}, [mild]),
        ({"site": "2"}, []),
        ({"subject": "HB-0"}, []),
        ({"sort": "-grade"}, [severe, mild, blank]),
    ]:
        assert listed(client, **query) == expected, query
        assert [row["Case"] for row in downloaded(client, **query)] == [case.code for case in expected], query


def test_a_wrong_filter_is_named_and_downloads_nothing(cast, browse):
    cast.report()
    client = browse("monitor")
    for query, message in [
        ({"onset_from": "soon"}, "Onset from: Enter a valid date"),
        ({"onset_from": "2025-07-02", "onset_to": "2025-07-01"}, "before the start of the period"),
        ({"grade": "9"}, "9 is not one of the available choices"),
        ({"q": "\0"}, "ID or term: "),
    ]:
        assert message in client.get("/safety/events.csv", query, follow=True).text
    assert not AuditEntry.objects.filter(operation="download").exists()


def test_a_download_is_safe_in_a_spreadsheet_and_on_the_audit_trail(cast, browse):
    cast.report(ae_term="=1+1", ae_onset_at="2025-06-03T02:00:00Z")
    client = browse("statistician")
    content = client.get("/safety/events.csv").content
    entry = AuditEntry.objects.get(operation="download")
    assert hashlib.sha256(content).hexdigest() == entry.new["sha256"]
    [row] = downloaded(client)
    assert row["Reported term"] == "'=1+1"
    assert row["Onset"].startswith("2025-06-02T")


@pytest.mark.parametrize(
    ("role", "on_page", "in_file"),
    [
        ("statistician", True, True),
        ("medical_monitor", True, False),
        ("investigator", True, False),
        ("data_manager", False, False),
        ("monitor", False, False),
    ],
)
def test_the_sites_words_and_opinion_leave_in_bulk_only_as_exports_allow(
    role, on_page, in_file, cast, browse, user
):
    cast.reach("coded", ae_term="Ache", ae_relation="unrelated")
    cast.reach("coded", **REVEALING)
    client = browse(role)

    def reveals(shown):
        return [word in str(shown) for word in ("Burst drum", "Probable")]

    assert reveals(table(client)) == [on_page] * 2
    assert reveals(downloaded(client)) == [in_file] * 2
    assert bool(listed(client, q="dive")) == on_page
    assert bool(downloaded(client, q="dive")) == in_file
    for query in ({"relation": "probable"}, {"sort": "relation"}, {"sort": "term"}):
        assert (listed(client, **query) != listed(client)) == on_page, query
        assert (downloaded(client, **query) != downloaded(client)) == in_file, query

    assert reveals(table(client, subject=cast.subject.study_id)) == [True] * 2
    assert reveals(downloaded(client, subject=cast.subject.study_id)) == [True] * 2
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    assert reveals(downloaded(client)) == [True] * 2


def test_another_site_gets_no_row(cast, browse):
    cast.report()
    client = browse("coordinator2")
    assert downloaded(client) == downloaded(client, subject=cast.subject.study_id) == []


@pytest.mark.long
def test_a_blinded_readers_list_depends_on_nothing_outside_the_briefing(cast, browse, user):
    cases = [cast.reach("executive", ae_grade=grade, **REVEALING) for grade in "213"]
    queries = [{}, {"q": "dive"}, {"q": "HB-"}, {"subject": "HB-0"}]
    queries += [{"site": "2"}, {"relation": "probable"}, {"show": "serious"}, {"onset_from": "2025-08-01"}]
    queries += [{"grade": "2"}, {"outcome": "fatal"}]
    queries += [{"sort": name} for name in ("term", "onset", "grade")]
    clients = [browse(role) for role in BLINDED]

    def look():
        seen = []
        for client in clients:
            for query in queries:
                page = client.get("/safety/", query).text.partition('id="events"')[2]
                seen.append((page, client.get("/safety/events.csv", query).content))
        return seen

    before = look()
    assert not re.search("Burst|Probable|Site 1|2025-08-11|11 Aug", str(before))
    for position, case in enumerate(cases):
        other = {"ae_term": f"Rash {position}", "ae_relation": "unrelated", "ae_onset_at": f"202{position}"}
        other |= {"ae_grade": "5", "ae_outcome": "fatal"}
        Case.objects.filter(pk=case.pk).update(watched=other, coding={}, first_notice_at=None)
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    assert look() == before
    for client in clients:
        assert listed(client, subject="HB-0") == sorted(cases, key=str)
        assert listed(client, grade="2", sort="-grade") == [cases[2], cases[0]]
    assert ["Time to onset" in downloaded(client)[0] for client in clients] == [True, True, False]


def test_a_safety_monitor_lists_their_own_adjudication_and_not_the_arbiters(cast, browse):
    case = cast.reach("arbitration")
    client = browse("safety_monitor")
    before = downloaded(client)
    assert listed(browse("executive"), show="under_review") == [case]
    assert listed(browse("executive"), show="arbitration") == []
    cast.take("arbitrate")
    assert downloaded(client) == before
    assert before[0]["Your adjudication"] == str(RELATED)
    assert (
        listed(client, adjudication="related")
        == listed(browse("arbiter"), adjudication="unrelated")
        == [case]
    )


def test_someone_with_two_roles_cannot_search_the_cases_that_they_see_blinded(cast, browse, user):
    case = cast.reach("executive", **REVEALING)
    site = Site.objects.get(number=2)
    grant_role(user=user("project_manager"), role=Role.COORDINATOR, site=site, by=shell_user())
    client = browse("project_manager")
    assert listed(client) == [case]
    assert not re.search("HB-|Burst|Probable", table(client) + str(downloaded(client)))
    study_id = cast.subject.study_id
    for query in ({"q": "dive"}, {"q": study_id}, {"subject": study_id}, {"show": "executive"}):
        assert listed(client, **query) == [], query


@pytest.mark.long
def test_no_list_takes_more_queries_for_more_cases(cast, browse):
    addresses = ["/safety/?sort=onset", "/safety/events.csv"]
    asked = [(browse(role), address) for role in ("data_manager", *BLINDED[:2]) for address in addresses]
    asked.append((browse("coordinator"), f"/subjects/{cast.subject}/"))
    counts = []
    for _ in range(3):
        cast.reach("executive")
        with CaptureQueriesContext(connection) as queries:
            assert {client.get(address).status_code for client, address in asked} == {200}
        counts.append(len(queries))
    # The first requests also note that their sessions are in use.
    assert counts[1] == counts[2]


@pytest.mark.long
def test_the_list_works_on_the_first_releases_study(coordinator, user, browse, settings):
    settings.HOBIT_STUDY = RELEASED / "hobit"
    for model in (FormVersion, StudyVersion, ArmCode):
        behind_the_triggers(f"DELETE FROM {model._meta.db_table}")
    bring_up_to_date(settings.HOBIT_STUDY)
    case = Cast(enroll(coordinator).subject, user).reach("executive", ae_grade="3")
    for role in ("medical_monitor", "executive"):
        assert listed(browse(role), grade="3", sort="onset") == [case]
        assert downloaded(browse(role))[0]["Grade"] == "3 Severe"
