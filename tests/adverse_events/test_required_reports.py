"""Each row of the regulation's table is a clock, with an owner and a record of who was told when."""

from datetime import date, datetime, timedelta
from uuid import uuid4
from zoneinfo import ZoneInfo

import pytest

from adverse_events.actions.notices import record_receipt
from adverse_events.models import Matter, Notice, RequiredReport
from adverse_events.reporting.actions import by_hand
from adverse_events.reporting.actions.letters import send_letter
from adverse_events.reporting.actions.matters import cancel_matter
from adverse_events.reporting.actions.telling import record_told
from adverse_events.reporting.selectors import standing_risks
from adverse_events.selectors.todo import todo_list
from adverse_events.tasks import chase_clocks, open_scheduled_reports
from crfs.actions import set_removed
from crfs.models import Lock
from demo.answers.treatment import session
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.tasks import send_due_mail
from hobit.trial.study import current_study
from randomization.actions.enrollment import set_enrollment
from randomization.models import EnrollmentState
from regulatory.actions import cancel_irb_withdrawal, record_irb_withdrawal
from tests.adverse_events.cast import Cast, told
from tests.helpers import enroll, enroll_in_arm, inputs_of, pdf_pages, save, save_anyway
from tests.randomization.orders import order

# A Wednesday, with no holiday for seven weeks.
NOW = datetime(2026, 4, 8, 9, tzinfo=ZoneInfo("America/Chicago"))
MONDAY = date(2026, 4, 6)
TUESDAY = date(2026, 4, 7)
EVERYONE = "FDA, IRB 1, IRB 2, IRB 3, Investigator 1, Investigator 2, Investigator 3"


@pytest.fixture(autouse=True)
def wednesday():
    with clock.pretend(NOW):
        yield


def later(**duration):
    return clock.pretend(NOW + timedelta(**duration))


def owed():
    """Return each running report's name, with its last day and who is still to be told."""
    found = {}
    for report in RequiredReport.objects.filter(clock__stopped_at=None):
        untold = ", ".join(
            str(row).replace(" of Site", "") for row in report.notifications.filter(told_at=None)
        )
        found[report.name] = (f"{report.clock.due_at.astimezone(report.clock.zone):%d %b %Y}", untold)
    return found


def tell_all(name, by, reference=""):
    report = RequiredReport.objects.get(name=name, clock__stopped_at=None)
    untold = list(report.notifications.filter(told_at=None).values_list("pk", flat=True))
    today = clock.now().astimezone(report.clock.zone).date()
    record_told(report=report, recipients=untold, told_on=today, reference=reference, by=by)


def report_problem(user, **changes):
    answers = {
        "site": user("coordinator").current_grants[0].site,
        "device": None,
        "occurred_on": MONDAY,
        "learned_on": TUESDAY,
        "description": "A valve stuck.",
        "is_serious": True,
        "operator": "Health professional",
        "is_available": True,
        "request_key": uuid4(),
        "by": user("coordinator"),
    }
    return by_hand.report_device_problem(**answers | changes)


def assessed_problem(user):
    problem = report_problem(user)
    by_hand.assess(matter=problem, text="It could.", by=user("medical_monitor"))
    return problem


def withdraw(subject, day, by):
    ending = {"end_reason": "withdrew", "withdrawal_date": str(day), "withdrawn_by": "representative"}
    save_anyway(subject, "end", "end_of_study", ending, by)


def set_trial(state, user):
    set_enrollment(site=None, state=state, reason="Safety", by=user("project_manager"))


def test_a_serious_device_problem_starts_the_investigators_and_the_sponsors_clocks(user):
    problem = report_problem(user)
    assert owed() == {
        "site_device_problem": ("21 Apr 2026", "IRB 1"),
        "sponsor_device_problem": ("22 Apr 2026", EVERYONE),
    }
    assert told("needs your assessment") == ["medical_monitor"]
    assert told("Investigator's report of a serious device problem") == ["investigator"]
    assert told("Sponsor's evaluation of a serious device problem") == ["principal_investigator"]
    with later(days=15):
        chase_clocks()
    assert told("Overdue: investigator's report") == ["coordinator", "investigator", "medical_monitor"]
    assert told("Overdue: sponsor's evaluation") == ["medical_monitor", "principal_investigator"]
    assert [item.address for item in todo_list(user("principal_investigator"))] == [problem.address]
    assert todo_list(user("project_manager")) == todo_list(user("coordinator2")) == []


def test_a_device_problem_is_reported_on_a_page_once_and_keeps_what_was_typed(browse, user):
    client = browse("coordinator")
    address = "/safety/required/sites/1/device-problem/"
    assert address in client.get("/safety/").text
    typed = inputs_of(client.get(address)) | {
        "occurred_on": "2026-04-09",
        "learned_on": "2026-04-09",
        "description": "<b>A seal</b> leaked.",
        "is_serious": "0",
        "operator": "Health professional",
        "is_available": "1",
        "was_reported_to_fda": "0",
    }
    refusal = client.post(address, typed).text
    assert "has not come yet" in refusal and "&lt;b&gt;A seal&lt;/b&gt; leaked." in refusal
    typed |= {"occurred_on": "2026-04-06", "learned_on": "2026-04-07"}
    pages = [client.post(address, typed, follow=True).text for _ in range(2)]
    assert Matter.objects.count() == 1 and "&lt;b&gt;A seal" in pages[1] and owed() == {}


def test_the_medical_monitors_assessment_decides_and_the_clocks_keep_their_start(user):
    problem = report_problem(user, is_serious=False)
    monitor = user("medical_monitor")
    with later(days=5):
        by_hand.assess(matter=problem, text="It could.", is_serious=True, by=monitor)
        assert owed()["sponsor_device_problem"][0] == "22 Apr 2026"
        by_hand.assess(matter=problem, text="A relief valve covers it.", is_serious=False, by=monitor)
    assert owed() == {} and problem.clocks.get(kind="assessment").late_by == timedelta(days=4)


def test_the_sponsor_sees_a_sites_matter_only_after_a_recorded_unblinding(user, browse):
    problem = report_problem(user)
    pdf_address = f"{problem.address}report.pdf"
    sponsor = browse("principal_investigator")
    for address in (problem.address, "/safety/required/", "/", f"{problem.address}risk/"):
        assert "valve" not in sponsor.get(address).text
    assert "6 Apr" not in sponsor.get(problem.address).text and sponsor.get(pdf_address).status_code == 404
    by_hand.assess(matter=problem, text="It could.", by=user("medical_monitor"))
    assert "valve" in sponsor.get(problem.address).text
    assert AuditEntry.objects.get(operation="unblinding").actor == "medical_monitor"
    printed = " ".join(pdf_pages(sponsor.get(pdf_address).content))
    assert "A valve stuck." in printed and "Product problem" in printed and "7 Apr 2026" in printed
    for role in ("project_manager", "coordinator2"):
        assert browse(role).get(problem.address).status_code == 404
        assert "valve stuck" not in browse(role).get("/audit/").text
    assert "Site 2" not in browse("coordinator").get(problem.address).text


def test_a_letter_tells_each_investigator_and_each_site_records_its_irb(user, browse):
    problem = assessed_problem(user)
    sponsor = user("principal_investigator")
    report = problem.reports.get(name="sponsor_device_problem")
    send_letter(report=report, text="Check the valve.", by=sponsor)
    with pytest.raises(Refused, match="sent already"):
        send_letter(report=report, text="Check the valve.", by=sponsor)
    send_due_mail()
    chase_clocks()
    notice = Notice.objects.get(site__number=2)
    assert "Check the valve." in browse("coordinator2").get(notice.address).text
    record_receipt(notice=notice, submitted_on=NOW.date(), by=user("coordinator2"))
    assert owed()["sponsor_device_problem"][1] == "FDA, IRB 1, IRB 3"


@pytest.mark.parametrize(("days", "last_day"), [(1, "16 Apr 2026"), (19, "29 Apr 2026")])
def test_an_unreasonable_risk_ends_within_5_days_of_the_judgment_and_15_of_first_notice(days, last_day, user):
    problem = assessed_problem(user)
    sponsor = user("principal_investigator")
    with later(days=days):
        judgment = {"judged_on": clock.now().date(), "description": "Stop diving."}
        with pytest.raises(NotAllowed):
            by_hand.judge_unreasonable_risk(origin=problem, by=user("project_manager"), **judgment)
        by_hand.judge_unreasonable_risk(origin=problem, by=sponsor, **judgment)
        assert owed()["termination"][0] == last_day and "coordinator3" in told("unreasonable risk")
        with pytest.raises(Refused, match="can still be randomized"):
            tell_all("termination", sponsor, "All dives")
        set_trial(EnrollmentState.PAUSED, user)
        tell_all("termination", sponsor, "All dives")
    assert "termination" not in owed()


def test_suspending_an_arm_ends_a_risk_unless_it_was_suspended_before_or_is_resumed(user):
    with later(days=-30):
        order(2)
    problem = assessed_problem(user)
    sponsor = user("principal_investigator")
    with later(days=1):
        by_hand.judge_unreasonable_risk(
            origin=problem, judged_on=clock.now().date(), description="Stop diving.", by=sponsor
        )
        order(4)
        order(4, "open")
        with pytest.raises(Refused, match="can still be randomized"):
            tell_all("termination", sponsor, "One arm")
        order(4)
        tell_all("termination", sponsor, "One arm")
    assert "termination" not in owed()


def test_a_sponsor_who_was_unblinded_to_an_events_arm_must_have_that_arm_closed(user):
    case = Cast(enroll_in_arm(3, user("coordinator")), user).reach("to_file")
    sponsor = user("principal_investigator")
    by_hand.judge_unreasonable_risk(
        origin=case.matters.get(trigger="evaluation"), judged_on=NOW.date(), description="Stop.", by=sponsor
    )
    order(4)
    with pytest.raises(Refused, match="the arm of this event's subject"):
        tell_all("termination", sponsor, "One arm")
    order(3)
    tell_all("termination", sponsor, "One arm")
    assert "termination" not in owed()


def test_an_emergency_deviation_on_the_form_starts_5_days_from_when_it_happened(user):
    with later(days=-3):
        subject = enroll(user("coordinator")).subject
    typed = {
        "treatment_deviation_kind": "duration",
        "treatment_deviation_date": str(MONDAY),
        "treatment_deviation_found_on": str(TUESDAY),
        "treatment_deviation_cause": "clinical",
        "treatment_deviation_emergency": "1",
        "treatment_deviation_description": "Surfaced early.",
        "treatment_deviation_effects": ["none"],
        "treatment_deviation_actions": ["none"],
        "treatment_deviation_irb": "pending",
    }
    coordinator = user("coordinator")
    record = save_anyway(subject, "logs", "treatment_deviation", typed, coordinator, is_new=True)
    assert owed() == {"site_emergency_deviation": ("13 Apr 2026", "IRB 1")}
    corrected = typed | {"treatment_deviation_date": str(TUESDAY)}
    record = save(subject, "logs", "treatment_deviation", corrected, coordinator, reason="Typo")
    assert owed()["site_emergency_deviation"][0] == "14 Apr 2026"
    set_removed(record=record, removed=True, reason="In error", by=coordinator)
    assert owed() == {} and todo_list(user("medical_monitor")) == []


def test_use_without_consent_can_be_reported_under_the_final_lock(subject, user):
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    answers = {
        "trigger": "no_consent",
        "occurred_on": MONDAY,
        "description": "No form.",
        "request_key": uuid4(),
    }
    with pytest.raises(NotAllowed):
        by_hand.report_about_subject(subject=subject, by=user("coordinator2"), **answers)
    by_hand.report_about_subject(subject=subject, by=user("coordinator"), **answers)
    assert owed() == {
        "site_no_consent": ("13 Apr 2026", "IRB 1"),
        "sponsor_no_consent": ("15 Apr 2026", "FDA"),
    }
    tell_all("site_no_consent", user("investigator"))
    tell_all("sponsor_no_consent", user("principal_investigator"))
    assert owed() == {}


@pytest.mark.parametrize(("withdrew_on", "is_owed"), [(MONDAY, True), (TUESDAY, False)])
def test_a_session_after_the_day_of_withdrawal_is_use_without_consent(withdrew_on, is_owed, user):
    coordinator = user("coordinator")
    with later(days=-2):
        subject = enroll_in_arm(4, coordinator)
    answers = session(current_study().arm(4), 1, NOW - timedelta(days=1))
    save_anyway(subject, "treatment", "session", answers, coordinator, is_new=True)
    assert owed() == {}
    withdraw(subject, withdrew_on, coordinator)
    assert owed().get("site_no_consent") == (("14 Apr 2026", "IRB 1") if is_owed else None)


def test_a_withdrawn_irb_approval_goes_to_fda_and_every_site(site, user, browse):
    learned_at = NOW - timedelta(days=8)
    investigator = user("investigator")
    withdrawal = record_irb_withdrawal(site=site, learned_at=learned_at, reason="A dive", by=investigator)
    assert owed() == {"sponsor_irb_withdrawal": ("15 Apr 2026", EVERYONE)}
    # The site took six working days to tell the sponsor.
    assert RequiredReport.objects.get(name="site_irb_withdrawal").clock.late_by
    manager = browse("project_manager")
    address = f"{Matter.objects.get().address}dates/"
    manager.post(address, {"notice_on": "2026-04-01", "reason": "The site phoned"})
    assert owed()["sponsor_irb_withdrawal"][0] == "08 Apr 2026"
    assert not RequiredReport.objects.get(name="site_irb_withdrawal").clock.late_by
    assert "A dive" not in manager.get(Matter.objects.get().address).text + manager.get("/audit/").text
    cancel_irb_withdrawal(withdrawal=withdrawal, reason="Another study's", by=investigator)
    assert owed() == {}


def test_the_list_of_investigators_recurs_every_6_months_and_the_progress_report_every_year(user):
    """The sites were activated on 1 January 2018."""
    first_days = {}
    for days in range(0, 280, 10):
        with later(days=days):
            open_scheduled_reports()
            open_scheduled_reports()
            for name, (last_day, untold) in owed().items():
                first_days[name, last_day, untold] = f"{clock.now():%d %b}"
                tell_all(name, user("project_manager"))
    assert first_days == {
        ("investigator_list", "01 Jul 2026", "FDA"): "07 Jun",
        ("investigator_list", "01 Jan 2027", "FDA"): "04 Dec",
        ("progress_report", "01 Jan 2027", "FDA, IRB 1, IRB 2, IRB 3"): "04 Dec",
    }


def test_the_trials_end_starts_its_last_two_reports_and_ends_those_that_recur(subject, user):
    ending = {"ended_on": MONDAY, "description": "Stopped early.", "by": user("principal_investigator")}
    with pytest.raises(Refused, match="First close enrollment"):
        by_hand.record_trial_end(**ending)
    set_trial(EnrollmentState.CLOSED, user)
    open_scheduled_reports()
    assert owed() == {}
    by_hand.record_trial_end(**ending)
    with later(days=70):
        open_scheduled_reports()
    assert owed() == {"end_notice": ("18 May 2026", "FDA"), "final_report": ("06 Oct 2026", EVERYONE)}


def test_the_trial_ends_by_itself_with_its_last_subject(subject, user):
    set_trial(EnrollmentState.CLOSED, user)
    withdraw(subject, NOW.date(), user("coordinator"))
    open_scheduled_reports()
    open_scheduled_reports()
    assert owed()["end_notice"] == ("20 May 2026", "FDA") and Matter.objects.count() == 1


def test_a_site_can_cancel_its_own_mistake_but_not_what_has_been_assessed(user):
    cancel_matter(matter=report_problem(user), reason="Entered twice", by=user("coordinator"))
    assert owed() == {} and "principal_investigator" in told("was cancelled")
    problem = assessed_problem(user)
    for role in ("coordinator", "principal_investigator"):
        with pytest.raises(NotAllowed):
            cancel_matter(matter=problem, reason="Awkward", by=user(role))


def test_a_wrong_date_can_be_corrected_and_the_deadlines_follow(user, browse):
    with pytest.raises(Refused, match="Check the year"):
        report_problem(user, occurred_on=date(2016, 4, 6))
    problem = report_problem(user, occurred_on=date(2025, 4, 6), learned_on=date(2025, 4, 7))
    typed = {"occurred_on": "2026-04-06", "learned_on": "2026-04-05", "reason": "Wrong year"}
    client = browse("coordinator")
    assert "must have happened before" in client.post(f"{problem.address}dates/", typed).text
    client.post(f"{problem.address}dates/", typed | {"learned_on": "2026-04-07", "notice_on": "2026-04-07"})
    assert [last_day for last_day, _ in owed().values()] == ["21 Apr 2026", "22 Apr 2026"]
    assert told("corrected the dates") == ["medical_monitor"]


def test_a_refused_date_does_not_show_the_sponsor_a_hidden_one(user):
    report = report_problem(user).reports.get(owner="sponsor")
    recipients = [report.notifications.first().pk]
    with pytest.raises(Refused, match="from 8 Apr 2026"):
        record_told(report=report, recipients=recipients, told_on=TUESDAY, by=user("principal_investigator"))


@pytest.mark.parametrize("how", ["lifted", "taken back"])
def test_whoever_was_warned_of_a_risk_is_told_of_its_end(how, user):
    sponsor = user("principal_investigator")
    judgment = {"judged_on": NOW.date(), "description": "Stop diving.", "by": sponsor}
    risk = by_hand.judge_unreasonable_risk(origin=assessed_problem(user), **judgment)
    if how == "lifted":
        with pytest.raises(Refused, match="First record"):
            by_hand.lift_warning(risk=risk, reason="Repaired", by=sponsor)
        set_trial(EnrollmentState.PAUSED, user)
        tell_all("termination", sponsor, "All dives")
        assert standing_risks().exists()
        by_hand.lift_warning(risk=risk, reason="Repaired", by=sponsor)
    else:
        cancel_matter(matter=risk, reason="In error", by=sponsor)
    assert told(f"is {how}") == told("has found an unreasonable risk") and not standing_risks().exists()


def test_every_irb_can_be_recorded_at_once_and_the_record_downloaded(user, browse):
    problem = assessed_problem(user)
    report = problem.reports.get(owner="sponsor")
    send_letter(report=report, text="Check the valve.", by=user("principal_investigator"))
    sponsor = browse("principal_investigator")
    typed = {"recipients": "-1", "told_on": "2026-04-08", "reference": "=Courier"}
    sponsor.post(f"{problem.address}reports/{report.name}/told/", typed)
    assert "IRB" not in owed()[report.name][1] and "FDA" in owed()[report.name][1]
    assert not Notice.objects.filter(clocks__stopped_at=None).exists()
    assert "Check the valve." in sponsor.get(problem.address).text
    lines = sponsor.get("/safety/required/who-was-told.csv").text.splitlines()
    assert sum("2026-04-08,On time,'=Courier,principal_investigator" in line for line in lines) == 3


def test_a_matter_from_before_the_study_had_rules_gets_its_reports(user, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("adverse_events.reporting.actions.matters.rules_for", lambda trigger: [])
        report_problem(user)
    assert owed() == {}
    open_scheduled_reports()
    assert owed()["sponsor_device_problem"][0] == "22 Apr 2026"


def test_text_for_blinded_readers_takes_no_study_id(subject, user):
    with pytest.raises(Refused, match="study ID"):
        report_problem(user, description=f"During the dive of {subject.study_id.lower()}")
