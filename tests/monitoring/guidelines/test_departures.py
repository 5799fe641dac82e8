"""Departures from the care guidelines, from the daily forms to the digest and the review."""

import csv
from datetime import UTC, datetime, timedelta

import pytest
import time_machine
from django.db import connection
from django.test.utils import CaptureQueriesContext

from crfs.actions.locks import lock_data
from crfs.actions.moving import move_subject
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.form_values import HOUR_ROW
from crfs.controls.locks import Locked
from crfs.models import Lock
from demo.answers.treatment import session
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.outbox.models import Mail
from hobit.trial.models import Site
from hobit.trial.study import current_study
from monitoring.actions.checks import check_subject, request_checks
from monitoring.guidelines.actions import review_departures, update_departures
from monitoring.models import Departure, GuidelineDays
from monitoring.tasks import run_due_checks
from tests.helpers import behind_the_triggers, enroll_in_arm, save_anyway
from tests.test_blinding import TOKENS

START = datetime(2025, 6, 2, 14, tzinfo=UTC)
NOW = START + timedelta(days=6)
LIST = "/care/departures/"
PAGES = ("/care/", "/care.csv", LIST, f"{LIST}?order=subject", "/care/departures.csv")
OTHER_LABS = "sodium potassium creatinine urea white_cells platelets inr pt aptt ph paco2"


@pytest.fixture
def subject(coordinator):
    with clock.pretend(START):
        enrolled = enroll_in_arm(1, coordinator)
    with time_machine.travel(NOW, tick=False):
        yield enrolled


@pytest.fixture
def enter(subject, coordinator):
    def submit(form, typed, day=1):
        record = save_anyway(subject, f"day{day}", form, typed, coordinator)
        check_subject(subject=subject, by=WORKER)
        return record

    return submit


def hourly(**columns):
    """Each column is a list of readings, from the first hour of day 1."""
    typed = {"icp_monitored": "1", "icp_drain": "closed"}
    for name, readings in columns.items():
        for hour, reading in enumerate(readings):
            typed[f"hours.{START + timedelta(hours=hour):{HOUR_ROW}}.{name}"] = str(reading)
    return typed


def labs(glucose="", haemoglobin=""):
    """Glucose is in mg/dL and hemoglobin in g/L, neither of which is its field's main unit."""
    typed = {"labs_done": "1", "labs_at:missing": "unknown"}
    for name, value, unit in (("lab_glucose", glucose, "mg/dL"), ("lab_haemoglobin", haemoglobin, "g/L")):
        typed |= {name: value, f"{name}:unit": unit, f"{name}:missing": "" if value else "not_done"}
    return typed | {f"lab_{name}:missing": "not_done" for name in OTHER_LABS.split()}


def current():
    return sorted(Departure.objects.filter(withdrawn_at=None).values_list("goal", "visit", "reading"))


def digests():
    return list(Mail.objects.filter(occasion__startswith="departures").order_by("pk"))


def rows_of(client, address):
    return list(csv.reader(client.get(address).content.decode("utf-8-sig").splitlines()))[1:]


def test_a_departure_is_found_once_and_withdrawn_when_the_data_is_corrected(enter, subject):
    enter("hourly", hourly(icp=[25, 26, 12], map=[80, 80, 90]))
    check_subject(subject=subject, by=WORKER)
    assert current() == [("cpp", "day1", ""), ("icp", "day1", "")]
    enter("hourly", hourly(icp=[25, 26, 12], map=[90, 90, 90]))
    assert current() == [("icp", "day1", "")]
    assert Departure.objects.count() == 2


def test_other_units_are_converted_and_a_corrected_reading_needs_a_new_review(enter, user):
    enter("labs", labs(glucose="180", haemoglobin="80"))
    assert current() == []
    enter("labs", labs(glucose="181", haemoglobin="79"))
    assert current() == [("glucose", "day1", "181 mg/dL"), ("hemoglobin", "day1", "79 g/L")]
    codes = list(Departure.objects.values_list("code", flat=True))
    review_departures(codes=codes, reason="Slight", by=user("executive"))
    enter("labs", labs(glucose="320", haemoglobin="79"))
    assert Departure.objects.get(withdrawn_at=None, reviewed_at=None).reading == "320 mg/dL"


def test_a_temperature_in_fahrenheit_is_judged_in_celsius(enter):
    unknown = ("at", "systolic", "diastolic", "pulse", "breathing", "ventilated", "spo2")
    typed = {f"vital_{name}:missing": "unknown" for name in unknown} | {"vital_scale": "fahrenheit"}
    enter("vital_signs", typed | {"vital_fahrenheit": "100.9"}, day=1)
    enter("vital_signs", typed | {"vital_fahrenheit": "102.2"}, day=2)
    assert current() == [("temperature", "day2", "39.0 °C")]


@pytest.mark.long
def test_the_nights_run_sends_one_digest_and_only_of_what_is_new(enter, user):
    def night(number):
        with clock.pretend(NOW + timedelta(days=number)):
            run_due_checks()
        return len(digests())

    assert night(0) == 0
    enter("hourly", hourly(icp=[25, 26]))
    enter("labs", labs(glucose="300"))
    enter("labs", labs(glucose="130"))
    request_checks(by=user("data_manager"))
    assert [night(0), night(1), night(1), night(2)] == [0, 2, 2, 2]
    enter("labs", labs(haemoglobin="60"), day=2)
    assert night(3) == 4

    first, second, later, _ = digests()
    assert [first.recipient, second.recipient] == [
        "executive@example.invalid",
        "principal_investigator@example.invalid",
    ]
    assert "Site 1" in first.body and "ICP above 20 mmHg, sustained: 1" in first.body
    assert "Glucose" not in first.body and "HB-" not in first.body
    assert "ICP" not in later.body and "Hemoglobin below 8 g/dL: 1" in later.body
    assert "earlier ones: 2" in later.body


def test_the_principal_investigator_is_told_while_the_committee_is_vacant(enter):
    behind_the_triggers("UPDATE accounts_user SET is_active = false WHERE username = 'executive'")
    enter("hourly", hourly(icp=[25, 26]))
    run_due_checks()
    assert [mail.recipient for mail in digests()] == ["principal_investigator@example.invalid"]


def test_counts_are_out_of_the_days_with_data(enter, browse):
    enter("labs", labs(glucose="300", haemoglobin="60"), day=1)
    enter("labs", labs(glucose="300"), day=2)
    enter("labs", labs(glucose="100"), day=3)
    enter("labs", labs(), day=4)
    client = browse("project_manager")
    with_data = [(row[0], row[1][:7], *row[2:]) for row in rows_of(client, "/care.csv") if row[3] != "0"]
    assert with_data == [("1", "Glucose", "2", "3", "1"), ("1", "Hemoglo", "1", "1", "1")]
    page = client.get("/care/")
    assert ">2 of 3<" in page.text and ">67%<" in page.text
    by_site = dict(page.context["by_site"])
    assert [tally and (tally.days_departing, tally.days_with_data) for tally in by_site.values()] == [
        (2, 3),
        None,
        None,
    ]

    def dates(query):
        return [row[3] for row in rows_of(client, f"/care/departures.csv?{query}")]

    assert dates("goal=glucose") == ["2025-06-03", "2025-06-02"]
    assert dates("goal=glucose&order=oldest") == ["2025-06-02", "2025-06-03"]
    assert dates("site=2") == dates("state=reviewed") == dates("state=withdrawn") == []
    assert len(dates("site=x&goal=x&state=x&order=x")) == 3


@pytest.mark.long
def test_changing_the_arm_and_its_sessions_changes_nothing_that_the_blinded_see(
    enter, subject, coordinator, browse
):
    enter("hourly", hourly(icp=[12, 25, 26, 27, 24, 12], map=[95] * 6, fio2=[40] * 6))
    enter("labs", labs(glucose="300"))
    clients = [browse(role) for role in ("executive", "principal_investigator", "project_manager")]

    def look():
        return [TOKENS.sub("", client.get(address).text) for client in clients for address in PAGES]

    run_due_checks()
    before = look()
    behind_the_triggers(f"UPDATE randomization_assignment SET arm = 8 WHERE subject_id = {subject.pk}")
    subject.refresh_from_db()
    dive = session(current_study().arm(8), 1, START + timedelta(hours=2)) | {"session_icp": "35"}
    save_anyway(subject, "treatment", "session", dive, coordinator, is_new=True)
    # The dive takes two hours out of the middle of the episode, and pure oxygen follows it.
    enter("hourly", hourly(icp=[12, 25, "", "", 24], map=[95, 95, "", ""], fio2=[40, 40, "", "", 100, 100]))
    with clock.pretend(NOW + timedelta(days=1)):
        run_due_checks()

    assert look() == before
    assert len(digests()) == 2
    assert all("ICP above 20" in page and subject.study_id not in page for page in before)


def test_the_audit_trail_shows_departures_only_to_those_who_know_the_arm(enter, subject, browse):
    enter("hourly", hourly(icp=[25, 26]))
    code = Departure.objects.get().code
    for role, sees in (
        ("project_manager", False),
        ("assessor", False),
        ("administrator", False),
        ("monitor", True),
    ):
        page = browse(role).get("/audit/", {"subject": subject.study_id}).text
        assert (code in page) is sees, role
        assert "Guideline days" not in page


def test_a_moved_subjects_departures_stay_with_the_site_that_gave_the_care(enter, subject, user, browse):
    def listed(name):
        return [(row[1], row[2]) for row in rows_of(browse(name), "/care/departures.csv")]

    enter("hourly", hourly(icp=[25, 26]))
    assert (listed("coordinator"), listed("coordinator2")) == ([("1", subject.study_id)], [])
    assert f"/subjects/{subject}/forms/day1/hourly/" in browse("coordinator").get(LIST).text
    move_subject(
        subject=subject, site=Site.objects.get(number=2), reason="Went home", by=user("data_manager")
    )
    save_anyway(subject, "day1", "labs", labs(glucose="300"), user("coordinator2"))
    check_subject(subject=subject, by=WORKER)
    assert (listed("coordinator"), listed("coordinator2")) == ([("1", "")] * 2, [])


def test_a_batch_is_reviewed_once_with_a_note_and_only_by_the_committee(enter, user, browse):
    enter("labs", labs(glucose="300", haemoglobin="60"))
    first, second = Departure.objects.values_list("code", flat=True)
    for role in ("project_manager", "investigator"):
        assert browse(role).post(LIST, {"selected": first, "reason": "Fine"}).status_code == 403
        with pytest.raises(NotAllowed):
            review_departures(codes=[first], reason="Fine", by=user(role))
    client = browse("executive")
    assert "Review the departures" in client.get("/").text
    assert f'aria-label="Select {first}" checked' in client.post(LIST, {"selected": first}).text
    nothing_selected = client.post(LIST, {"shown": first, "reason": "Typed"}).text
    assert "Select the departures" in nothing_selected and "Typed" in nothing_selected

    client.post(LIST, {"selected": [first, "\0"], "reason": "=Site called"})
    page = client.post(LIST, {"all": "", "shown": [first, second], "reason": "The rest"}, follow=True)

    assert "Marked as reviewed: 1. Already reviewed" in page.text
    notes = {row[0]: row[-1] for row in rows_of(browse("coordinator"), "/care/departures.csv")}
    assert notes == {first: "'=Site called", second: "The rest"}
    assert "Review the departures" not in client.get("/").text


def test_locked_data_is_judged_and_reviewed_until_the_final_lock(subject, coordinator, user):
    record = save_anyway(subject, "day1", "labs", labs(glucose="300", haemoglobin="60"), coordinator)
    lock_data(subject=subject, record=record, by=user("data_manager"))
    check_subject(subject=subject, by=WORKER)
    first, second = Departure.objects.values_list("code", flat=True)
    assert review_departures(codes=[first], reason="Seen", by=user("principal_investigator")) == 1
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    with pytest.raises(Locked, match="final lock"):
        review_departures(codes=[second], reason="Seen", by=user("executive"))


def test_the_queries_do_not_grow_with_the_readings_or_the_departures(subject, coordinator):
    def queries():
        with CaptureQueriesContext(connection) as captured:
            update_departures(casebook=Casebook(subject, submitted_only=True), by=WORKER)
        return len(captured)

    save_anyway(subject, "day1", "hourly", hourly(icp=[25, 25]), coordinator)
    for_two_readings = queries()
    save_anyway(subject, "day1", "hourly", hourly(icp=[25] * 24, map=[65] * 24), coordinator)
    save_anyway(subject, "day2", "labs", labs(glucose="300", haemoglobin="60"), coordinator)
    assert queries() == for_two_readings
    assert len(current()) == 5


def test_a_study_without_guidelines_has_no_such_feature(enter, settings, browse):
    settings.HOBIT_STUDY = settings.HOBIT_STUDY.parent / "released" / "0.1.0" / "hobit"
    enter("hourly", hourly(icp=[25, 26]))
    run_due_checks()
    client = browse("executive")
    assert {client.get(address).status_code for address in PAGES} == {404}
    assert "/care/" not in client.get("/").text
    assert (current(), digests(), GuidelineDays.objects.count()) == ([], [], 0)


def test_a_note_that_may_identify_a_person_is_not_saved_unconfirmed(enter, browse):
    enter("labs", labs(glucose="300"))
    typed = {"selected": Departure.objects.get().code, "reason": "Spoke to Mr. John Smith"}
    assert "looks like a name" in browse("principal_investigator").post(LIST, typed).text
    assert Departure.objects.get().reviewed_at is None
