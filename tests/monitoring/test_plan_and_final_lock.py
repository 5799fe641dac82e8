import re
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import pytest

from crfs.actions.attestations import sign, verify_record
from crfs.actions.dcrs import move_dcrs, raise_dcr
from crfs.actions.locks import lock_trial
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locked
from crfs.models import Dcr, Lock, Record
from crfs.scheduling.slots import Status, slots_of
from hobit import clock
from hobit.errors import Refused
from hobit.trial.models import Subject
from monitoring.actions.checks import request_checks
from monitoring.actions.deviations import classify_deviation
from monitoring.actions.final_lock import lock_finally
from monitoring.actions.visits import log_visit, remove_visit
from monitoring.models import Deviation
from monitoring.selectors.blockers import blockers
from monitoring.selectors.verification import Progress, pending_verification, progress_by_site
from monitoring.selectors.visits import next_visits
from monitoring.tasks import run_due_checks
from randomization.actions.enrollment import set_enrollment
from randomization.models import EnrollmentState
from tests.helpers import PASSWORD, enroll, enroll_in_arm, inputs_of, save, save_anyway

START = datetime(2025, 1, 10, 18, tzinfo=UTC)
WITHDREW = {"end_reason": "withdrew", "withdrawal_date": "2025-01-10", "withdrawn_by": "representative"}


def test_the_worklist_asks_for_all_of_a_first_subject_and_key_fields_of_the_rest(coordinator, browse, site):
    today = clock.now().astimezone(site.zone).date().isoformat()
    first, second = (Record.objects.get(subject=enroll(coordinator).subject) for _ in range(2))
    ended = save(second.subject, "end", "end_of_study", WITHDREW | {"withdrawal_date": today}, coordinator)
    whole, key_form, part = pending_verification(Subject.objects.all())
    assert [task.record for task in (whole, key_form, part)] == [first, second, ended]
    assert whole.keys == first.data_keys
    assert part.keys == {"end_reason", "withdrawal_date"} < ended.data_keys

    client = browse("monitor")
    sent = inputs_of(client.get(part.address))
    client.post(f"{part.address}verify/", sent | {"keys": "planned"})
    assert [task.record for task in client.get("/monitoring/sites/1/").context["page"]] == [first, second]
    assert progress_by_site([site])[site] == Progress(2 * len(first.values) + len(ended.values), 2)
    assert (
        "changed after you opened"
        in client.post(f"{whole.address}verify/", {"revision": 9, "keys": "all"}, follow=True).text
    )


def test_once_the_plan_is_met_the_worklist_pages_through_just_enough_to_reach_the_target(
    coordinator, user, browse, site, monkeypatch
):
    def listed(page):
        found = browse("monitor").get("/monitoring/sites/1/", {"page": page}).context["page"]
        return found.paginator.count, [task.record for task in found]

    with clock.pretend(START):
        _, second = (enroll(coordinator).subject for _ in range(2))
    days = [save(second, f"day{day}", "labs", {"labs_done": "0"}, coordinator) for day in range(1, 6)]
    for task in pending_verification(Subject.objects.all()):
        verify_record(record=task.record, keys=task.keys, by=user("monitor"))
    assert listed(1) == (0, [])

    progress = progress_by_site([site])[site]
    monkeypatch.setattr(Progress, "target", (progress.verified + 3) / progress.points)
    monkeypatch.setattr("monitoring.views.sites.PAGE_SIZE", 2)
    assert [listed(page) for page in (1, 2, 9)] == [(3, days[:2]), (3, days[2:3]), (3, days[2:3])]


def test_progress_counts_submitted_values_but_no_row_marker_removed_row_or_stale_verification(
    coordinator, user, site
):
    with clock.pretend(START):
        subject = enroll(coordinator).subject
    rows = {"film_done": "0"} | {f"lung_checks.{row}": "1" for row in "ab"}
    for row in "ab":
        rows |= {f"lung_checks.{row}.lung_at": START.isoformat(), f"lung_checks.{row}.lung_peep": "5"}
        rows |= {
            f"lung_checks.{row}.lung_{name}:missing": "not_done" for name in ("pao2", "fio2", "fio2_needed")
        }
    record = save(subject, "day1", "lungs", rows, coordinator)
    verify_record(record=record, keys=record.data_keys, by=user("monitor"))
    save(subject, "baseline", "demographics", {"education_years": "9"}, coordinator, submit=False)
    facts = len(Record.objects.get(form="eligibility").values)
    assert progress_by_site([site])[site] == Progress(facts + 11, 11)
    save(subject, "day1", "lungs", rows | {"lung_checks.a": "0"}, coordinator, reason="Twice")
    assert progress_by_site([site])[site] == Progress(facts + 6, 0)
    assert [Progress(points, 0).short_by for points in (0, 10, 11, 15)] == [0, 4, 5, 6]


def test_visits_fall_due_after_the_first_subject_then_twice_a_year_and_at_close_out(coordinator, site, user):
    def upcoming(day):
        with clock.pretend(START + timedelta(day)):
            found = next_visits([site])[site]
        return found and (found.kind.value, found.due_on, found.status[0])

    def visit(kind, on):
        return log_visit(site=site, kind=kind, visited_on=on, notes="Seen", by=user("monitor"))

    assert upcoming(0) is None
    with clock.pretend(START):
        subject = enroll(coordinator).subject
    assert [upcoming(day) for day in (30, 31)] == [
        ("first", date(2025, 2, 9), status) for status in ("Due", "Overdue")
    ]
    mistaken = visit("first", date(2025, 3, 1))
    remove_visit(visit=mistaken, reason="Wrong date", by=user("monitor"))
    assert visit("first", date(2025, 2, 1)) == visit("first", date(2025, 2, 1))
    assert upcoming(31) == ("routine", date(2025, 8, 2), "Upcoming")
    with pytest.raises(Refused, match="once it has taken place"):
        visit("routine", subject.day_zero + timedelta(40_000))
    with pytest.raises(Refused, match="Check the year"):
        visit("routine", date(1990, 1, 1))
    set_enrollment(site=site, state=EnrollmentState.CLOSED, reason="Done", by=user("project_manager"))
    assert upcoming(40)[0] == "routine"
    save(subject, "end", "end_of_study", WITHDREW, coordinator)
    assert upcoming(40)[0] == "close_out"
    visit("close_out", date(2025, 2, 20))
    assert upcoming(50) is None


def test_the_final_lock_lists_what_blocks_it_and_is_set_once_nothing_does(coordinator, user, browse):
    manager = user("data_manager")
    monitor = user("monitor")

    def blocking():
        return {blocker.label.split(",")[0] for blocker in blockers(manager) if blocker.count}

    with clock.pretend(START):
        subject = enroll_in_arm(1, coordinator)
    run_due_checks()
    save(subject, "baseline", "demographics", {}, coordinator, submit=False)
    place = {"subject": subject, "text": "Where is it?", "by": monitor}
    raise_dcr(visit="baseline", form="consent", request_key=uuid4(), **place)
    every = {blocker.label.split(",")[0] for blocker in blockers(manager)}
    assert blocking() == every - {
        "Checks left for later",
        "Adverse events whose review is not finished",
        "Possible unreported events",
    }
    with pytest.raises(Refused, match=r"Enrollment is not closed.*Forms in draft: 1.*Unresolved DCRs: 1"):
        lock_finally(by=manager)
    assert "Set the final lock" not in browse("data_manager").get("/lock/").text

    set_enrollment(site=None, state=EnrollmentState.CLOSED, reason="Done", by=user("project_manager"))
    unknown = dict.fromkeys(
        (
            "race",
            "ethnicity",
            "education_level",
            "employment",
            "other_roles",
            "marital_status",
            "living_situation",
        ),
        "?unknown",
    )
    save_anyway(subject, "baseline", "demographics", unknown | {"education_years": "26"}, coordinator)
    assert "Checks left for later" in blocking()
    save(subject, "baseline", "demographics", unknown | {"education_years": "12"}, coordinator, reason="Typo")
    classify_deviation(
        deviation=Deviation.objects.first(), grade=Deviation.Grade.MINOR, by=user("project_manager")
    )
    save(subject, "end", "end_of_study", WITHDREW, coordinator)
    for slot in slots_of(Casebook(subject)):
        if slot.status in (Status.OVERDUE, Status.DUE):
            raise_dcr(
                visit=slot.visit.name,
                form=slot.form.name,
                instance=0 if slot.form.repeats else 1,
                request_key=uuid4(),
                **place,
            )
    move_dcrs(dcrs=list(Dcr.objects.all()), step="close", text="Withdrew on the day", by=manager)
    request_checks(by=manager)
    run_due_checks()
    records = list(Record.objects.all())
    for record in records:
        verify_record(record=record, keys=record.data_keys, by=monitor)
    assert blocking() == {"Forms without a valid signature"}
    sign(
        records=records,
        as_casebook=True,
        signing=uuid4(),
        username="investigator",
        password=PASSWORD,
        by=user("investigator"),
    )

    assert (
        "under its final lock" in browse("data_manager").post("/lock/", {"step": "final"}, follow=True).text
    )
    with pytest.raises(Locked):
        save(subject, "baseline", "consent", {}, coordinator, submit=False)
    unlocking = {"step": "unlock", "lock": Lock.objects.get().pk, "reason": "A late death certificate"}
    browse("data_manager").post("/lock/", unlocking)
    assert save(subject, "baseline", "consent", {}, coordinator, submit=False)


def test_unlocking_lifts_only_the_lock_that_the_page_showed(user, browse):
    manager = user("data_manager")
    client = browse("data_manager")

    def as_shown(page):
        return {
            "step": "unlock",
            "reason": "Audit over",
            "lock": re.search(r'name="lock" value="(\d+)"', page)[1],
        }

    for_now = lock_trial(reason="An audit", by=manager)
    old_page = client.get("/lock/").text
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=manager)

    refused = client.post("/lock/", as_shown(old_page)).text
    assert "the final lock has become the one in force" in refused and "Audit over" in refused
    assert Lock.objects.filter(unlocked_at=None).count() == 2
    for _ in range(2):
        client.post("/lock/", as_shown(refused))
    assert list(Lock.objects.filter(unlocked_at=None)) == [for_now]
