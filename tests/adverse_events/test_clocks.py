import re
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adverse_events.deadlines import after_working_days, hours_later
from adverse_events.definition import current_safety
from adverse_events.models import Clock
from adverse_events.tasks import chase_clocks
from crfs.actions.locks import lock_trial
from hobit import clock
from hobit.outbox.models import Mail
from hobit.outbox.tasks import send_due_mail
from hobit.trial.study import current_study
from tests.adverse_events.cast import EXPEDITED, Cast, told
from tests.helpers import at_once, enroll

CHICAGO = ZoneInfo("America/Chicago")


def chicago(text):
    return datetime.fromisoformat(text).replace(tzinfo=CHICAGO)


@pytest.mark.parametrize(
    ("start", "hours", "due"),
    [
        ("2026-06-05 17:00", 72, "2026-06-08 17:00"),  # A weekend counts.
        ("2026-12-24 09:00", 24, "2026-12-25 09:00"),  # So does a holiday.
        ("2026-03-07 12:00", 24, "2026-03-08 13:00"),  # The clocks go forward.
        ("2026-10-30 12:00", 72, "2026-11-02 11:00"),  # They go back.
    ],
)
def test_hours_are_elapsed_hours(start, hours, due):
    assert hours_later(chicago(start), hours) == chicago(due)


@pytest.mark.parametrize(
    ("notice", "last_day"),
    [
        ("2026-04-06 09:00", "2026-04-20"),  # A Monday.
        ("2026-04-10 23:30", "2026-04-24"),  # Friday at the sponsor, but Saturday in UTC.
        ("2026-04-11 09:00", "2026-04-24"),  # A Saturday.
        ("2026-06-26 09:00", "2026-07-13"),  # 4 July is a Saturday, and is kept on the Friday.
        ("2026-11-20 09:00", "2026-12-07"),  # Thanksgiving.
        ("2026-12-21 09:00", "2027-01-06"),  # Christmas and New Year.
        ("2026-03-02 09:00", "2026-03-16"),  # The clocks go forward.
        ("2026-10-26 09:00", "2026-11-09"),  # They go back.
        ("2026-10-05 09:00", "2026-10-20"),  # Columbus Day is a federal holiday.
    ],
)
def test_ten_working_days_end_at_midnight_at_the_sponsor(notice, last_day):
    assert after_working_days(chicago(notice), 10, current_safety().clocks) == chicago(f"{last_day} 23:59:59")


def test_the_study_can_add_days_off():
    rules = current_safety().clocks.model_copy(update={"days_off": [date(2026, 4, 7)]})
    assert after_working_days(chicago("2026-04-06 09:00"), 10, rules) == chicago("2026-04-21 23:59:59")


@given(st.datetimes(datetime(2020, 1, 1), datetime(2040, 1, 1), timezones=st.just(UTC)), st.integers(0, 200))  # noqa: DTZ001
def test_the_deadline_is_a_weekday_about_two_weeks_on_and_never_earlier_for_a_later_notice(notice, hours):
    due, later = (
        after_working_days(start, 10, current_safety().clocks)
        for start in (notice, notice + timedelta(hours=hours))
    )
    assert due <= later and due.astimezone(CHICAGO).weekday() < 5
    assert timedelta(days=12) <= due - notice + timedelta(hours=2) and due - notice <= timedelta(days=20)


def chase_at(running, **offset):
    """Return who has been reminded of this clock, and who has been told that it is overdue."""
    with clock.pretend(running.started_at + timedelta(**offset)):
        chase_clocks()
        chase_clocks()
    reminders = Mail.objects.filter(occasion=f"reminder {running.pk}", title__contains="Reminder")
    notices = Mail.objects.filter(occasion__startswith=f"escalation {running.pk} ", title__contains="Overdue")
    return [sorted(mail.recipient.partition("@")[0] for mail in sent) for sent in (reminders, notices)]


SITE = ["coordinator", "investigator"]
MEDICAL = ["medical_monitor"]
SPONSOR = ["principal_investigator"]
LEADERS = ["principal_investigator", "project_manager"]
# The state, the clock, its limit in hours if it has one, who is reminded, and who else hears when it is late.
CHASES = [
    ("draft", "report", 24, SITE, MEDICAL),
    ("medical_review", "completion", 72, SITE, MEDICAL),
    ("medical_review", "causality", 72, ["investigator"], ["coordinator", *MEDICAL]),
    ("medical_review", "review", 24, MEDICAL, LEADERS),
    ("queried", "answer", 48, SITE, MEDICAL),
    ("safety_review", "ruling", 72, ["safety_monitor"], ["arbiter", *MEDICAL]),
    ("arbitration", "ruling", 72, ["arbiter"], MEDICAL),
    ("executive", "decision", 48, ["executive"], ["dsmb_liaison", *MEDICAL, *LEADERS]),
    ("notice", "notice", 24, ["project_manager"], MEDICAL + SPONSOR),
    ("follow_up", "follow_up", 14 * 24, SITE, MEDICAL),
    ("exposure", "filing", None, MEDICAL, SPONSOR),
    ("to_file", "filing", None, SPONSOR, MEDICAL),
    ("filed", "filing", None, SPONSOR, MEDICAL),
]


@pytest.mark.parametrize("downtime", [False, True])
@pytest.mark.parametrize(("state", "kind", "limit", "reminded", "also_told"), CHASES)
def test_a_reminder_and_an_escalation_each_go_once(state, kind, limit, reminded, also_told, downtime, cast):
    running = cast.reach(state).clocks.get(kind=kind, stopped_at=None)
    hours = (running.due_at - running.started_at) / timedelta(hours=1)
    assert limit in (hours, None)
    if not downtime:
        assert chase_at(running, hours=hours * 0.65) == [[], []]
        assert chase_at(running, hours=hours * 0.68) == [reminded, []]
    for late in (1, 100):
        assert chase_at(running, hours=hours + late) == [reminded, sorted(reminded + also_told)]


def test_an_overdue_notice_is_repeated_each_week_until_the_deadline_is_met(cast):
    running = cast.reach("medical_review").clocks.get(kind="review")
    counts = [len(chase_at(running, days=days)[1]) for days in (2, 8, 9, 15, 16)]
    cast.take("forward")
    assert [*counts, len(chase_at(running, days=40)[1])] == [3, 3, 6, 6, 9, 9]


@pytest.mark.parametrize(
    ("state", "words", "urgency", "due"),
    [
        ("medical_review", "needs your review", "Urgent", "3 Jun 2026, 09:00 CDT"),
        ("medical_review", "signature of its causality", "Action needed", "5 Jun 2026, 09:00 CDT"),
        ("safety_review", "needs your adjudication", "Action needed", "5 Jun 2026, 09:00 CDT"),
        ("to_file", "for you to file", "Action needed", "16 Jun 2026, 23:59 CDT"),
    ],
)
def test_mail_says_how_urgent_it_is_and_gives_the_deadline(state, words, urgency, due, user):
    with clock.pretend(chicago("2026-06-02 09:00")):
        Cast(enroll(user("coordinator")).subject, user).reach(state)
    mail = Mail.objects.get(title__contains=words)
    assert f"] {urgency}: " in mail.title and mail.title.endswith(f"due {due}")
    assert f"The deadline is {due}" in mail.body


def test_every_safety_email_says_how_urgent_it_is_and_none_names_the_event_or_the_arm(cast):
    Mail.objects.update(sent_at=clock.now())
    case = cast.reach("filed")
    cast.take("decide", decision="protocol")
    chase_at(case.clocks.first(), days=30)
    arm = current_study().arm(cast.subject.assignment.arm)
    emails = Mail.objects.filter(sent_at=None)
    assert len(emails) > 30
    for mail in emails:
        assert re.search(r"\] (Urgent|Action needed|Overdue|For information): ", mail.title)
        assert not re.search(f"lung|neumothorax|{re.escape(arm.name)}", mail.title + mail.body)
        if str(cast.subject) in mail.title + mail.body:
            assert mail.recipient.partition("@")[0] in SITE + MEDICAL


def test_workers_at_once_escalate_once(committing, cast):
    with clock.pretend(clock.now() - timedelta(days=2)):
        cast.reach("draft")
    at_once([chase_clocks] * 3)
    assert told("Overdue") == SITE + MEDICAL


def test_a_late_report_is_accepted_and_its_lateness_follows_the_form(cast):
    now = clock.now().replace(second=0, microsecond=0)
    onset, aware = ((now - timedelta(hours=hours)).isoformat() for hours in (31, 30))
    with clock.pretend(now):
        case = cast.report(ae_onset_at=onset, ae_aware_at=aware)
    assert (case.stage, case.clocks.get(kind="report").late_by) == ("medical_review", timedelta(hours=6))
    [finding] = case.record.findings
    case = cast.amend(
        ae_serious_aware_at=(now - timedelta(hours=24)).isoformat(), **{f"later:{finding}": "1"}
    )
    assert case.clocks.get(kind="report").late_by is None
    assert chase_at(case.clocks.get(kind="report"), hours=500) == [[], []]


def test_no_follow_up_question_or_takeover_restarts_the_72_hours_and_a_late_ruling_counts(cast):
    running = cast.reach("safety_review").clocks.get(kind="ruling")
    with clock.pretend(running.started_at + timedelta(hours=80)):
        cast.take("ask")
        cast.take("forward")
        cast.amend(ae_outcome="resolving")
        cast.take("forward")
        cast.take("take_over")
        case = cast.take("rule", by="arbiter")
    assert (case.stage, case.clocks.get(kind="ruling").late_by) == ("follow_up", timedelta(hours=8))


def test_the_sponsors_clock_runs_from_first_notice_and_is_void_without_exposure(cast):
    first_notice = cast.reach("safety_review").first_notice_at
    with clock.pretend(first_notice + timedelta(days=30)):
        running = cast.take("rule", ruling=EXPEDITED).clocks.get(kind="filing")
        assert (running.started_at, bool(running.late_by)) == (first_notice, True)
        cast.take("expose", was_exposed=False)
    assert Clock.objects.get(kind="filing").late_by is None


@pytest.mark.parametrize(
    ("state", "roles"),
    [
        ("draft", "coordinator investigator medical_monitor"),
        ("safety_review", "coordinator safety_monitor arbiter medical_monitor"),
        ("arbitration", "coordinator arbiter medical_monitor"),
        ("exposure", "coordinator medical_monitor principal_investigator"),
        ("to_file", "coordinator medical_monitor principal_investigator"),
    ],
)
def test_a_running_clock_counts_down_on_the_home_pages_of_those_it_concerns(state, roles, cast, browse):
    cast.reach(state)
    others = [
        "coordinator",
        "coordinator2",
        "safety_monitor",
        "arbiter",
        "project_manager",
        "principal_investigator",
    ]
    assert {
        role for role in {*others, *roles.split()} if "data-seconds-left" in browse(role).get("/").text
    } == set(roles.split())


def test_mail_that_fails_shows_on_the_home_page_until_it_goes(cast, browse, settings):
    def shown():
        return [
            "Email that has not been sent" in browse(role).get("/").text
            for role in ("medical_monitor", "administrator")
        ]

    cast.report()
    working = settings.EMAIL_BACKEND
    settings.EMAIL_BACKEND = "tests.adverse_events.test_clocks.Refusing"
    send_due_mail()
    page = browse("administrator").get("/").text
    assert (
        shown() == [True, True]
        and "mailbox full" in page
        and str(cast.case) not in page
        and "HB-" not in page
    )
    settings.EMAIL_BACKEND = working
    with clock.pretend(clock.now() + timedelta(minutes=2)):
        send_due_mail()
    assert shown() == [False, False] and not Mail.objects.filter(sent_at=None).exists()


class Refusing:
    def __init__(self, **options):
        raise OSError("mailbox full")


def test_later_news_wipes_no_lateness_and_an_upgrade_is_timed_by_its_own_submission(cast):
    start = clock.now().replace(second=0, microsecond=0) + timedelta(minutes=1)

    def at(hours):
        return clock.pretend(start + timedelta(hours=hours))

    times = dict.fromkeys(("ae_onset_at", "ae_aware_at"), start.isoformat())
    with at(30):
        cast.report(**times)
    with at(50):
        case = cast.amend(ae_serious_aware_at=clock.now().isoformat())
    assert case.clocks.get(kind="report").late_by == timedelta(hours=6)
    with at(1):
        cast.reach("coding", **times)
        cast.take("forward")
    with at(40):
        case = cast.amend(
            ae_seriousness=["disability"], ae_serious_aware_at=(start + timedelta(hours=9)).isoformat()
        )
    assert case.clocks.get(kind="report").late_by == timedelta(hours=7)


def test_a_serious_draft_counts_from_its_saving_and_under_a_lock_the_data_manager_is_reminded(cast, user):
    running = cast.report(submit=False, ae_aware_at="").clocks.get()
    lock_trial(reason="Review", by=user("data_manager"))
    assert chase_at(running, hours=17) == [["coordinator", "data_manager", "investigator"], []]
