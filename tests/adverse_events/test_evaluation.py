"""The sponsor's ten days end only when FDA, every IRB and every investigator have been told."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adverse_events.models import Case, Clock, Matter, Party, RequiredReport
from adverse_events.reporting.actions.matters import cancel_matter
from adverse_events.reporting.actions.telling import record_told, retract
from adverse_events.reporting.selectors import evaluation_of
from adverse_events.tasks import chase_clocks, notice_stray_changes
from hobit import clock
from hobit.accounts.actions import grant_role, revoke_role
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.outbox.tasks import send_due_mail
from tests.adverse_events.cast import EXPEDITED, RELATED, THE_REST, Cast, told
from tests.helpers import behind_the_triggers, enroll
from tests.shared_rows import built_once

# A Monday. The ten working days end on Monday 20 April.
FIRST_NOTICE = datetime(2026, 4, 6, 9, tzinfo=ZoneInfo("America/Chicago"))


def on_day(number):
    return clock.pretend(FIRST_NOTICE + timedelta(days=number))


@built_once
def expedited_event(user):
    with on_day(0):
        cast = Cast(enroll(user("coordinator")).subject, user)
        cast.reach("to_file")
        cast.take("decide")
    return cast


@pytest.fixture
def event(expedited_event):
    return expedited_event


def deliver():
    send_due_mail()
    chase_clocks()


def filing_clock(cast):
    return cast.case.clocks.get(kind="filing", is_void=False)


def untold(cast):
    return [str(row) for row in evaluation_of(cast.case).notifications.filter(told_at=None)]


@pytest.mark.parametrize("last", ["fda", "investigators", "an irb"])
@pytest.mark.parametrize(("day", "is_late"), [(14, False), (15, True)])
def test_the_clock_stops_with_whoever_is_told_last(last, day, is_late, event):
    steps = {
        "fda": lambda: event.take("file"),
        "investigators": deliver,
        "an irb": lambda: event.receive(2),
    }
    with on_day(3):
        event.take("notify")
        event.receive(1)
        event.receive(3)
        for name, step in steps.items():
            if name != last:
                step()
        assert filing_clock(event).stopped_at is None
    with on_day(day):
        steps[last]()
    with on_day(60):
        assert filing_clock(event).stopped_at and bool(filing_clock(event).late_by) == is_late


def test_filing_with_fda_on_day_9_and_telling_the_sites_on_day_20_is_late(event, browse):
    with on_day(9):
        event.take("file")
    with on_day(16):
        chase_clocks()
        assert told("Overdue: sponsor's report") == ["medical_monitor", "principal_investigator"]
        assert "every investigator are told" in browse("principal_investigator").get("/").text
    with on_day(20):
        event.take("notify")
        deliver()
        for number in (1, 2, 3):
            event.receive(number)
    page = browse("principal_investigator").get(event.case.address).text
    assert filing_clock(event).late_by > timedelta(days=5) and "Late by 5 days" in page
    record = browse("principal_investigator").get(evaluation_of(event.case).matter.address).text
    assert record.partition("<th>When")[2].count("26 Apr 2026") == 6 and "15 Apr 2026" in record


@pytest.mark.parametrize("backend", ["tests.adverse_events.test_clocks.Refusing", "filebased"])
def test_an_email_that_reached_no_mail_server_has_told_nobody(backend, event, settings, tmp_path):
    if backend == "filebased":
        backend = "django.core.mail.backends.filebased.EmailBackend"
    settings.EMAIL_BACKEND = backend
    settings.EMAIL_FILE_PATH = tmp_path
    with on_day(3):
        event.take("notify")
        deliver()
    assert "Investigator of Site 2" in untold(event)


def test_the_sponsor_can_tell_an_irb_directly_and_take_a_wrong_entry_back(event, user):
    sponsor = user("principal_investigator")
    report = evaluation_of(event.case)
    at_sites = list(report.notifications.exclude(party=Party.FDA).values_list("pk", flat=True))
    fda = report.notifications.get(party=Party.FDA)
    with on_day(10):
        day = date(2026, 4, 14)
        for role in ("project_manager", "investigator", "medical_monitor"):
            with pytest.raises(NotAllowed):
                record_told(report=report, recipients=at_sites, told_on=day, by=user(role))
        with pytest.raises(Refused, match="case's page"):
            record_told(report=report, recipients=[fda.pk], told_on=day, by=sponsor)
        for impossible in (date(2026, 4, 5), date(2026, 4, 17)):
            with pytest.raises(Refused, match="from 6 Apr 2026 to today"):
                record_told(report=report, recipients=at_sites, told_on=impossible, by=sponsor)
        event.take("file")
        record_told(report=report, recipients=at_sites, told_on=day, reference="Courier", by=sponsor)
        assert filing_clock(event).stopped_at == clock.now()
        retract(notification=report.notifications.get(pk=at_sites[0]), reason="Not sent", by=sponsor)
    assert filing_clock(event).stopped_at is None and untold(event) == ["IRB of Site 1"]


def test_closing_the_case_without_a_receipt_does_not_stop_the_sponsors_clock(event):
    with on_day(3):
        event.take("file")
        event.take("notify")
        deliver()
        event.take("close")
    assert (
        event.running() == ["filing"] and not Clock.objects.filter(kind="receipt", stopped_at=None).exists()
    )


def test_a_notice_from_before_the_event_was_found_unexpected_does_not_count(user):
    with on_day(0):
        cast = Cast(enroll(user("coordinator")).subject, user)
        cast.reach("irb")
        deliver()
        cast.receive(1)
    with on_day(2):
        cast.amend(ae_grade="4")
        cast.take("forward")
        cast.take("rule", ruling=EXPEDITED)
        cast.take("expose")
        deliver()
    assert len(untold(cast)) == 7


def test_a_notice_that_went_out_before_exposure_was_confirmed_counts(user):
    with on_day(0):
        cast = Cast(enroll(user("coordinator")).subject, user)
        cast.reach("exposure")
    with on_day(1):
        cast.take("decide")
        cast.take("notify")
        deliver()
        cast.receive(1)
    with on_day(2):
        cast.take("expose")
    assert untold(cast) == ["FDA", "IRB of Site 2", "IRB of Site 3"]


def test_a_follow_up_report_has_its_own_clock_and_gives_the_first_no_more_time(event):
    with on_day(1):
        event.take("file")
    with on_day(7):
        event.amend(ae_outcome="resolving")
        event.take("forward")
        event.take("rule", ruling=EXPEDITED)
        assert {"filing", "further"} <= set(event.running())
        event.take("file")
    assert "further" not in event.running() and filing_clock(event).started_at == FIRST_NOTICE
    assert evaluation_of(event.case).notifications.get(party="fda").told_on == date(2026, 4, 7)


def test_an_evaluation_lapses_with_the_adjudication_and_resumes_with_it(event):
    def readjudicate(outcome, ruling):
        event.amend(ae_outcome=outcome)
        event.take("forward")
        event.take("rule", ruling=ruling)
        return "filing" in event.running()

    with on_day(1):
        event.take("file")
        assert [readjudicate("resolving", RELATED), readjudicate("ongoing", EXPEDITED)] == [False, True]


def test_a_sites_deadline_for_its_irb_never_falls_after_the_sponsors(event):
    with on_day(11):
        event.take("notify")
    last_days = {deadline.site.date_of(deadline.due_at) for deadline in Clock.objects.filter(kind="receipt")}
    assert last_days == {date(2026, 4, 20)}


def test_the_project_manager_cannot_tell_whether_the_subject_was_exposed(cast, browse):
    def seen():
        client = browse("project_manager")
        return [client.get(page).text.partition("<main")[2] for page in ("/safety/required/", "/audit/")]

    cast.reach("exposure")
    before = seen()
    cast.take("expose")
    assert seen() == before
    assert browse("project_manager").get(evaluation_of(cast.case).matter.address).status_code == 404


def test_a_case_that_an_earlier_release_called_on_time_is_corrected(event):
    """That release stopped the clock at the filing, and kept nothing of what follows."""
    with on_day(9):
        event.take("file")
        filed_at = clock.now().isoformat()
        event.take("notify")
        event.receive(1)
        deliver()
    for statement in (
        "DELETE FROM adverse_events_notification",
        "DELETE FROM adverse_events_requiredreport",
        "DELETE FROM adverse_events_clock WHERE kind NOT IN ('report', 'ruling', 'filing')",
        "DELETE FROM adverse_events_matter",
        f"UPDATE adverse_events_clock SET stopped_at = '{filed_at}' WHERE kind = 'filing'",
        "UPDATE adverse_events_case SET missing_answers = NULL",
        "UPDATE adverse_events_casestep SET summary = 'Pause enrolment' WHERE name = 'decide'",
    ):
        behind_the_triggers(statement)

    with on_day(30):
        notice_stray_changes()
        notice_stray_changes()
        assert filing_clock(event).late_by and untold(event) == ["IRB of Site 2", "IRB of Site 3"]
        assert Case.objects.get().pending_decision == "pause"
        assert Clock.objects.filter(kind="receipt", stopped_at=None).count() == 2
        assert "investigator2" in told("see to the submission")
        # What the earlier release never asked for is not late.
        assert not event.case.clocks.get(kind="causality").late_by
    assert Matter.objects.filter(trigger="evaluation").count() == 1


def test_the_investigator_must_tell_the_irb_as_soon_as_the_site_finds_it_unexpected(cast, user, browse):
    aware_at = clock.now().replace(second=0, microsecond=0)
    cast.report(**THE_REST)
    assert not Matter.objects.exists()
    cast.amend(ae_expected="0")
    report = RequiredReport.objects.get()
    assert told("Investigator's report of an unanticipated") == ["investigator"]
    assert report.clock.started_at - aware_at < timedelta(minutes=2)
    assert [(str(row), bool(row.told_on)) for row in report.notifications.all()] == [
        ("The sponsor", True),
        ("IRB of Site 1", False),
    ]
    # It would give away the site's opinion.
    assert browse("principal_investigator").get(report.matter.address).status_code == 404

    cast.take("forward")
    cast.take("rule", ruling=EXPEDITED)
    cast.take("expose", was_exposed=False)
    assert RequiredReport.objects.get().clock.is_void
    cast.take("expose")
    assert not RequiredReport.objects.get(owner="investigator").clock.is_void


def test_a_former_investigator_who_is_now_a_coordinator_does_not_count_as_told(event, user, site):
    administrator = user("administrator")
    with on_day(1):
        revoke_role(grant=user("investigator").current_grants[0], reason="Stepped down", by=administrator)
        grant_role(user=user("investigator"), role=Role.COORDINATOR, site=site, by=administrator)
    with on_day(2):
        event.take("notify")
        deliver()
    assert [name for name in untold(event) if "Investigator" in name] == ["Investigator of Site 1"]


def test_a_site_with_two_investigators_is_told_when_both_are(event, user, site):
    with on_day(1):
        grant_role(user=user("investigator2"), role=Role.INVESTIGATOR, site=site, by=user("administrator"))
        event.take("notify")
        delayed = Mail.objects.filter(recipient="investigator2@example.invalid", sent_at=None)
        delayed.update(next_attempt_at=FIRST_NOTICE + timedelta(days=2))
        deliver()
        assert "Investigator of Site 1" in untold(event)
    with on_day(3):
        deliver()
    assert evaluation_of(event.case).notifications.get(party="investigator", site=site).told_on == date(
        2026, 4, 9
    )


def test_a_corrected_onset_asks_about_exposure_again(cast):
    cast.reach("not_exposed")
    for news, filing in (
        ({"ae_outcome": "resolving"}, "not_exposed"),
        ({"ae_onset_at": str(cast.subject.day_zero)}, "exposure"),
    ):
        cast.amend(**news)
        cast.take("forward")
        assert cast.take("rule", ruling=EXPEDITED).filing == filing


def test_the_first_of_two_follow_ups_starts_the_further_reports_clock(event):
    with on_day(1):
        event.take("file")
    for day, outcome in ((2, "resolving"), (6, "ongoing")):
        with on_day(day):
            event.amend(ae_outcome=outcome)
            event.take("forward")
    with on_day(7):
        case = event.take("rule", ruling=EXPEDITED)
    assert case.clocks.get(kind="further").started_at == FIRST_NOTICE + timedelta(days=2)


def test_an_event_that_is_removed_and_restored_keeps_who_was_told(event):
    with on_day(1):
        event.take("notify")
        deliver()
        event.receive(1)
    with on_day(2):
        event.take("withdraw")
        assert not Clock.objects.filter(stopped_at=None).exists()
        event.take("restore")
        event.take("forward")
        event.take("rule", ruling=EXPEDITED)
    assert untold(event) == ["FDA", "IRB of Site 2", "IRB of Site 3"] and "filing" in event.running()


def test_a_wrong_date_of_filing_is_refused_or_can_be_taken_back(event, user):
    sponsor = user("principal_investigator")
    with on_day(20):
        with pytest.raises(Refused, match="must be from"):
            event.take("file", filed_on=date(2026, 4, 5))
        event.take("file", filed_on=date(2026, 4, 7))
        report = evaluation_of(event.case)
        fda = report.notifications.get(party=Party.FDA)
        retract(notification=fda, reason="Typo", by=sponsor)
        record_told(report=report, recipients=[fda.pk], told_on=date(2026, 4, 17), by=sponsor)
    assert report.notifications.get(party=Party.FDA).told_on == date(2026, 4, 17)
    assert event.case.steps.last().summary == "Filed on 17 Apr 2026"


def test_an_adjudication_revives_a_report_that_the_investigator_had_called_off(cast, user):
    cast.report(**THE_REST | {"ae_expected": "0"})
    cancel_matter(matter=Matter.objects.get(), reason="Expected after all", by=user("investigator"))
    cast.take("forward")
    assert RequiredReport.objects.get().clock.is_void
    cast.take("rule", ruling=EXPEDITED)
    assert RequiredReport.objects.get().clock.stopped_at is None
    # The site's submission of the case's notice tells its IRB too.
    cast.take("decide")
    cast.take("notify")
    cast.receive(1)
    assert RequiredReport.objects.get().clock.stopped_at is not None
