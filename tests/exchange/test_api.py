import hashlib
import re
from datetime import timedelta

import pytest
import time_machine
from django.db import connection
from django.test.utils import CaptureQueriesContext

from crfs.actions.locks import lock_trial
from exchange import tokens
from exchange.api import urls
from exchange.models import Token
from hobit import clock
from hobit.accounts.actions import revoke_role
from hobit.audit.actions import WORKER, acting, shell_user
from hobit.audit.models import AuditEntry
from randomization.models import Assignment
from regulatory.actions import end_delegation, withdraw
from regulatory.models import Document
from reports.actions import archive_report, release_report, request_reports
from reports.models import DataCut, Kind, Report
from tests.adverse_events.cast import Cast
from tests.exchange.conftest import Api
from tests.helpers import PASSWORD, ago, at_once, enroll, enroll_in_arm, enroll_many, facts, save, screen
from tests.test_blinding import NOW, RANDOMIZED, treat_differently
from tests.test_routes import BEDSIDE, CLEANERS, EVERYONE, SEE_SAFETY, SEE_SUBJECTS, WHO_MAY

WITH_TOKENS = WHO_MAY["data"]
LISTS = {
    "subjects/": SEE_SUBJECTS,
    "forms/": SEE_SUBJECTS,
    "records/": SEE_SUBJECTS,
    "dcrs/": WHO_MAY["dcrs"],
    "adverse-events/": SEE_SAFETY,
    "reports/": WHO_MAY["reports"],
    "interims/": {"statistician"},
}


def test_a_token_is_shown_once_stored_hashed_and_ends_with_revoking(browse, user):
    client = browse("monitor")
    sent = {"name": "Script", "days": 30, "request_key": "6" * 32, "present_password": PASSWORD}
    [secret] = re.findall(r'id="token">([0-9A-F]{32})<', client.post("/data/", sent).text)
    stored = Token.objects.get()
    assert stored.sha256 == hashlib.sha256(secret.encode()).hexdigest()
    assert (
        secret not in client.post("/data/", sent).text + client.get("/data/").text
        and Token.objects.count() == 1
    )
    assert stored.sha256 not in str(list(AuditEntry.objects.values()))
    assert browse("data_manager").post(f"/data/tokens/{stored.pk}/revoke/").status_code == 404
    assert Api(secret).get("subjects/").status_code == 200
    client.post(f"/data/tokens/{stored.pk}/revoke/")
    assert Api(secret).get("subjects/").status_code == 401


def test_a_token_ends_with_its_day_or_its_users_role_and_a_session_is_none(api, user, browse):
    client = api("data_manager")
    with time_machine.travel(clock.now() + timedelta(days=1, seconds=1)):
        assert "expired" in client.get("subjects/").json()["detail"]
    revoke_role(grant=user("data_manager").current_grants[0], reason="Left", by=shell_user())
    assert client.get("subjects/").status_code == 401
    signed_in = browse("statistician")
    calls = [
        re.sub(r"<\w+:\w+>", "1", str(route.pattern))
        for route in urls.urlpatterns
        if hasattr(route.callback, "cls")
    ]
    assert len(calls) > 15 and {signed_in.get(f"/api/{path}").status_code for path in calls} == {401}


def test_calls_past_the_limit_wait_for_the_next_minute(api, monkeypatch):
    monkeypatch.setattr(tokens, "CALLS_A_MINUTE", 2)
    with time_machine.travel(clock.now().replace(second=15), tick=False) as time:
        answers = [api("monitor").get("subjects/") for _ in range(3)]
        assert ([answer.status_code for answer in answers], answers[-1]["Retry-After"]) == (
            [200, 200, 429],
            "45",
        )
        assert api("data_manager").get("subjects/").status_code == 200
        time.shift(45)
        assert api("monitor").get("subjects/").status_code == 200


@pytest.mark.parametrize("role", sorted(WITH_TOKENS))
def test_each_role_reads_what_its_pages_show_and_writes_no_more(role, subject, coordinator, api):
    client = api(role)
    patient = screen(coordinator, age="50")
    assert {path for path in LISTS if client.get(path).status_code == 200} == {
        path for path, roles in LISTS.items() if role in roles
    }
    assert (client.get(f"subjects/{subject}/randomization/").status_code == 200) == (
        role in WHO_MAY["assignment"]
    )
    question = {"subject": subject.study_id, "visit": "day1", "form": "labs", "text": "Where?"}
    for path, body, roles in [
        ("subjects/", {"site": 1, "values": facts(age="51")}, BEDSIDE),
        (f"subjects/{patient}/randomization/", {"revision": 1}, BEDSIDE),
        (f"subjects/{subject}/records/day1/labs/", {"values": {"labs_done": False}}, BEDSIDE),
        (
            f"subjects/{subject}/records/month3/gose/",
            {"values": {"gose_respondent": "both"}, "submit": False},
            {"assessor"},
        ),
        ("dcrs/", question, CLEANERS),
    ]:
        assert client.send(path, body).status_code in ((201,) if role in roles else (403, 404)), path
    receipt = client.send(f"subjects/{subject}/randomization/receipt/", {"receipt": "1"})
    assert receipt.status_code == (200 if role in BEDSIDE else 403)
    assert role == "statistician" or client.send("interims/").status_code == 403


def test_those_with_no_use_for_it_get_no_token(browse):
    assert {browse(role).get("/data/").status_code for role in EVERYONE - WITH_TOKENS} == {403}


@pytest.mark.parametrize("role", ["coordinator2", "monitor2", "assessor2"])
def test_to_another_sites_token_nothing_of_site_1_exists(role, subject, user, api):
    case = Cast(subject, user).reach("medical_review")
    client = api(role)
    question = {"subject": subject.study_id, "visit": "day1", "form": "labs", "text": "Where?"}
    code = api("monitor").send("dcrs/", question).json()["code"]
    assert not any("HB-" in client.get(path).text for path in LISTS)
    own = [
        f"subjects/{subject}/{suffix}"
        for suffix in ("", "randomization/", "records/screening/eligibility/1/")
    ]
    assert {
        client.get(path).status_code for path in (*own, f"dcrs/{code}/", f"adverse-events/{case.code}/")
    } <= {403, 404}


@pytest.mark.parametrize("role", ["assessor", "ct_reader", "project_manager", "executive"])
def test_no_answer_to_a_blinded_token_depends_on_the_arm(role, coordinator, user, token):
    with clock.pretend(RANDOMIZED):
        subject = enroll_in_arm(1, coordinator)
    with time_machine.travel(NOW, tick=False):
        secret = token(role)
        own = [
            f"subjects/{subject}/{suffix}"
            for suffix in ("", "randomization/", "records/day1/hourly/1/", "records/treatment/session/1/")
        ]

        def look():
            redcap = Api(secret).client.post(
                "/api/", {"token": secret, "content": "record", "format": "json"}
            )
            answers = [Api(secret).get(path) for path in (*LISTS, *own)] + [
                Api(secret).get("records/", subject=subject.study_id)
            ]
            return [redcap.getvalue(), *((answer.status_code, answer.text) for answer in answers)]

        before = look()
        treat_differently(subject, user)
        assert look() == before


def test_the_api_randomizes_only_for_a_person_who_is_delegated(api, coordinator, site, user):
    end_delegation(site=site, user=coordinator, reason="Left the unit", by=user("investigator"))
    answer = api("coordinator").send(
        f"subjects/{screen(coordinator)}/randomization/", {"revision": 1}, key="a"
    )
    assert answer.status_code == 409 and "Delegation to randomize: ended" in answer.json()["detail"]
    assert not Assignment.objects.exists()


def test_the_api_randomizes_only_with_current_irb_approval(api, coordinator, site, user):
    for approval in Document.objects.filter(site=site, name="irb_approval"):
        withdraw(filing=approval, reason="Another study's", by=user("investigator"))
    answer = api("coordinator").send(
        f"subjects/{screen(coordinator)}/randomization/", {"revision": 1}, key="a"
    )
    assert answer.status_code == 409 and "no current IRB approval" in answer.json()["detail"]
    assert not Assignment.objects.exists()


def test_screening_and_randomizing_happen_once_for_one_key(api, coordinator):
    client = api("coordinator")
    body = {"site": 1, "values": facts()}
    first, again = (client.send("subjects/", body, key="a") for _ in range(2))
    assert (first.status_code, again.status_code, first.json()["eligibility"]["is_eligible"]) == (
        201,
        200,
        True,
    )
    address = f"subjects/{first.json()['study_id']}/randomization/"
    assert client.send(address, {"revision": 1}, key="").status_code == 400
    assert client.send(address, {"revision": 2}).status_code == 409
    assert api("coordinator", may_write=False).send(address, {"revision": 1}).status_code == 403
    assert not Assignment.objects.exists()

    answers = [client.send(address, {"revision": 1}, key=key) for key in "bbc"]

    assert [(answer.status_code, answer.json()["arm"]) for answer in answers] == [
        (status, Assignment.objects.get().arm) for status in (201, 200, 200)
    ]
    for changes, key, why in (({"age": "40"}, "b", "another patient"), ({"age": "80"}, "d", "eligible")):
        assert (
            why
            in client.send(
                f"subjects/{screen(coordinator, **changes)}/randomization/", {"revision": 1}, key=key
            ).json()["detail"]
        )
    assert Assignment.objects.count() == 1


def test_retries_at_the_same_moment_make_one_assignment(committing, coordinator, token):
    secret = token("coordinator")
    patient = screen(coordinator)
    answers = at_once(
        [lambda: Api(secret).send(f"subjects/{patient}/randomization/", {"revision": 1}, key="k")] * 4
    )
    assert sorted((answer.status_code, answer.json()["arm"]) for answer in answers) == [
        (status, Assignment.objects.get().arm) for status in (200, 200, 200, 201)
    ]


def test_a_record_meets_the_rules_of_its_page(subject, api, user):
    client = api("coordinator")
    address = f"subjects/{subject}/records/day1/labs/"

    def change(values, revision=1, **more):
        return client.send(
            f"{address}1/", {"values": values, "revision": revision, "submit": False, **more}, "PATCH"
        )

    body = '{"submit": false, "values": {"labs_done": true, "lab_potassium": 4.10, "lab_glucose": {"value": "6,5", "unit": "mmol/L"}}}'
    assert client.send(address, body).json()["values"] == {
        "labs_done": "1",
        "lab_potassium": "4.10",
        "lab_glucose": {"value": "6.5", "unit": "mmol/L"},
    }
    for key, value in [
        *(("lab_sodium", value) for value in ("A", "1e9", "NaN", 500, [1])),
        ("lab_salt", 1),
        ("labs_at", "2025-05-13 13.45-05:00"),
        ("lab_inr_screening", 1),
    ]:
        refused = change({key: value})
        assert (refused.status_code, list(refused.json()["errors"])) == (422, [key]), value
    assert change({"lab_potassium": None, "lab_sodium": 140}).json()["values"].keys() == {
        "labs_done",
        "lab_glucose",
        "lab_sodium",
    }
    assert change({"lab_sodium": 141}).status_code == 409
    assert change({"labs_done": False}, 2).status_code == 422
    assert change({"labs_done": False}, 2, clear_hidden=True, submit=True).json()["status"] == "submitted"
    removal = client.send(f"{address}1/removal/", {"removed": True, "reason": "Wrong day"}, "PUT")
    assert (
        removal.json()["status"],
        AuditEntry.objects.filter(reason="Wrong day", actor="coordinator").exists(),
    ) == ("removed", True)
    lock_trial(reason="For the board", by=user("data_manager"))
    assert (
        "locked"
        in client.send(address.replace("day1", "day2"), {"values": {"labs_done": False}}).json()["detail"]
    )


def test_a_submitted_record_changes_only_with_a_reason_and_an_odd_value_needs_a_comment(coordinator, api):
    client = api("coordinator")
    address = f"subjects/{screen(coordinator)}/records/screening/eligibility/1/"
    change = {"revision": 1, "values": {"inr": "9"}}
    [check] = client.send(address, change | {"reason": "Lab"}, "PATCH").json()["checks"]
    change["confirm"] = {check["id"]: "On warfarin"}
    assert "reason" in client.send(address, change, "PATCH").text
    assert (
        client.send(address, change | {"reason": "Lab"}, "PATCH").json()["checks"][0]["comment"]
        == "On warfarin"
    )


def test_a_request_is_raised_answered_and_closed(subject, api):
    monitor = api("monitor")
    site = api("coordinator")
    question = {
        "subject": subject.study_id,
        "visit": "screening",
        "form": "eligibility",
        "key": "age",
        "text": "34?",
    }
    [code] = {monitor.send("dcrs/", question, key="q").json()["code"] for _ in range(2)}
    assert site.send(f"dcrs/{code}/steps/", {"step": "close"}).status_code in (403, 409)
    site.send(f"dcrs/{code}/steps/", {"step": "answer", "text": "Yes"})
    closed = monitor.send(f"dcrs/{code}/steps/", {"step": "close"}).json()
    assert [message["by"] for message in closed["messages"]] == ["monitor", "coordinator", "monitor"]
    assert [monitor.get("dcrs/", status=status).json()["count"] for status in ("open", "closed")] == [0, 1]


def test_an_event_starts_its_chain_once_and_a_blinded_reader_cannot_place_it(subject, api, user):
    now = ago(seconds=0)
    body = {
        "subject": subject.study_id,
        "leave_checks_open": True,
        "values": {"ae_term": "Fit", "ae_onset_at": now, "ae_aware_at": now, "ae_seriousness": ["important"]},
    }
    first, again = (api("coordinator").send("adverse-events/", body, key="e") for _ in range(2))
    assert (
        first.status_code,
        again.status_code,
        again.json()["stage"],
        subject.records.filter(form="adverse_event").count(),
    ) == (201, 200, "medical_review", 1)
    Cast(subject, user).reach("executive")
    executive = api("executive")
    listed = executive.get("adverse-events/")
    assert listed.json()["count"] == 1 and subject.study_id not in listed.text
    assert executive.get("adverse-events/", site=1).status_code == 403


def test_a_project_manager_is_not_given_the_facts_that_would_find_an_events_subject(subject, api, user):
    case = Cast(subject, user).reach("executive")
    for role, facts_given in (("project_manager", 0), ("executive", 4)):
        client = api(role)
        [listed] = client.get("adverse-events/").json()["results"]
        one = client.get(f"adverse-events/{case}/")
        assert len(listed["briefing"]["subject"]) == facts_given and one.json() == listed


def test_a_report_can_be_fetched_once_it_is_released(api, statistician):
    request_reports(kinds=[Kind.CLOSED], by=statistician)
    with acting(WORKER):
        DataCut.objects.update(cut_at=clock.now())
    archive_report(report=Report.objects.get(), content=b"%PDF", by=WORKER)
    report = Report.objects.get()
    board = api("dsmb_member")
    assert (board.get("reports/").json()["count"], board.get(f"reports/{report.pk}/pdf/").status_code) == (
        0,
        404,
    )
    release_report(report=report, by=statistician)
    assert (
        board.get("reports/").json()["results"][0]["sha256"]
        == hashlib.sha256(board.get(f"reports/{report.pk}/pdf/").content).hexdigest()
    )
    assert api("executive").get(f"reports/{report.pk}/pdf/").status_code == 404


def test_the_statistician_starts_and_reads_an_interim(amend_study, coordinator, api):
    amend_study({"burn_in = 11": "burn_in = 2", "burn_in = 6": "burn_in = 0"})
    enroll_many(coordinator, 2)
    client = api("statistician")
    assert [client.send("interims/").json()["number"] for _ in range(2)] == [1, 1]
    assert client.get("interims/1/").json() == client.get("interims/").json()["results"][0]
    assert client.get("interims/1/").json()["enrolled"] == 2


def test_lists_come_in_pages_take_filters_and_need_no_more_queries_as_they_grow(coordinator, user, api):
    def queries():
        with CaptureQueriesContext(connection) as taken:
            assert {
                client.get(path).status_code for path in ("subjects/", "records/", "dcrs/", "adverse-events/")
            } == {200}
        return len(taken)

    def add(by):
        subject = enroll(by).subject
        save(subject, "day1", "labs", {"labs_done": "0"}, by)
        client.send("dcrs/", {"subject": subject.study_id, "visit": "day1", "form": "labs", "text": "None?"})
        return subject

    client = api("data_manager")
    Cast(add(coordinator), user).reach("medical_review")
    few = queries()
    Cast(add(coordinator), user).reach("medical_review")
    add(user("coordinator2"))
    assert queries() == few
    first = client.get("subjects/", page_size=2).json()
    assert (
        first["count"],
        len(first["results"]),
        len(client.client.get(first["next"]).json()["results"]),
    ) == (3, 2, 1)
    assert client.get("records/", site=1, form="labs").json()["count"] == 2
    assert {
        client.get("records/", **query).status_code
        for query in ({"form": "lab"}, {"visit": "Day 1"}, {"form": ["labs", "ct"]})
    } == {400}
    assert "Unknown" in client.get("records/", sight=1).json()["errors"]["sight"]


@pytest.mark.parametrize(
    "body", ["{", "[" * 100_000, '"' + "a" * 2_000_001, "[]", '{"site": 1e999999999, "values": {}}'], ids=len
)
def test_a_body_that_is_no_request_is_refused_in_json(body, api):
    answer = api("coordinator").send("subjects/", body)
    assert answer.status_code == 400 and answer.json()["detail"]
