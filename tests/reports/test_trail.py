import csv
from datetime import timedelta

import pytest
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext

from crfs.models import Lock, Record
from hobit import clock
from hobit.audit.models import AuditEntry
from tests.helpers import PASSWORD, enroll, save


@pytest.fixture
def entered(subject, coordinator, user):
    save(
        subject,
        "baseline",
        "demographics",
        {"education_years": "12", "ethnicity": "hispanic"},
        coordinator,
        submit=False,
    )
    typed = {"education_years": "13", "ethnicity": "declined"}
    save(
        subject, "baseline", "demographics", typed, user("investigator"), submit=False, reason="=Asked again"
    )
    save(
        subject,
        "treatment",
        "treatment_end",
        {"treatment_end_notes": "Ear pain in the chamber"},
        coordinator,
        submit=False,
    )
    save(subject, "month3", "gose", {"gose_respondent": "proxy"}, user("assessor"), submit=False)
    return subject


@pytest.fixture
def exported(browse):
    def rows(role, **search):
        return list(
            csv.DictReader(
                browse(role).get("/audit/trail.csv", search).content.decode("utf-8-sig").splitlines()
            )
        )

    return rows


def test_the_trail_is_found_by_subject_form_field_user_and_date(entered, coordinator, exported, browse):
    other = enroll(coordinator).subject
    assert {row["subject"] for row in exported("monitor", subject=other.study_id.lower())} == {other.study_id}
    assert {row["about"] for row in exported("monitor", form="demographics")} == {"Baseline: Demographics"}
    changes = [
        (row["user"], row["old"], row["new"], row["reason"])
        for row in exported("monitor", field="education_years")
    ]
    assert changes == [
        ("coordinator", "", "12 years", ""),
        ("investigator", "12 years", "13 years", "'=Asked again"),
    ]
    assert {row["field"] for row in exported("monitor", user="Investigator")} == {
        "education_years",
        "ethnicity",
    }
    today = clock.now().date()
    assert (
        exported("monitor", since=today + timedelta(1))
        == exported("monitor", until=today - timedelta(2))
        == []
    )
    assert exported("monitor", since=today - timedelta(1), until=today)
    assert "is not a date" in browse("monitor").get("/audit/?since=soon&subject=%00").text


def test_a_bulk_update_shows_with_only_the_field_that_changed(entered, browse):
    record = Record.objects.get(form="demographics")
    Record.objects.filter(pk=record.pk).update(values=record.values | {"education_years": 20})
    line = browse("data_manager").get("/audit/").context["lines"][0]
    assert line.entry.actor.startswith("database:")
    assert [(change.old, change.new) for change in line.changes] == [("13 years", "20 years")]


@pytest.mark.parametrize(
    ("role", "forms"),
    [
        ("coordinator", {"Eligibility", "Demographics", "End of treatment", "GOS-E interview"}),
        ("project_manager", {"Eligibility", "Demographics"}),
        ("assessor", {"GOS-E interview"}),
        ("ct_reader", set()),
        ("coordinator2", set()),
        ("administrator", set()),
    ],
)
def test_the_trail_has_the_scope_and_blinding_of_the_data(role, forms, entered, exported):
    rows = exported(role, subject=entered.study_id)
    assert {row["about"].partition(": ")[2] for row in rows} - {""} == forms
    assert not {"arm", "probabilities", "draw"} & {row["field"] for row in [*rows, *exported(role)]}
    assert bool(rows) == bool(forms)


def test_until_the_final_lock_only_the_statistician_gets_revealing_forms_in_bulk(entered, exported, user):
    def reveals(role):
        return any("Ear pain" in row["new"] for row in exported(role))

    assert [reveals(role) for role in ("statistician", "data_manager", "coordinator")] == [True, False, False]
    assert "arm" in {row["field"] for row in exported("statistician")}
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    assert [reveals(role) for role in ("data_manager", "project_manager")] == [True, False]


def test_the_administrator_sees_sign_ins_and_roles_and_an_export_is_itself_audited(entered, exported, browse):
    Client(HTTP_HOST="localhost").post("/accounts/login/", {"username": "monitor", "password": PASSWORD})
    browse("monitor").get(f"/subjects/{entered}/casebook.pdf")
    rows = exported("administrator")
    assert {"Sign in", "monitor as Monitor at Site 1"} <= {row["about"] for row in rows}
    assert "HB-" not in str(rows) and "md5" not in str(rows)
    assert AuditEntry.objects.latest("pk").new["file"] == "audit-trail.csv"


def test_a_page_of_the_trail_takes_no_more_queries_for_more_subjects(entered, coordinator, browse):
    client = browse("monitor")
    counts = []
    for more in (1, 5):
        for _ in range(more):
            enroll(coordinator)
        with CaptureQueriesContext(connection) as queries:
            client.get("/audit/", {"user": "coordinator"})
        counts.append(len(queries))
    assert counts[0] == counts[1]
